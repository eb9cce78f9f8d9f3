"""The paper's models written by hand in linopy, row for row as the formulation has them: what its layer costs."""

from __future__ import annotations

import time
from typing import Any

import linopy
import numpy as np
import xarray as xr


def run(data: xr.Dataset, method: str, time_limit: float) -> dict[str, Any]:
    started = time.perf_counter()
    model = build(data, method)
    built = time.perf_counter()
    _, condition = model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0.0, time_limit=time_limit)
    ended, finished = time.perf_counter(), condition == "optimal"
    seconds = {"build": built - started, "solve": ended - built, "total": ended - started}
    return {
        "status": "optimal" if finished else "time_limit",
        "objective": model.objective.value if finished else None,
        "seconds": seconds,
    }


def build(data: xr.Dataset, method: str) -> Any:
    p = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in ("vehicle", "period")}).astype(float)
    m, cells, gain = linopy.Model(), [p.indexes["vehicle"], p.indexes["period"]], p.step_hours * p.efficiency
    c, up, down = (m.add_variables(0, coords=cells, name=name) for name in ("c", "up", "down"))
    e = m.add_variables(p.min_kwh.broadcast_like(p.drive_kwh), p.max_kwh.broadcast_like(p.drive_kwh), cells, "e")
    received = _add_worst_case(m, p, c, gain, cells) if method == "robust" else c
    m.add_constraints(e - e.roll(period=1) - gain * received - up + down == -p.drive_kwh)
    if (fixed := p.initial_kwh.notnull()).any():
        m.add_constraints(e.isel(period=-1, drop=True) == p.initial_kwh.fillna(0), mask=fixed)
    m.add_constraints(c <= p.max_kw * (p.upper if method == "robust" else p.expected))
    m.add_objective((p.price_per_kwh * p.step_hours * c).sum() + float(p.penalty_per_kwh) * (up + down).sum())
    return m


def _add_worst_case(m: Any, p: xr.Dataset, c: Any, gain: xr.DataArray, cells: list[Any]) -> Any:
    a = m.add_variables(coords=cells, name="a", binary=True)
    z, beta_low = (m.add_variables(0, coords=cells, name=name) for name in ("z", "beta_low"))
    beta_up = m.add_variables(upper=0, coords=cells, name="beta_up")
    zeta = m.add_variables(0, coords=cells[:1], name="zeta")
    dual = p.min_periods * zeta + (p.lower * beta_low + p.upper * beta_up).sum("period")
    attainable = gain * p.max_kw * np.maximum(p.min_periods, p.lower.sum("period"))
    m.add_constraints(dual >= np.minimum(p.drive_kwh.sum("period"), attainable))
    m.add_constraints(a.sum("period") >= p.min_periods)
    m.add_constraints(a >= p.lower)
    m.add_constraints(a <= p.upper)
    m.add_constraints(beta_low + beta_up + zeta - gain * c <= 0)
    m.add_constraints(dual - (gain * z).sum("period") == 0)
    m.add_constraints(c - z >= 0)
    m.add_constraints(c - z + p.max_kw * a <= p.max_kw)
    m.add_constraints(z - p.max_kw * a <= 0)
    m.add_constraints(gain * z - zeta - beta_up <= 0, mask=p.upper > p.lower)
    return z
