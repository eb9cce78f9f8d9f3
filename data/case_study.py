"""`demo`: the paper's case study, on the synthetic fleet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from evagg.api.planning import finish_plan
from evagg.api.requests import Watching, Writing
from evagg.api.scoring import finish_backtest, score_runs
from evagg.market.bid import with_bid
from evagg.methods import ALL, PAPER, find_methods
from evagg.options import option, verb
from evagg.output import Folder
from evagg.planning.plan import Plan
from evagg.results import Result
from evagg.scoring.backtest import Backtest, Run
from evagg.settings import Market, Settings, Solving

from . import synthetic

MAX_VEHICLES = 1_000_000
_HISTORY_DAYS = 35


@dataclass(frozen=True, repr=False)
class Demo(Result):
    glance = ("synthetic", "start", "days", "vehicles", "methods")

    backtest: Backtest
    plan: Plan
    """The robust plan for the day that the backtest shows."""

    @property
    def summary(self) -> dict[str, Any]:
        return {**self.backtest.summary, "plan": self.plan.summary}


@dataclass(frozen=True)
class _DemoFolder(Writing):
    out: Folder | None = option(None, "DIR", "Write the results to this folder. The command's default: evagg-demo.")


@dataclass(frozen=True, kw_only=True)
class DemoRequest(_DemoFolder, Solving, Watching):
    vehicles: int = option(100, "N", "The size of the synthetic fleet.", between=(1, MAX_VEHICLES))
    days: int = option(29, "N", "How many days.", between=(1, 366))
    seed: int = option(0, "N", "Of the fleet and the prices.", between=(0, 2**32))


@verb(DemoRequest)
def demo(request: DemoRequest) -> Demo:
    """Backtest every method on a synthetic month. `out` also gets one day's plan and the example files."""
    out, days, solving = request.destination(), request.days, request.part(Solving)
    settings = Settings(contract="bid", departures="real", min_amps=0.0)  # as in the paper
    span = synthetic.dates(synthetic.FIRST_DAY - timedelta(_HISTORY_DAYS), _HISTORY_DAYS + days + 3)
    runs = [Run(method, settings) for method in find_methods(ALL)]
    scored = score_runs(
        synthetic.inputs(span, request.vehicles, request.seed),
        synthetic.FIRST_DAY,
        days,
        runs,
        settings,
        solving,
        request.progress,
    )
    plan = next(score.shown_plan for score in scored.scores if score.run.method.name == PAPER)
    assert plan is not None
    if out is not None:
        out.inner("examples").write(None, dict(_contents(files(__package__) / "examples")))
    return Demo(finish_backtest(scored, out), finish_plan(with_bid(plan, Market()), out and out.inner("plan"), ()))


def _contents(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _contents(each, f"{prefix}{each.name}/")
        else:
            yield prefix + each.name, each.read_bytes()
