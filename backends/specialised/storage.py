"""The deterministic model's exact optimum for each vehicle, battery included.

The battery is a ring of periods along which energy flows. What a set of steps can supply together is then a
maximum flow, the rank function of a polymatroid, and the greedy rule is optimal: go through the steps from the
cheapest, and take of each what it adds to that flow. One run through the day finds all those flows at once.
"""

from __future__ import annotations

import numpy as np

from evagg.formulation import Array, Problem
from evagg.formulation.models import symbols as s

from .forms import Form
from .knapsack import block_price, cheapest
from .schedules import Schedule, Steps, Tariff

_IN_CACHE = 512  # vehicles
_AT_ONCE = 32  # vehicles; each takes an array of periods by steps
_TOLERANCE_KWH = 1e-10


def best_response(problem: Problem, tariff: Tariff, form: Form) -> Schedule:
    """The tightest lower bound on each vehicle's cost that a closed form gives. The deterministic one is exact."""
    if problem.sizes[s.VEHICLE] > _IN_CACHE:
        blocks = [slice(start, start + _IN_CACHE) for start in range(0, problem.sizes[s.VEHICLE], _IN_CACHE)]
        parts = [best_response(problem.take(s.VEHICLE, block), tariff.take(block), form) for block in blocks]
        return Schedule._make(None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True))
    schedule = cheapest(problem, tariff, form)
    if form.is_robust:
        return schedule
    for some in _batches(_misfits(problem, schedule)):
        own = problem.take(s.VEHICLE, some)
        steps = Steps.of(own, tariff.take(some), own[s.expected], own[s.expected] if form.discharge else None)
        schedule.put(some, _cheapest_stored(own, steps))
    return schedule


def try_sure_periods(problem: Problem, tariff: Tariff, form: Form, schedule: Schedule, among: Array) -> Array:
    """Give robust vehicles their exact optimum if that is to charge in sure periods alone, and return which got it.

    No kWh received in an unsure period costs less than that period's price, or than the block's. At those prices,
    taking every unsure period as sure gives a lower bound, and a schedule that uses none of them attains it.
    """
    solved = [np.empty(0, dtype=np.intp)]
    for some in _batches(among):
        own, prices = problem.take(s.VEHICLE, some), tariff.take(some)
        sure, price, least = own[s.sure] != 0, prices.spread(prices.charge), block_price(own, prices)
        usable = sure | ((own[s.possible] != 0) & np.isfinite(least))
        dearer = Tariff(np.where(usable & ~sure, np.maximum(price, least), price), prices.spread(prices.feed))
        best = _cheapest_stored(own, Steps.of(own, dearer, usable, sure if form.discharge else None))
        may_earn = (price < 0) & (form.strict | (own[s.possible] != 0))
        attained = ~(~sure & (may_earn | (best.charge_kw > 0))).any(axis=1) & (best.imbalance_kwh == 0)
        schedule.put(some[attained], best.take(attained))
        solved.append(some[attained])
    return np.concatenate(solved)


def headroom_kwh(problem: Problem) -> Array:
    """The most that a vehicle may charge and drive in a day, in any order, without meeting a bound of its battery."""
    lowest, highest, initial = problem[s.min_kwh], problem[s.max_kwh], problem[s.initial_kwh]
    return np.where(np.isnan(initial), highest - lowest, np.minimum(initial - lowest, highest - initial)).ravel()


def through_the_day(problem: Problem, inflow_kwh: Array) -> tuple[Array, Array]:
    """The charge above the floor, and the least shortfall (above zero) and surplus (below) with which it is a cycle.

    The inflow is by period, by vehicle, and by any number of alternatives.
    """
    room_kwh, initial_kwh = problem[s.max_kwh] - problem[s.min_kwh], problem[s.initial_kwh] - problem[s.min_kwh]
    stored_kwh = np.empty_like(inflow_kwh)

    def run(level: Array) -> Array:
        for now, gained in zip(stored_kwh, inflow_kwh, strict=True):
            level = np.minimum(np.maximum(np.add(level, gained, out=now), 0.0, out=now), room_kwh, out=now)
        return level.copy()

    # A day that gains, begun full, ends at a level to which it then returns; so does one that loses, begun empty.
    start_kwh = np.where(np.isnan(initial_kwh), run(room_kwh * (inflow_kwh.sum(axis=0) > 0)), initial_kwh)
    run(start_kwh)
    stored_kwh[-1] = start_kwh
    imbalance_kwh = stored_kwh - inflow_kwh
    imbalance_kwh[1:] -= stored_kwh[:-1]
    imbalance_kwh[0] -= start_kwh
    return stored_kwh, imbalance_kwh


def _misfits(problem: Problem, schedule: Schedule) -> Array:
    """The vehicles whose battery may not be able to follow the schedule."""
    hours, efficiency = problem[s.step_hours].item(), problem[s.efficiency].ravel()
    charged_kwh = hours * efficiency * schedule.charge_kw.sum(axis=1)
    doubtful = charged_kwh + schedule.imbalance_kwh > headroom_kwh(problem)
    if not doubtful.any():
        return np.asarray(doubtful)
    gained_kwh = schedule.inflow_kwh(problem, schedule.charge_kw).cumsum(axis=1)
    least, most = gained_kwh.min(axis=1, keepdims=True), gained_kwh.max(axis=1, keepdims=True)
    start_kwh = np.where(np.isnan(problem[s.initial_kwh]), problem[s.min_kwh] - least, problem[s.initial_kwh])
    beyond_kwh = np.maximum(problem[s.min_kwh] - start_kwh - least, start_kwh + most - problem[s.max_kwh]).ravel()
    return np.asarray(doubtful & (np.maximum(beyond_kwh, schedule.imbalance_kwh) > _TOLERANCE_KWH))


def _batches(chosen: Array) -> list[Array]:
    positions = np.flatnonzero(chosen)
    return [positions[start : start + _AT_ONCE] for start in range(0, len(positions), _AT_ONCE)]


def _cheapest_stored(problem: Problem, steps: Steps) -> Schedule:
    periods, penalty = problem.sizes[s.PERIOD], problem[s.penalty].item()
    rank = np.argsort(np.argsort(steps.price, axis=1, kind="stable"), axis=1)

    # Alternative k has the k cheapest steps in full.
    vehicle, step = np.indices(rank.shape)
    inflow_kwh = np.zeros((periods, len(rank), rank.shape[1] + 1))
    inflow_kwh[:, :, 0] = -steps.demand_kwh(problem).T
    inflow_kwh[step % periods, vehicle, rank + 1] = steps.size_kwh
    _, imbalance_kwh = through_the_day(problem, inflow_kwh.cumsum(axis=2, out=inflow_kwh))
    unmet_kwh = np.maximum(imbalance_kwh, 0.0, out=imbalance_kwh).sum(axis=0)

    useful_kwh = np.take_along_axis(-np.diff(unmet_kwh, axis=1), rank, axis=1) * (steps.price <= penalty)
    taken_kwh = np.where(steps.price < -penalty, steps.size_kwh, useful_kwh)
    shortfall_kwh, surplus_kwh = unmet_kwh[:, 0] - useful_kwh.sum(axis=1), (taken_kwh - useful_kwh).sum(axis=1)
    return steps.schedule(taken_kwh, np.where(shortfall_kwh > _TOLERANCE_KWH, shortfall_kwh, 0.0) + surplus_kwh)
