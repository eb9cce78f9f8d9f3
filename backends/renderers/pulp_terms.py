"""The terms of a whole family of rows, worked out in NumPy as a table with a line for each row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from evagg.formulation import Array, Dimension, Expression, Problem
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part

from .numbering import ABSENT


class Table(NamedTuple):
    """Each cell's terms, along one more axis at the end. Both arrays have the same shape."""

    numbers: Array
    coefficients: Array


class Terms:
    def __init__(self, problem: Problem, numbers: Mapping[str, Array]) -> None:
        """`numbers` has the serial number of each variable's members."""
        self._problem, self._numbers = problem, numbers

    def lines(self, expression: Expression, dims: frozenset[Dimension], exists: Array) -> Table:
        """A line for each cell that exists. It names no variable twice, and one that is absent has coefficient zero."""
        linear = linear_part(expression)
        if linear is None or not exists.any():
            return Table(*np.zeros((2, np.count_nonzero(exists), 0), dtype=np.int32))
        numbers, coefficients = (each[exists] for each in self._side_by_side(self._terms(linear), dims))
        coefficients = np.where(numbers == ABSENT, 0.0, coefficients)
        return _merged(Table(numbers, coefficients)) if _may_repeat(linear) else Table(numbers, coefficients)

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

    def _side_by_side(self, tables: Iterator[tuple[Array, Array]], dims: frozenset[Dimension]) -> Table:
        listed = list(tables)
        shape = (*self._problem.shape(dims), sum(numbers.shape[-1] for numbers, _ in listed))
        joined, start = Table(np.empty(shape, dtype=np.int32), np.empty(shape)), 0
        for numbers, coefficients in listed:
            own = slice(start, start := start + numbers.shape[-1])
            joined.numbers[..., own], joined.coefficients[..., own] = numbers, coefficients
        return joined


@lru_cache(maxsize=256)
def _may_repeat(linear: Expression) -> bool:
    names = [node.name for node in linear.walk() if isinstance(node, Variable)]
    # A variable is repeated along a dimension that it lacks, and a sum over that brings the copies together.
    sums = (node for node in linear.walk() if isinstance(node, Sum | SumBy))
    is_spread = any(
        each.dims != node.operand.dims for node in sums for each in node.walk() if isinstance(each, Variable)
    )
    return is_spread or any(isinstance(node, Take) for node in linear.walk()) or len(set(names)) < len(names)


def _merged(table: Table) -> Table:
    """Of a variable that a line names twice, PuLP would keep only the last term."""
    order = table.numbers.argsort(axis=1)
    numbers, coefficients = (np.take_along_axis(each, order, axis=1) for each in table)
    is_first = np.diff(numbers, axis=1, prepend=ABSENT - 1) != 0
    if is_first.all():
        return table
    summed = np.zeros(numbers.shape)
    summed[is_first] = np.add.reduceat(coefficients.ravel(), np.flatnonzero(is_first))
    return Table(numbers, summed)
