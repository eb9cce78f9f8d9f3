"""What a method is. `evagg.methods` has the methods themselves, and their registry."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..backends import Solution, Termination
from ..errors import InputError, NoPlanError, listed
from ..forecasting.forecast import Outlook
from ..formulation import Array, Expression, Model
from ..settings import Settings
from .case import Case, Shortage
from .diagnosis import explain, unproven
from .limits import described, net_kw, site_figures
from .plan import Plan
from .solver import Solver


class Look(NamedTuple):
    """How a method is drawn, in Matplotlib's terms. Line and marker differ too, for colour-blind readers."""

    color: str = "#555555"
    linestyle: Any = "-"
    marker: str = "x"


class Dial(NamedTuple):
    """A number that a method declares for itself. It becomes a flag, and can be swept."""

    name: str
    default: float
    help: str

    def value(self, settings: Settings) -> float:
        return (settings.dials or {}).get(self.name, self.default)


class Method(ABC):
    """A way to decide one day's purchase. It is sent to worker processes, so it must be importable there."""

    name: str
    description: str
    """What it buys for, as in "Buys for …"."""
    dials: tuple[str | Dial, ...] = ()
    """The fields of `Settings` that move it, and any dials of its own."""
    look = Look()
    by_price = False
    """Whether its purchase is meant to be dispatched by price."""
    discharges = False
    """Whether it can plan for cars that feed the grid."""
    needs_vehicles = False
    """Whether it follows each car, and so needs a history that names them."""
    least_weeks: int | None = None
    """The history that a backtest needs before its window, where that is not `--weeks`."""

    def forecast(self, case: Case, outlook: Outlook, settings: Settings) -> Mapping[str, Any]:
        """What it needs in the case, beyond the prices and each vehicle's availability."""
        return {}

    def plan(self, case: Case, solver: Solver) -> Plan:
        plan = self._plan(replace(case, method=self.name), solver)
        if plan.by_vehicle is None and case.shortages:
            plan = _with_shortages(plan)
        return replace(plan, hints=tuple(self.hints(plan)))

    def hints(self, plan: Plan) -> Iterable[str]:
        """What a user should know in order to read the plan."""
        return ()

    def require(self, case: Case, *names: str) -> None:
        if missing := [name for name in names if name not in case.data]:
            raise InputError(self.lacking(case, missing))

    def lacking(self, case: Case, missing: list[str]) -> str:
        return (
            f"{case.name} has no {listed(missing)}, which the {self.name} method needs. "
            f"Make the case with `evagg plan --method {self.name}`."
        )

    @abstractmethod
    def _plan(self, case: Case, solver: Solver) -> Plan: ...


class Computed(Method):
    """A method that works its purchase out, with no solver."""

    @abstractmethod
    def purchase_kw(self, case: Case) -> Array:
        """For each period."""

    def shortfall_kwh(self, case: Case, purchase_kw: Array) -> float:
        return 0.0

    def sites(self, case: Case) -> list[dict[str, Any]]:
        """The summary's figures for each site."""
        return []

    def _plan(self, case: Case, solver: Solver) -> Plan:
        started = time.perf_counter()
        self.require(case, "price_per_kwh")
        purchase_kw, fee = self.purchase_kw(case), np.asarray(case.data.get("fee_per_kwh", 0.0))
        wear = purchase_kw.clip(None, 0) * -float(case.data.get("wear_per_kwh", 0.0))
        cost = purchase_kw * case.data["price_per_kwh"].values + purchase_kw.clip(0) * fee + wear
        return Plan(
            case=case,
            method=self.name,
            backend=solver.solving.backend_name,
            status="computed",
            objective=float(cost.sum()) * case.step_hours,
            purchase_kw=purchase_kw,
            shortfall_kwh=self.shortfall_kwh(case, purchase_kw),
            seconds={"build": 0.0, "solve": 0.0, "check": 0.0, "total": time.perf_counter() - started},
            extras={"sites": sites} if (sites := self.sites(case)) else {},
        )


class Optimised(Method):
    """A method that is a model of the formulation, and so runs on every backend."""

    @abstractmethod
    def model(self, case: Case) -> Model:
        """It depends on which data the case has, never on their values."""

    @abstractmethod
    def outputs(self, case: Case) -> Mapping[str, Expression]:
        """What to keep: `shortfall_kwh`, and `purchase_kw` or each vehicle's `charge_kw` and any `discharge_kw`.

        With `purchase_kw`, an output `site_kw` gives the plan its figures by site.
        """

    def explain(self, case: Case) -> tuple[str, dict[str, Any]] | None:
        """Why the model has no solution, if it can tell, and the figures of that."""
        return None

    def shortages(self, case: Case, values: xr.Dataset) -> list[Shortage]:
        """The limits that leave vehicles short in a solution, if it can tell."""
        return []

    def serves(self, case: Case) -> bool:
        return all(parameter.name in case.data for parameter in self.model(case).parameters)

    def checked_model(self, case: Case) -> Model:
        model = self.model(case)
        self.require(case, *(parameter.name for parameter in model.parameters))
        return model

    def solve(self, case: Case, solver: Solver) -> Solution:
        return solver.solve(self.checked_model(case), case.data, self.outputs(case))

    def _plan(self, case: Case, solver: Solver) -> Plan:
        solution, backend = self.solve(case, solver), solver.solving.backend_name
        values, status, phase = solution.values, solution.termination.value, solution.seconds
        if values is None or solution.check is None:
            message, facts = explain(self.name, solution, lambda: self.explain(case))
            raise NoPlanError(message, {"status": status, "method": self.name, "backend": backend, **facts})
        by_vehicle, is_proven = "charge_kw" in values, solution.termination is Termination.OPTIMAL
        remarks = [] if is_proven else [unproven(solution)]
        extras: dict[str, Any] = {} if is_proven else {"gap": solution.gap}
        if short := self.shortages(case, values):
            remarks.append(f"{described(case, short, 'serve its cars')} They are planned with that shortfall.")
        if "limit_kw" in case.data and (by_vehicle or "site_kw" in values):
            extras["sites"] = site_figures(case, values, short, lambda: self._duals(case, solution, solver))
        return Plan(
            case=case,
            method=self.name,
            backend=backend,
            status=status,
            objective=solution.check.objective,
            purchase_kw=_purchase_kw(values, case) if by_vehicle else values["purchase_kw"].values,
            shortfall_kwh=float(values["shortfall_kwh"].sum()),
            seconds={
                "build": phase["build"] + phase["handover"],
                "solve": phase["solve"] + phase["readback"],
                "check": phase["check"],
                "total": phase["total"],
            },
            by_vehicle=values if by_vehicle else None,
            certified=solution.certified,
            violation=solution.check.violation,
            remarks=tuple(remarks),
            extras=extras,
        )

    def _duals(self, case: Case, solution: Solution, solver: Solver) -> xr.Dataset | None:
        """With the worst cases fixed, a limit seems worth less than it is; `auto` prices it without fixing them."""
        if not solution.integers_fixed or solver.solving.backend_name == "auto":
            return solution.duals
        on_auto = replace(solver.solving, backend="auto", solver=None)
        return self.solve(case, Solver(on_auto, solver.executor)).duals


def _with_shortages(plan: Plan) -> Plan:
    """Where cars go short, a kW more is worth their service, which has no price."""
    short, extras = plan.case.shortages, dict(plan.extras)
    names = {each.site for each in short}
    if "sites" in extras:
        extras["sites"] = [
            {**each, "value_per_kw": None} if each["site"] in names else each for each in extras["sites"]
        ]
    remark = f"{described(plan.case, short, 'serve its cars')} That goes by this weekday in recent weeks."
    shortfall_kwh = max(plan.shortfall_kwh, sum(each.missing_kwh for each in short))
    return replace(plan, shortfall_kwh=shortfall_kwh, remarks=(*plan.remarks, remark), extras=extras)


def _purchase_kw(schedule: xr.Dataset, case: Case) -> Array:
    """The fleet's net power; in each market product, its highest."""
    fleet_kw: Array = net_kw(schedule).sum(axis=0)
    if "continues" not in case.data:
        return fleet_kw
    starts = np.append(True, case.data["continues"].values[1:] == 0)
    return np.asarray(np.maximum.reduceat(fleet_kw, np.flatnonzero(starts))[starts.cumsum() - 1])
