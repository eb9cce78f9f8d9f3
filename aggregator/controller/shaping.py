"""One car's setpoints as a profile can hold them: few periods, and one decimal."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..formulation import Array
from .cars import gain_kwh
from .limits import DRAWING, Limits, Room
from .setpoints import Setpoints

_EPSILON = 1e-9


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(values, prepend=np.nan) != 0)


def in_few_runs(setpoints: Setpoints, limits: Limits, most: int, *, ends_off: bool) -> Setpoints:
    """The same energy in at most so many runs of equal power. Where the limits forbid that, the rest is cut off.

    With `ends_off`, a run of zero follows the departure, and counts.
    """
    cars, power_kw = setpoints.cars, setpoints.power_kw.round(9)
    hours = np.column_stack([setpoints.hours, np.full(len(cars), 24.0 * ends_off)])
    runs = 1 + ((np.diff(power_kw, axis=1, append=0) != 0) & ((hours[:, 1:] > 0) | ends_off)).sum(axis=1)
    if runs.max(initial=0) <= most:
        return setpoints
    room = Room(limits, power_kw)
    for car in np.flatnonzero(runs > most).tolist():
        stay, own_kw = hours[car] > 0, np.append(power_kw[car], 0)
        ceiling_kw = np.append(np.minimum(cars.max_kw[car], room.ceilings_kw(car)[DRAWING]), 0)
        given = own_kw[stay], hours[car, stay], cars.floor_kw[car], ceiling_kw[stay], most
        shaped_kw = (
            few_periods_both_ways(*given, cars.efficiency[car] ** 2) if own_kw.min() < 0 else few_periods(*given)
        )
        if len(changes := run_starts(shaped_kw)) > most:
            shaped_kw[changes[most - 1] :] = 0
        own_kw[stay] = shaped_kw
        room.give(car, own_kw[:-1])
    return replace(setpoints, power_kw=room.power_kw)


def few_periods(power_kw: Array, hours: Array, floor_kw: float, ceiling_kw: Array, most: int) -> Array:
    """Lay two or three neighbouring runs out as one, moving the least energy, until there are few enough."""
    while len(starts := run_starts(power_kw)) > most:
        bounds, options = [*starts, len(power_kw)], []
        for span in (slice(first, stop) for runs in (2, 3) for first, stop in zip(bounds, bounds[runs:], strict=False)):
            levels_kw = power_kw[span] @ hours[span] / hours[span].cumsum()
            length = int(np.count_nonzero(levels_kw >= floor_kw - _EPSILON)) or 1
            laid_kw = power_kw.copy()
            laid_kw[span] = np.where(np.arange(len(levels_kw)) < length, max(levels_kw[length - 1], floor_kw), 0.0)
            if (laid_kw[span] <= ceiling_kw[span] + _EPSILON).all() and len(run_starts(laid_kw)) < len(starts):
                options.append((np.abs(laid_kw - power_kw) @ hours, laid_kw))
        if not options:
            break
        power_kw = min(options, key=lambda option: option[0])[1]
    return power_kw


def in_tenths(exact: Array, hours: Array, ceiling: Array, floor: float) -> Array:
    """Round down, then whole runs up, as far as the rating and the limit allow, until the energy is there."""
    size = np.maximum(np.floor(np.abs(exact) + 1e-4), np.ceil(floor - 1e-4))
    tenths = np.sign(exact) * size
    runs = [slice(first, stop) for first, stop in pairwise([*run_starts(exact), len(exact)]) if exact[first] > 0]
    for one_at_a_time in (True, False):
        for run in sorted(runs, key=lambda run: hours[run].sum()):
            lacking = np.ceil(((exact - tenths) @ hours - 1e-4) / hours[run].sum())
            spare = np.floor(ceiling[run].min() + 1e-4) - tenths[run.start]
            tenths[run] += max(min(lacking, spare, 1 if one_at_a_time else np.inf), 0)
    return tenths


def with_one_more_period(tenths: Array, ceiling: Array, floor: float, most: int) -> Array:
    """Where rounding at the rating has lost energy, the floor in the nearest idle period makes it up."""
    least = max(np.ceil(floor - 1e-4), np.ceil(tenths.max() / 10))
    idle, longer = np.flatnonzero((tenths == 0) & (ceiling >= least - 1e-4)), tenths.copy()
    if len(idle) and tenths.min() >= 0:
        longer[idle[np.abs(idle - np.flatnonzero(tenths)[-1]).argmin()]] = least
    return longer if len(run_starts(longer)) <= most else tenths


def few_periods_both_ways(
    power_kw: Array, hours: Array, floor_kw: float, ceiling_kw: Array, most: int, round_trip: float
) -> Array:
    """Merging would change the order of charge and discharge. Keep the first runs, and only charge after them."""
    if len(starts := run_starts(power_kw)) <= most:
        return power_kw
    for kept in ((most - 1) // 2, 0):
        rest = slice(starts[kept], None)
        charge_kw, lengths = np.maximum(power_kw[rest], 0), hours[rest]
        before_kwh = (charge_kw * lengths).cumsum() - charge_kw * lengths
        owed_kw = (gain_kwh(power_kw[rest] * lengths, round_trip).sum() - before_kwh) / lengths
        rest_kw = np.minimum(np.maximum(owed_kw, floor_kw), charge_kw) * (owed_kw > _EPSILON)
        rest_kw = few_periods(rest_kw, lengths, floor_kw, ceiling_kw[rest], most - kept)
        # A profile that must be cut short had better not discharge at all.
        if len(run_starts(rest_kw)) <= most - kept:
            break
    return np.append(power_kw[: rest.start], rest_kw)
