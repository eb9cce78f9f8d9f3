"""The rows that link the vehicles, whoever wrote them, over the load of each place and the variables that all share."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from evagg.formulation import Array, Problem, Values
from evagg.formulation.models import symbols as s
from evagg.formulation.structure import structure, variables_in

from ..interface import Termination
from ..renderers.highs_backend import load
from ..renderers.matrix import Matrix
from ..renderers.numbering import numbered, read
from .places import POWER, Places, constant_term
from .programme import Clock, NoOptimumError, UnboundedError, has_optimum
from .schedules import Schedule, Tariff

_ROUNDING = 1e-9


class Coupling:
    """`usage @ load + shared @ y <= limit`, where the load is by place, direction and period.

    An equation is two such rows. Each is scaled so that a kW counts for at most one in it. A row over other
    variables of the vehicles than their power is `left_out`: bounds then still hold, but solutions may not.
    """

    def __init__(self, places: Places) -> None:
        problem, self.place = places.problem, places.of_vehicle
        _, variables, _, links = structure(problem.model, s.VEHICLE)
        known = {*POWER, *(variable.name for variable in variables)}
        self.left_out = [row for row in links if s.VEHICLE in row.dims or not variables_in(row.parts) <= known]

        self._row_numbers: dict[str, Array] = {}
        entries, rights, senses = [(np.empty(0), *np.empty((2, 0), dtype=int))], [np.empty(0)], list[str]()
        for row in (row for row in links if row not in self.left_out):
            exists, right = problem.rows(row)
            self._row_numbers[row.name] = numbers = numbered(exists, len(senses))
            entries.append(places.entries(row.residual, numbers, row.dims))
            rights.append(right[exists])
            senses += [row.relation.sense] * len(rights[-1])
        weight, number, column = map(np.concatenate, zip(*entries, strict=True))
        written = sparse.csr_array((weight, (number, column)), shape=(len(senses), places.width + 1))
        usage, shared = written[:, places.power.ravel() % written.shape[1]], written[:, : places.shared]
        self._standard = _standard_form(np.array(senses, dtype=str), usage, shared)
        self.usage, self.shared = self._standard @ usage, self._standard @ shared
        self.limit = self._standard @ np.concatenate(rights)

        self._columns = {variable.name: places.columns[variable.name] for variable in variables}
        self.cost, self.lower, self.upper = places.cost[: places.shared], *np.empty((2, places.shared))
        self.integer = np.zeros(places.shared, dtype=bool)
        for variable in variables:
            exists = (columns := self._columns[variable.name]) >= 0
            self.integer[columns[exists]] = variable.integer
            for side, bound in zip((self.lower, self.upper), problem.bounds(variable), strict=True):
                side[columns[exists]] = np.broadcast_to(bound, exists.shape)[exists]
        self.offset = constant_term(problem)
        self._shape = places.power.shape

    def within(self, lower: Array, upper: Array) -> Self:
        """With other bounds on the shared variables."""
        narrower = copy(self)
        narrower.lower, narrower.upper = lower, upper
        return narrower

    def cost_of(self, shared: Array) -> float:
        return float(self.cost @ shared + self.offset)

    def tariff(self, vehicles: Problem, duals: Array, base: Tariff | None = None) -> Tariff:
        """The prices at which the vehicles part again."""
        charge, feed = (self._by_cell @ duals).reshape(self._shape).swapaxes(0, 1) / vehicles[s.step_hours].item()
        if base is not None:
            charge, feed = base.charge + charge, base.feed + feed
        return Tariff(charge, feed, self.place if len(charge) > 1 else None)

    def rest(self, duals: Array, with_costs: bool = True) -> float:
        """The part of the Lagrangian bound that does not come from the vehicles."""
        if not len(self.cost):
            return float(self.offset * with_costs - duals @ self.limit)
        reduced = self.cost * with_costs + duals @ self.shared
        at = np.where(reduced > 0, self.lower, self.upper)
        at[np.isinf(at) & (np.abs(reduced) <= _ROUNDING * (1 + duals @ abs(self.shared)))] = 0.0
        return float(reduced @ at - duals @ self.limit + self.offset * with_costs)

    @property
    def rewards(self) -> Array:
        """For each place and period, whether some row is eased by more charging."""
        cells = np.bincount(self.usage.indices[self.usage.data < 0], minlength=self.usage.shape[1])
        return cells.reshape(self._shape)[:, 0] > 0

    def rows_of(self, places: Array, charge_kw: Array, feed_kw: Array | None) -> sparse.csr_array:
        """For each of some loads, each at one place: what it adds to every row."""
        load_kw = charge_kw if feed_kw is None else np.hstack([charge_kw, feed_kw])
        which, cell = np.nonzero(load_kw)
        cell_of_place = cell + places[which] * 2 * charge_kw.shape[1]
        first = np.searchsorted(which, np.arange(len(places) + 1))
        loads = sparse.csr_array((load_kw[which, cell], cell_of_place, first), shape=(len(places), self.usage.shape[1]))
        return loads @ self._by_cell

    def first_duals(self, clock: Clock) -> Array:
        """Prices at which no shared variable gains without end. If there are none, the model has no optimum."""
        nothing, (lower, upper) = np.zeros(len(self.limit)), np.where(np.isinf(self._bounds), self._bounds, 0.0)
        if self.rest(nothing) > -np.inf:
            return nothing
        highs = load(Matrix.linear(self.cost, self.shared, nothing - np.inf, nothing, lower, upper))
        try:
            has_optimum(highs, clock)
        except UnboundedError:
            if self.left_out:  # those may bound it
                raise
            raise NoOptimumError(Termination.INFEASIBLE_OR_UNBOUNDED) from None
        return (-np.array(highs.getSolution().row_dual)).clip(0.0)

    def beyond_mending(self, weights: Array, clock: Clock) -> Array:
        """The most of these weights on the rows under which no shared variable can ease their sum without end."""
        if self.rest(weights, with_costs=False) > -np.inf:
            return weights
        least, most = np.where(np.isinf(self._bounds[::-1]), 0.0, [[-np.inf], [np.inf]])
        highs = load(Matrix.linear(-np.ones(len(weights)), self.shared.T.tocsr(), least, most, 0 * weights, weights))
        has_optimum(highs, clock)
        return np.array(highs.getSolution().col_value).clip(0.0)

    def refitted(self, shared: Array, old: Schedule, new: Schedule, clock: Clock) -> Array | None:
        """The best shared variables for a changed schedule, from those of the old one. None if it breaks a row."""
        before, after = (self.rows_of(self.place, each.charge_kw, each.feed_kw).sum(axis=0) for each in (old, new))
        room = np.maximum(self.limit - before, self.shared @ shared) + (before - after)
        if not len(shared):
            return shared if room.min(initial=0.0) >= -_ROUNDING else None
        highs = load(Matrix.linear(self.cost, self.shared, room - np.inf, room, self.lower, self.upper))
        return np.array(highs.getSolution().col_value) if has_optimum(highs, clock) else None

    def values(self, shared: Array) -> Values:
        return read(shared, self._columns)

    def priced(self, duals: Array) -> Values:
        return read(duals @ self._standard, self._row_numbers)

    @property
    def _bounds(self) -> Array:
        return np.array([self.lower, self.upper])

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        return self.usage.T.tocsr()


def _standard_form(senses: Array, usage: sparse.csr_array, shared: sparse.csr_array) -> sparse.csr_array:
    """The matrix that scales the rows as they were written, and makes each `<=`."""
    size = np.ones(len(senses))
    for part in (shared, usage):
        filled = np.flatnonzero(np.diff(part.indptr))
        largest = np.maximum.reduceat(np.abs(part.data), part.indptr[filled])
        size[filled] = np.where(largest > 0, largest, size[filled])
    above, below = np.flatnonzero(senses != ">="), np.flatnonzero(senses != "<=")
    row = np.append(above, below)
    factor = np.append(1 / size[above], -1 / size[below])
    return sparse.csr_array((factor, row, np.arange(len(row) + 1)), shape=(len(row), len(senses)))
