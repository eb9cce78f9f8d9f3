"""Judge a solution by the model's own constraints, whoever produced it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .algebra import Add, Dimension, Expression
from .model import linear_part
from .problem import Array, Evaluator, Problem, Values


@dataclass(frozen=True)
class Check:
    objective: float
    violation: float
    """The largest amount by which a constraint, a bound or integrality is broken."""
    violated: str | None
    """The name of the constraint or variable that is broken most."""


@np.errstate(all="ignore")  # what is masked may be NaN or infinite
def check(problem: Problem, values: Values) -> Check:
    evaluate = Evaluator(problem, values)
    worst, name_of_worst = 0.0, None
    for name, excess in _excesses(problem, values, evaluate, tuple(range(len(problem.model.dims)))):
        amount = float(excess.max(initial=0.0))
        amount = math.inf if math.isnan(amount) else amount
        if amount > worst:
            worst, name_of_worst = amount, name
    return Check(evaluate(problem.model.goal).item(), worst, name_of_worst)


def violations_along(problem: Problem, values: Values, dim: Dimension) -> Array:
    """The worst violation at each position along a dimension. A row that spans it counts for all."""
    others = tuple(problem.axis(other) for other in problem.model.dims if other != dim)
    worst = np.zeros(problem.sizes[dim])
    for _, excess in _excesses(problem, values, Evaluator(problem, values), others):
        worst = np.maximum(worst, excess.max(others, initial=0.0))
    return np.nan_to_num(worst, nan=np.inf)


@np.errstate(all="ignore")
def holds(problem: Problem, values: Values, tolerance: float, rounding: float) -> bool:
    """Within the tolerance, or within what rounding each value by that share can do to a row in large units."""
    size, rows = _Size(problem, values), {row.name: linear_part(row.residual) for row in problem.model.constraints}
    for name, excess in _excesses(problem, values, Evaluator(problem, values), ()):
        terms = rows.get(name)
        if not (excess <= np.fmax(tolerance, 0.0 if terms is None else rounding * size(terms))).all():
            return False
    return True


class _Size(Evaluator):
    """The sum of an expression's terms, each without its sign."""

    def _compute(self, node: Expression) -> Array:
        if isinstance(node, Add) and not node.is_data:
            return np.asarray(sum(map(self, node.terms)))
        return np.asarray(np.abs(self._problem.data(node) if node.is_data else super()._compute(node)))


def clean(problem: Problem, values: Values) -> dict[str, Array]:
    """Round integers and clip to bounds: a slack of -1e-6 times a large penalty distorts the objective."""
    cleaned = {}
    for variable in problem.model.variables:
        value = values[variable.name]
        cleaned[variable.name] = np.clip(value.round() if variable.integer else value, *problem.bounds(variable))
    return cleaned


def _excesses(
    problem: Problem, values: Values, evaluate: Evaluator, whole: tuple[int, ...]
) -> Iterator[tuple[str, Array]]:
    """Arrays that are positive, or NaN, exactly where something is broken, but for the axes taken as a `whole`."""
    for variable in problem.model.variables:
        value = values[variable.name]
        lower, upper = problem.bounds(variable)
        # Against one number, only the extremes matter, and they are found without making a new array.
        if variable.lower is not None or variable.where is not None:
            yield variable.name, lower - (value.min(whole, keepdims=True, initial=np.inf) if lower.size == 1 else value)
        if variable.upper is not None or variable.where is not None:
            yield (
                variable.name,
                (value.max(whole, keepdims=True, initial=-np.inf) if upper.size == 1 else value) - upper,
            )
        if variable.integer:
            fraction = np.asarray(np.rint(value), dtype=float)
            yield variable.name, np.abs(np.subtract(fraction, value, out=fraction), out=fraction)
    for constraint in problem.model.constraints:
        relation, exists = constraint.relation, None if constraint.where is None else problem.exists(constraint)
        if exists is not None and not exists.any():
            continue
        left, right = evaluate(relation.left), evaluate(relation.right)
        excess = np.asarray(right - left if relation.sense == ">=" else left - right)
        if relation.sense == "==":
            np.abs(excess, out=excess)
        if exists is not None:
            excess = np.where(exists, excess, 0.0)
        yield constraint.name, excess
