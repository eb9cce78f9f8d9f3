"""A plan: what to buy, what it costs, and what the user should know about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import timestamps
from ..errors import counted, listed
from ..formulation import Array
from ..results import Result
from .case import Case
from .duals import Duals

DENSE_SCHEDULE_VEHICLES = 1000
"""Beyond this many vehicles, a schedule holds only the periods with charging."""
_OVERBUYING = 1.25
_NEGLIGIBLE = 1e-6
_MOST_NAMED = 1000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Plan(Result):
    """What to buy for one day, and what that will cost."""

    glance = ("method", "day", "status", "vehicles", "bought_kwh", "energy_cost", "currency", "deviation_kwh")

    case: Case
    method: str
    backend: str
    status: str
    objective: float
    purchase_kw: Array
    shortfall_kwh: float
    seconds: Mapping[str, float]
    by_vehicle: xr.Dataset | None = None
    """None where the method decides only the fleet's purchase."""
    certified: int = 0
    violation: float = 0.0
    route: tuple[str, ...] = ()
    """How its model was solved, and why."""
    bid: pd.DataFrame | None = None
    remarks: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    """The method's own advice."""
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Further parts of the summary: the rows read, the bid."""
    order: Mapping[str, Any] | None = None
    """The bid as the exchange takes it, if that was asked for."""
    concerns: tuple[str, ...] = ()
    """Those of the warnings about the inputs that need a person."""
    files: tuple[Path, ...] = ()
    duals: Duals | None = None

    @property
    def bought_kwh(self) -> float:
        return float(self.purchase_kw.sum()) * self.case.step_hours

    @property
    def energy_cost(self) -> float:
        return float(self.purchase_kw @ self.case.data["price_per_kwh"].values) * self.case.step_hours

    @property
    def fee_cost(self) -> float:
        if "fee_per_kwh" not in self.case.data:
            return 0.0
        charge_kw = (
            self.purchase_kw.clip(0) if self.by_vehicle is None else self.by_vehicle["charge_kw"].values.sum(axis=0)
        )
        return float(charge_kw @ self.case.data["fee_per_kwh"].values) * self.case.step_hours

    @property
    def discharged_kwh(self) -> float:
        """Where the method decides only the fleet's purchase, what that sells."""
        fed_kw = -self.purchase_kw.clip(None, 0)
        if self.by_vehicle is not None and "discharge_kw" in self.by_vehicle:
            fed_kw = self.by_vehicle["discharge_kw"].values
        return float(fed_kw.sum()) * self.case.step_hours + 0.0

    @property
    def purchase(self) -> pd.DataFrame:
        """The table of `purchase.csv`."""
        times = timestamps(self.case.edges, self.case.zone)
        power = {"power_kw": self.purchase_kw, "energy_kwh": self.purchase_kw * self.case.step_hours}
        prices = self.case.data["price_per_kwh"].values
        return pd.DataFrame({"start": times[:-1], "end": times[1:], **power, "price_per_kwh": prices})

    @property
    def schedule(self) -> pd.DataFrame | None:
        """The table of `schedule.csv`; None where the method follows no single car."""
        if self.by_vehicle is None:
            return None
        charge_kw, data = self.by_vehicle["charge_kw"].values, self.case.data
        if "discharge_kw" in self.by_vehicle:
            charge_kw = charge_kw - self.by_vehicle["discharge_kw"].values
        is_dense = len(charge_kw) <= DENSE_SCHEDULE_VEHICLES
        vehicle, period = np.nonzero(np.ones(charge_kw.shape) if is_dense else (charge_kw > 1e-9) | (charge_kw < -1e-9))
        times, power_kw = timestamps(self.case.edges, self.case.zone), charge_kw[vehicle, period]
        columns = {
            "vehicle": pd.Categorical.from_codes(vehicle, data.indexes["vehicle"]),
            "start": times[period],
            "end": times[period + 1],
            "power_kw": power_kw,
            "energy_kwh": power_kw * self.case.step_hours,
            "max_kw": data["max_kw"].values[vehicle],
        }
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def short_vehicles(self) -> pd.Series:
        """The kWh by which each vehicle falls short, the worst first."""
        short = pd.Series(dtype=float) if self.by_vehicle is None else self.by_vehicle["shortfall_kwh"].to_series()
        return short[short > _NEGLIGIBLE].sort_values(ascending=False, kind="stable")

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings: about the inputs, the forecast and the solve."""
        return (*self.case.notes, *self.remarks)

    @property
    def attention(self) -> list[str]:
        lines = [*self.concerns, *self.remarks]
        if len(short := self.short_vehicles):
            lines.append(f"{counted(len(short), 'vehicle')} cannot be fully served: {listed(short.index, len(short))}.")
        return lines

    @property
    def advice(self) -> list[str]:
        """How to read the plan."""
        lines, limit_kw = [], self.case.site_limit_kw
        if self.by_vehicle is None:
            lines.append(
                f"The {self.method} method decides the fleet's purchase, not each car's schedule; `evagg "
                "dispatch` shares it out."
            )
        lines += [*self.hints, *(() if self.duals is None else self.duals.advice)]
        if limit_kw is not None and (binds := np.abs(self.purchase_kw) >= limit_kw - _NEGLIGIBLE).any():
            lines.append(f"The site limit of {limit_kw:,g} kW binds {self.case.hours(binds)}.")
        return lines

    def overbuying(self, why: str) -> list[str]:
        """A line of advice, if the plan buys far more than the fleet is expected to need."""
        expected_kwh = self.case.expected_kwh
        if self.case.is_replay or not self.bought_kwh > _OVERBUYING * expected_kwh > 0:
            return []
        paid_kwh = self.purchase_kw[self.case.data["price_per_kwh"].values < 0].sum() * self.case.step_hours
        paid = f"{paid_kwh:,.0f} kWh of it is at negative prices. " if paid_kwh > 0.5 else ""
        return [f"The plan buys {self.bought_kwh / expected_kwh - 1:.0%} more than the expected need. {paid}{why}"]

    @property
    def summary(self) -> dict[str, Any]:
        case, vehicles = self.case, self.case.data.sizes["vehicle"]
        size = {"vehicles": vehicles, "periods": len(self.purchase_kw), "step_hours": case.step_hours}
        solved = {
            "certified_vehicles": self.certified,
            "solver_vehicles": 0 if self.by_vehicle is None else vehicles - self.certified,
            "worst_violation": self.violation,
            "route": list(self.route),
            "seconds": dict(self.seconds),
            **({} if self.duals is None else {"duals": self.duals.summary}),
        }
        head = {
            "status": self.status,
            "method": self.method,
            "backend": self.backend,
            **size,
            "objective": self.objective,
        }
        tail = {"synthetic": case.synthetic, "notes": list(self.notes), "files": list(map(str, self.files))}
        if case.is_replay:
            return {**head, "deviation_kwh": self.objective, **solved, **tail}
        worst = self.short_vehicles.head(_MOST_NAMED)
        return {
            **head,
            "day": None if case.start is None else case.date.isoformat(),
            "currency": case.currency,
            "energy_cost": self.energy_cost,
            "fee_cost": self.fee_cost,
            "wear_cost": self.discharged_kwh * float(case.data.get("wear_per_kwh", 0.0)),
            "bought_kwh": self.bought_kwh,
            "discharged_kwh": self.discharged_kwh,
            "expected_kwh": case.expected_kwh,
            "peak_kw": float(self.purchase_kw.max()),
            "shortfall_kwh": self.shortfall_kwh,
            "vehicles_short": len(self.short_vehicles),
            "shortfalls": [{"vehicle": name, "shortfall_kwh": kwh} for name, kwh in worst.items()],
            "surplus_kwh": 0.0 if self.by_vehicle is None else float(np.sum(self.by_vehicle.get("surplus_kwh", 0.0))),
            "has_schedule": self.by_vehicle is not None,
            **solved,
            **case.origin,
            **self.extras,
            **({} if self.order is None else {"order": self.order}),
            "advice": self.advice,
            "attention": self.attention,
            **tail,
        }
