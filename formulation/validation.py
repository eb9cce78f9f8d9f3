"""Look a model's data over once, before any backend sees it, and name what is wrong in the modeller's terms."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .algebra import Apply, Constant, Dimension, Expression, Mask, Parameter, SumBy, Take, Variable, as_expression
from .model import Constraint, Model
from .problem import Array, DataError, Evaluator, Problem

_CROSSING = 1e-9


class _Use(NamedTuple):
    """Some data, and the place in the model that needs it."""

    place: str
    expression: Expression
    family: Variable | Constraint | None
    """It is needed where this exists; without one, everywhere."""
    may_be_infinite: bool
    sources: tuple[Expression, ...]
    """The parts from which a number that is not finite may come."""


def validated(model: Model, data: xr.Dataset) -> Problem:
    """The bound problem. NaN and infinity may stand wherever the model does not look, and infinity as a limit too."""
    problem = Problem.bind(model, data)
    for grouped in _indexed(model):
        target = grouped.into if isinstance(grouped, SumBy) else grouped.along
        index = problem[grouped.index]
        if index.dtype.kind == "f" and (at := _first(~np.isfinite(index) | (index != index.round()))) is not None:
            raise DataError(
                f"{grouped.index.name} is {index[at]:g}{_at(problem, data, grouped.index.dims, at)}. "
                f"Give the position of a {target.name}, or -1 for none."
            )
        _ = problem.groups(grouped) if isinstance(grouped, SumBy) else problem.sources(grouped)
    with np.errstate(all="ignore"):
        for use in _doubtful(problem):
            _require_numbers(problem, data, use)
    return problem


def impossible(problem: Problem) -> Iterator[tuple[Variable | Constraint, Array]]:
    """The variables whose bounds cross, and the rows that an infinite side rules out, each with where."""
    for variable in problem.model.variables:
        if _is_plainly_open(variable):
            continue
        lower, upper = problem.bounds(variable)
        if lower.max(initial=-np.inf) < upper.min(initial=np.inf):
            continue
        crossed = (lower > upper + _CROSSING) | (lower == np.inf) | (upper == -np.inf)
        if (crossed := np.broadcast_to(crossed, problem.shape(variable.dims))).any():
            yield variable, crossed
    for row in (use.family for use in _doubtful(problem) if isinstance(use.family, Constraint)):
        if not problem.exists(row).any():
            continue
        exists, bound = problem.rows(row)
        if (ruled_out := exists & np.isinf(bound)).any():
            yield row, ruled_out


def labels_at(problem: Problem, data: xr.Dataset, dims: Collection[Dimension], at: Sequence[int]) -> dict[str, object]:
    """Of one cell. A dimension without labels gives positions."""
    return {
        dim.name: data.get_index(dim.name)[[at[problem.axis(dim)]]].tolist()[0]
        for dim in problem.model.dims
        if dim in dims
    }


def spelled(labels: dict[str, object]) -> str:
    """Such as "vehicle EV-3, period 41", fit for one line."""
    text = ", ".join(f"{name} {str(label)[:60]}" for name, label in labels.items())
    return "".join(character if character.isprintable() else "?" for character in text)


def _doubtful(problem: Problem) -> Iterator[_Use]:
    """Those that some number enters which is not finite. That is seldom, so sound data costs one pass."""

    def is_finite(source: Expression) -> bool:
        if isinstance(source, Parameter):
            return all(map(math.isfinite, problem.extremes(source)))
        return bool(np.isfinite(problem.data(source)).all())

    return (use for use in _uses(problem.model) if not all(map(is_finite, use.sources)))


class _Strict(Evaluator):
    """With variables at zero, a coefficient that is not finite shows as NaN. So, here, does a condition that is NaN."""

    def _compute(self, node: Expression) -> Array:
        if isinstance(node, Variable):
            return np.broadcast_to(0.0, self._problem.shape(node.dims))
        value = super()._compute(node)
        return np.where(np.isnan(self(node.where)), np.nan, value) if isinstance(node, Mask) else value


def _require_numbers(problem: Problem, data: xr.Dataset, use: _Use) -> None:
    needed = np.True_ if use.family is None else problem.exists(use.family)
    if not needed.any():
        return

    def faults(problem: Problem) -> Array:
        value = _Strict(problem, None)(use.expression)
        return np.asarray(needed & (np.isnan(value) if use.may_be_infinite else ~np.isfinite(value)))

    if (at := _first(faults(problem))) is None:
        return
    # The number to blame is the one that leaves the fault in place when those before it are mended.
    arrays = dict(problem.parameters)
    for source in (each for each in use.sources if isinstance(each, Parameter)):
        given = arrays[source.name]
        cells = np.flatnonzero(~np.isfinite(given))

        def is_left(mended: int, name: str = source.name, given: Array = given, cells: Array = cells) -> bool:
            arrays[name] = given.astype(float)
            arrays[name].flat[cells[:mended]] = 1.0
            return bool(faults(replace(problem, parameters=arrays))[at])

        if len(cells) and not is_left(len(cells)):
            count = bisect_left(range(len(cells)), True, key=lambda mended: not is_left(mended))
            cell = np.unravel_index(cells[count - 1], given.shape)
            raise DataError(
                f"{source.name} is {given[cell]}{_at(problem, data, source.dims, cell)}, where {use.place} needs a "
                f"{'' if np.isnan(given[cell]) else 'finite '}number. Give one, or leave that part out with "
                f"`where=given({source.name})` or `.mask(given({source.name}))`."
            )
    divisors = (node for source in use.sources if isinstance(source, Apply) for node in source.walk())
    names = ", ".join(dict.fromkeys(node.name for node in divisors if isinstance(node, Parameter)))
    cause = f"it divides by zero. Check {names}" if names else "a constant in it is infinite, or it divides by zero"
    dims = use.expression.dims if use.family is None else use.family.dims
    raise DataError(f"There is no number for {use.place}{_at(problem, data, dims, at)}: {cause}.")


@lru_cache(maxsize=64)
def _uses(model: Model) -> list[_Use]:
    found: list[tuple[str, Expression, Variable | Constraint | None, bool]] = []
    families: tuple[Variable | Constraint, ...] = (*model.variables, *model.constraints)
    for family in families:
        if family.where is not None:
            found.append((f"the `where` of {family.name}", as_expression(family.where), None, True))
        if isinstance(family, Constraint):
            found.append((f"the constraint {family.name}", family.residual, family, True))
        else:
            bounds = (as_expression(bound) for bound in (family.lower, family.upper) if bound is not None)
            found += [(f"a bound of {family.name}", bound, family, True) for bound in bounds]
    found.append(("the objective", model.objective, None, False))
    return [_Use(*each, tuple(dict.fromkeys(filter(_is_source, each[1].walk())))) for each in found]


@lru_cache(maxsize=64)
def _indexed(model: Model) -> list[SumBy | Take]:
    nodes = (node for node in model.nodes() if isinstance(node, SumBy | Take))
    return list({(node.index.name, node.along, node.into): node for node in nodes}.values())


def _is_plainly_open(variable: Variable) -> bool:
    """Whether its bounds are numbers with a whole one between them, so that no data need be looked at."""
    lower, upper = (
        -np.inf if variable.lower is None else variable.lower,
        np.inf if variable.upper is None else variable.upper,
    )
    return isinstance(lower, int | float) and isinstance(upper, int | float) and upper - lower >= 1


def _is_source(node: Expression) -> bool:
    return (
        isinstance(node, Parameter)
        or (isinstance(node, Apply) and node.function == "inverse")
        or (isinstance(node, Constant) and not np.isfinite(node.value))
    )


def _first(found: Array) -> tuple[int, ...] | None:
    return tuple(map(int, np.unravel_index(found.argmax(), found.shape))) if found.any() else None


def _at(problem: Problem, data: xr.Dataset, dims: Collection[Dimension], at: Sequence[Any]) -> str:
    return f" at {spelled(labels_at(problem, data, dims, at))}" if dims else ""
