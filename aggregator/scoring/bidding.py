"""Each day's purchases, from what was known when its bids closed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..backends import Executor, Progress
from ..clock import Day
from ..domain.inputs import Inputs
from ..errors import NoPlanError
from ..forecasting.beliefs import Told
from ..forecasting.forecast import Outlook
from ..formulation import Array
from ..market.bid import held
from ..methods import Method
from ..methods.replay import REPLAY
from ..planning.building import case_for, common_case
from ..planning.case import Case
from ..planning.plan import Plan
from ..planning.solver import Solver
from ..settings import Market, Settings, Solving
from .ground_truth import GroundTruth
from .simulator import Simulator


class Run(NamedTuple):
    method: Method
    settings: Settings

    @property
    def by_price(self) -> bool:
        own = self.method.by_price or self.settings.v2g
        return own if self.settings.dispatch is None else self.settings.dispatch == "price"

    @property
    def plans(self) -> bool:
        """Under a spot contract a plan is only something to follow."""
        return self.settings.contract != "spot" or not self.by_price

    @property
    def learns(self) -> bool:
        """Whether its bids rest on what its own controller has metered or learnt, and so must wait for that."""
        settings = self.settings
        is_rehearsed = settings.departures == "unknown" or settings.missing_share is not None
        return self.plans and (settings.needs == "unknown" or (is_rehearsed and self.method.by_price))


class Outcome(NamedTuple):
    """Of one run on one day."""

    purchase_kw: Array
    exact_kw: Array
    """Before rounding to lots."""
    deviation_kwh: float
    vehicles: int
    certified: int
    is_finished: bool
    plan: Plan | None


def bid_daily(
    truth: GroundTruth,
    runs: Sequence[Run],
    shown: Day,
    solving: Solving,
    executor: Executor,
    progress: Progress | None,
    *,
    goes_on: bool = False,
) -> dict[Run, list[Outcome] | NoPlanError]:
    """For each run, its days; or, if the others go on without it, why one day has no plan."""
    days, failed = truth.days if runs else [], dict[Run, NoPlanError]()
    outcomes: dict[Run, list[Outcome]] = {run: [] for run in runs}

    def task(day: Day) -> _DayTask:
        left = {place: run for place, run in enumerate(runs) if run not in failed}
        return _DayTask(truth.inputs, day, truth.replay_case(day), left, solving, day is shown)

    for done, found in enumerate(executor.map(_run_day, map(task, days)), 1):
        for place, outcome in found.items():
            if isinstance(outcome, Outcome):
                outcomes[runs[place]].append(outcome)
            elif goes_on:
                failed.setdefault(runs[place], outcome)
            else:
                raise outcome
        if progress is not None:
            progress(done, len(days))
    return {**outcomes, **failed}


def bid_in_turn(truth: GroundTruth, run: Run, simulator: Simulator, shown: Day, solving: Solving) -> Iterator[Outcome]:
    """Each day's, once the replay has come to its deadline."""
    forecaster, first = simulator.forecaster, 0
    for day in truth.days:
        simulator.run(until=day.deadline)
        worth = forecaster.daily_fit(forecaster.day_of(day.deadline)).beliefs.missing_per_kwh(
            Told.by(forecaster.pricing)
        )
        today = Run(run.method, replace(run.settings, missing_price=worth, missing_share=None))
        inputs = replace(truth.inputs, history=simulator.history)
        outcome = _run_day(_DayTask(inputs, day, truth.replay_case(day), {0: today}, solving, day is shown))[0]
        if isinstance(outcome, NoPlanError):
            raise outcome
        simulator.bought_kw[first : first + day.periods], first = outcome.purchase_kw, first + day.periods
        yield outcome


def no_bids(truth: GroundTruth) -> list[Outcome]:
    unknown_kw = (np.full(day.periods, np.nan) for day in truth.days)
    return [Outcome(each, each, 0.0, 0, 0, True, None) for each in unknown_kw]


class _DayTask(NamedTuple):
    inputs: Inputs
    day: Day
    real: xr.Dataset
    runs: Mapping[int, Run]
    """By number, since a method that comes back from another process is a copy."""
    solving: Solving
    keep_plans: bool


def _run_day(task: _DayTask) -> dict[int, Outcome | NoPlanError]:
    known: dict[Settings, tuple[Case, Outlook]] = {}
    outcomes: dict[int, Outcome | NoPlanError] = {}
    for place, (method, given) in task.runs.items():
        settings = replace(given, price_basis=given.price_basis or "forecast")
        if settings not in known:
            known[settings] = common_case(task.inputs.under(settings), task.day, settings)
        try:
            outcomes[place] = _outcome(method, *known[settings], settings, task)
        except NoPlanError as error:
            outcomes[place] = NoPlanError(f"No {method.name} plan for {task.day.date}. {error}", error.summary)
    return outcomes


def _outcome(method: Method, case: Case, outlook: Outlook, settings: Settings, task: _DayTask) -> Outcome:
    vehicles, solver = case.data.sizes["vehicle"], Solver(task.solving)
    exact = method.plan(case_for(method, case, outlook, settings), solver) if vehicles else None
    plan = None if exact is None else held(exact, settings)
    purchase_kw = np.zeros(task.day.periods) if plan is None else plan.purchase_kw
    real = Case(task.real.assign(bought_kw=("period", np.maximum(purchase_kw, 0))))
    replayed = REPLAY.plan(real, solver) if task.real.sizes["vehicle"] else None
    return Outcome(
        purchase_kw,
        exact_kw=purchase_kw if exact is None else held(exact, Market()).purchase_kw,
        deviation_kwh=0.0 if replayed is None else replayed.objective,
        vehicles=vehicles,
        certified=0 if plan is None else plan.certified,
        is_finished=all(each.status in ("optimal", "computed") for each in (plan, replayed) if each is not None),
        plan=plan if task.keep_plans else None,
    )
