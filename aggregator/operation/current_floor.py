"""A charger takes nothing or at least a few amperes: turn thin power into whole periods that it can use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import backends
from ..formulation import Array
from ..formulation.models import currents
from .setpoints import Setpoints

_EPSILON = 1e-9
_MODEL_SECONDS = 10
_MODEL_CELLS = 50_000


def above_floor(ideal: Setpoints, limit_kw: float, usable: Array, bought_kw: Array | float = 0.0) -> Setpoints:
    """The same energy for each car, in the periods that are `usable` for it, and within the limit."""
    power_kw, hours = ideal.power_kw.copy(), ideal.hours * usable
    floor_kw, max_kw = (ideal.cars[name].to_numpy() for name in ("floor_kw", "max_kw"))
    load_kw = ideal.power_kw.sum(axis=0)
    target_kw = np.fmax(load_kw, bought_kw)
    is_thin = ((power_kw > 0) & (power_kw < floor_kw[:, None])).any(axis=1)
    for car in sorted(np.flatnonzero(is_thin), key=ideal.cars["departure"].to_numpy().__getitem__):
        load_kw -= power_kw[car]
        ceiling_kw = np.minimum(max_kw[car], limit_kw - load_kw)
        power_kw[car] = _regrouped(power_kw[car], hours[car], floor_kw[car], ceiling_kw, target_kw - load_kw)
        load_kw += power_kw[car]
    result = replace(ideal, power_kw=power_kw)
    if limit_kw < np.inf and result.energy_kwh.sum() < ideal.energy_kwh.sum() - 1e-6:
        solved = _solved_together(ideal, hours, limit_kw)
        return solved if solved is not None and solved.energy_kwh.sum() > result.energy_kwh.sum() else result
    return result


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


def _solved_together(ideal: Setpoints, hours: Array, limit_kw: float) -> Setpoints | None:
    """Under a tight limit, one car may reach its floor only if another gives way."""
    periods = ideal.power_kw.any(axis=0) | (np.arange(hours.shape[1]) < 192)
    if len(hours) * periods.sum() > _MODEL_CELLS:
        return None
    cells = ("vehicle", "period")
    data = xr.Dataset(
        {
            "hours": (cells, hours[:, periods]),
            "ideal_kw": (cells, ideal.power_kw[:, periods]),
            **{name: ("vehicle", ideal.cars[name].to_numpy()) for name in ("floor_kw", "max_kw")},
            "site_limit_kw": limit_kw,
        }
    )
    values = backends.solve(
        currents.usable_currents(), data, "highs", backends.Options(None, _MODEL_SECONDS, 0.2)
    ).values
    if values is None:
        return None
    floor_kw, power_kw = ideal.cars["floor_kw"].to_numpy()[:, None], np.zeros_like(ideal.power_kw)
    power_kw[:, periods] = np.maximum(values["charge_kw"].values, floor_kw) * values["on"].values
    return replace(ideal, power_kw=power_kw)
