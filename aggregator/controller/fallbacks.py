"""The floor and a charger's few periods may cost money, but no energy: dearer schedules, for where they would."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..formulation import Array
from .limits import Limits
from .nearest import nearest
from .observation import Horizon, Observation
from .setpoints import Setpoints
from .shaping import in_few_runs
from .sharing import follow

_LOST_KWH = 1e-4


class _Way(NamedTuple):
    patience: int | None
    """For how many periods the cars keep to the plan, before they take all the room that there is. None for all."""
    in_turns: bool


# The next run may well be in time to change all but the first period, so that one is the last to be given up.
_WAYS = _Way(None, True), _Way(1, True), _Way(1, False), _Way(0, True), _Way(0, False)


def without_loss(first_try: Array, ideal: Setpoints, wanted_kwh: Array, seen: Observation, most_runs: int) -> Setpoints:
    """Wherever the first try gives a neighbourhood less than is wanted, other ways are tried, and last a solver."""
    limits = seen.limits.binding(ideal.cars.max_kw, ideal.cars.discharge_kw)
    shaped = partial(in_few_runs, most=most_runs, ends_off=bool(len(seen.limits)))
    best = shaped(replace(ideal, power_kw=first_try), limits)
    if not len(limits):
        return best
    neighbourhood = limits.neighbourhoods(len(wanted_kwh))

    def lost_kwh(setpoints: Setpoints) -> Array:
        return np.bincount(neighbourhood, wanted_kwh - setpoints.gained_kwh[:, -1])[neighbourhood]

    for way in (*_WAYS, None):
        if not len(rows := np.flatnonzero((so_far_kwh := lost_kwh(best)) > _LOST_KWH)):
            break
        own, part, power_kw = limits.for_cars(rows), ideal.take(rows), best.power_kw.copy()
        if way is None:
            tried = nearest(best.take(rows), part, wanted_kwh[rows], part.hours, own)
        else:
            tried = _followed(way, part, seen.horizon, own)
        power_kw[rows] = shaped(tried, own).power_kw
        is_better = lost_kwh(replace(best, power_kw=power_kw)) < so_far_kwh - _LOST_KWH
        best = replace(best, power_kw=np.where(is_better[:, None], power_kw, best.power_kw))
    return best


def _followed(way: _Way, ideal: Setpoints, horizon: Horizon, limits: Limits) -> Setpoints:
    plan_kwh = ideal.energy_kwh.copy()
    if way.patience is not None and way.patience < len(horizon):  # where drivers would go short, they come before trade
        plan_kwh[:, way.patience :] = 0
        plan_kwh[:, way.patience] = ideal.cars.need_kwh - (ideal.gained_kwh[:, 0] if way.patience else 0)
    nothing_more = np.zeros(plan_kwh.shape)
    return replace(ideal, power_kw=follow(plan_kwh, ideal.cars, horizon, limits, nothing_more, in_turns=way.in_turns))
