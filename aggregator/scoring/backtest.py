"""Plan each day from what was known when bids closed, then see what really happened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..backends import Executor, Progress, Serial
from ..clock import Day, timestamps
from ..domain.inputs import Inputs
from ..errors import NoPlanError
from ..planning.case import shortfall_price, site_report
from ..results import Result
from ..settings import MISSING_SHARE, Settings, Solving
from .baselines import Baselines
from .bidding import Run, bid_daily
from .caveats import caveats, run_name
from .ground_truth import GroundTruth
from .plain import Plain
from .score import Score, score
from .settlement import imbalance_prices
from .trials import Trial, run_all

__all__ = ["Backtest", "GroundTruth", "Run", "cheapest", "run_backtest"]

SHOWN_DAY = 21
"""The day of the window that is shown in detail, as in the paper."""
_TIE = 0.005  # what rounds to no cent


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """How each method would have done over some days."""

    glance = ("start", "days", "vehicles", "arrival_cost", "hindsight_cost", "currency", "methods")

    truth: GroundTruth
    settings: Settings
    backend: str
    scores: Sequence[Score]
    baselines: Baselines
    notes: tuple[str, ...]
    punctual: Score | None = None
    """The same, if all drivers stated their departures and kept them."""
    plain: Mapping[str, Any] | None = None
    """The totals of plain load management, at the cheapest method's service, under a limit or a peak charge."""
    curve: Sequence[Score] = ()
    """The first method that goes by price, at other levels of service too, from the best."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """All that were used, for the record."""
    files: tuple[Path, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The methods that could not serve, or had no plan, each with why."""

    @property
    def has_bids(self) -> bool:
        return self.settings.contract != "spot"

    @property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Each method's totals, by its name."""
        return {each.run.method.name: each.totals for each in self.scores}

    @property
    def needed_kwh(self) -> float:
        return float(self.truth.sessions.need_kwh.sum())

    @property
    def shown_day(self) -> Day:
        return self.truth.days[:SHOWN_DAY][-1]

    @property
    def days(self) -> pd.DataFrame:
        """The table of `days.csv`."""
        return pd.concat([each.days for each in self.scores]).sort_values("date", kind="stable", ignore_index=True)

    @property
    def purchases(self) -> pd.DataFrame:
        """The table of `purchases.csv`."""
        return self._by_period("purchase_kw")

    @property
    def loads(self) -> pd.DataFrame:
        """What the fleet really drew."""
        return self._by_period("load_kw")

    @property
    def vehicles(self) -> pd.DataFrame:
        """The table of `vehicles.csv`."""
        tables = [each.vehicles for each in self.scores]
        return pd.concat(tables, keys=[each.run.method.name for each in self.scores], names=["method"]).reset_index()

    def _by_period(self, power: str) -> pd.DataFrame:
        times = timestamps(self.truth.edges, self.truth.days[0].zone)
        columns = (
            {"method": each.run.method.name, "start": times[:-1], "end": times[1:], "power_kw": getattr(each, power)}
            for each in self.scores
        )
        return pd.concat(map(pd.DataFrame, columns), ignore_index=True)

    @cached_property
    def window(self) -> dict[str, Any]:
        """The part of the summary that no method changes."""
        truth, first, baselines = self.truth, self.truth.days[0], self.baselines
        return {
            "start": first.date.isoformat(),
            "days": len(truth.days),
            "timezone": str(first.zone),
            "vehicles": len(np.unique(truth.sessions.vehicle)),
            "currency": truth.inputs.prices.currency,
            "backend": self.backend,
            "needed_kwh": self.needed_kwh,
            "left_out_kwh": float(truth.sessions.left_out_kwh.sum()),
            "shortfall_price_per_kwh": shortfall_price(self.settings, truth.price_per_kwh),
            "spread_per_kwh": self.settings.spread_per_kwh,
            "settled_by": "spread" if truth.inputs.imbalance is None else "imbalance",
            "departures": self.settings.departures,
            "needs": "unknown" if self.settings.needs == "unknown" else "known",
            "contract": self.settings.contract,
            **baselines.costs,
            "arrival": baselines.account.summary(baselines.arrival),
            "hindsight": baselines.account.summary(baselines.hindsight),
            "settings": {**self.options, **asdict(self.settings)},
            "rows": truth.inputs.summary(),
            "synthetic": truth.inputs.synthetic,
        }

    @cached_property
    def sites(self) -> list[dict[str, Any]]:
        """Each site's limit, its peak under each method, and what one more kW would have saved in the window."""
        truth = self.truth
        if not len(names := truth.inputs.grid.sites):
            return []
        flows = {each.run.method.name: each.flows for each in self.scores}
        cars_kw = {name: np.abs(each.charged_kwh - each.discharged_kwh)[:-1] for name, each in flows.items()}
        peaks_kw = pd.DataFrame({name: kwh.max(axis=1) / truth.step_hours for name, kwh in cars_kw.items()})
        flows = {"arrival": self.baselines.arrival, **flows, "hindsight": self.baselines.hindsight}
        imports_kw = pd.DataFrame(
            {name: self.baselines.account.net_kw(each)[:-1].max(axis=1) for name, each in flows.items()}
        )
        report = site_report(names, peaks_kw.to_numpy(), truth.limit_kw, self.baselines.site_value_per_kw)
        by_method = zip(report, peaks_kw.to_dict("records"), imports_kw.to_dict("records"), strict=True)
        return [row | {"peak_kw_by_method": cars, "import_peak_kw": meter} for row, cars, meter in by_method]

    @property
    def beats_arrival(self) -> bool:
        return any(each.totals["saving"] > _TIE for each in self.scores)

    @property
    def summary(self) -> dict[str, Any]:
        best = cheapest(self.scores)
        return {
            **self.window,
            "methods": self.methods,
            "with_departures": self.punctual and self.punctual.totals,
            "load_management": self.plain,
            "cheapest": [each.run.method.name for each in best],
            "beats_arrival": self.beats_arrival,
            "sites": self.sites,
            "left_out": dict(self.left_out),
            "notes": list(self.notes),
            "files": list(map(str, self.files)),
        }


def cheapest(scores: Sequence[Score]) -> list[Score]:
    """By market cost, with missing energy counted. There are several if they tie."""
    most = max(each.totals["saving"] for each in scores)
    return [each for each in scores if each.totals["saving"] >= most - _TIE]


def run_backtest(
    inputs: Inputs,
    days: Sequence[Day],
    runs: Sequence[Run],
    settings: Settings,
    solving: Solving,
    executor: Executor | None = None,
    progress: Progress | None = None,
    *,
    goes_on: bool = False,
    compares: bool = False,
    draws_curves: bool = False,
    processes: int = 1,
) -> Backtest:
    """Every run is settled at the spread and the shortfall price of `settings`, whatever it planned with.

    If it `goes_on`, a run without a plan for some day is left out, as long as another remains. If it `compares`,
    it also finds what plain load management would save, and what drivers' departures would be worth. If it
    `draws_curves` beside that, it also tries a better service and a worse.
    """
    baselines_under = cache(lambda terms: Baselines(GroundTruth(inputs.under(terms), days), terms))
    baselines, shown = baselines_under(_terms(settings)), days[:SHOWN_DAY][-1]
    truth = baselines.truth
    imbalance_prices(truth, settings.spread_per_kwh)  # refuses a series that misses the window, before the work
    _ = baselines.costs  # and a window that is too large for hindsight
    one_way = [_one_way(run) for run in runs if run.settings.v2g]
    plain, by_price = Plain(baselines, settings), [run for run in runs if compares and run.method.by_price][:1]
    has_plain = compares and plain.applies
    punctual = [_punctual(run) for run in by_price if settings.departures != "real"]
    curve = [each for run in by_price if draws_curves and has_plain for each in _at_other_services(run)]
    everything = list(dict.fromkeys([*runs, *one_way, *punctual, *curve]))
    ahead = [run for run in everything if run.plans and not run.learns]
    bids = bid_daily(truth, ahead, shown, solving, executor or Serial(), progress, goes_on=goes_on)
    trials = [Trial(inputs, days, run, bids.get(run), shown, solving) for run in everything]
    results = dict(zip(everything, run_all(trials, processes, progress), strict=True))
    settling = settings.spread_per_kwh, shortfall_price(settings, truth.price_per_kwh)

    @cache
    def scored(run: Run) -> Score:
        if isinstance(result := results[run], NoPlanError):
            raise result
        return score(run, *result, baselines_under(_terms(run.settings)), baselines, *settling)

    def compared(run: Run) -> Score:
        return scored(run).against(scored(_one_way(run)), "v2g_gain") if run.settings.v2g else scored(run)

    scores, failures = [], dict[str, str]()
    for run in runs:
        try:
            scores.append(compared(run))
        except NoPlanError as error:
            if not goes_on or len(failures) == len(runs) - 1:
                raise
            failures[run_name(run, runs)] = str(error)
    gone = (f"{why} So {name} is left out." for name, why in failures.items())
    notes = (*gone, *caveats(lambda own: baselines_under(_terms(own)), settings, scores))
    return Backtest(
        truth,
        settings,
        solving.backend_name,
        scores,
        baselines,
        notes,
        next(map(scored, punctual), None),
        plain.at_equal_service(cheapest(scores)[0].totals["missing_share"]) if has_plain else None,
        [scored(run) for run in curve if not isinstance(results[run], NoPlanError)],
        left_out=failures,
    )


def _one_way(run: Run) -> Run:
    """The same without discharge, and dispatched alike."""
    return Run(
        run.method,
        replace(run.settings, v2g=False, wear=0.0, depth_kwh=0.0, dispatch="price" if run.by_price else "purchase"),
    )


def _punctual(run: Run) -> Run:
    return Run(run.method, replace(run.settings, departures="real"))


def _at_other_services(run: Run) -> list[Run]:
    """With half as much missing, as it is, and with twice as much. Told all, a run has no such choice."""
    own = run.settings
    if own.policy == "plain" or (own.departures == "real" and own.needs != "unknown"):
        return []
    if own.missing_price is not None:
        better, worse = (replace(own, missing_price=own.missing_price * each) for each in (1.5, 1 / 1.5))
    else:
        better, worse = (replace(own, missing_share=(own.missing_share or MISSING_SHARE) * each) for each in (0.5, 2))
    return [Run(run.method, better), run, Run(run.method, worse)]


def _terms(settings: Settings) -> Settings:
    """Only what moves the marks."""
    discharge = (settings.depth_kwh, settings.wear_per_kwh) if settings.v2g else (0.0, 0.0)
    return Settings(
        departures="real",
        min_amps=0.0,
        site_limit_kw=settings.site_limit_kw,
        connection_kw=settings.connection_kw,
        fee=settings.fee,
        v2g=settings.v2g,
        depth_kwh=discharge[0],
        wear=discharge[1],
    )
