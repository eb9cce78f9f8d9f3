"""What in a model belongs to each member of a dimension, such as a vehicle, and what links the members."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .algebra import Dimension, Expression, Parameter, Variable
from .model import Constraint, Model, spans
from .problem import Problem

_FOR_READERS = ("symbol", "description")


class Structure(NamedTuple):
    own_variables: tuple[Variable, ...]
    shared_variables: tuple[Variable, ...]
    own_rows: tuple[Constraint, ...]
    """Each holds one member's variables and data, and nothing that the members share."""
    linking_rows: tuple[Constraint, ...]


@lru_cache(maxsize=64)
def structure(model: Model, dim: Dimension) -> Structure:
    own = {variable.name for variable in model.variables if dim in variable.dims}

    def is_own(row: Constraint) -> bool:
        return dim in row.dims and variables_in(row.parts) <= own and not any(spans(part, dim) for part in row.parts)

    return Structure(
        tuple(variable for variable in model.variables if variable.name in own),
        tuple(variable for variable in model.variables if variable.name not in own),
        tuple(filter(is_own, model.constraints)),
        tuple(row for row in model.constraints if not is_own(row)),
    )


def variables_in(expressions: Collection[Expression]) -> set[str]:
    return {node.name for each in expressions for node in each.walk() if isinstance(node, Variable)}


def signature(part: object) -> Hashable:
    """Equal for parts of models that say the same in the same way, whoever wrote them and whatever they call a row."""
    if isinstance(part, Constraint):
        return signature((part.relation, part.where))
    if isinstance(part, tuple | list):
        return tuple(map(signature, part))
    if is_dataclass(part):
        said = (signature(getattr(part, field.name)) for field in fields(part) if field.name not in _FOR_READERS)
        return type(part).__name__, *said
    return part


def with_data_hoisted(problem: Problem, dim: Dimension) -> Problem:
    """Data that looks across the members, such as a mean or a position, made a parameter. It then links nobody."""
    model, hoisted = _hoisted(problem.model, dim)
    if not hoisted:
        return problem
    arrays = {each.name: np.broadcast_to(problem.data(data), problem.shape(each.dims)) for each, data in hoisted}
    return replace(problem, model=model, parameters={**problem.parameters, **arrays})


@lru_cache(maxsize=64)
def _hoisted(model: Model, dim: Dimension) -> tuple[Model, list[tuple[Parameter, Expression]]]:
    hoisted: list[tuple[Parameter, Expression]] = []

    def rewritten(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(rewritten, part))
        if isinstance(part, Expression) and part.is_data:
            if not spans(part, dim):
                return part
            over = tuple(each for each in model.dims if each in part.dims)
            hoisted.append((parameter := Parameter(f"hoisted {len(hoisted)}", "h", over, ""), part))
            return parameter
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{field.name: rewritten(getattr(part, field.name)) for field in fields(part)})
        return part

    is_needed = any(node.is_data and spans(node, dim) for node in model.nodes())
    return rewritten(model) if is_needed else model, hoisted
