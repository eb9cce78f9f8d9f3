"""Models made from a model, in order to ask something more of it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from .algebra import Constant, Expression, Parameter
from .model import Model
from .problem import Problem, Values


@lru_cache(maxsize=64)
def all_priced(model: Model) -> Model:
    return replace(model, constraints=tuple(replace(row, priced=True) for row in model.constraints))


@lru_cache(maxsize=64)
def without_objective(model: Model) -> Model:
    """Any solution is optimal. It splits as the model does."""
    dim = model.split_dimension or (None if model.grouping is None else model.grouping.along)
    nothing: Expression = Constant(0.0) if dim is None else Constant(0.0, (dim,)).sum()
    return replace(model, objective=nothing)


def with_integers_fixed(problem: Problem, values: Values) -> Problem:
    """A linear programme, which has duals."""
    held = {_held(variable.name): values[variable.name] for variable in problem.model.variables if variable.integer}
    return replace(problem, model=_fixed(problem.model), parameters={**problem.parameters, **held})


@lru_cache(maxsize=64)
def _fixed(model: Model) -> Model:
    variables = list(model.variables)
    for place, variable in enumerate(variables):
        if variable.integer:
            value = Parameter(_held(variable.name), variable.symbol, variable.over, "Its value in the solution")
            variables[place] = replace(variable, lower=value, upper=value, integer=False)
    return replace(model, variables=tuple(variables))


def _held(name: str) -> str:
    return f"{name}, held"
