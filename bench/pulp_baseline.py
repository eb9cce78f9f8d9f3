"""The paper's models as a careful PuLP user would write them by hand: what the formulation's layer is measured against.

It has the paper's variables, as the backend has. Limits are bounds and not rows, data is in plain lists, each row is
made from its terms in one step, and each vehicle is solved alone.
"""

from __future__ import annotations

import math
import time
from typing import Any

import pulp
import xarray as xr

from evagg.backends import Options
from evagg.backends.renderers.pulp_backend import solver_named
from evagg.backends.renderers.pulp_model import PULP_4
from evagg.backends.running.processes import scratch_folder

_terms = pulp.LpAffineExpression.from_list if PULP_4 else pulp.LpAffineExpression


def run(data: xr.Dataset, method: str, time_limit: float) -> dict[str, Any]:
    started = time.perf_counter()
    cars = vehicles_of(data)
    building, objective, finished = time.perf_counter() - started, 0.0, True
    for car in cars:
        before = time.perf_counter()
        lp = build(car, method)
        building += time.perf_counter() - before
        solver = solver_named("cbc", Options(time_limit_seconds=time_limit).after(before - started))
        with scratch_folder() as solver.tmpDir:
            result = lp.solve(solver)
        finished = bool(result.has_solution) if PULP_4 else lp.sol_status == pulp.LpSolutionOptimal
        if not (finished := finished and time.perf_counter() - started < time_limit):
            break
        # CBC leaves slacks a little below zero, which the penalty would magnify.
        objective += sum(cost * max(variable.varValue, 0.0) for variable, cost in lp.objective.items())
    total = time.perf_counter() - started
    return {
        "status": "optimal" if finished else "time_limit",
        "objective": objective if finished else None,
        "seconds": {"build": building, "solve": total - building, "total": total},
    }


def vehicles_of(data: xr.Dataset) -> list[dict[str, Any]]:
    lists = {str(name): array.values.astype(float).tolist() for name, array in data.data_vars.items()}
    own = {name for name in lists if "vehicle" in data[name].dims}
    return [
        {name: each[v] if name in own else each for name, each in lists.items()} for v in range(data.sizes["vehicle"])
    ]


def build(p: dict[str, Any], method: str) -> Any:
    lp, periods = pulp.LpProblem("car", pulp.LpMinimize), range(len(p["price_per_kwh"]))
    gain, share = p["step_hours"] * p["efficiency"], p["upper" if method == "robust" else "expected"]
    c = [lp.add_variable(f"c{t}", 0, p["max_kw"] * share[t]) for t in periods]
    up, down = ([lp.add_variable(f"{name}{t}", 0) for t in periods] for name in ("up", "down"))
    last = (p["min_kwh"], p["max_kwh"]) if math.isnan(p["initial_kwh"]) else (p["initial_kwh"],) * 2
    e = [*(lp.add_variable(f"e{t}", p["min_kwh"], p["max_kwh"]) for t in periods[:-1]), lp.add_variable("last", *last)]
    z = _add_worst_case(lp, p, c, gain) if method == "robust" else c
    for t in periods:
        lp += _terms([(e[t], 1), (e[t - 1], -1), (z[t], -gain), (up[t], -1), (down[t], 1)]) == -p["drive_kwh"][t]
    bought = [(c[t], p["price_per_kwh"][t] * p["step_hours"]) for t in periods]
    lp.setObjective(_terms(bought + [(slack, p["penalty_per_kwh"]) for slack in up + down]))
    return lp


def _add_worst_case(lp: Any, p: dict[str, Any], c: list[Any], gain: float) -> list[Any]:
    lower, upper, count, rating, periods = p["lower"], p["upper"], p["min_periods"], p["max_kw"], range(len(c))
    a = [lp.add_variable(f"a{t}", lower[t], upper[t], pulp.LpInteger) for t in periods]
    z, low = ([lp.add_variable(f"{name}{t}", 0) for t in periods] for name in ("z", "low"))
    high, zeta = [lp.add_variable(f"high{t}", None, 0) for t in periods], lp.add_variable("zeta", 0)
    assured = [(zeta, count), *((low[t], 1) for t in periods if lower[t]), *((high[t], 1) for t in periods if upper[t])]
    lp += _terms(assured) >= min(sum(p["drive_kwh"]), gain * rating * max(count, sum(lower)))
    lp += _terms(assured + [(each, -gain) for each in z]) == 0
    lp += _terms([(each, 1) for each in a]) >= count
    for t in periods:
        lp += _terms([(zeta, 1), (low[t], 1), (high[t], 1), (c[t], -gain)]) <= 0
        lp += _terms([(c[t], 1), (z[t], -1)]) >= 0
        lp += _terms([(c[t], 1), (z[t], -1), (a[t], rating)]) <= rating
        lp += _terms([(z[t], 1), (a[t], -rating)]) <= 0
        if upper[t] > lower[t]:
            lp += _terms([(z[t], gain), (zeta, -1), (high[t], -1)]) <= 0
    return z
