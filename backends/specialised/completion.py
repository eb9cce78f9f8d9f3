"""From the schedule alone, the values of all the other variables of the paper's models."""

from __future__ import annotations

import numpy as np

from evagg.formulation import Array, Problem, Values
from evagg.formulation.models import symbols as s

from .schedules import Schedule
from .storage import through_the_day

_TOLERANCE_KWH = 1e-10


def complete(problem: Problem, schedule: Schedule, chosen: tuple[Array, Array] | None = None) -> dict[str, Array]:
    """The values with the least shortfall and surplus. The caller must check them.

    Many worst cases may deliver the same. `chosen` has some vehicles, and for each the one that suits its battery.
    """
    values = {s.charge_kw.name: schedule.charge_kw}
    if schedule.feed_kw is not None:
        values[s.feed_kw.name] = schedule.feed_kw
    received_kw = schedule.charge_kw
    if problem.model.has_integers:
        values |= _worst_case(problem, schedule.charge_kw, chosen)
        received_kw = values[s.received_kw.name]
    return values | _battery(problem, schedule.inflow_kwh(problem, received_kw))


def imbalance_kwh(values: Values) -> Array:
    """For each vehicle."""
    return np.asarray(values[s.shortfall_kwh.name].sum(axis=1) + values[s.surplus_kwh.name].sum(axis=1))


def _worst_case(problem: Problem, charge_kw: Array, chosen: tuple[Array, Array] | None) -> dict[str, Array]:
    """Plugged in when sure, and in just enough of the unsure periods, those with the least charging."""
    sure = problem[s.sure].astype(bool, copy=False)
    unsure = problem[s.possible].astype(bool, copy=False) & ~sure
    kept = np.maximum(problem[s.min_periods] - sure.sum(axis=1, keepdims=True), 0).astype(np.intp)
    ascending = np.where(unsure, charge_kw, np.inf)  # not the rating, which a mix may pass by a rounding
    ascending.sort(axis=1)
    last_kept = np.clip(kept - 1, 0, charge_kw.shape[1] - 1)
    threshold_kw = np.take_along_axis(ascending, last_kept, axis=1)
    threshold_kw[(kept == 0) | np.isinf(threshold_kw)] = 0.0

    above_threshold_kw = charge_kw - threshold_kw
    below = unsure & (above_threshold_kw < 0)
    tied = unsure & (above_threshold_kw == 0)
    wanted = kept - below.sum(axis=1, keepdims=True)
    plugged = (sure | below | (tied & (tied.cumsum(axis=1, dtype=np.int16) <= wanted))).astype(float)
    if chosen is not None:
        plugged[chosen[0]] = chosen[1]
    kwh_per_kw = problem[s.step_hours] * problem[s.efficiency]
    above_threshold_kwh = above_threshold_kw * kwh_per_kw
    return {
        s.plugged.name: plugged,
        s.received_kw.name: charge_kw * plugged,
        s.count_dual.name: threshold_kw * kwh_per_kw,
        s.sure_dual.name: np.maximum(above_threshold_kwh, 0.0),
        s.possible_dual.name: np.minimum(above_threshold_kwh, 0.0),
    }


def _battery(problem: Problem, inflow_kwh: Array) -> dict[str, Array]:
    """Run the battery as low as it can go, with shortfall only at the moments when it would run out."""
    floor_kwh = problem[s.min_kwh]
    gained_kwh = inflow_kwh.cumsum(axis=1)
    deepest_kwh = np.minimum.accumulate(gained_kwh, axis=1)
    lowest_start_kwh = gained_kwh[:, -1:] - deepest_kwh[:, -1:]
    initial_kwh = problem[s.initial_kwh]
    start_kwh = np.where(np.isnan(initial_kwh), lowest_start_kwh, initial_kwh - floor_kwh)

    added_kwh = np.maximum(-start_kwh - deepest_kwh, 0.0)
    added_kwh[:, -1] = -gained_kwh[:, -1]  # the day must end as it began
    shortfall_kwh = added_kwh.copy()
    shortfall_kwh[:, 1:] -= added_kwh[:, :-1]
    stored_kwh, surplus_kwh = gained_kwh + added_kwh + (floor_kwh + start_kwh), np.zeros_like(shortfall_kwh)

    # That takes no loop over the periods, but knows nothing of surplus or of the battery's top.
    beyond_kwh = np.maximum(stored_kwh.max(axis=1) - problem[s.max_kwh].ravel(), -shortfall_kwh[:, -1])
    if len(others := np.flatnonzero(beyond_kwh > _TOLERANCE_KWH)):
        level_kwh, lacking_kwh = through_the_day(problem.take(s.VEHICLE, others), inflow_kwh[others].T[..., None])
        stored_kwh[others] = level_kwh[..., 0].T + floor_kwh[others]
        lacking_kwh = np.where(np.abs(lacking_kwh) > 1e-12, lacking_kwh, 0.0)[..., 0].T
        shortfall_kwh[others], surplus_kwh[others] = lacking_kwh, np.maximum(-lacking_kwh, 0.0)
    np.maximum(shortfall_kwh, 0.0, out=shortfall_kwh)
    return {s.stored_kwh.name: stored_kwh, s.shortfall_kwh.name: shortfall_kwh, s.surplus_kwh.name: surplus_kwh}
