"""Solve a case by one of the methods."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from .. import backends
from ..backends import Executor, Progress, Solution, Termination
from ..errors import InputError, NoPlanError, listed
from ..formulation import Expression, Model, models
from ..formulation.models import pooling
from ..formulation.models import symbols as s
from ..settings import Solving
from .case import Case
from .diagnosis import explain
from .plan import Plan

REPLAY = "replay"
_VEHICLE_OUTPUTS = {
    "charge_kw": s.charge_kw,
    "stored_kwh": s.stored_kwh,
    "shortfall_kwh": s.shortfall_kwh.sum(s.PERIOD),
    "surplus_kwh": s.surplus_kwh.sum(s.PERIOD),
}
_POOLED_OUTPUTS = {"purchase_kw": pooling.purchase_kw, "shortfall_kwh": pooling.expected_short_kwh}


def model_of(method: str, *, site_limit: bool, strict_paper: bool) -> Model:
    match method:
        case "robust":
            return models.robust(site_limit=site_limit, strict=strict_paper)
        case "deterministic":
            return models.deterministic(site_limit=site_limit)
        case "pooled":
            return models.pooled(site_limit=site_limit)
        case "replay":
            return models.real_time()
    raise InputError(f"The {method} method has no model. Choose robust, deterministic or pooled.")


def model_for(case: Case, method: str) -> Model:
    """The method's model, once it is sure that the case has the data for it."""
    model = model_of(method, site_limit=case.site_limit_kw is not None, strict_paper=case.strict_paper)
    _require(case, method, [parameter.name for parameter in model.parameters])
    return model


def solve_model(
    case: Case, method: str, solving: Solving, executor: Executor | None = None, progress: Progress | None = None
) -> Solution:
    outputs: dict[str, Expression] = {**(_POOLED_OUTPUTS if method == "pooled" else _VEHICLE_OUTPUTS)}
    model = model_for(case, method)
    return backends.solve(
        model, case.data, solving.backend, solving.options, outputs=outputs, executor=executor, progress=progress
    )


def make_plan(
    case: Case, method: str, solving: Solving, executor: Executor | None = None, progress: Progress | None = None
) -> Plan:
    case = replace(case, method=None if method == REPLAY else method)
    if method == "uncontrolled":
        return _uncontrolled(case, solving)
    solution = solve_model(case, method, solving, executor, progress)
    values, status = solution.values, solution.termination.value
    if values is None or solution.check is None:
        message, facts = explain(case, method, solution)
        raise NoPlanError(message, {"status": status, "method": method, "backend": solving.backend_name, **facts})
    phase = solution.seconds
    seconds = {
        "build": phase["build"] + phase["handover"],
        "solve": phase["solve"] + phase["readback"],
        "check": phase["check"],
        "total": phase["total"],
    }
    by_vehicle = method != "pooled"
    return Plan(
        case=case,
        method=method,
        backend=solving.backend_name,
        status=status,
        objective=solution.check.objective,
        purchase_kw=values["charge_kw"].values.sum(axis=0) if by_vehicle else values["purchase_kw"].values,
        shortfall_kwh=float(values["shortfall_kwh"].sum()),
        seconds=seconds,
        by_vehicle=values if by_vehicle else None,
        certified=solution.certified,
        violation=solution.check.violation,
        remarks=()
        if solution.termination is Termination.OPTIMAL
        else (f"The plan is feasible, but not proven optimal: {status}.",),
    )


def _uncontrolled(case: Case, solving: Solving) -> Plan:
    started = time.perf_counter()
    _require(case, "uncontrolled", ["uncontrolled_kw", "price_per_kwh"])
    load_kw, limit_kw = case.data["uncontrolled_kw"].values, case.site_limit_kw
    purchase_kw = load_kw if limit_kw is None else np.minimum(load_kw, limit_kw)
    return Plan(
        case=case,
        method="uncontrolled",
        backend=solving.backend_name,
        status="computed",
        objective=float(purchase_kw @ case.data["price_per_kwh"].values) * case.step_hours,
        purchase_kw=purchase_kw,
        shortfall_kwh=float((load_kw - purchase_kw).sum()) * case.step_hours,
        seconds={"build": 0.0, "solve": 0.0, "check": 0.0, "total": time.perf_counter() - started},
    )


def _require(case: Case, method: str, names: list[str]) -> None:
    if missing := [name for name in names if name not in case.data]:
        what = "scenarios" if "weight" in missing else listed(missing)
        cure = "Add them" if method == REPLAY else f"Make the case with `evagg plan --method {method}`"
        raise InputError(f"{case.name} has no {what}, which the {method} method needs. {cure}.")
