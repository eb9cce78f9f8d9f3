"""A problem as one `pulp.LpProblem`, or as one for each independent block. Serves PuLP 3.3 and 4.

PuLP's own objects, one for each variable and row, are the cost that cannot be saved. All else is done in NumPy first.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pulp

from evagg.formulation import Array, Dimension, Problem, Values
from evagg.formulation.problem import whole_bounds

from ..interface import has_loose_ray
from .numbering import ABSENT, Names, numbered, read
from .pulp_terms import Terms

PULP_4 = not hasattr(pulp, "PULP_CBC_CMD")
_SENSES = {"<=": -1, "==": 0, ">=": 1}  # as PuLP numbers them
_ROUNDS = 2
_TOLERANCE = 1e-8


class Built(NamedTuple):
    lp: Any
    variables: list[Any]

    def values(self) -> Array:
        # An unused variable may read None; cleaning then moves the zero inside its bounds.
        return np.array([variable.varValue or 0.0 for variable in self.variables])


class Block(NamedTuple):
    members: Array
    columns: Array
    rows: Array


class Rendering:
    """With `names` it is for a user to read. Without, its names are serial numbers."""

    # The rows: where each one's terms start, the terms, and each one's sense and right side.
    _starts: Array
    _columns: Array
    _coefficients: Array
    _senses: Array
    _rights: Array

    @np.errstate(all="ignore")  # what is masked may be NaN or infinite
    def __init__(self, problem: Problem, names: Names | None = None) -> None:
        model, self._problem, self._names = problem.model, problem, names
        self._numbers: dict[str, Array] = {}
        self._row_numbers: dict[str, Array] = {}
        self._number_variables()
        terms = Terms(problem, self._numbers)
        self._maximises = names is not None and model.maximises
        self._objective = model.goal if self._maximises else model.objective
        numbers, costs = terms.lines(self._objective, frozenset(), np.ones(problem.shape(()), dtype=bool))
        self._costs = np.bincount(numbers[0] + 1, costs[0], len(self._lower) + 1)[1:].astype(float)
        self._gather_rows(terms)
        self._is_made = np.ones(len(self._costs), dtype=bool)
        self._crossed = False

    @property
    def contradicted(self) -> bool:
        """Whether the rows cannot hold, in a way that PuLP or CBC would choke on."""
        return self._crossed or bool(self._is_false().any())

    @property
    def has_loose_ray(self) -> bool:
        return has_loose_ray(self._costs, self._lower, self._upper, self._columns)

    def reduce(self) -> None:
        """Spare PuLP some objects: a row of one variable becomes a bound, and a variable that is fixed a number."""
        is_priced: Array = np.zeros(len(self._rights) + 1, dtype=bool)
        for family in self._problem.model.priced:
            is_priced[self._row_numbers[family.name]] = True
        row = np.repeat(np.arange(len(self._rights)), np.diff(self._starts))
        for _ in range(_ROUNDS):
            alone = ((np.diff(self._starts) == 1) & ~is_priced[:-1])[row]
            self._tighten(self._columns[alone], self._coefficients[alone], row[alone])
            self._rights[row[alone]] = 0.0
            self._is_made = self._lower < self._upper
            self._is_made[0] = True  # no solver takes a model without variables
            fixed = ~alone & ~self._is_made[self._columns]
            amounts = self._coefficients[fixed] * self._lower[self._columns[fixed]]
            self._rights -= np.bincount(row[fixed], amounts, len(self._rights))
            row, self._columns, self._coefficients = (
                each[~(alone | fixed)] for each in (row, self._columns, self._coefficients)
            )
            self._starts = np.searchsorted(row, np.arange(len(self._rights) + 1))

    @property
    def made(self) -> Array:
        """The columns that become PuLP's variables."""
        return np.flatnonzero(self._is_made)

    @cached_property
    def whole(self) -> Built:
        return self.build(self.made, np.arange(len(self._rights)))

    @property
    def lp(self) -> Any:
        return self.whole.lp

    def blocks(self, dim: Dimension) -> Iterator[Block]:
        """Each member alone, or each group of a model that splits into groups."""
        problem, grouping = self._problem, self._problem.model.grouping
        block = np.arange(problem.sizes[dim])
        if grouping is not None:
            groups = problem.groups(grouping)
            block = np.where(groups < 0, problem.sizes[grouping.into] + block, groups)
        of_column = np.empty(len(self._costs) + 1, dtype=int)  # the last takes the absent
        for numbers in self._numbers.values():
            of_column[numbers] = block.reshape(problem.shape([dim]))
        of_column[:-1][~self._is_made] = of_column[-1] = ABSENT
        of_row = of_column[np.append(self._columns, ABSENT)[self._starts[:-1]]]
        of_row[np.diff(self._starts) == 0] = ABSENT
        for each in np.unique(of_column[of_column != ABSENT]):
            yield Block(*(np.flatnonzero(blocks == each) for blocks in (block, of_column[:-1], of_row)))

    def build(self, columns: Array, rows: Array) -> Built:
        lp = pulp.LpProblem("evagg", pulp.LpMaximize if self._maximises else pulp.LpMinimize)
        column_names, row_names = self._named(columns, rows)
        bounds = (_or_none(side[columns]) for side in (self._lower, self._upper))
        kinds = [pulp.LpInteger if whole else pulp.LpContinuous for whole in self._is_integer[columns].tolist()]
        variables = list(map(lp.add_variable, column_names, *bounds, kinds))
        counts = self._starts[rows + 1] - self._starts[rows]
        ends = counts.cumsum()
        cells = np.arange(counts.sum()) + np.repeat(self._starts[rows] - ends + counts, counts)
        places, costs = np.searchsorted(columns, self._columns[cells]), self._costs[columns]
        # PuLP would lose a variable that no row uses, and adds one of its own to an empty objective.
        is_unused = np.bincount(places, minlength=len(costs)) == 0
        costed = np.flatnonzero((costs != 0) | is_unused | (not costs.any())).tolist()
        cost = _affine(zip(map(variables.__getitem__, costed), costs[costed].tolist(), strict=True))
        lp.setObjective(cost if self._names is None else cost + self._problem.data(self._objective).item())

        terms = zip(map(variables.__getitem__, places.tolist()), self._coefficients[cells].tolist(), strict=True)
        sides = (self._senses[rows].tolist(), self._rights[rows].tolist())
        for name, count, sense, right in zip(row_names, counts.tolist(), *sides, strict=True):
            if count:
                lp.addConstraint(_relation(islice(terms, count), sense, right), name)
        if self._names is not None and self.contradicted:  # so that a user's solver finds it too
            lp.addConstraint(lp.add_variable("never#", 0, 0) >= 1, row_names[self._is_false().argmax()])
        if self._names is None and not len(cells):  # CBC may crash on a model without rows
            lp.addConstraint(variables[0] + lp.add_variable("rest") == 0)
        return Built(lp, variables)

    def values(self, found: Array) -> dict[str, Array]:
        """From those of the columns that were made."""
        by_column = self._lower.copy()
        by_column[self.made] = found
        return read(by_column, self._numbers)

    def duals(self) -> Values:
        """Of the whole."""
        rows = (self.lp.get_constraint_by_name(f"r{number}") for number in range(len(self._rights)))
        gains = np.array([0.0 if row is None else -(row.pi or 0.0) for row in rows])
        return read(gains, {row.name: self._row_numbers[row.name] for row in self._problem.model.priced})

    def _number_variables(self) -> None:
        lower, upper, is_integer, count = [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=bool)], 0
        for variable in self._problem.model.variables:
            exists = self._problem.exists(variable)
            self._numbers[variable.name] = numbered(exists, count)
            for side, bound in zip((lower, upper), self._problem.bounds(variable), strict=True):
                side.append(np.broadcast_to(bound, exists.shape)[exists])
            is_integer.append(np.full(len(lower[-1]), variable.integer))
            count += len(lower[-1])
        self._lower, self._upper, self._is_integer = map(np.concatenate, (lower, upper, is_integer))

    def _gather_rows(self, terms: Terms) -> None:
        parts, height = [tuple(np.empty(0, kind) for kind in (int, int, float, int, float))], 0
        for row in self._problem.model.constraints:
            (exists, right), sense = self._problem.rows(row), row.relation.sense
            table, right = terms.lines(row.residual, row.dims, exists), right[exists]
            used = table.coefficients != 0
            self._row_numbers[row.name], height = numbered(exists, height), height + len(right)
            senses = np.full(len(right), _SENSES[sense])
            parts.append((used.sum(axis=1), table.numbers[used], table.coefficients[used], senses, right))
        joined = map(np.concatenate, zip(*parts, strict=True))
        counts, self._columns, self._coefficients, self._senses, self._rights = joined
        self._starts = np.append(0, counts.cumsum())

    def _tighten(self, columns: Array, coefficients: Array, rows: Array) -> None:
        lower, upper, whole = self._lower, self._upper, self._is_integer
        limit, side = self._rights[rows] / coefficients, self._senses[rows] * np.sign(coefficients)
        np.minimum.at(upper, columns[side <= 0], limit[side <= 0])
        np.maximum.at(lower, columns[side >= 0], limit[side >= 0])
        lower[whole], upper[whole] = whole_bounds(lower[whole], upper[whole])
        self._crossed |= bool((lower > upper + _TOLERANCE).any())
        np.maximum(lower, upper, out=upper)

    def _is_false(self) -> Array:
        """Whether each is without variables, and like 0 ≥ 5."""
        senses, rights = self._senses, self._rights
        is_broken = np.where(senses == 0, np.abs(rights), senses * rights) > _TOLERANCE
        return np.asarray(is_broken & (np.diff(self._starts) == 0))

    def _named(self, columns: Array, rows: Array) -> tuple[list[str], list[str]]:
        if (names := self._names) is None:
            return [f"x{number}" for number in columns.tolist()], [f"r{number}" for number in rows.tolist()]
        model = self._problem.model
        return (
            [name for each in model.variables for name in names.of(each, self._numbers[each.name] != ABSENT)],
            [name for each in model.constraints for name in names.of(each, self._row_numbers[each.name] != ABSENT)],
        )


def _or_none(bounds: Array) -> list[float | None]:
    listed = bounds.astype(object)
    listed[np.isinf(bounds)] = None
    return list(listed)


def _affine(terms: Iterable[tuple[Any, float]]) -> Any:
    return pulp.LpAffineExpression.from_list(list(terms)) if PULP_4 else pulp.LpAffineExpression(terms)


def _relation(terms: Iterable[tuple[Any, float]], sense: int, right: float) -> Any:
    if not PULP_4:  # its operators copy the expression
        return pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, rhs=right)
    left = _affine(terms)
    return left <= right if sense == _SENSES["<="] else left >= right if sense == _SENSES[">="] else left == right
