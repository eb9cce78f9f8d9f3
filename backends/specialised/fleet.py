"""The vehicles on their own: what each does at a tariff, and what follows from a schedule."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, Self

import highspy
import numpy as np

from evagg.formulation import Array, Model, Problem
from evagg.formulation.models import paper
from evagg.formulation.models import symbols as s

from .branching import Choices, InShares, Relax, Relaxed, search_alone
from .completion import complete, imbalance_kwh
from .forms import Form, form_of, with_penalty
from .places import Places
from .programme import Clock, StalledError
from .schedules import Schedule, Tariff
from .storage import best_response


class Followed(Protocol):
    """Vehicles that are in the master programme themselves, with their whole numbers relaxed."""

    highs: highspy.Highs

    def power(self) -> list[tuple[int, Array]]:
        """The parts of their power: 0 for charging or 1 for discharge, and columns by vehicle and period."""

    def schedule(self, solution: Array) -> Schedule: ...

    def choices(self, solution: Array) -> Choices:
        """Of those whose whole numbers came out whole."""

    def keeping(self, kept: Array, relax: Relax, cutoff: float) -> Relaxed:
        """The best solution in which each makes the choice that `Fleet.respond_exactly` gave for it."""

    def search(self, relax: Relax, nodes: int, best: Relaxed, gap: float = 0.0) -> Relaxed:
        """From the best solution and bound known. Returns the same, improved within so many nodes."""


class Fleet(Protocol):
    @property
    def vehicles(self) -> Problem:
        """Its step and its penalty turn a schedule into costs."""

    @property
    def model(self) -> Model:
        """Of the vehicles alone."""

    @property
    def base(self) -> Tariff:
        """What the objective asks for power."""

    def respond(self, tariff: Tariff, some: Array | None = None) -> Schedule:
        """The best that each can do at a tariff, or a relaxation of that. Asked again, it answers the same."""

    def respond_exactly(self, vehicle: int, tariff: Tariff) -> tuple[float, Array]:
        """A bound on one vehicle's cost, and the whole numbers of its best response."""

    def without_penalty(self) -> Self: ...

    def follow(self, some: Array, rewards: Array) -> Followed:
        """`rewards` says where a linking row may make it worth buying power that is not needed."""

    def complete(self, mix: Schedule, chosen: Choices | None, may_trim: Array) -> tuple[dict[str, Array], Schedule]:
        """All the variables, and the schedule as it then is. A vehicle that cannot follow it has infinite imbalance."""


@dataclass(frozen=True, eq=False)
class PapersFleet:
    """Vehicles as the paper has them, which respond in closed form."""

    vehicles: Problem
    form: Form
    base: Tariff
    clock: Clock

    @classmethod
    def of(cls, places: Places, clock: Clock) -> Self | None:
        """None unless each vehicle has the paper's rows and pays the paper's penalty, on data that the paper allows."""
        problem, form = places.problem, form_of(places.problem.model)[0]
        if form is None or (penalty := places.penalty) is None or not form.suits(problem):
            return None
        return cls(form.vehicles(problem, penalty), form, places.tariff(problem[s.step_hours].item()), clock)

    @property
    def model(self) -> Model:
        return self.vehicles.model

    def take(self, some: slice | Array) -> Self:
        return replace(self, vehicles=self.vehicles.take(s.VEHICLE, some), base=self.base.take(some))

    def respond(self, tariff: Tariff, some: Array | None = None) -> Schedule:
        if some is None:
            return best_response(self.vehicles, tariff, self.form)
        return best_response(self.vehicles.take(s.VEHICLE, some), tariff.take(some), self.form)

    def respond_exactly(self, vehicle: int, tariff: Tariff) -> tuple[float, Array]:
        own = slice(vehicle, vehicle + 1)
        alone, best = search_alone(self.vehicles.take(s.VEHICLE, own), tariff.take(own), self.form, self.clock)
        if best.columns is None:
            raise StalledError
        return best.bound, alone.choices(best.columns).made

    def without_penalty(self) -> Self:
        return replace(self, vehicles=with_penalty(self.vehicles, 0.0))

    def follow(self, some: Array, rewards: Array) -> Followed:
        return InShares(self.vehicles.take(s.VEHICLE, some), self.base.take(some), self.form, rewards)

    def complete(self, mix: Schedule, chosen: Choices | None, may_trim: Array) -> tuple[dict[str, Array], Schedule]:
        """Charging that guarantees more than is needed is scaled down. At a positive price that saves."""
        values = complete(self.vehicles, mix, chosen)
        excess_kwh = values[s.surplus_kwh.name].sum(axis=1) - values[s.shortfall_kwh.name].sum(axis=1)
        if len(some := np.flatnonzero(may_trim & (excess_kwh > 1e-11))):
            own, charge_kw = self.vehicles.take(s.VEHICLE, some), mix.charge_kw.copy()
            received_kwh = own.data(paper.kwh_per_kw) * values[s.received_kw.name][some].sum(axis=1, keepdims=True)
            charge_kw[some] *= np.maximum(1 - excess_kwh[some, None] / np.maximum(received_kwh, 1e-30), 0.0)
            mix, values[s.charge_kw.name] = mix._replace(charge_kw=charge_kw), charge_kw
            for name, value in complete(own, mix.take(some)).items():
                values[name][some] = value
        return values, mix._replace(imbalance_kwh=imbalance_kwh(values))
