"""The `linopy` backend: whole families of rows at once, over labelled dimensions, solved by HiGHS."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from evagg.formulation import Array, Constraint, Dimension, Expression, Problem
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part

from ..interface import Answer, Options, Stopwatch, Termination
from .linopy_solvers import BY_LABEL, solve_apart, solve_model, solvers

__all__ = ["Rendering", "run", "solvers"]


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("build"):
        rendering = Rendering(problem)
    if rendering.contradicted:
        return Answer(Termination.INFEASIBLE)
    model, name = problem.model, options.solver or "highs"
    dim = model.split_dimension or (None if model.grouping is None else model.grouping.along)
    if dim is not None and options.split and model.has_integers:
        answer = solve_apart(rendering.model, dim, problem, name, options, watch)
    else:
        answer = solve_model(rendering.model, problem, name, options, watch)
    if answer.values is None:
        return answer
    with watch.phase("readback"):
        return replace(answer, values=rendering.values(answer.values[BY_LABEL]))


class Rendering:
    """A problem as a `linopy.Model`. Labels are positions, so no user's text reaches a solver."""

    def __init__(self, problem: Problem) -> None:
        self.model = linopy.Model()
        self.contradicted = False
        """Whether a row without variables, such as 0 ≥ 5, is false. linopy would drop it."""
        self._problem = problem
        self._coords = {dim: pd.RangeIndex(size, name=dim.name) for dim, size in problem.sizes.items()}
        for variable in problem.model.variables:
            self._add_variables(variable)
        for constraint in problem.model.constraints:
            self._add_rows(constraint)
        objective = linear_part(problem.model.objective)
        self.model.add_objective(self._render(objective or (0 * problem.model.variables[0]).sum()))

    def values(self, by_label: Array) -> dict[str, Array]:
        padded = np.append(np.nan_to_num(by_label), 0.0)
        return {variable.name: padded[self._labels(variable)] for variable in self._problem.model.variables}

    def _labels(self, variable: Variable) -> Array:
        """-1 where it is absent."""
        return self._problem.unlabelled(self.model.variables[variable.name].labels.variable, variable.dims)

    def _add_variables(self, variable: Variable) -> None:
        dims = variable.dims
        lower, upper = (self._labelled(bound, dims) for bound in self._problem.bounds(variable))
        mask = None if variable.where is None else self._labelled(self._problem.exists(variable), dims)
        coords = list(self._coords_of(dims).values())
        self.model.add_variables(lower, upper, coords, variable.name, mask=mask, integer=variable.integer)

    def _add_rows(self, constraint: Constraint) -> None:
        problem, dims, sense = self._problem, constraint.dims, constraint.relation.sense
        exists = problem.exists(constraint)
        bound = np.where(exists, -problem.data(constraint.residual), 0.0)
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
                return self._render(operand).sum([dim.name for dim in over])
            case SumBy():
                return self._sum_by(node)
            case Take(operand, _, along):
                sources = xr.DataArray(self._problem.sources(node), self._coords_of([node.into]))
                return self._render(operand).isel({along.name: sources}).drop_vars(along.name) * (sources >= 0)
            case Shift(operand, along, by):
                return self._render(operand).roll({along.name: by})
            case Select(operand, along, position):
                return self._render(operand).isel({along.name: position}, drop=True)
        raise TypeError(f"Unknown node {type(node).__name__}.")

    def _sum_by(self, node: SumBy) -> Any:
        """linopy gives every cell equally many terms, so each group is padded to the size of the largest."""
        members = self._problem.members(node)
        padded = np.full((len(members), max([1, *map(len, members)])), -1)
        for group, positions in zip(padded, members, strict=True):
            group[: len(positions)] = positions
        table = xr.DataArray(padded, {node.into.name: self._coords[node.into]}, (node.into.name, "member"))
        terms = self._render(node.operand).isel({node.along.name: table}).drop_vars(node.along.name)
        return (terms * (table >= 0)).sum("member")

    def _labelled(self, array: Array, dims: Collection[Dimension]) -> xr.DataArray:
        spread = np.broadcast_to(array, self._problem.shape(dims))
        return xr.DataArray(self._problem.labelled(spread, dims), self._coords_of(dims))

    def _coords_of(self, dims: Collection[Dimension]) -> dict[str, pd.Index]:
        return {dim.name: index for dim, index in self._coords.items() if dim in dims}


def _times(weight: Array, factor: Array) -> Array:
    """The product, in which zero times a missing number is zero: masked data may be NaN."""
    return np.where((weight == 0) | (factor == 0), 0.0, weight * factor)
