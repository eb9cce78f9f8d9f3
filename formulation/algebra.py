"""Linear expressions over named dimensions, as immutable nodes.

The operators are a closed set: add, scale, sum, grouped sum, take, cyclic shift, select and mask. `Apply`
adds a few functions that only data may pass through, so a backend never has to render it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, TypeAlias

Operand: TypeAlias = "Expression | float"
Sense: TypeAlias = Literal["<=", ">=", "=="]


@dataclass(frozen=True)
class Dimension:
    name: str
    symbol: str


class Expression:
    """An array of affine functions of the variables. Operands broadcast by dimension name."""

    @property
    def children(self) -> tuple[Expression, ...]:
        return ()

    @cached_property
    def dims(self) -> frozenset[Dimension]:
        inherited = frozenset[Dimension]().union(*(child.dims for child in self.children))
        match self:
            case Constant(over=over) | Parameter(over=over) | Variable(over=over):
                return frozenset(over)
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
        return not isinstance(self, Variable) and all(child.is_data for child in self.children)

    def walk(self) -> Iterator[Expression]:
        yield self
        for child in self.children:
            yield from child.walk()

    def sum(self, *over: Dimension) -> Expression:
        """Sum over the dimensions given, or over all of them."""
        self._require(*over)
        return Sum(self, over or tuple(sorted(self.dims, key=lambda dim: dim.name)))

    def sum_by(self, index: Parameter, *, into: Dimension) -> Expression:
        """Sum over the index's one dimension, each term into the position that it names; a negative one names none."""
        if len(index.over) != 1 or into in self.dims:
            raise ValueError(f"A grouped sum needs an index over one dimension, and no {into.name} in its terms.")
        self._require(*index.over)
        return SumBy(self, index, into)

    def take(self, index: Parameter, *, along: Dimension) -> Expression:
        """For each entry of the index, the value at the position that it names; a negative one names zero."""
        if len(index.over) != 1 or index.over[0] in self.dims:
            raise ValueError("To take, the index must be over one dimension, which the expression does not have.")
        self._require(along)
        return Take(self, index, along)

    def shift(self, along: Dimension, by: int = 1) -> Expression:
        """The value `by` positions earlier, wrapping round from the first to the last."""
        self._require(along)
        return Shift(self, along, by)

    def select(self, along: Dimension, position: int) -> Expression:
        self._require(along)
        return Select(self, along, position)

    def mask(self, where: Expression) -> Expression:
        """The value where the condition is not zero, and zero elsewhere."""
        return Mask(self, _data(where, "A mask"))

    def _require(self, *dims: Dimension) -> None:
        if missing := [dim.name for dim in dims if dim not in self.dims]:
            raise ValueError(f"The expression has no dimension {', '.join(missing)}.")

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
        return Scale(_data(other, "One factor of a product"), self)

    def __rmul__(self, other: float) -> Expression:
        return as_expression(other) * self

    def __truediv__(self, other: Operand) -> Expression:
        return Apply("inverse", (_data(other, "A divisor"),)) * self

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
class Parameter(Expression):
    name: str
    symbol: str
    over: tuple[Dimension, ...]
    description: str


@dataclass(frozen=True, eq=False)
class Variable(Expression):
    """A decision. Outside `where` it does not exist, and counts as zero."""

    name: str
    symbol: str
    over: tuple[Dimension, ...]
    description: str
    _: KW_ONLY
    lower: Operand | None = None
    upper: Operand | None = None
    integer: bool = False
    where: Expression | None = None

    @property
    def domain(self) -> tuple[Expression, ...]:
        """The data that bound the variable, or say where it exists."""
        return tuple(part for part in (self.lower, self.upper, self.where) if isinstance(part, Expression))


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


@dataclass(frozen=True, eq=False)
class Select(Unary):
    along: Dimension
    position: int


@dataclass(frozen=True, eq=False)
class Mask(Unary):
    where: Expression

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operand, self.where


@dataclass(frozen=True, eq=False)
class Apply(Expression):
    function: Literal["min", "max", "given", "inverse"]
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
        raise TypeError("A relation has no truth value. Write `a <= x <= b` as two constraints.")


def minimum(first: Operand, second: Operand) -> Expression:
    return Apply("min", (_data(first, "A minimum"), _data(second, "A minimum")))


def maximum(first: Operand, second: Operand) -> Expression:
    return Apply("max", (_data(first, "A maximum"), _data(second, "A maximum")))


def given(parameter: Parameter) -> Expression:
    """One where the parameter has a value, zero where it is NaN or infinite."""
    return Apply("given", (parameter,))


def as_expression(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else Constant(float(operand))


def _data(operand: Operand, role: str) -> Expression:
    expression = as_expression(operand)
    if not expression.is_data:
        raise TypeError(f"{role} must be free of variables, or the model would not be linear.")
    return expression


def _terms(expression: Expression) -> tuple[Expression, ...]:
    return expression.terms if isinstance(expression, Add) else (expression,)
