"""Each run's way through the window. They share nothing, so they take the cores that there are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np
from loky import ProcessPoolExecutor, cpu_count
from threadpoolctl import threadpool_limits

from ..backends import Progress
from ..clock import Day
from ..domain.inputs import Inputs
from ..errors import NoPlanError
from ..settings import Solving
from .bidding import Outcome, Run, bid_in_turn, no_bids
from .ground_truth import GroundTruth
from .simulator import Simulation, Simulator

_FEWEST_DAYS = 14  # a shorter trial is over before another process has started
Tried: TypeAlias = tuple[Sequence[Outcome], Simulation] | NoPlanError


class Trial(NamedTuple):
    inputs: Inputs
    days: Sequence[Day]
    run: Run
    bids: Sequence[Outcome] | NoPlanError | None
    """Where they could be made beforehand."""
    shown: Day
    solving: Solving


def run_all(trials: Sequence[Trial], processes: int, progress: Progress | None) -> list[Tried]:
    """This process takes its share, whose days tell the progress. With 0 `processes`, the work decides how many."""
    processes = min(processes or (cpu_count() if len(trials[0].days) >= _FEWEST_DAYS else 1), len(trials))
    own, done = range(0, len(trials), processes), count(1)

    def a_day_is_over() -> None:
        if progress is not None:
            progress(next(done) // len(own), len(trials[0].days))

    if processes == 1:
        return [_tried(each, a_day_is_over) for each in trials]
    pool = ProcessPoolExecutor(processes - 1)
    try:
        others = {place: pool.submit(_tried, each) for place, each in enumerate(trials) if place not in own}
        found = {place: _tried(trials[place], a_day_is_over) for place in own}
        return [found[place] if place in found else others[place].result() for place in range(len(trials))]
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _tried(trial: Trial, a_day_is_over: Callable[[], None] = lambda: None) -> Tried:
    run, truth = trial.run, GroundTruth(trial.inputs.under(trial.run.settings), trial.days)
    if isinstance(trial.bids, NoPlanError):
        return trial.bids
    simulator, outcomes = Simulator(truth, run.settings, by_price=run.by_price), list(trial.bids or no_bids(truth))
    simulator.bought_kw[:] = np.concatenate([each.purchase_kw for each in outcomes])
    in_turn = bid_in_turn(truth, run, simulator, trial.shown, trial.solving)
    with threadpool_limits(1):  # the arrays are small, and idle threads would spin on the other trials' cores
        try:
            for place, day in enumerate(trial.days):
                if run.learns:
                    outcomes[place] = next(in_turn)
                else:
                    simulator.run(until=day.plus(1).start)
                a_day_is_over()
        except NoPlanError as error:
            return error
        return outcomes, simulator.run().result
