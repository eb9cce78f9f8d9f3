"""Vehicles that the objective and the linking rows treat alike are at one place, and one of them stands for all.

A fleet under one limit has one place, however large it is, and a fleet at sites has one for each.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np

from evagg.formulation import Array, Dimension, Expression, Model, Problem, Variable
from evagg.formulation.algebra import Add, Sum, SumBy
from evagg.formulation.model import crosses, linear_part, spans
from evagg.formulation.models import symbols as s
from evagg.formulation.problem import rearranged
from evagg.formulation.structure import structure, variables_in

from ..renderers.matrix import entries
from ..renderers.numbering import numbered, read
from .schedules import Tariff

POWER = (s.charge_kw.name, s.feed_kw.name)


class Places:
    """Columns are numbered with the shared variables first, and then each place's own."""

    def __init__(self, problem: Problem) -> None:
        self.problem, size = problem, problem.sizes[s.VEHICLE]
        apart, used = _telling_apart(problem.model)
        self.of_vehicle = np.arange(size) if apart is None else np.zeros(size, dtype=np.intp)
        for data in apart or ():
            by_vehicle = np.moveaxis(problem.data(data), problem.axis(s.VEHICLE), 0).reshape(size, -1)
            kind = _numbered_alike(np.nan_to_num(by_vehicle))
            self.of_vehicle = np.unique(self.of_vehicle * size + kind, return_inverse=True)[1]
        self.count = int(self.of_vehicle.max()) + 1
        one_of_each = np.zeros(self.count, dtype=np.intp)
        one_of_each[self.of_vehicle] = np.arange(size)
        self._few = problem.take(s.VEHICLE, one_of_each)

        own, shared, _, _ = structure(problem.model, s.VEHICLE)
        self.columns: dict[str, Array] = {}
        self.width = 0
        for variable in shared:
            self._number(variable, problem.exists(variable))
        self.shared = self.width
        for variable in own:
            if variable.name in used:
                self._number(variable, np.ones(self._few.shape(variable.dims), dtype=bool))

    def entries(self, expression: Expression, rows: Array, dims: Collection[Dimension] = ()) -> tuple[Array, ...]:
        return entries(expression, self._few, self.columns, rows, dims)

    @cached_property
    def cost(self) -> Array:
        """Of each column."""
        cost, _, column = self.entries(self.problem.model.objective, np.zeros(self._few.shape(()), dtype=int))
        return np.bincount(column, cost, self.width).astype(float)

    @cached_property
    def own_costs(self) -> dict[str, Array]:
        """By place, of the vehicles' variables that cost anything, but for their power."""
        own = {each.name for each in structure(self.problem.model, s.VEHICLE).own_variables} - set(POWER)
        costs = read(self.cost, {name: columns for name, columns in self.columns.items() if name in own})
        return {name: cost for name, cost in costs.items() if cost.any()}

    @cached_property
    def power(self) -> Array:
        """The columns of power, by place, direction and period; -1 for none."""
        power = np.full((self.count, len(POWER), self.problem.sizes[s.PERIOD]), -1)
        for direction, name in enumerate(POWER):
            if name in self.columns:
                power[:, direction] = rearranged(self.columns[name], self.problem.model.dims, s.VT)
        return power

    @property
    def penalty(self) -> float | None:
        """On a kWh of imbalance, if that is all that a vehicle pays besides its power."""
        if not (costs := self.own_costs):
            return 0.0
        if costs.keys() != {s.shortfall_kwh.name, s.surplus_kwh.name}:
            return None
        penalty = float(costs[s.shortfall_kwh.name].flat[0])
        return penalty if penalty > 0 and all((cost == penalty).all() for cost in costs.values()) else None

    def tariff(self, step_hours: float) -> Tariff:
        per_kwh = np.append(self.cost, 0.0)[self.power] / step_hours
        if (per_kwh == per_kwh[0]).all():
            return Tariff(per_kwh[:1, 0], per_kwh[:1, 1])
        return Tariff(per_kwh[:, 0], per_kwh[:, 1], self.of_vehicle)

    def _number(self, variable: Variable, exists: Array) -> None:
        self.columns[variable.name] = numbered(exists, self.width)
        self.width += int(np.count_nonzero(exists))


def constant_term(problem: Problem) -> float:
    """Of the objective. Working it out takes a pass over the fleet, so it is looked for first."""
    return problem.data(problem.model.objective).item() if _has_constant(problem.model) else 0.0


@lru_cache(maxsize=64)
def _has_constant(model: Model) -> bool:
    sums = (node for node in model.objective.walk() if isinstance(node, Add) and not node.is_data)
    return model.objective.is_data or any(term.is_data for node in sums for term in node.terms)


@lru_cache(maxsize=64)
def _telling_apart(model: Model) -> tuple[list[Expression] | None, set[str]]:
    """The data that weighs vehicles differently, or None if some are singled out; and the variables that count."""
    written = (*(row.residual for row in structure(model, s.VEHICLE).linking_rows), model.objective)
    linear = [part for part in map(linear_part, written) if part is not None]
    nodes = [node for part in linear for node in part.walk()]
    if any(crosses(node, s.VEHICLE) and not _adds_vehicles_up(node) for node in nodes):
        return None, variables_in(linear)
    weights = (child for node in nodes if not node.is_data for child in node.children if child.is_data)
    return list(dict.fromkeys(each for each in weights if s.VEHICLE in each.dims)), variables_in(linear)


def _adds_vehicles_up(node: Expression) -> bool:
    """Each term once, as its own vehicle's. One that all share would count as often as there are vehicles."""
    if not isinstance(node, Sum | SumBy) or node.is_data or s.VEHICLE in node.dims or spans(node.operand, s.VEHICLE):
        return False
    return all(s.VEHICLE in each.dims for each in node.walk() if isinstance(each, Variable))


def _numbered_alike(rows: Array) -> Array:
    """Equal rows get equal numbers."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}") if rows.shape[1] > 1 else rows
    return np.unique(whole.ravel(), return_inverse=True)[1]
