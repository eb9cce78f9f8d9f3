"""A problem as a `pulp.LpProblem`. Serves PuLP 3.3 and 4.

PuLP's own objects, one for each variable and row, are the cost that cannot be saved. So the terms of a whole family of
rows are worked out in NumPy, as a table with a line for each row.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pulp

from evagg.formulation import Array, Constraint, Dimension, Expression, Problem, Values
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part
from evagg.formulation.problem import whole_bounds

from ..interface import is_false
from .numbering import ABSENT, Names, numbered, read

PULP_4 = not hasattr(pulp, "PULP_CBC_CMD")
_SENSES = {"<=": pulp.LpConstraintLE, ">=": pulp.LpConstraintGE, "==": pulp.LpConstraintEQ}


class _Table(NamedTuple):
    """Each cell's terms, along one more axis at the end. Both arrays have the same shape."""

    numbers: Array
    coefficients: Array


class Rendering:
    """With `names` it is for a user to read. Without, names are serial, and a row of one variable is a bound."""

    @np.errstate(all="ignore")  # what is masked may be NaN or infinite
    def __init__(self, problem: Problem, names: Names | None = None) -> None:
        model, self._problem, self._names = problem.model, problem, names
        maximises = names is not None and model.maximises
        self.lp = pulp.LpProblem("evagg", pulp.LpMaximize if maximises else pulp.LpMinimize)
        self.contradicted = False
        """Whether the rows cannot hold, in a way that PuLP or CBC would choke on."""
        self._numbers: dict[str, Array] = {}
        self._row_names: dict[Constraint, Sequence[str]] = {}
        lower, upper, is_integer = self._number_variables()
        rows = []
        for row in model.constraints:
            exists, bound = problem.rows(row)
            table, bound = self._lines(row.residual, row.dims, exists), bound[exists]
            if names is not None or row.priced or not _tightened(lower, upper, table, row.relation.sense, bound):
                rows.append((row, exists, table, bound))
        lower[is_integer], upper[is_integer] = whole_bounds(lower[is_integer], upper[is_integer])
        if names is None:
            self.contradicted = bool((lower > upper + 1e-9).any())
            upper = np.maximum(lower, upper)
        self._variables = self._made_variables(lower, upper, is_integer)
        self._set_objective(model.goal if maximises else model.objective)
        for each in rows:
            self._add_rows(*each)
        if names is None and not self.lp.numConstraints():  # CBC may crash on a model without rows
            self.lp.addConstraint(self._variables[0] + self.lp.add_variable("rest") == 0)

    def values(self) -> dict[str, Array]:
        # An unused variable may read None; cleaning then moves the zero inside its bounds.
        return read(np.array([variable.varValue or 0.0 for variable in self._variables]), self._numbers)

    def duals(self) -> Values:
        duals = {}
        for row in self._problem.model.priced:
            exists, _ = self._problem.rows(row)
            rows = map(self.lp.get_constraint_by_name, self._row_names[row])
            duals[row.name] = np.zeros(exists.shape)
            duals[row.name][exists] = [0.0 if each is None else -(each.pi or 0.0) for each in rows]
        return duals

    def _number_variables(self) -> tuple[Array, Array, Array]:
        lower, upper, is_integer, count = [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=bool)], 0
        for variable in self._problem.model.variables:
            exists = self._problem.exists(variable)
            self._numbers[variable.name] = numbered(exists, count)
            for side, bound in zip((lower, upper), self._problem.bounds(variable), strict=True):
                side.append(np.broadcast_to(bound, exists.shape)[exists])
            is_integer.append(np.full(len(lower[-1]), variable.integer))
            count += len(lower[-1])
        return np.concatenate(lower), np.concatenate(upper), np.concatenate(is_integer)

    def _made_variables(self, lower: Array, upper: Array, is_integer: Array) -> Array:
        if self._names is None:
            names = [f"x{number}" for number in range(len(lower))]
        else:
            families = self._problem.model.variables
            names = [name for each in families for name in self._names.of(each, self._numbers[each.name] != ABSENT)]
        bounds = (np.where(np.isfinite(side), side.astype(object), None).tolist() for side in (lower, upper))  # type: ignore[call-overload]
        kinds = [pulp.LpInteger if whole else pulp.LpContinuous for whole in is_integer.tolist()]
        return np.fromiter(map(self.lp.add_variable, names, *bounds, kinds), object, len(names))

    def _set_objective(self, objective: Expression) -> None:
        numbers, coefficients = self._lines(objective, frozenset(), np.ones(self._problem.shape(()), dtype=bool))
        # Listing every variable, if only at zero, keeps PuLP from losing the ones that no row uses.
        costs = np.bincount(numbers[0] + 1, coefficients[0], len(self._variables) + 1)[1:].astype(float)
        cost = _affine(zip(self._variables.tolist(), costs.tolist(), strict=True))
        self.lp.setObjective(cost if self._names is None else cost + self._problem.data(objective).item())

    def _add_rows(self, row: Constraint, exists: Array, table: _Table, bound: Array) -> None:
        names = (
            self._names.of(row, exists) if self._names else [f"r{len(self._row_names)}_{n}" for n in range(len(bound))]
        )
        self._row_names[row], sense = names, row.relation.sense
        used = table.coefficients != 0
        counts = used.sum(axis=1)
        false = (counts == 0) & is_false(sense, bound)
        self.contradicted |= bool(false.any())
        if false.any() and len(self._variables):  # so that a user's solver finds it too
            self.lp.addConstraint(
                self.lp.add_variable(f"never_{len(self._row_names)}#", 0, 0) >= 1, names[false.argmax()]
            )
        terms = list(zip(self._variables[table.numbers[used]].tolist(), table.coefficients[used].tolist(), strict=True))
        start, add = 0, self.lp.addConstraint
        for name, end, right in zip(names, counts.cumsum().tolist(), bound.tolist(), strict=True):
            if end > start:
                add(_relation(terms[start:end], sense, right), name)
            start = end

    def _lines(self, expression: Expression, dims: frozenset[Dimension], exists: Array) -> _Table:
        """A line for each cell that exists. It names no variable twice, and one that is absent has coefficient zero."""
        linear = linear_part(expression)
        if linear is None or not exists.any():
            return _Table(*np.zeros((2, np.count_nonzero(exists), 0), dtype=np.int32))
        numbers, coefficients = (each[exists] for each in self._side_by_side(self._terms(linear), dims))
        coefficients = np.where(numbers == ABSENT, 0.0, coefficients)
        return _merged(_Table(numbers, coefficients)) if _may_repeat(linear) else _Table(numbers, coefficients)

    def _terms(self, node: Expression) -> Iterator[tuple[Array, Array]]:
        """Tables whose sum is the node. Their two arrays are not yet broadcast."""
        problem = self._problem
        match node:
            case Variable(name):
                yield self._numbers[name][..., None], np.ones(1)
            case Add(parts):
                for part in parts:
                    yield from self._terms(part)
            case Scale(factor, operand):
                weight = -1.0 if node.negates else problem.data(factor)[..., None]
                yield from ((numbers, each * weight) for numbers, each in self._terms(operand))
            case Mask(operand, where):
                holds = problem.data(where)[..., None] != 0
                yield from ((numbers, np.where(holds, each, 0.0)) for numbers, each in self._terms(operand))
            case Sum() | SumBy() | Take() | Shift() | Select():
                numbers, coefficients = self._side_by_side(self._terms(node.operand), node.operand.dims)
                yield self._moved(node, numbers, ABSENT), self._moved(node, coefficients, 0)
            case _:
                raise TypeError(f"Unknown node {type(node).__name__}.")

    def _moved(self, node: Sum | SumBy | Take | Shift | Select, cells: Array, padding: int) -> Array:
        problem = self._problem
        if isinstance(node, Shift):
            return np.roll(cells, node.by, problem.axis(node.along))
        if isinstance(node, Select):
            return cells.take([problem.selected(node)], problem.axis(node.along))
        if isinstance(node, Take):
            along = problem.axis(node.along)
            ended = np.insert(cells, cells.shape[along], padding, along)  # for a negative entry
            return ended.take(np.maximum(problem.sources(node), -1), along).swapaxes(along, problem.axis(node.into))
        if isinstance(node, Sum):
            summed = [problem.axis(dim) for dim in node.over]
            width = cells.shape[-1] * prod(cells.shape[axis] for axis in summed)
            return np.moveaxis(cells, summed, range(-1 - len(summed), -1)).reshape(*problem.shape(node.dims), width)
        members, along = problem.members(node), problem.axis(node.along)
        width = cells.shape[-1] * max(map(len, members), default=0)
        sums = np.full((*problem.shape(node.dims), width), padding, cells.dtype)
        for group, own in zip(np.moveaxis(sums, problem.axis(node.into), 0), members, strict=True):
            terms = np.moveaxis(cells.take(own, along), along, -2)
            group[..., : len(own) * cells.shape[-1]] = terms.reshape(*group.shape[:-1], len(own) * cells.shape[-1])
        return sums

    def _side_by_side(self, tables: Iterator[tuple[Array, Array]], dims: frozenset[Dimension]) -> _Table:
        listed = list(tables)
        shape = (*self._problem.shape(dims), sum(numbers.shape[-1] for numbers, _ in listed))
        joined, start = _Table(np.empty(shape, dtype=np.int32), np.empty(shape)), 0
        for numbers, coefficients in listed:
            own = slice(start, start := start + numbers.shape[-1])
            joined.numbers[..., own], joined.coefficients[..., own] = numbers, coefficients
        return joined


def _may_repeat(linear: Expression) -> bool:
    names = [node.name for node in linear.walk() if isinstance(node, Variable)]
    # A variable is repeated along a dimension that it lacks, and a sum over that brings the copies together.
    sums = (node for node in linear.walk() if isinstance(node, Sum | SumBy))
    is_spread = any(
        each.dims != node.operand.dims for node in sums for each in node.walk() if isinstance(each, Variable)
    )
    return is_spread or any(isinstance(node, Take) for node in linear.walk()) or len(set(names)) < len(names)


def _merged(table: _Table) -> _Table:
    """Of a variable that a line names twice, PuLP would keep only the last term."""
    order = table.numbers.argsort(axis=1)
    numbers, coefficients = (np.take_along_axis(each, order, axis=1) for each in table)
    is_first = np.diff(numbers, axis=1, prepend=ABSENT - 1) != 0
    if is_first.all():
        return table
    summed = np.zeros(numbers.shape)
    summed[is_first] = np.add.reduceat(coefficients.ravel(), np.flatnonzero(is_first))
    return _Table(numbers, summed)


def _tightened(lower: Array, upper: Array, table: _Table, sense: str, bound: Array) -> bool:
    """Take a family of rows into the bounds, if each has one variable."""
    used = table.coefficients != 0
    if not (used.sum(axis=1) == 1).all():
        return False
    numbers, coefficients = table.numbers[used], table.coefficients[used]
    limit, is_upper = bound / coefficients, (coefficients > 0) == (sense == "<=")
    above, below = is_upper | (sense == "=="), ~is_upper | (sense == "==")
    np.minimum.at(upper, numbers[above], limit[above])
    np.maximum.at(lower, numbers[below], limit[below])
    return True


def _affine(terms: Any) -> Any:
    return pulp.LpAffineExpression.from_list(list(terms)) if PULP_4 else pulp.LpAffineExpression(terms)


def _relation(terms: list[tuple[Any, float]], sense: str, right: float) -> Any:
    if not PULP_4:  # its operators copy the expression
        return pulp.LpConstraint(pulp.LpAffineExpression(terms), _SENSES[sense], rhs=right)
    left = _affine(terms)
    return left <= right if sense == "<=" else left >= right if sense == ">=" else left == right
