"""Targets for work that starts from a history: backtests, and the pooled model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from evagg.clock import Day
from evagg.data import synthetic
from evagg.domain.inputs import Inputs
from evagg.inputs import Reading, read_inputs
from evagg.methods import find_method, find_methods
from evagg.planning.building import build_case
from evagg.planning.solver import Solver
from evagg.scoring.backtest import GroundTruth, Run, run_backtest
from evagg.scoring.window import window_days
from evagg.settings import Settings, Solving

from .. import pyomo_baseline
from ..measure import PAPER_METHODS
from .rig import Rig, timed
from .verdicts import Ratio, Target

_HISTORY_DAYS = 35
_FORECAST_PRICES = Settings(price_basis="forecast")


def smart(rig: Rig) -> Iterator[Target]:
    def against_pooled() -> Ratio:
        if rig.real_fleet is None:
            inputs, start = _synthetic(rig.size(200), days), synthetic.FIRST_DAY
        else:
            folder, zone, first = rig.real_fleet
            history, prices, fleet = (Path(folder, f"{name}.csv") for name in ("sessions", "prices", "fleet"))
            inputs, start = read_inputs(history, prices, fleet, Reading(timezone=zone)), date.fromisoformat(first)
        kind = "synthetic" if inputs.synthetic else "real"
        ours, theirs = (_backtest(inputs, [method], start, days) for method in ("smart", "pooled"))
        return Ratio(ours, theirs, note=f"{len(inputs.history.vehicles):,} {kind} vehicles")

    days = rig.size(56)
    yield Target(f"Backtest of {days} days, `smart` / `pooled`", against_pooled, at_most=0.1)


def pooled(rig: Rig) -> Iterator[Target]:
    def from_history(vehicles: int) -> float:
        inputs, day, method = (
            _synthetic(vehicles, 1),
            Day(synthetic.FIRST_DAY, synthetic.ZONE, 900),
            find_method("pooled"),
        )
        return timed(lambda: method.plan(build_case(inputs, day, Settings(), [method]), Solver()), 3)

    sizes = rig.size(10_000), rig.size(1000)
    name = f"`pooled` from the history, {sizes[0]:,} / {sizes[1]:,} vehicles"
    yield Target(name, lambda: Ratio(from_history(sizes[0]), from_history(sizes[1])), at_most=10)


def paper(rig: Rig) -> Iterator[Target]:
    vehicles, days = rig.size(100), rig.size(7)
    name = f"Pyomo / evagg, {days} days of the case study with their replays, {vehicles:,} vehicles"
    yield Target(name, partial(_against_pyomo, vehicles, days), at_least=20)


def _against_pyomo(vehicles: int, count: int) -> Ratio:
    inputs, theirs = _synthetic(vehicles, count), 0.0
    days = window_days(inputs, synthetic.FIRST_DAY, count, _FORECAST_PRICES)
    for day in days:
        case, real = build_case(inputs, day, _FORECAST_PRICES, ()), GroundTruth(inputs, days).replay_case(day)
        for method in PAPER_METHODS:
            planned = pyomo_baseline.run(case.data, method, 600)
            replayed = pyomo_baseline.run(real.assign(bought_kw=("period", planned["fleet_kw"])), "replay", 600)
            theirs += planned["seconds"]["total"] + replayed["seconds"]["total"]
    return Ratio(theirs, _backtest(inputs, PAPER_METHODS, synthetic.FIRST_DAY, count, _FORECAST_PRICES))


def _backtest(
    inputs: Inputs, methods: Sequence[str], start: date, days: int, settings: Settings | None = None
) -> float:
    settings = settings or Settings()
    window, runs = window_days(inputs, start, days, settings), [Run(each, settings) for each in find_methods(methods)]
    return timed(lambda: run_backtest(inputs, window, runs, settings, Solving()).summary)


def _synthetic(vehicles: int, days: int) -> Inputs:
    first = synthetic.FIRST_DAY - timedelta(_HISTORY_DAYS)
    return synthetic.inputs(synthetic.dates(first, _HISTORY_DAYS + days + 3), vehicles)
