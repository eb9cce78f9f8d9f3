"""A model bound to its data, and the evaluation of expressions in NumPy.

Every array here has one axis for each of the model's dimensions, in the model's order, of length
one where it does not vary. NumPy's own broadcasting then stands in for alignment by name.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .algebra import (
    Add,
    Apply,
    Constant,
    Dimension,
    Expression,
    Label,
    Mask,
    Operand,
    Parameter,
    Position,
    Scale,
    Select,
    Shift,
    Sum,
    SumBy,
    Take,
    Variable,
    as_expression,
)
from .model import Constraint, Model

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Mapping[str, Array]

_FUNCTIONS = {"min": np.minimum, "max": np.maximum}
_COMPARISONS = {
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "<": np.less,
    ">": np.greater,
    "!=": np.not_equal,
}
_WHOLE = 1e-9


class DataError(ValueError):
    """The data does not suit the model."""


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    sizes: Mapping[Dimension, int]
    parameters: Values
    labelled_at: Mapping[tuple[Dimension, Label], int] = field(default_factory=dict)
    """The position of each label that the model selects."""

    @classmethod
    def bind(cls, model: Model, data: xr.Dataset) -> Problem:
        if not isinstance(data, xr.Dataset):
            raise DataError(f"The data of the {model.name} model must be an xarray.Dataset.")
        missing = [dim.name for dim in model.dims if dim.name not in data.sizes]
        missing += [parameter.name for parameter in model.parameters if parameter.name not in data]
        if missing:
            raise DataError(f"The {model.name} model needs data for {', '.join(missing)}.")
        unbound = cls(model, {dim: data.sizes[dim.name] for dim in model.dims}, {})
        arrays = {p.name: unbound.unlabelled(_numbers(p, data), p.dims) for p in model.parameters}
        places = {(node.along, node.position): _place(node, data) for node in model.selections}
        labelled_at = {(dim, at): place for (dim, at), place in places.items() if isinstance(at, Label)}
        return replace(unbound, parameters=arrays, labelled_at=labelled_at)

    @classmethod
    def of_arrays(cls, model: Model, arrays: Mapping[str, Any]) -> Problem:
        """From plain arrays by name, with their dimensions in the model's order. Nothing is validated."""
        sizes = {
            dim: size for p in model.parameters for dim, size in zip(p.over, np.shape(arrays[p.name]), strict=True)
        }
        unbound = cls(model, sizes, {})
        return cls(model, sizes, {p.name: np.reshape(arrays[p.name], unbound.shape(p.dims)) for p in model.parameters})

    def __getitem__(self, parameter: Parameter) -> Array:
        return self.parameters[parameter.name]

    def axis(self, dim: Dimension) -> int:
        return self.model.dims.index(dim)

    def shape(self, dims: Collection[Dimension]) -> tuple[int, ...]:
        if (key := frozenset(dims)) not in self._shapes:
            self._shapes[key] = tuple(self.sizes[dim] if dim in key else 1 for dim in self.model.dims)
        return self._shapes[key]

    @cached_property
    def _shapes(self) -> dict[frozenset[Dimension], tuple[int, ...]]:
        return {}

    def extremes(self, parameter: Parameter) -> tuple[float, float]:
        """The least and the most, which are NaN if any value is. Of no values, both are zero."""
        if parameter.name not in self._extremes:
            array = self[parameter]
            self._extremes[parameter.name] = (float(array.min()), float(array.max())) if array.size else (0.0, 0.0)
        return self._extremes[parameter.name]

    @cached_property
    def _extremes(self) -> dict[str, tuple[float, float]]:
        return {}

    def take(self, dim: Dimension, positions: slice | Array) -> Problem:
        """The same model on some of the positions along one dimension."""
        index = (slice(None),) * self.axis(dim) + (positions,)
        size = len(range(self.sizes[dim])[positions] if isinstance(positions, slice) else positions)
        arrays = {p.name: self[p][index] if dim in p.dims else self[p] for p in self.model.parameters}
        return Problem(self.model, {**self.sizes, dim: size}, arrays, self.labelled_at)

    def on(self, model: Model) -> Problem:
        """Another model on the same data. It may have fewer dimensions, in another order."""
        arrays = {p.name: rearranged(self[p], self.model.dims, model.dims) for p in model.parameters}
        return Problem(model, {dim: self.sizes[dim] for dim in model.dims}, arrays, self.labelled_at)

    def unlabelled(self, labelled: xr.Variable, dims: Collection[Dimension]) -> Array:
        sizes = {dim.name: self.sizes[dim] for dim in self.model.dims if dim in dims}
        spread = labelled if labelled.dims == tuple(sizes) else labelled.set_dims(sizes)
        return np.asarray(spread.values).reshape(self.shape(dims))

    def labelled(self, array: Array, dims: Collection[Dimension]) -> xr.Variable:
        own = [dim for dim in self.model.dims if dim in dims]
        return xr.Variable([dim.name for dim in own], array.reshape([self.sizes[dim] for dim in own]), fastpath=True)

    def data(self, operand: Operand) -> Array:
        """The value of an expression with every variable at zero: its constant term."""
        if isinstance(operand, int | float):
            return np.array(operand, dtype=float, ndmin=len(self.model.dims))
        with np.errstate(all="ignore"):  # what is masked may be NaN or infinite
            return Evaluator(self, None)(as_expression(operand))

    def selected(self, node: Select) -> int:
        """The position, counted from the start."""
        at = node.position
        return self.labelled_at[node.along, at] if isinstance(at, Label) else at % self.sizes[node.along]

    def groups(self, grouped: SumBy) -> Array:
        """The group of each term of a grouped sum; negative for none."""
        groups = self[grouped.index].ravel().astype(np.intp)
        if groups.max(initial=-1) >= self.sizes[grouped.into]:
            raise DataError(f"{grouped.index.name} names a {grouped.into.name} that there is not.")
        return groups

    def sources(self, taken: Take) -> Array:
        """The position that each entry of the index takes from; negative for none."""
        sources = self[taken.index].ravel().astype(np.intp)
        if sources.max(initial=-1) >= self.sizes[taken.along]:
            raise DataError(f"{taken.index.name} names a {taken.along.name} that there is not.")
        return sources

    def members(self, grouped: SumBy) -> list[Array]:
        """For each group of a grouped sum, the positions of its terms."""
        groups = self.groups(grouped)
        order = np.argsort(groups, kind="stable")
        return np.split(order, np.searchsorted(groups[order], np.arange(self.sizes[grouped.into])))[1:]

    def exists(self, family: Variable | Constraint) -> Array:
        """Which members of a family of variables or rows are part of the problem."""
        present = np.True_ if family.where is None else self.data(family.where) != 0
        return np.broadcast_to(present, self.shape(family.dims))

    def rows(self, constraint: Constraint) -> tuple[Array, Array]:
        """Which rows a solver gets, and their right sides. It gets none that an infinite limit leaves free."""
        exists, sense = self.exists(constraint), constraint.relation.sense
        bound = np.broadcast_to(-self.data(constraint.residual), exists.shape)
        return exists if sense == "==" else exists & (bound != (np.inf if sense == "<=" else -np.inf)), bound

    def bounds(self, variable: Variable) -> tuple[Array, Array]:
        """Lower and upper bounds, not yet broadcast. Both are zero where the variable does not exist."""
        lower = self.data(-np.inf if variable.lower is None else variable.lower)
        upper = self.data(np.inf if variable.upper is None else variable.upper)
        if variable.integer:
            lower, upper = whole_bounds(lower, upper)
        if variable.where is None:
            return lower, upper
        exists = self.exists(variable)
        return np.where(exists, lower, 0.0), np.where(exists, upper, 0.0)

    def count(self, families: Collection[Variable] | Collection[Constraint]) -> int:
        return sum(
            prod(self.shape(each.dims)) if each.where is None else int(np.count_nonzero(self.exists(each)))
            for each in families
        )


def rearranged(array: Array, old: Sequence[Dimension], new: Sequence[Dimension]) -> Array:
    """From an axis for each of some dimensions to one for each of others. It must not vary along those that go."""
    order = [old.index(dim) for dim in (*new, *(dim for dim in old if dim not in new)) if dim in old]
    return array.transpose(order).reshape([array.shape[old.index(dim)] if dim in old else 1 for dim in new])


def whole_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Solvers differ in what they make of an integer's fractional bound."""
    return np.asarray(np.ceil(lower - _WHOLE) + 0.0), np.asarray(np.floor(upper + _WHOLE))


def _numbers(parameter: Parameter, data: xr.Dataset) -> xr.Variable:
    given, declared = data.variables[parameter.name], [dim.name for dim in parameter.over]
    if not set(given.dims) <= set(declared):
        raise DataError(
            f"{parameter.name} is declared over ({', '.join(declared)}), "
            f"and its data is over ({', '.join(map(str, given.dims))}). Change one of the two."
        )
    if given.dtype.kind in "biuf":
        return given
    if given.dtype.kind == "O":
        with suppress(ValueError, TypeError):
            return given.astype(float)
    raise DataError(f"The data of {parameter.name} must be numbers, and is of type {given.dtype}.")


def _place(node: Select, data: xr.Dataset) -> int:
    name, at = node.along.name, node.position
    if not isinstance(at, Label):
        if not -data.sizes[name] <= at < data.sizes[name]:
            raise DataError(f"The model selects position {at} of {name}, which has {data.sizes[name]} members.")
        return at
    with suppress(KeyError, TypeError):
        if isinstance(place := data.get_index(name).get_loc(at.value), Integral):
            return int(place)
    raise DataError(f"The model selects {name} {at.value!r}, and the data has no one {name} with that label.")


class Evaluator:
    """Evaluates expressions at given values of the variables, or at zero."""

    def __init__(self, problem: Problem, values: Values | None) -> None:
        self._problem = problem
        self._values = values
        self._reused: dict[Expression, Array] = {}

    def __call__(self, node: Expression) -> Array:
        # Keeping every intermediate array would push a block of vehicles out of the processor's cache.
        if not isinstance(node, Parameter | Sum | SumBy):
            return self._compute(node)
        if node not in self._reused:
            self._reused[node] = self._compute(node)
        return self._reused[node]

    def _compute(self, node: Expression) -> Array:
        problem = self._problem
        match node:
            case Constant(value, over):
                return np.full(problem.shape(over), value)
            case Parameter():
                return np.asarray(problem[node], dtype=float)
            case Position(along):
                return np.arange(problem.sizes[along], dtype=float).reshape(problem.shape(node.dims))
            case Variable(name):
                return np.zeros(problem.shape(node.dims)) if self._values is None else self._values[name]
            case Add(terms):
                return self._add(terms)
            case Scale(factor, operand):
                return np.asarray(self(factor) * self(operand))
            case Sum(operand, over):
                return np.asarray(self(operand).sum(tuple(map(problem.axis, over)), keepdims=True))
            case SumBy():
                return self._sum_by(node)
            case Take():
                return self._take(node)
            case Shift(operand, along, by):
                return np.roll(self(operand), by, problem.axis(along))
            case Select(operand, along):
                return self(operand)[(slice(None),) * problem.axis(along) + ([problem.selected(node)],)]
            case Mask(operand, where):
                return np.where(self(where) != 0, self(operand), 0.0)
            case Apply("given", (parameter,)):
                return np.isfinite(self(parameter)).astype(float)
            case Apply("inverse", (divisor,)):
                return np.asarray(1 / self(divisor))
            case Apply(function, (first, second)) if function in _FUNCTIONS:
                return np.asarray(_FUNCTIONS[function](self(first), self(second)))
            case Apply(sense, (first, second)):
                left, right = self(first), self(second)
                return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[sense](left, right))
        raise TypeError(f"Unknown node {type(node).__name__}.")

    def _sum_by(self, node: SumBy) -> Array:
        problem, terms = self._problem, self(node.operand)
        shape, groups = problem.shape(node.dims), problem.groups(node)
        cells = np.arange(prod(shape)).reshape(shape)
        axis = problem.axis(node.into)
        targets = cells.take(np.maximum(groups, 0), axis).swapaxes(axis, problem.axis(node.along)) if cells.size else 0
        targets = np.where(problem[node.index] < 0, cells.size, targets)
        sums = np.bincount(np.broadcast_to(targets, terms.shape).ravel(), terms.ravel(), cells.size + 1)
        return sums[:-1].reshape(shape)

    def _take(self, node: Take) -> Array:
        problem = self._problem
        if not problem.sizes[node.along]:
            return np.zeros(problem.shape(node.dims))
        taken = self(node.operand).take(np.maximum(problem.sources(node), 0), problem.axis(node.along))
        return np.where(problem[node.index] < 0, 0.0, taken.swapaxes(problem.axis(node.along), problem.axis(node.into)))

    def _add(self, terms: tuple[Expression, ...]) -> Array:
        total, shape = self(terms[0]), None
        for term in terms[1:]:
            subtract = isinstance(term, Scale) and term.negates
            value = self(term.children[1] if subtract else term)
            # Once the total is an array of our own, it is added to in place.
            is_own = value.shape == shape and total.dtype == float
            total = np.asarray((np.subtract if subtract else np.add)(total, value, out=total if is_own else None))
            shape = total.shape
        return total
