"""Functions of data, and the mark on an objective to maximise."""

from .expressions import (
    Apply,
    Constant,
    Dimension,
    Expression,
    Operand,
    Parameter,
    Position,
    Scale,
    as_data,
    as_expression,
)


class Maximised(Scale):
    """An objective to maximise. Backends only minimise, and to them it is its negative."""


def maximise(objective: Expression) -> Expression:
    """Marks a model's objective. Without it, the objective is minimised."""
    return Maximised(Constant(-1.0), as_expression(objective))


def position(along: Dimension) -> Expression:
    """Each member's place along a dimension, from 0, as data."""
    return Position(along)


def minimum(first: Operand, second: Operand) -> Expression:
    return Apply("min", (as_data(first, "A minimum"), as_data(second, "A minimum")))


def maximum(first: Operand, second: Operand) -> Expression:
    return Apply("max", (as_data(first, "A maximum"), as_data(second, "A maximum")))


def given(parameter: Parameter) -> Expression:
    """One where the parameter has a value, zero where it is NaN or infinite."""
    return Apply("given", (parameter,))
