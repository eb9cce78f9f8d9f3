"""`demo`: the paper's case study, on the synthetic fleet."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

from evagg.backends import Progress
from evagg.operation.bid import Market
from evagg.output import Folder, require_folder, write_files
from evagg.planning.plan import Plan
from evagg.scoring.backtest import Backtest, Run
from evagg.settings import METHODS, Settings, Solving, require_between
from evagg.verbs.common import take
from evagg.verbs.planning import finish_plan
from evagg.verbs.scoring import finish_backtest, score_runs

from . import synthetic

MAX_VEHICLES = 1_000_000
_HISTORY_DAYS = 35


@dataclass(frozen=True)
class Demo:
    backtest: Backtest
    plan: Plan
    """The robust plan for the day that the backtest shows."""

    @property
    def summary(self) -> dict[str, Any]:
        return {**self.backtest.summary, "plan": self.plan.summary}


def demo(
    out: Folder | None = None,
    *,
    vehicles: int = 100,
    days: int = 29,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Demo:
    """Backtest every method on a synthetic month. `out` also gets one day's plan and the example files."""
    solving, settings = take(options, Solving, last=True), Settings()
    require_between("--vehicles", vehicles, 1, MAX_VEHICLES, whole=True)
    require_between("--days", days, 1, 366, whole=True)
    require_between("--seed", seed, 0, 2**32, whole=True)
    require_folder(out)
    span = synthetic.dates(synthetic.FIRST_DAY - timedelta(_HISTORY_DAYS), _HISTORY_DAYS + days + 3)
    runs = [Run(method, settings) for method in sorted(METHODS, key="deterministic".__ne__)]
    scored = score_runs(
        synthetic.inputs(span, vehicles, seed), synthetic.FIRST_DAY, days, runs, settings, solving, progress
    )
    plan = next(score.shown_plan for score in scored.scores if score.run.method == "robust")
    assert plan is not None
    if out is not None:
        write_files(
            Path(out, "examples"),
            {each.name: each.read_bytes() for each in (files(__package__) / "examples").iterdir()},
        )
    return Demo(
        finish_backtest(scored, out), finish_plan(plan, Market(), None if out is None else Path(out, "plan"), ())
    )
