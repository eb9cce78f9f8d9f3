"""Vehicles whose own rows the modeller has changed. HiGHS prices them, as they are written.

A response relaxes the vehicle's whole numbers, as the closed form relaxes its battery. They are made whole when a mix
is completed, and a vehicle for which that costs more than was reckoned is followed.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, Self

import highspy
import numpy as np

from evagg.formulation import Array, Constraint, Model, Problem, Values
from evagg.formulation.algebra import Constant
from evagg.formulation.checking import violations_along
from evagg.formulation.models import symbols as s
from evagg.formulation.problem import rearranged
from evagg.formulation.structure import structure

from ..interface import Stopwatch, Termination
from ..renderers import highs_backend
from ..renderers.apart import FLAT
from ..renderers.matrix import Matrix, to_matrix
from ..renderers.numbering import read
from .branching import Choices, Relax, Relaxed
from .fleet import PapersFleet
from .forms import with_penalty
from .places import POWER, Places
from .programme import Clock, NoOptimumError, StalledError, has_optimum
from .schedules import Schedule, Tariff

_TOLERANCE = 1e-9
_WHOLE = 1e-7
_NODES = 1000
_AT_ONCE = 25  # vehicles


class WrittenFleet:
    """With `paper`, the vehicles have the paper's rows, and the closed form serves where it keeps to the `further`."""

    def __init__(
        self, places: Places, paper: PapersFleet | None, further: tuple[Constraint, ...], clock: Clock
    ) -> None:
        problem, self._paper, self._clock = places.problem, paper, clock
        variables, _, rows, _ = structure(problem.model, s.VEHICLE)
        own = replace(problem.model, variables=variables, objective=Constant(0.0), constraints=rows)
        used = {dim for node in own.nodes() for dim in node.dims} - set(s.VT)
        self.model = replace(own, dims=(*s.VT, *(dim for dim in own.dims if dim in used)))
        self._own, self._further = problem.on(self.model), problem.on(replace(self.model, constraints=further))
        units = {each.name: np.ones((1, 1)) for each in (s.step_hours, s.penalty)}
        bare = Problem(Model("units", s.VT, (), Constant(0.0), ()), {dim: problem.sizes[dim] for dim in s.VT}, units)
        self.vehicles, self.base = (bare, places.tariff(1.0)) if paper is None else (paper.vehicles, paper.base)
        self._place, penalty = places.of_vehicle, self.vehicles[s.penalty].item()
        self._weights = {
            name: rearranged(cost, problem.model.dims, self.model.dims) / penalty
            for name, cost in places.own_costs.items()
        }
        self._alone: dict[int, AsWritten] = {}
        self._responses: dict[bytes, tuple[Array, list[Schedule]]] = {}

    def respond(self, tariff: Tariff, some: Array | None = None) -> Schedule:
        schedule = self._nothing() if self._paper is None else self._paper.respond(tariff)
        if (key := tariff.charge.tobytes() + tariff.feed.tobytes()) not in self._responses:
            priced = np.flatnonzero(self._try_closed_form(schedule, np.zeros(len(self._place), dtype=bool))[2])
            self._responses[key] = (
                priced,
                [self._vehicle(each, tariff).relaxed(self._clock) for each in priced.tolist()],
            )
        for vehicle, response in zip(*self._responses[key], strict=True):
            schedule.put(slice(vehicle, vehicle + 1), response)
        return schedule if some is None else schedule.take(some)

    def respond_exactly(self, vehicle: int, tariff: Tariff) -> tuple[float, Array]:
        alone = self._vehicle(vehicle, tariff)
        if (best := alone.exact(self._clock)).columns is None:
            raise NoOptimumError(Termination.INFEASIBLE)
        return best.bound, alone.choices(best.columns).made

    def without_penalty(self) -> Self:
        free = copy(self)
        free.vehicles, free._responses = with_penalty(self.vehicles, 0.0), {}
        free._paper = self._paper and self._paper.without_penalty()
        return free

    def follow(self, some: Array, rewards: Array) -> AsWritten:
        followed = self._written(some).at(self.base.take(some), self.vehicles)
        followed.highs = highs_backend.load(followed.matrix.relaxed)
        return followed

    def complete(self, mix: Schedule, chosen: Choices | None, may_trim: Array) -> tuple[dict[str, Array], Schedule]:
        values, real, pending = self._try_closed_form(mix, may_trim)
        made = {} if chosen is None else dict(zip(chosen.vehicles.tolist(), chosen.made, strict=True))
        for vehicle in sorted({*np.flatnonzero(pending).tolist(), *made}):
            alone, own = self._vehicle(vehicle, self.base), slice(vehicle, vehicle + 1)
            best = alone.exact(self._clock.without_limit, real.take(np.array([vehicle])), made.get(vehicle))
            real.imbalance_kwh[own] = np.inf if best.columns is None else alone.schedule(best.columns).imbalance_kwh
            for name, value in () if best.columns is None else alone.matrix.values(best.columns).items():
                values[name][own] = value
        return values, real

    def duals(self, tariff: Tariff, values: Values) -> Values:
        """Of the vehicles' priced rows at a tariff, with their whole numbers fixed at these values."""
        duals = {row.name: np.empty(self._own.shape(row.dims)) for row in self.model.priced}
        whole = [values[each.name].reshape(len(self._place), -1) for each in self.model.variables if each.integer]
        for some in np.array_split(np.arange(len(self._place)), len(self._place) // _AT_ONCE + 1):
            batch = self._written(some).at(tariff.take(some), self.vehicles)
            made = np.hstack([each[some] for each in whole]).round() if whole else None
            highs = highs_backend.load(batch.holding(None, made).relaxed)
            highs.run()
            if not highs.getSolution().dual_valid:
                raise StalledError
            found = read(-np.array(highs.getSolution().row_dual), batch.matrix.row_numbers)
            for name, dual in duals.items():
                dual[some] = found[name]
        return duals

    def _try_closed_form(self, mix: Schedule, may_trim: Array) -> tuple[dict[str, Array], Schedule, Array]:
        """As `complete`; and the vehicles that it leaves to HiGHS."""
        if self._paper is None:
            values = {each.name: np.zeros(self._own.shape(each.dims)) for each in self.model.variables}
            return values, mix._replace(imbalance_kwh=mix.imbalance_kwh.copy()), np.ones(len(may_trim), dtype=bool)
        values, real = self._paper.complete(mix, None, may_trim)
        values = {name: rearranged(value, s.VT, self.model.dims).copy() for name, value in values.items()}
        return values, real, violations_along(self._further, values, s.VEHICLE) > _TOLERANCE

    def _nothing(self) -> Schedule:
        shape, discharges = self.vehicles.shape(s.VT), any(each.name == s.feed_kw.name for each in self.model.variables)
        return Schedule(np.zeros(shape), np.zeros(shape) if discharges else None, np.zeros(shape[0]))

    def _vehicle(self, vehicle: int, tariff: Tariff) -> AsWritten:
        if vehicle not in self._alone:
            self._alone[vehicle] = self._written(np.array([vehicle]))
        return self._alone[vehicle].at(tariff.take(slice(vehicle, vehicle + 1)), self.vehicles)

    def _written(self, some: Array) -> AsWritten:
        weights = {name: weight[self._place[some]] for name, weight in self._weights.items()}
        return AsWritten(self._own.take(s.VEHICLE, some), weights)


class AsWritten:
    """Some vehicles' own rows as one matrix. Vehicles are the first axis of every array."""

    highs: highspy.Highs

    def __init__(self, problem: Problem, weights: Values) -> None:
        self.matrix, self._size = to_matrix(problem), problem.sizes[s.VEHICLE]
        self._weights = np.zeros(len(self.matrix.cost) + 1)  # the last takes the absent
        for name, weight in weights.items():
            self._weights[self.matrix.columns[name]] = weight
        self._all = self._columns(*self.matrix.columns)
        self._whole = self._columns(*(each.name for each in problem.model.variables if each.integer))
        self._basis: Any = None

    def at(self, tariff: Tariff, units: Problem) -> Self:
        cost = self._weights * units[s.penalty].item()
        for direction, columns in self.power():
            cost[columns] = tariff.spread(tariff.feed if direction else tariff.charge) * units[s.step_hours].item()
        self.matrix = replace(self.matrix, cost=cost[:-1])
        return self

    def holding(self, power: Schedule | None, made: Array | None) -> Matrix:
        """With the power fixed, or the whole numbers, or both."""
        lower, upper = np.append(self.matrix.lower, 0.0), np.append(self.matrix.upper, 0.0)
        if power is not None:
            for direction, columns in self.power():
                held_kw = power.feed_kw if direction and power.feed_kw is not None else power.charge_kw
                lower[columns] = upper[columns] = np.clip(held_kw, lower[columns], upper[columns])
        if made is not None:
            lower[self._whole] = upper[self._whole] = made
        return replace(self.matrix, lower=lower[:-1], upper=upper[:-1])

    def power(self) -> list[tuple[int, Array]]:
        return [(direction, self._columns(name)) for direction, name in enumerate(POWER) if name in self.matrix.columns]

    def schedule(self, solution: Array) -> Schedule:
        padded = np.append(solution[: len(self.matrix.cost)], 0.0)
        power = {direction: padded[columns] for direction, columns in self.power()}
        return Schedule(power[0], power.get(1), (padded * self._weights)[self._all].sum(axis=1))

    def choices(self, solution: Array) -> Choices:
        made = np.append(solution, 0.0)[self._whole]
        whole = np.flatnonzero(np.abs(made - made.round()).max(axis=1, initial=0.0) <= _WHOLE)
        return Choices(whole, made[whole].round())

    def relaxed(self, clock: Clock) -> Schedule:
        """From the basis of the last tariff. A solver for each vehicle would take far more memory than that."""
        highs = highs_backend.load(self.matrix.relaxed)
        if self._basis is not None:
            highs.setBasis(self._basis)
        if not has_optimum(highs, clock, has_new_columns=self._basis is not None):
            raise NoOptimumError(Termination.INFEASIBLE)
        self._basis = highs.getBasis()
        return self.schedule(np.array(highs.getSolution().col_value))

    def exact(self, clock: Clock, held: Schedule | None = None, made: Array | None = None) -> Relaxed:
        """In whole numbers, within a budget of nodes; perhaps with the power `held`, and those numbers `made`."""
        clock.check()
        options = replace(clock.options, gap=0.0, max_nodes=_NODES)
        answer = highs_backend.solve_matrix(self.holding(held, made), options, Stopwatch())
        if answer.values is None and held is None and answer.termination is not Termination.INFEASIBLE:
            clock.check()
            raise StalledError
        if answer.values is None:
            return Relaxed(np.inf)
        cost = float(self.matrix.cost @ (columns := answer.values[FLAT]))
        gap = 0.0 if answer.termination is Termination.OPTIMAL else answer.gap
        return Relaxed(-np.inf if gap is None else cost - gap, cost, columns)

    def keeping(self, kept: Array, relax: Relax, cutoff: float) -> Relaxed:
        exists = self._whole >= 0
        order = np.argsort(self._whole[exists])
        columns, values = self._whole[exists][order], kept[exists][order]
        self.highs.changeColsBounds(len(columns), columns, values, values)
        found = relax(cutoff)
        self.highs.changeColsBounds(len(columns), columns, self.matrix.lower[columns], self.matrix.upper[columns])
        return found

    def search(self, relax: Relax, nodes: int, best: Relaxed, gap: float = 0.0) -> Relaxed:
        """Branching on rows that we know nothing of is the solver's trade, so what is left stays in the gap."""
        return best

    def _columns(self, *names: str) -> Array:
        parts = [self.matrix.columns[name].reshape(self._size, -1) for name in names]
        return np.hstack([np.empty((self._size, 0), dtype=np.int32), *parts])
