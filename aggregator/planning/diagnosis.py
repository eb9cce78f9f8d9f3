"""Say why there is no plan, and what would give one."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .. import backends
from ..backends import BackendError, Solution, Termination
from ..errors import counted, listed
from ..formulation import Model, Problem, models
from ..formulation.models import Extras, paper, relaxations
from ..formulation.models import symbols as s
from .case import Case, Shortage
from .limits import TOLERANCE, described, net_kw, shortages

Reason: TypeAlias = tuple[str, dict[str, Any]]
"""A message, and its figures for the summary."""


def explain(
    method: str, model: Model, data: xr.Dataset, solution: Solution, look_closer: Callable[[], Reason | None]
) -> Reason:
    if solution.termination is Termination.TIME_LIMIT:
        return "The time limit came before there was a plan for every vehicle. Raise --time-limit.", {}
    if solution.termination is Termination.FAILED:
        check = solution.check
        broke = (
            f": its answer breaks '{check.violated}' by {check.violation:.2g}"
            if check and check.violation > TOLERANCE
            else ""
        )
        return f"The solver failed{broke}. Try another --backend.", {}
    if solution.termination is Termination.UNBOUNDED:
        return f"The {method} model is unbounded: its objective improves without end. Bound its variables.", {}
    if reason := look_closer():
        return reason
    with suppress(BackendError):  # too large, or too slow
        if conflict := backends.explain(model, data):
            members = [{**each._asdict(), "labels": _as_json(each.labels)} for each in conflict.members]
            return f"The {method} model is infeasible. {conflict}", {"conflict": members}
    return f"The {method} model is {solution.termination.value.replace('_', ' ')}. Check the case's numbers.", {}


def _as_json(labels: dict[str, object]) -> dict[str, object]:
    return {dim: label if isinstance(label, str | int | float) else str(label) for dim, label in labels.items()}


def unproven(solution: Solution, what: str = "plan") -> str:
    gap = "" if solution.gap is None else f" Its objective is at most {solution.gap:,.3g} worse than the optimum."
    return f"The {what} is feasible, but not proven optimal: {solution.termination.value}.{gap}"


def beyond_guarantee(case: Case) -> Reason | None:
    extras = Extras.of(case.data).apart
    problem = Problem.bind(models.robust(extras), case.data)
    missing_kwh = np.maximum(problem.data(paper.need_kwh - paper.most_kwh(extras)).ravel(), 0)
    names = case.data["vehicle"].values[missing_kwh > TOLERANCE]
    if not (case.strict_paper and len(names)):
        return None
    message = (
        f"The model as printed is infeasible: the worst case of {counted(len(names), 'vehicle')} ({listed(names)}) "
        f"leaves {missing_kwh.sum():,.1f} kWh uncovered. Leave out --strict-paper to plan with a reported shortfall."
    )
    return message, {"missing_kwh": float(missing_kwh.sum())}


def beyond_limits(case: Case) -> Reason | None:
    """Why the limits cannot carry the robust guarantee. The sites' own are tried first, without the fleet's."""
    data = _without_money_or_batteries(case)
    if "limit_kw" in data and (
        found := _unguaranteed(replace(case, data=data.drop_vars("site_limit_kw", errors="ignore")))
    ):
        cure = "Raise the limit, or use --method smart or pooled, which plan within any."
        facts = {
            "missing_kwh": sum(shortage.missing_kwh for shortage in found),
            "binding_hours": found[0].binding_hours,
            "short_sites": [shortage._asdict() for shortage in found],
        }
        return f"{described(case, found, 'carry the guarantee')} {cure}", facts
    if case.site_limit_kw is None or not (found := _unguaranteed(replace(case, data=data), blame_sites=False)):
        return None
    if (peak_kw := _least_peak_kw(data.drop_vars("site_limit_kw"))) is None:
        return None
    (_, missing_kwh, hours), enough_kw = found[0], math.ceil(peak_kw * 10 - TOLERANCE) / 10
    cure = f"A limit of {enough_kw:,.1f} kW would do; or use --method smart or pooled, which plan within any."
    facts = {"missing_kwh": missing_kwh, "binding_hours": hours, "least_site_limit_kw": enough_kw}
    return f"{described(case, found, 'carry the guarantee')} {cure}", facts


def underserved(case: Case, schedule: xr.Dataset) -> list[Shortage]:
    """The shortfall in a deterministic plan that there would not be without the limits."""
    extras, missing_kwh = Extras.of(case.data), schedule["shortfall_kwh"].values.copy()
    short = np.flatnonzero(missing_kwh > TOLERANCE)
    if not (len(short) and (extras.sites or extras.site_limit)):
        return []
    outputs = {"kwh": s.shortfall_kwh.sum(s.PERIOD)}
    free = backends.solve(models.deterministic(extras.apart), case.data.isel(vehicle=short), outputs=outputs).values
    if free is None:
        return []
    missing_kwh[short] -= free["kwh"].values
    found = shortages(case, net_kw(schedule), missing_kwh, case.data["expected"].values)
    return [shortage for shortage in found if shortage.binding_hours]


def _without_money_or_batteries(case: Case) -> xr.Dataset:
    """Neither can stand in the way of a guarantee. The small price keeps a limit from binding where it need not."""
    data = case.data.drop_vars(["continues", "fee_per_kwh", "wear_per_kwh"], errors="ignore")
    nothing = xr.zeros_like(data["max_kw"], dtype=float)
    price = np.full(data.sizes["period"], 1e-5 / case.step_hours)
    power_kw = data["max_kw"] + data.get("discharge_kw", 0) / data["efficiency"]
    ample_kwh = power_kw * case.step_hours * len(price) + data["drive_kwh"].sum("period")
    battery = {"min_kwh": nothing, "max_kwh": ample_kwh, "initial_kwh": nothing + np.nan}
    return data.assign(battery).assign(price_per_kwh=("period", price), penalty_per_kwh=1.0)


def _least_peak_kw(data: xr.Dataset) -> float | None:
    """The peak is what it costs to buy the whole day as one product, at one for each kW."""
    is_first = np.arange(data.sizes["period"]) == 0
    price = is_first / float(data["step_hours"])
    data = data.assign(continues=("period", ~is_first), price_per_kwh=("period", price), wear_per_kwh=1e-6)
    extras = Extras.of(data)
    loads = {"net_kw": paper.net_kw(extras), **({"feed_kw": s.feed_kw} if extras.discharge else {})}
    outputs = {name: load.sum(s.VEHICLE) for name, load in loads.items()}
    best = backends.solve(models.robust(extras), data.assign(penalty_per_kwh=0.0), outputs=outputs).values
    return None if best is None else max(float(load_kw.max()) for load_kw in best.values())


def _unguaranteed(case: Case, *, blame_sites: bool = True) -> list[Shortage]:
    extras = Extras.of(case.data)
    beyond_charger_kwh = paper.need_kwh - paper.required_kwh(False, extras)
    outputs = {"net_kw": paper.net_kw(extras), "missing_kwh": s.shortfall_kwh.sum(s.PERIOD) - beyond_charger_kwh}
    best = backends.solve(relaxations.without_guarantee(models.robust(extras)), case.data, outputs=outputs).values
    if best is None:
        return []
    blamed = case if blame_sites else replace(case, data=case.data.drop_vars("limit_kw", errors="ignore"))
    return shortages(blamed, best["net_kw"].values, best["missing_kwh"].values, case.data["upper"].values)
