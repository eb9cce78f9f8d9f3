"""Two ways to make the charging model smaller: far periods taken in blocks, and like cars taken as one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..clock import HOUR
from ..formulation import Array
from .observation import Horizon, Meters, Observation, PeakPrice
from .plan import LookAhead
from .problem_data import ProblemData
from .stays import Stays

_BLOCK_HOURS = {0.75: 1, 12: 2, 24: 4}  # from so many hours ahead, blocks of so many


def block_heads(horizon: Horizon) -> Array:
    starts, seconds = horizon.edges[:-1], np.ones(len(horizon), int)
    for ahead, hours in _BLOCK_HOURS.items():
        seconds[starts // HOUR * HOUR >= starts[0] + ahead * HOUR] = hours * HOUR
    keys = starts // seconds * seconds + np.isnan(horizon.bought_kw)
    return np.append(True, keys[1:] != keys[:-1])


def coarse(problem: ProblemData, heads: Array) -> ProblemData:
    """With the periods from each of the `heads` to the next as one: at their mean prices and their lowest limits."""
    horizon, stays = problem.horizon, problem.stays
    assert horizon.meters is not None
    assert stays.premium_per_kwh is not None

    def mean(values: Array | float) -> Array:
        return np.asarray(
            np.add.reduceat(values * horizon.lengths, heads, -1) / np.add.reduceat(horizon.lengths, heads)
        )

    def coarse_peak(priced: PeakPrice) -> PeakPrice:
        peak = priced.peak
        kept, interval = np.unique(peak.interval[heads], return_inverse=True)
        by_interval = {"day": peak.day[kept], "billing_period": peak.billing_period[kept]}
        weight = np.maximum.reduceat(peak.weight, kept)
        return priced._replace(peak=replace(peak, interval=interval, weight=weight, **by_interval))

    imported, exported, building_kw, peaks = horizon.meters
    meters = Meters(mean(imported), mean(exported), mean(building_kw), tuple(map(coarse_peak, peaks)))
    return ProblemData(
        replace(stays, premium_per_kwh=mean(stays.premium_per_kwh)),
        Horizon(horizon.edges[np.append(heads, -1)], mean(horizon.bought_kw), meters),
        replace(problem.limits, capacity=np.minimum.reduceat(problem.limits.capacity, heads, axis=2)),
        problem.terms,
        mean(problem.tolerance_kw),
    )


def likeness(seen: Observation, stays: Stays) -> Array:
    """Cars are alike if they stand behind the same limits, and have about as long to stay and to charge."""
    assert stays.premium_per_kwh is not None
    place = seen.limits.weights @ np.sqrt(2 + np.arange(len(seen.limits))) if len(seen.limits) else np.zeros(len(stays))
    leaves = np.floor(np.where(stays.leaves_hours < 2, 4 * stays.leaves_hours, 8 * np.log2(stays.leaves_hours)))
    later = seen.horizon.periods_within(6) - 1
    doubt = (stays.premium_per_kwh[:, later] - stays.premium_per_kwh[:, 0]) / seen.terms.usual_per_kwh
    kinds = (
        stays.site,
        stays.at_once_kwh > 0,
        stays.discharge_kw > 0,
        seen.cars.priority,
        np.rint(2 * np.arcsinh(4 * doubt)),
    )
    return np.column_stack([place, leaves, np.ceil(2 * np.sqrt(stays.need_kwh / stays.max_kw)), *kinds])


def disaggregated(plan: LookAhead, seen: Observation, stays: Stays, group: Array) -> LookAhead:
    """A group's energy goes to its cars in turn now, those with the least laxity first, and later in proportion."""
    size = np.where(stays.discharge_kw > 0, stays.max_kw, stays.need_kwh)
    part = size / np.bincount(group, size)[group]
    energy_kwh = plan.energy_kwh[group] * part[:, None]
    hours = np.minimum(stays.leaves_hours, seen.horizon.lengths[0])
    room_kwh = np.minimum(stays.need_kwh, stays.max_kw * hours)
    due_kwh = np.clip(stays.need_kwh - stays.max_kw * (stays.leaves_hours - hours), 0, room_kwh)
    laxity_hours = stays.leaves_hours - stays.need_kwh / stays.max_kw
    queue = np.lexsort((laxity_hours, ~seen.cars.is_on, due_kwh == 0, group))
    before_kwh = room_kwh[queue].cumsum() - room_kwh[queue]
    before_kwh -= before_kwh[np.searchsorted(group[queue], group[queue])]
    now_kwh = plan.energy_kwh[group[queue], 0]
    in_turn_kwh = np.maximum(np.clip(now_kwh - before_kwh, 0, room_kwh[queue]), due_kwh[queue])
    energy_kwh[queue, 0] = np.where((now_kwh < 0) & (due_kwh[queue] == 0), energy_kwh[queue, 0], in_turn_kwh)
    value, price_now = plan.marginal_value[group], plan.price_now[group]
    return LookAhead(stays.need_kwh, stays.leaves_hours, energy_kwh, plan.unmet_kwh[group] * part, value, price_now)
