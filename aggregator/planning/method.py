"""What a method is. `evagg.methods` has the methods themselves, and their registry."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..backends import DEFAULT, Solution, Termination, find_backend
from ..errors import InputError, NoPlanError, listed
from ..forecasting.forecast import Outlook
from ..formulation import Array, Check, Expression, Model
from ..settings import Settings
from .case import Case, Shortage
from .diagnosis import explain, unproven
from .duals import Duals
from .limits import described, net_kw, site_figures, unheeded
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
        return replace(plan, hints=(*self.hints(plan), *plan.hints))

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

        With `charge_kw`, `shortfall_kwh` is by vehicle too; `stored_kwh` and `surplus_kwh` are reported if given.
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

    def solved(self, case: Case, solver: Solver) -> tuple[Solution, xr.Dataset, Check]:
        """Or the reason why there is no solution, as an error."""
        solution = self.solve(case, solver)
        if solution.values is None or solution.check is None:
            message, facts = explain(self.name, self.model(case), case.data, solution, lambda: self.explain(case))
            labels = {"status": solution.termination.value, "method": self.name, "backend": solver.solving.backend_name}
            raise NoPlanError(message, {**labels, **facts})
        return solution, solution.values, solution.check

    def _require_outputs(self, case: Case) -> None:
        dims = {name: {dim.name for dim in each.dims} for name, each in self.outputs(case).items()}
        by_vehicle = dims.get("charge_kw") == {"vehicle", "period"} and "vehicle" in dims.get("shortfall_kwh", ())
        if not (
            by_vehicle if "charge_kw" in dims else dims.get("purchase_kw") == {"period"} and "shortfall_kwh" in dims
        ):
            raise InputError(
                f"The outputs of the {self.name} method must have charge_kw by vehicle and period with shortfall_kwh "
                "by vehicle, or else purchase_kw by period with shortfall_kwh."
            )

    def _plan(self, case: Case, solver: Solver) -> Plan:
        self._require_outputs(case)
        (solution, values, check), backend = self.solved(case, solver), solver.solving.backend_name
        values, status, phase = _in_order(values), solution.termination.value, solution.seconds
        by_vehicle, is_proven = "charge_kw" in values, solution.termination is Termination.OPTIMAL
        remarks = [] if is_proven else [unproven(solution)]
        extras: dict[str, Any] = {} if is_proven else {"gap": solution.gap}
        purchase_kw = _purchase_kw(values, case) if by_vehicle else values["purchase_kw"].values
        remarks += unheeded(self.name, self.model(case), case, values, purchase_kw)
        borrowed: list[str] = []
        if short := self.shortages(case, values):
            if find_backend(solver.solving.backend).is_general:
                borrowed.append(f"What the limits keep from the cars is measured by backend {DEFAULT}.")
            remarks.append(f"{described(case, short, 'serve its cars')} They are planned with that shortfall.")
        if "limit_kw" in case.data and (by_vehicle or "site_kw" in values):
            extras["sites"] = site_figures(
                case, values, short, lambda: self._site_duals(case, solution, solver, borrowed)
            )
        return Plan(
            case=case,
            method=self.name,
            backend=backend,
            status=status,
            objective=check.objective,
            purchase_kw=purchase_kw,
            shortfall_kwh=float(values["shortfall_kwh"].sum()),
            seconds={
                "build": phase["build"] + phase["handover"],
                "solve": phase["solve"] + phase["readback"],
                "check": phase["check"],
                "total": phase["total"],
            },
            by_vehicle=values if by_vehicle else None,
            certified=solution.certified,
            violation=check.violation,
            route=(*solution.route, *borrowed),
            hints=tuple(borrowed),
            remarks=tuple(remarks),
            extras=extras,
            duals=Duals.of(self.model(case), case.data, solution) if solver.duals else None,
        )

    def _site_duals(self, case: Case, solution: Solution, solver: Solver, borrowed: list[str]) -> xr.Dataset | None:
        """With the worst cases fixed, a limit seems worth less than it is. Column generation need not fix them."""
        if not (solution.integers_fixed and find_backend(solver.solving.backend).is_general):
            return solution.duals
        borrowed.append(
            f"What a kW more is worth at each site comes from backend {DEFAULT}: {solver.solving.backend_name} prices "
            "a limit only with its whole numbers fixed, which understates it."
        )
        return self.solve(case, Solver(replace(solver.solving, backend=DEFAULT, solver=None), solver.executor)).duals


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


def _in_order(values: xr.Dataset) -> xr.Dataset:
    """Vehicles first, whatever the model's order; and each vehicle's imbalances for the whole day."""
    if "charge_kw" not in values:
        return values
    sums = {
        name: values[name].sum([dim for dim in values[name].dims if dim != "vehicle"])
        for name in ("shortfall_kwh", "surplus_kwh")
        if name in values and values[name].ndim > 1
    }
    return values.assign(sums).transpose("vehicle", ...)


def _purchase_kw(schedule: xr.Dataset, case: Case) -> Array:
    """The fleet's net power; in each market product, its highest."""
    fleet_kw: Array = net_kw(schedule).sum(axis=0)
    if "continues" not in case.data:
        return fleet_kw
    starts = np.append(True, case.data["continues"].values[1:] == 0)
    return np.asarray(np.maximum.reduceat(fleet_kw, np.flatnonzero(starts))[starts.cumsum() - 1])
