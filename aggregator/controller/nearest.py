"""Where taking cars one at a time leaves one short, plan all those that share its limits in one model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import backends
from ..formulation import Array
from ..formulation.models import currents
from .indexing import members
from .limits import DRAWING, Limits
from .setpoints import Setpoints

_EPSILON = 1e-9
_NEGLIGIBLE_KWH = 1e-6
# Bounds on the work, and not on the time, so that every machine gives the same setpoints.
_MOST_LINKS = 50_000
_MOST_SWITCHES = 400
_MOST_NODES = 2000


def fullest(points: Setpoints, limits: Limits) -> Setpoints:
    """Leave the least energy missing, the floor aside. Least laxity may not: one line's cars can block three."""
    cars = points.cars
    reachable_kwh = np.minimum(cars.need_kwh, cars.max_kw * points.hours.sum(axis=1))
    thin = replace(points, cars=replace(cars, floor_kw=np.zeros(len(cars))))
    return replace(points, power_kw=nearest(thin, thin, reachable_kwh, points.hours, limits).power_kw)


def nearest(so_far: Setpoints, ideal: Setpoints, wanted_kwh: Array, hours: Array, limits: Limits) -> Setpoints:
    """Setpoints near the `ideal` ones, wherever they give more of what is wanted than those `so_far`."""
    gained_kwh, power_kw = so_far.gained_kwh[:, -1], so_far.power_kw.copy()
    for rows in members(limits.components(len(wanted_kwh))) if len(limits) else []:
        if (gained_kwh[rows] < wanted_kwh[rows] - _NEGLIGIBLE_KWH).any():
            solved = _solved(_one_way(ideal.take(rows)), wanted_kwh[rows], hours[rows], limits.for_cars(rows).in_use())
            if solved is not None and solved.gained_kwh[:, -1].sum() > gained_kwh[rows].sum() + _NEGLIGIBLE_KWH:
                power_kw[rows] = solved.power_kw
    return replace(so_far, power_kw=power_kw)


def _one_way(points: Setpoints) -> Setpoints:
    """The same gain without discharge: where drivers would go short, they come before trade."""
    charge_kw = np.maximum(points.power_kw, 0)
    share = np.maximum(points.gained_kwh[:, -1], 0) / np.maximum((charge_kw * points.hours).sum(axis=1), _EPSILON)
    return replace(points, power_kw=charge_kw * share[:, None])


def _solved(ideal: Setpoints, wanted_kwh: Array, hours: Array, limits: Limits) -> Setpoints | None:
    periods = (ideal.power_kw.any(axis=0) | (np.arange(hours.shape[1]) < 192)) & hours.any(axis=0)
    floor_kw, max_kw = ideal.cars.floor_kw, ideal.cars.max_kw
    switches = np.count_nonzero(hours[floor_kw > 0][:, periods])
    if not len(limits) or limits.weights.nnz * periods.sum() > _MOST_LINKS or switches > _MOST_SWITCHES:
        return None
    cells, weights = ("vehicle", "period"), limits.weights.toarray()
    data = xr.Dataset(
        {
            "hours": (cells, hours[:, periods]),
            "ideal_kw": (cells, ideal.power_kw[:, periods]),
            "wanted_kwh": ("vehicle", wanted_kwh),
            "floor_kw": ("vehicle", floor_kw),
            "max_kw": ("vehicle", max_kw),
            "weight": (("vehicle", "limit"), weights),
            "most": (
                ("limit", "period"),
                np.minimum(limits.capacity[DRAWING][:, periods], (max_kw @ weights)[:, None]),
            ),
        }
    )
    has_floor = bool(floor_kw.any())
    options = backends.Options(gap=0.2 if has_floor else 0.0, max_nodes=_MOST_NODES)
    if (values := backends.solve(currents.usable_currents(has_floor), data, "highs", options).values) is None:
        return None
    charge_kw, power_kw = values["charge_kw"].values, np.zeros_like(ideal.power_kw)
    is_on = values["on"].values if has_floor else charge_kw > _EPSILON
    power_kw[:, periods] = np.maximum(charge_kw, floor_kw[:, None]) * is_on
    return replace(ideal, power_kw=power_kw)
