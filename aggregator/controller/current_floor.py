"""A charger takes nothing or at least a few amperes: turn thin power into whole periods that it can use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..formulation import Array
from .limits import Limits, Room
from .setpoints import Setpoints

_EPSILON = 1e-9


def above_floor(ideal: Setpoints, limits: Limits, usable: Array, bought_kw: Array | float = 0.0) -> Setpoints:
    """The same energy for each car, in the periods that are `usable` for it, as far as the limits leave room."""
    room, hours = Room(limits, ideal.power_kw), ideal.hours * usable
    floor_kw, max_kw = ideal.cars.floor_kw, ideal.cars.max_kw
    load_kw = ideal.power_kw.sum(axis=0)
    target_kw = np.fmax(load_kw, bought_kw)
    is_thin = ((ideal.power_kw != 0) & (np.abs(ideal.power_kw) < floor_kw[:, None])).any(axis=1)
    two_way = ideal.power_kw.min(axis=1) < 0
    for car in sorted(np.flatnonzero(is_thin).tolist(), key=ideal.cars.hours_left.__getitem__):
        load_kw -= ideal.power_kw[car]
        ceiling_kw = np.minimum(max_kw[car], room.ceilings_kw(car)[0])
        if two_way[car]:
            power_kw = _following(ideal, car, hours[car], ceiling_kw)
        else:
            power_kw = _regrouped(ideal.power_kw[car], hours[car], floor_kw[car], ceiling_kw, target_kw - load_kw)
        room.give(car, power_kw)
        load_kw += power_kw
    return replace(ideal, power_kw=room.power_kw)


def _following(ideal: Setpoints, car: int, hours: Array, ceiling_kw: Array) -> Array:
    """For a car that discharges, the order matters. Stay at or above its ideal level, by charging sooner."""
    floor_kw, need_kwh, efficiency = ideal.cars.floor_kw[car], ideal.cars.need_kwh[car], ideal.cars.efficiency[car]
    wanted_kwh, round_trip = ideal.gained_kwh[car], efficiency**2
    for most_kw in (np.maximum(-ideal.power_kw[car], 0), np.zeros(len(hours))):
        power_kw, level_kwh = np.zeros(len(hours)), 0.0
        for period in np.flatnonzero(hours):
            gap_kw = (wanted_kwh[period] - level_kwh) / hours[period]
            if gap_kw > _EPSILON and ceiling_kw[period] >= floor_kw - _EPSILON:
                power_kw[period] = max(min(gap_kw, ceiling_kw[period]), floor_kw)
                level_kwh = min(level_kwh + power_kw[period] * hours[period], need_kwh)
            elif (fed_kw := min(-gap_kw * round_trip, most_kw[period])) >= floor_kw - _EPSILON:
                power_kw[period] = -fed_kw
                level_kwh -= fed_kw * hours[period] / round_trip
        # If a limit leaves no room to put the energy back, the car had better not give it.
        if level_kwh >= wanted_kwh[-1] - 1e-6:
            break
    return power_kw


def _regrouped(ideal_kw: Array, hours: Array, floor_kw: float, ceiling_kw: Array, spare_kw: Array) -> Array:
    """Keep the periods that are above the floor, and gather the rest into few runs, where the fleet has room."""
    usable = (hours > 0) & (ceiling_kw >= floor_kw - _EPSILON)
    on = usable & (ideal_kw >= floor_kw - _EPSILON)
    energy_kwh = float(ideal_kw @ hours)
    loose_kwh = energy_kwh - ideal_kw[on] @ hours[on]
    top_kw = np.maximum(ceiling_kw, floor_kw)
    paid_for_kw = np.clip(spare_kw, floor_kw, top_kw)
    is_bought = spare_kw >= floor_kw - _EPSILON
    while (candidates := np.flatnonzero(usable & ~on)).size:
        beside_a_run = np.convolve(on, [1, 0, 1])[1:-1][candidates]
        was_used = ideal_kw[candidates] > 0
        preferences = (-spare_kw[candidates].round(6), -beside_a_run, ~was_used, ~is_bought[candidates])
        best = candidates[np.lexsort(preferences)[0]]
        has_room = ceiling_kw[on] @ hours[on] >= energy_kwh - _EPSILON
        is_short = paid_for_kw[on] @ hours[on] < energy_kwh - _EPSILON
        saves = is_short and is_bought[best] and floor_kw * (hours[on].sum() + hours[best]) <= energy_kwh
        is_gathered = loose_kwh < floor_kw * hours[best] - _EPSILON or not was_used.any()
        if has_room and not saves and (is_gathered or not (is_short or is_bought[best])):
            break
        on[best] = True
        loose_kwh -= floor_kw * hours[best]
    power_kw = np.zeros(len(on))
    if on.any():
        # Within the purchase as far as that goes, and only then beyond it.
        within_kw = _levelled(ideal_kw[on], hours[on], floor_kw, paid_for_kw[on], energy_kwh)
        power_kw[on] = _levelled(within_kw, hours[on], floor_kw, top_kw[on], energy_kwh)
    return power_kw


def _levelled(ideal_kw: Array, hours: Array, floor_kw: float, ceiling_kw: Array, energy_kwh: float) -> Array:
    """Raise or lower all periods alike, within their bounds, until they give the energy or as near as they can."""
    base_kw = np.maximum(ideal_kw, floor_kw)
    shifts_kw = np.unique([floor_kw - base_kw, ceiling_kw - base_kw])
    given_kwh = np.clip(base_kw + shifts_kw[:, None], floor_kw, ceiling_kw) @ hours
    return np.asarray(np.clip(base_kw + np.interp(energy_kwh, given_kwh, shifts_kw), floor_kw, ceiling_kw))
