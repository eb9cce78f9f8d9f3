"""The `linopy` backend: whole families of rows at once, over labelled dimensions, solved by HiGHS."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from evagg.formulation import Array, Constraint, Dimension, Expression, Problem, Values
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part

from ..interface import Answer, Options, Stopwatch, Termination, has_loose_ray
from .apart import FLAT, searched_along
from .linopy_solvers import solve_apart, solve_model, solvers
from .numbering import ABSENT, read

__all__ = ["Rendering", "read_back", "render", "run", "solvers"]


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("build"):
        rendering = Rendering(problem)
    if rendering.contradicted:
        return Answer(Termination.INFEASIBLE)
    name = options.solver or "highs"
    if name == "cbc" and rendering.has_loose_ray:
        return Answer(Termination.INFEASIBLE_OR_UNBOUNDED)
    if (dim := searched_along(problem, options)) is not None:
        answer = solve_apart(rendering.model, dim, problem, name, options, watch)
    else:
        answer = solve_model(rendering.model, problem, name, options, watch)
    if answer.values is None:
        return answer
    with watch.phase("readback"):
        duals = answer.duals and rendering.duals(answer.duals[FLAT])
        return replace(answer, values=rendering.values(answer.values[FLAT]), duals=duals)


def render(problem: Problem, labels: xr.Dataset) -> Any:
    return Rendering(problem, labels).model


def read_back(model: Any, problem: Problem, labels: xr.Dataset) -> Values | None:
    if model.status != "ok":
        return None
    solution = {each: model.variables[each.name].solution.fillna(0.0).variable for each in problem.model.variables}
    return {each.name: problem.unlabelled(values, each.dims) for each, values in solution.items()}


class Rendering:
    """A problem as a `linopy.Model`. With `labels` it is for a user to read; without, its labels are positions."""

    @np.errstate(all="ignore")  # what is masked may be NaN or infinite
    def __init__(self, problem: Problem, labels: xr.Dataset | None = None) -> None:
        self.model = linopy.Model()
        self.contradicted = False
        """Whether a row without variables, such as 0 ≥ 5, is false. linopy would drop it."""
        self._problem = problem
        self._coords = {
            dim: pd.RangeIndex(problem.sizes[dim], name=dim.name) if labels is None else labels.get_index(dim.name)
            for dim in problem.model.dims
        }
        for variable in problem.model.variables:
            self._add_variables(variable)
        for constraint in problem.model.constraints:
            self._add_rows(constraint)
        maximises = labels is not None and problem.model.maximises
        objective = problem.model.goal if maximises else problem.model.objective
        linear = linear_part(objective)
        cost = self._render((0 * problem.model.variables[0]).sum() if linear is None else linear)
        # linopy has no place for a constant in the objective, or for a row without variables.
        if labels is not None and (constant := problem.data(objective).item()):
            cost = cost + constant * self.model.add_variables(1, 1, name="objective constant")
        if labels is not None and self.contradicted:
            self.model.add_constraints(self.model.add_variables(0, 0, name="never") >= 1, name="false row")
        self.model.add_objective(cost, sense="max" if maximises else "min")

    @property
    def has_loose_ray(self) -> bool:
        matrices = self.model.matrices
        in_rows = np.empty(0, dtype=int) if matrices.A is None else matrices.A.nonzero()[1]
        return has_loose_ray(matrices.c, matrices.lb, matrices.ub, in_rows)

    def values(self, by_label: Array) -> dict[str, Array]:
        return read(np.nan_to_num(by_label), {each.name: self._labels(each) for each in self._problem.model.variables})

    def duals(self, by_label: Array) -> Values:
        labels = {row.name: np.full(self._problem.shape(row.dims), ABSENT) for row in self._problem.model.priced}
        for row in (row for row in self._problem.model.priced if row.name in self.model.constraints):
            labels[row.name] = self._problem.unlabelled(self.model.constraints[row.name].labels.variable, row.dims)
        return read(-np.nan_to_num(by_label), labels)

    def _labels(self, variable: Variable) -> Array:
        """-1 where it is absent."""
        return self._problem.unlabelled(self.model.variables[variable.name].labels.variable, variable.dims)

    def _add_variables(self, variable: Variable) -> None:
        dims = variable.dims
        lower, upper = (self._labelled(bound, dims) for bound in self._problem.bounds(variable))
        mask = None if variable.where is None else self._labelled(self._problem.exists(variable), dims)
        coords = list(self._coords_of(dims).values()) or None
        self.model.add_variables(lower, upper, coords, variable.name, mask=mask, integer=variable.integer)

    def _add_rows(self, constraint: Constraint) -> None:
        problem, dims, sense = self._problem, constraint.dims, constraint.relation.sense
        exists, bound = problem.rows(constraint)
        bound = np.where(exists, bound, 0.0)
        linear = linear_part(constraint.residual)
        has_terms = np.zeros(exists.shape, dtype=bool)
        if linear is not None and exists.any():
            left = self._render(linear, dims)
            used = (left.coeffs.variable != 0) & (left.vars.variable != -1)
            has_terms = exists & problem.unlabelled(used.any("_term"), dims)
            if has_terms.any():
                mask = None if has_terms.all() else self._labelled(has_terms, dims)
                self.model.add_constraints(left, sense, self._labelled(bound, dims), constraint.name, mask=mask)
        false = ((sense != "<=") & (bound > 1e-9)) | ((sense != ">=") & (bound < -1e-9))
        self.contradicted |= bool((false & ~has_terms).any())

    def _render(self, node: Expression, dims: Collection[Dimension] = ()) -> Any:
        """Over its own dimensions, and those too.

        Each linopy operation costs milliseconds whatever its size. So brackets are multiplied out in NumPy, and the
        terms that are plain variables become one expression at once.
        """
        dims, terms = {*dims, *node.dims}, list(self._multiplied_out(node, np.ones(self._problem.shape(()))))
        plain = [(self._labels(term), weight) for term, weight in terms if isinstance(term, Variable)]
        parts = [self._weighted_sum(plain, dims)] if plain else []
        for term, weight in terms:
            if not isinstance(term, Variable):
                is_whole = term.dims == dims and (weight == 1).all()
                weight = np.where(np.isfinite(weight), weight, 0.0)  # only in cells that are masked further up
                parts.append(self._operated(term) if is_whole else self._operated(term) * self._labelled(weight, dims))
        return parts[0] if len(parts) == 1 else linopy.merge(parts)

    def _multiplied_out(self, node: Expression, weight: Array) -> Iterator[tuple[Expression, Array]]:
        match node:
            case Scale(factor, operand):
                yield from self._multiplied_out(operand, _times(weight, self._problem.data(factor)))
            case Mask(operand, where):
                yield from self._multiplied_out(operand, _times(weight, self._problem.data(where) != 0))
            case Add(terms):
                for term in terms:
                    yield from self._multiplied_out(term, weight)
            case _:
                yield node, weight

    def _weighted_sum(self, terms: Sequence[tuple[Array, Array]], dims: Collection[Dimension]) -> Any:
        """Of variables, each given by its labels and its weight."""
        coords, shape = self._coords_of(dims), self._problem.shape(dims)
        labels, weights = (
            np.stack([self._problem.labelled(np.broadcast_to(each, shape), dims).values for each in side], axis=-1)
            for side in zip(*terms, strict=True)
        )
        cells = (*coords, "_term")
        data = xr.Dataset({"coeffs": (cells, weights), "vars": (cells, labels)}, coords)
        return linopy.LinearExpression(data, self.model)

    def _operated(self, node: Expression) -> Any:
        match node:
            case Sum(operand, over):
                return self._render(operand).sum([dim.name for dim in over]) if over else self._render(operand)
            case SumBy():
                return self._sum_by(node)
            case Take(operand, _, along):
                sources = xr.DataArray(self._problem.sources(node), self._coords_of([node.into]))
                return self._render(operand).isel({along.name: sources}).drop_vars(along.name) * (sources >= 0)
            case Shift(operand, along, by):
                return self._render(operand).roll({along.name: by})
            case Select(operand, along):
                return self._render(operand).isel({along.name: self._problem.selected(node)}, drop=True)
        raise TypeError(f"Unknown node {type(node).__name__}.")

    def _sum_by(self, node: SumBy) -> Any:
        """linopy gives every cell equally many terms, so each group is padded to the size of the largest."""
        members = self._problem.members(node)
        padded = np.full((len(members), max([1, *map(len, members)])), -1)
        for group, positions in zip(padded, members, strict=True):
            group[: len(positions)] = positions
        table = xr.DataArray(padded, {node.into.name: self._coords[node.into]}, (node.into.name, "_member"))
        terms = self._render(node.operand).isel({node.along.name: table}).drop_vars(node.along.name)
        return (terms * (table >= 0)).sum("_member")

    def _labelled(self, array: Array, dims: Collection[Dimension]) -> xr.DataArray:
        spread = np.broadcast_to(array, self._problem.shape(dims))
        return xr.DataArray(self._problem.labelled(spread, dims), self._coords_of(dims))

    def _coords_of(self, dims: Collection[Dimension]) -> dict[str, pd.Index]:
        return {dim.name: index for dim, index in self._coords.items() if dim in dims}


def _times(weight: Array, factor: Array) -> Array:
    """The product, in which zero times a missing number is zero: masked data may be NaN."""
    return np.where((weight == 0) | (factor == 0), 0.0, weight * factor)
