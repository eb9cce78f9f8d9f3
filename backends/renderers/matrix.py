"""Render a problem as one sparse matrix."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Final

import numpy as np
from scipy import sparse

from evagg.formulation import Array, Dimension, Expression, Problem
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part

from .numbering import ABSENT, numbered, read

_SIDES: Final = ("left", "right")
_NO_ENTRIES = np.empty(0), np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class _Terms:
    """A list of an expression's terms: for each, its cell, its variable's column and its coefficient."""

    at: dict[Dimension, Array]
    columns: Array
    coefficients: Array

    def only(self, chosen: Array) -> _Terms:
        at = {dim: positions[chosen] for dim, positions in self.at.items()}
        return _Terms(at, self.columns[chosen], self.coefficients[chosen])

    def placed(self, dim: Dimension, positions: Array) -> _Terms:
        return replace(self, at={**self.at, dim: positions})

    def without(self, *dims: Dimension) -> _Terms:
        return replace(self, at={dim: positions for dim, positions in self.at.items() if dim not in dims})

    def spread(self, dims: Collection[Dimension], problem: Problem) -> _Terms:
        """Each term repeated along the dimensions that it lacks."""
        terms = self
        for dim in problem.model.dims:
            if dim in dims and dim not in self.at:
                repeated, positions = np.indices((len(terms.columns), problem.sizes[dim])).reshape(2, -1)
                terms = terms.only(repeated).placed(dim, positions)
        return terms

    def look_up(self, array: Array, problem: Problem) -> Array:
        """The array's value in each term's cell."""
        sizes = zip(problem.model.dims, array.shape, strict=True)
        found = array[tuple(0 if size == 1 else self.at[dim] for dim, size in sizes)]
        return np.asarray(found) if np.ndim(found) else np.full(len(self.columns), found)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise `cost @ x + offset` with `row_lower <= rows @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Array
    offset: float
    rows: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    columns: dict[str, Array] = field(default_factory=dict)
    """For each variable, the column of each of its members."""
    row_numbers: dict[str, Array] = field(default_factory=dict)
    """For each constraint, the row of each of its members."""

    @classmethod
    def linear(cls, cost: Array, rows: sparse.csr_array, *bounds: Array) -> Matrix:
        """A linear programme that no model stands behind. The bounds are in the order of the fields."""
        row_lower, row_upper, lower, upper = bounds
        return cls(cost, 0.0, rows, row_lower, row_upper, lower, upper, np.zeros(len(cost), dtype=bool))

    @property
    def relaxed(self) -> Matrix:
        return replace(self, integer=np.zeros_like(self.integer))

    def values(self, solution: Array) -> dict[str, Array]:
        return read(solution, self.columns)


@np.errstate(all="ignore")  # what is masked may be NaN or infinite
def to_matrix(problem: Problem) -> Matrix:
    columns: dict[str, Array] = {}
    lower, upper, integer = [], [], []
    width = 0
    for variable in problem.model.variables:
        exists = problem.exists(variable)
        count = int(exists.sum())
        columns[variable.name] = numbered(exists, width)
        width += count
        low, high = (np.broadcast_to(bound, exists.shape)[exists] for bound in problem.bounds(variable))
        lower.append(low)
        upper.append(high)
        integer.append(np.full(count, variable.integer))

    blocks, row_lower, row_upper = [_NO_ENTRIES], [np.empty(0)], [np.empty(0)]
    row_numbers, height = {}, 0
    for constraint in problem.model.constraints:
        (exists, bound), sense = problem.rows(constraint), constraint.relation.sense
        bound = bound[exists]
        row_numbers[constraint.name] = numbered(exists, height)
        blocks.append(entries(constraint.residual, problem, columns, row_numbers[constraint.name], constraint.dims))
        height += len(bound)
        row_lower.append(np.full_like(bound, -np.inf) if sense == "<=" else bound)
        row_upper.append(np.full_like(bound, np.inf) if sense == ">=" else bound)

    coefficient, row, column = map(np.concatenate, zip(*blocks, strict=True))
    cost, _, costed = entries(problem.model.objective, problem, columns, np.zeros(problem.shape(()), dtype=np.int32))
    return Matrix(
        cost=np.bincount(costed, cost, width).astype(float),
        offset=problem.data(problem.model.objective).item(),
        rows=sparse.csr_array((coefficient, (row, column)), shape=(height, width)),
        row_lower=np.concatenate(row_lower),
        row_upper=np.concatenate(row_upper),
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        integer=np.concatenate(integer),
        columns=columns,
        row_numbers=row_numbers,
    )


@np.errstate(all="ignore")
def entries(
    expression: Expression, problem: Problem, columns: dict[str, Array], rows: Array, dims: Collection[Dimension] = ()
) -> tuple[Array, Array, Array]:
    """The coefficients, their rows, and their columns. `rows` has a number for each cell of `dims`."""
    linear = linear_part(expression)
    if linear is None or (rows == ABSENT).all():
        return _NO_ENTRIES
    terms = _render(linear, problem, columns).spread(dims, problem)
    row = terms.look_up(rows, problem)
    used = (row != ABSENT) & (terms.coefficients != 0)
    return terms.coefficients[used], row[used], terms.columns[used]


def _render(node: Expression, problem: Problem, columns: dict[str, Array]) -> _Terms:
    def render(child: Expression) -> _Terms:
        return _render(child, problem, columns)

    match node:
        case Variable(name):
            present = columns[name] != ABSENT
            cells = np.argwhere(present).T
            at = {dim: each for dim, each in zip(problem.model.dims, cells, strict=True) if dim in node.dims}
            return _Terms(at, columns[name][present], np.ones(np.count_nonzero(present)))
        case Add(terms):
            parts = [render(term).spread(node.dims, problem) for term in terms]
            return _Terms(
                {dim: np.concatenate([part.at[dim] for part in parts]) for dim in node.dims},
                np.concatenate([part.columns for part in parts]),
                np.concatenate([part.coefficients for part in parts]),
            )
        case Scale(factor, operand):
            inner = render(operand).spread(node.dims, problem)
            return replace(inner, coefficients=inner.coefficients * inner.look_up(problem.data(factor), problem))
        case Mask(operand, where):
            inner = render(operand).spread(node.dims, problem)
            return inner.only(inner.look_up(problem.data(where), problem) != 0)
        case Sum(operand, over):
            return render(operand).without(*over)
        case SumBy(operand, _, into):
            inner = render(operand)
            groups = problem.groups(node)[inner.at[node.along]]
            return inner.without(node.along).placed(into, groups).only(groups >= 0)
        case Take(operand, _, along):
            inner, sources = render(operand), problem.sources(node)
            # Pair each entry of the index with every term at the position that it names.
            order = inner.at[along].argsort(kind="stable")
            first, stop = (np.searchsorted(inner.at[along][order], sources, side) for side in _SIDES)
            entry = np.repeat(np.arange(len(sources)), stop - first)
            paired = order[np.arange(len(entry)) + (stop - (stop - first).cumsum())[entry]]
            return inner.only(paired).without(along).placed(node.into, entry)
        case Shift(operand, along, by):
            inner = render(operand)
            return inner.placed(along, (inner.at[along] + by) % problem.sizes[along])
        case Select(operand, along):
            inner = render(operand)
            return inner.only(inner.at[along] == problem.selected(node)).without(along)
    raise TypeError(f"Unknown node {type(node).__name__}.")
