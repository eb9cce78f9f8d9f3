"""The floor and a charger's few periods may cost money, but no energy: dearer schedules, for where they would."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..formulation import Array
from .limits import DRAWING, Limits, Room
from .nearest import nearest
from .observation import Horizon, Observation
from .setpoints import Setpoints
from .shaping import in_few_runs
from .sharing import follow

_LOST_KWH, _WORTH_A_SEARCH_KWH = 1e-4, 0.05
_ONE_RUN_PERIODS = 192
_A_RANK = 9  # of priority makes a loss count so much more


def without_loss(first_try: Array, ideal: Setpoints, wanted_kwh: Array, seen: Observation, most_runs: int) -> Setpoints:
    """Wherever the first try gives a neighbourhood less than is wanted, other ways are tried, and last a solver."""
    limits = seen.limits.binding(ideal.cars.max_kw, ideal.cars.discharge_kw)
    shaped = partial(in_few_runs, most=most_runs, ends_off=bool(len(seen.limits)))
    best = shaped(replace(ideal, power_kw=first_try), limits)
    if not len(limits):
        return best
    component = limits.components(len(wanted_kwh))

    weight = 1 + _A_RANK * np.unique(ideal.cars.priority, return_inverse=True)[1]

    def lost_kwh(setpoints: Setpoints) -> Array:
        return np.bincount(component, weight * (wanted_kwh - setpoints.gained_kwh[:, -1]))[component]

    # A search takes seconds. In an overload it would only move a small part of what is missing anyway.
    reachable_kwh = np.minimum(ideal.cars.need_kwh, ideal.cars.max_kw * ideal.hours.sum(axis=1))
    worth_a_search_kwh = _WORTH_A_SEARCH_KWH + np.bincount(component, (reachable_kwh - wanted_kwh).clip(0))[component]
    # The next run may well be in time to change all but the first period, so that one is the last to be given up.
    ways: list[Callable[[Setpoints, Limits], Setpoints] | None] = [
        partial(_followed, seen.horizon, patience=len(seen.horizon), in_turns=True),
        *(partial(_followed, seen.horizon, patience=n, in_turns=turns) for n in (1, 0) for turns in (True, False)),
        *(partial(_in_one_run, is_steady=each) for each in (False, True)),
        None,
    ]
    for way in ways:
        so_far_kwh = lost_kwh(best)
        if not len(rows := np.flatnonzero(so_far_kwh > (_LOST_KWH if way else worth_a_search_kwh))):
            break
        own, part, power_kw = limits.for_cars(rows), ideal.take(rows), best.power_kw.copy()
        tried = way(part, own) if way else nearest(best.take(rows), part, wanted_kwh[rows], part.hours, own)
        power_kw[rows] = shaped(tried, own).power_kw
        is_better = lost_kwh(replace(best, power_kw=power_kw)) < so_far_kwh - _LOST_KWH
        best = replace(best, power_kw=np.where(is_better[:, None], power_kw, best.power_kw))
    return best


def _followed(horizon: Horizon, ideal: Setpoints, limits: Limits, *, patience: int, in_turns: bool) -> Setpoints:
    """The cars keep to the plan for `patience` periods, and then take all the room that there is."""
    plan_kwh = ideal.energy_kwh.copy()
    if patience < len(horizon):  # where drivers would go short, they come before trade
        plan_kwh[:, patience:] = 0
        plan_kwh[:, patience] = ideal.cars.need_kwh - (ideal.gained_kwh[:, patience - 1] if patience else 0)
    nothing_more = np.zeros(plan_kwh.shape)
    return replace(ideal, power_kw=follow(plan_kwh, ideal.cars, horizon, limits, nothing_more, in_turns=in_turns))


def _in_one_run(ideal: Setpoints, limits: Limits, *, is_steady: bool) -> Setpoints:
    """By their departures, each car gets one run at one power: the one that ends soonest, or one from now on."""
    cars, room = ideal.cars, Room(limits, np.zeros(ideal.power_kw.shape))
    for car in np.argsort(cars.hours_left, kind="stable").tolist():
        stay = min(int(np.count_nonzero(ideal.hours[car])), _ONE_RUN_PERIODS)
        ceiling_kw = np.minimum(cars.max_kw[car], room.ceilings_kw(car)[DRAWING, :stay])
        # By first and last period.
        is_run = np.tri(stay, dtype=bool).T[: 1 if is_steady else stay]
        hours = (is_run * ideal.hours[car, :stay]).cumsum(axis=1)
        power_kw = np.minimum.accumulate(np.where(is_run, ceiling_kw, np.inf), axis=1)
        kwh = np.minimum(np.where(is_run & (power_kw >= cars.floor_kw[car]), power_kw, 0) * hours, cars.need_kwh[car])
        if kwh.max(initial=0) > 0:
            last, first = np.argwhere(kwh.max() - 1e-9 <= kwh.T)[-1 if is_steady else 0]
            own_kw = np.zeros(ideal.power_kw.shape[1])
            own_kw[first : last + 1] = max(kwh[first, last] / hours[first, last], cars.floor_kw[car])
            room.give(car, own_kw)
    return replace(ideal, power_kw=room.power_kw)
