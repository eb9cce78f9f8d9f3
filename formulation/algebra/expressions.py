"""The nodes of an expression, and the operators that build them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Literal, TypeAlias

Operand: TypeAlias = "Expression | Relation | float"
Condition: TypeAlias = "Expression | Relation"
"""Data, which holds where it is not zero, or a comparison of data."""
Sense: TypeAlias = Literal["<=", ">=", "==", "<", ">", "!="]
"""The last three compare data only."""


@dataclass(frozen=True)
class Dimension:
    """An index set. The data gives its members, and `symbol` is its letter in LaTeX."""

    name: str
    symbol: str

    def __hash__(self) -> int:
        return hash(self.name)  # quicker than the dataclass's, and asked for at every node


class Expression:
    """An array of affine functions of the variables. Operands broadcast by dimension name."""

    __array_ufunc__ = None  # NumPy would make an array of expressions

    @property
    def children(self) -> tuple[Expression, ...]:
        return ()

    @cached_property
    def dims(self) -> frozenset[Dimension]:
        inherited = frozenset[Dimension]().union(*(child.dims for child in self.children))
        match self:
            case Constant(over=over) | Symbol(over=over):
                return frozenset(over)
            case Position(along=along):
                return frozenset({along})
            case Sum(over=over):
                return inherited - set(over)
            case SumBy(along=along, into=into):
                return inherited - {along} | {into}
            case Take(along=along):
                return inherited - {along}
            case Select(along=along):
                return inherited - {along}
        return inherited

    @cached_property
    def is_data(self) -> bool:
        """Whether the value is known before solving."""
        return all(child.is_data for child in self.children)

    def walk(self) -> Iterator[Expression]:
        yield self
        for child in self.children:
            yield from child.walk()

    def sum(self, *over: Dimension | str) -> Expression:
        """Sum over the dimensions given, or over all of them."""
        dims = tuple(dict.fromkeys(map(self._own, over)))
        return Sum(self, dims or tuple(sorted(self.dims, key=lambda dim: dim.name)))

    def sum_by(self, index: Parameter, *, into: Dimension) -> Expression:
        """Sum over the index's one dimension, each term into the position that it names; a negative one names none."""
        if not isinstance(index, Parameter) or not isinstance(into, Dimension):
            raise TypeError("A grouped sum takes a Parameter as its index, and a Dimension to sum into.")
        if len(index.over) != 1 or into in self.dims:
            raise ValueError(f"A grouped sum needs an index over one dimension, and no {into.name} in its terms.")
        self._own(*index.over)
        return SumBy(self, index, into)

    def take(self, index: Parameter, *, along: Dimension | str) -> Expression:
        """For each entry of the index, the value at the position that it names; a negative one names zero."""
        if len(index.over) != 1 or index.over[0] in self.dims:
            raise ValueError("To take, the index must be over one dimension, which the expression does not have.")
        return Take(self, index, self._own(along))

    def shift(self, along: Dimension | str, by: int = 1) -> Expression:
        """The value `by` positions earlier, wrapping round from the first to the last."""
        return Shift(self, self._own(along), by)

    def select(self, along: Dimension | str, position: Hashable = None, *, label: Hashable = None) -> Expression:
        """One member. A whole number is its position, and anything else its label; `label=` takes a number too."""
        if (position is None) == (label is None):
            raise TypeError("Select by a position or by a label.")
        if isinstance(position, Integral):
            return Select(self, self._own(along), int(position))
        return Select(self, self._own(along), Label(label if position is None else position))

    def mask(self, where: Condition) -> Expression:
        """The value where the condition holds, and zero elsewhere."""
        return Mask(self, as_data(where, "A mask"))

    def _own(self, dim: Dimension | str) -> Dimension:
        if found := next((each for each in self.dims if dim in (each, each.name)), None):
            return found
        has = ", ".join(sorted(each.name for each in self.dims)) or "none"
        raise ValueError(f"The expression has no dimension {getattr(dim, 'name', dim)}. It has: {has}.")

    def __add__(self, other: Operand) -> Expression:
        return Add(_terms(self) + _terms(as_expression(other)))

    def __radd__(self, other: float) -> Expression:
        return as_expression(other) + self

    def __neg__(self) -> Expression:
        return Scale(Constant(-1.0), self)

    def __sub__(self, other: Operand) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: float) -> Expression:
        return as_expression(other) - self

    def __mul__(self, other: Operand) -> Expression:
        other = as_expression(other)
        if self.is_data:
            return Scale(self, other)
        return Scale(as_data(other, "One factor of a product"), self)

    def __rmul__(self, other: float) -> Expression:
        return as_expression(other) * self

    def __truediv__(self, other: Operand) -> Expression:
        return Apply("inverse", (as_data(other, "A divisor"),)) * self

    def __rtruediv__(self, other: float) -> Expression:
        return as_expression(other) / self

    def __lt__(self, other: Operand) -> Relation:
        return Relation(self, "<", as_expression(other))

    def __gt__(self, other: Operand) -> Relation:
        return Relation(self, ">", as_expression(other))

    def __ne__(self, other: Operand) -> Relation:  # type: ignore[override]
        return Relation(self, "!=", as_expression(other))

    def __le__(self, other: Operand) -> Relation:
        return Relation(self, "<=", as_expression(other))

    def __ge__(self, other: Operand) -> Relation:
        return Relation(self, ">=", as_expression(other))

    def __eq__(self, other: Operand) -> Relation:  # type: ignore[override]
        return Relation(self, "==", as_expression(other))

    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False)
class Constant(Expression):
    value: float
    over: tuple[Dimension, ...] = ()


@dataclass(frozen=True, eq=False)
class Symbol(Expression):
    """What a modeller declares by name: a parameter or a variable."""

    name: str
    symbol: str
    over: tuple[Dimension, ...]
    description: str

    def __post_init__(self) -> None:
        if not isinstance(self.over, tuple | list) or not all(isinstance(dim, Dimension) for dim in self.over):
            raise TypeError(f"{self.name} must be over a tuple of Dimensions, such as (PERIOD,) or ().")
        if len(set(self.over)) < len(self.over):
            raise ValueError(f"{self.name} is over the same dimension twice.")


@dataclass(frozen=True, eq=False)
class Parameter(Symbol):
    """Data, which is given when the model is solved."""


@dataclass(frozen=True, eq=False)
class Position(Expression):
    """Data: 0, 1, 2 and so on along a dimension."""

    along: Dimension


@dataclass(frozen=True, eq=False)
class Add(Expression):
    terms: tuple[Expression, ...]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.terms


@dataclass(frozen=True, eq=False)
class Scale(Expression):
    factor: Expression
    operand: Expression

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.factor, self.operand

    @property
    def negates(self) -> bool:
        return isinstance(self.factor, Constant) and self.factor.value == -1 and not self.factor.over


@dataclass(frozen=True, eq=False)
class Unary(Expression):
    operand: Expression

    @property
    def children(self) -> tuple[Expression, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False)
class Sum(Unary):
    over: tuple[Dimension, ...]


@dataclass(frozen=True, eq=False)
class SumBy(Unary):
    index: Parameter
    into: Dimension

    @property
    def along(self) -> Dimension:
        return self.index.over[0]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operand, self.index


@dataclass(frozen=True, eq=False)
class Take(Unary):
    """The transpose of a grouped sum."""

    index: Parameter
    along: Dimension

    @property
    def into(self) -> Dimension:
        return self.index.over[0]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operand, self.index


@dataclass(frozen=True, eq=False)
class Shift(Unary):
    along: Dimension
    by: int


@dataclass(frozen=True)
class Label:
    value: Hashable


@dataclass(frozen=True, eq=False)
class Select(Unary):
    along: Dimension
    position: int | Label


@dataclass(frozen=True, eq=False)
class Mask(Unary):
    where: Expression

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operand, self.where


@dataclass(frozen=True, eq=False)
class Apply(Expression):
    function: Literal["min", "max", "given", "inverse"] | Sense
    arguments: tuple[Expression, ...]

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.arguments


@dataclass(frozen=True, eq=False)
class Relation:
    left: Expression
    sense: Sense
    right: Expression

    def __bool__(self) -> bool:
        raise TypeError(
            "A relation has no truth value. Write `a <= x <= b` as two constraints, and join conditions by & or |."
        )

    def __and__(self, other: Condition) -> Relation:
        """The right side is not looked at where the left fails, so `given(p) & (p > 0)` copes with NaN."""
        return as_data(other, "A condition").mask(self) != 0

    def __rand__(self, other: Expression) -> Relation:
        return (other != 0) & self

    def __or__(self, other: Condition) -> Relation:
        return ~(~self & (as_data(other, "A condition") == 0))

    def __ror__(self, other: Expression) -> Relation:
        return (other != 0) | self

    def __invert__(self) -> Relation:
        return as_expression(self) == 0


def as_expression(operand: Operand) -> Expression:
    if isinstance(operand, Expression):
        return operand
    if isinstance(operand, Relation):
        sides = (as_data(side, "A condition") for side in (operand.left, operand.right))
        return Apply(operand.sense, tuple(sides))
    if not hasattr(operand, "__float__") or getattr(operand, "shape", ()) != ():
        raise TypeError(f"A {type(operand).__name__} cannot be part of an expression. Give it as a Parameter's data.")
    if math.isnan(operand):
        raise ValueError("NaN cannot be part of an expression.")
    return Constant(float(operand))


def as_data(operand: Operand, role: str) -> Expression:
    expression = as_expression(operand)
    if not expression.is_data:
        raise TypeError(f"{role} must be free of variables, or the model would not be linear.")
    return expression


def _terms(expression: Expression) -> tuple[Expression, ...]:
    return expression.terms if isinstance(expression, Add) else (expression,)
