"""The paper's models written plainly in Pyomo, the paper's own tool: one model for the whole fleet, solved by HiGHS."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
import xarray as xr


def run(data: xr.Dataset, method: str, time_limit: float) -> dict[str, Any]:
    """`method` is deterministic, robust or replay."""
    started = time.perf_counter()
    model = build(data, method)
    built = time.perf_counter()
    solver = pyo.SolverFactory("appsi_highs")
    result = solver.solve(model, load_solutions=False, timelimit=time_limit, options={"mip_rel_gap": 0})
    finished = pyo.check_optimal_termination(result)
    outcome: dict[str, Any] = {"status": "time_limit", "objective": None}
    if finished:
        model.solutions.load_from(result)
        fleet_kw = [sum(model.c[v, t].value or 0.0 for v in model.V) for t in model.T]
        outcome = {"status": "optimal", "objective": pyo.value(model.cost), "fleet_kw": fleet_kw}
    ended = time.perf_counter()
    return {**outcome, "seconds": {"build": built - started, "solve": ended - built, "total": ended - started}}


def build(data: xr.Dataset, method: str) -> Any:
    p = {str(name): array.values.astype(float).tolist() for name, array in data.data_vars.items()}
    dt, periods = p["step_hours"], data.sizes["period"]
    m = pyo.ConcreteModel()
    m.V, m.T = pyo.RangeSet(0, data.sizes["vehicle"] - 1), pyo.RangeSet(0, periods - 1)
    share = p[{"deterministic": "expected", "robust": "upper", "replay": "available"}[method]]
    m.c = pyo.Var(m.V, m.T, bounds=lambda m, v, t: (0, p["max_kw"][v] * share[v][t]))
    m.e = pyo.Var(m.V, m.T, bounds=lambda m, v, t: (p["min_kwh"][v], p["max_kwh"][v]))
    m.up, m.down = (pyo.Var(m.V, m.T, within=pyo.NonNegativeReals) for _ in range(2))
    received = _add_worst_case(m, p) if method == "robust" else m.c

    def balance(m: Any, v: int, t: int) -> Any:
        gained = dt * p["efficiency"][v] * received[v, t] - p["drive_kwh"][v][t] + m.up[v, t] - m.down[v, t]
        return m.e[v, t] == m.e[v, (t - 1) % periods] + gained

    m.balance = pyo.Constraint(m.V, m.T, rule=balance)
    fixed = [v for v in m.V if not np.isnan(p["initial_kwh"][v])]
    m.initial = pyo.Constraint(fixed, rule=lambda m, v: m.e[v, periods - 1] == p["initial_kwh"][v])
    imbalance = sum(m.up[v, t] + m.down[v, t] for v in m.V for t in m.T)
    if method == "replay":
        m.purchase = pyo.Constraint(m.T, rule=lambda m, t: sum(m.c[v, t] for v in m.V) <= p["bought_kw"][t])
        m.cost = pyo.Objective(expr=imbalance)
    else:
        energy_cost = sum(p["price_per_kwh"][t] * dt * m.c[v, t] for v in m.V for t in m.T)
        m.cost = pyo.Objective(expr=energy_cost + p["penalty_per_kwh"] * imbalance)
    return m


def _add_worst_case(m: Any, p: dict[str, Any]) -> Any:
    lower, upper, k, rating = p["lower"], p["upper"], p["min_periods"], p["max_kw"]
    gain = [p["step_hours"] * efficiency for efficiency in p["efficiency"]]
    m.a = pyo.Var(m.V, m.T, within=pyo.Binary, bounds=lambda m, v, t: (lower[v][t], upper[v][t]))
    m.z, m.beta_low = (pyo.Var(m.V, m.T, within=pyo.NonNegativeReals) for _ in range(2))
    m.beta_up = pyo.Var(m.V, m.T, within=pyo.NonPositiveReals)
    m.zeta = pyo.Var(m.V, within=pyo.NonNegativeReals)
    m.assured = pyo.Expression(
        m.V,
        rule=lambda m, v: (
            k[v] * m.zeta[v] + sum(lower[v][t] * m.beta_low[v, t] + upper[v][t] * m.beta_up[v, t] for t in m.T)
        ),
    )
    need = [min(sum(p["drive_kwh"][v]), gain[v] * rating[v] * max(k[v], sum(lower[v]))) for v in m.V]
    m.guarantee = pyo.Constraint(m.V, rule=lambda m, v: m.assured[v] >= need[v])
    m.enough = pyo.Constraint(m.V, rule=lambda m, v: sum(m.a[v, t] for t in m.T) >= k[v])
    m.feasible = pyo.Constraint(
        m.V, m.T, rule=lambda m, v, t: m.zeta[v] + m.beta_low[v, t] + m.beta_up[v, t] <= gain[v] * m.c[v, t]
    )
    m.duality = pyo.Constraint(m.V, rule=lambda m, v: m.assured[v] == sum(gain[v] * m.z[v, t] for t in m.T))
    m.below = pyo.Constraint(m.V, m.T, rule=lambda m, v, t: m.z[v, t] <= m.c[v, t])
    m.present = pyo.Constraint(m.V, m.T, rule=lambda m, v, t: m.c[v, t] - m.z[v, t] <= rating[v] * (1 - m.a[v, t]))
    m.absent = pyo.Constraint(m.V, m.T, rule=lambda m, v, t: m.z[v, t] <= rating[v] * m.a[v, t])
    return m.z
