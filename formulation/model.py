"""A model is data: dimensions, variables, described constraints and an objective to minimise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from .algebra import (
    Add,
    Constant,
    Dimension,
    Expression,
    Parameter,
    Relation,
    Scale,
    Select,
    Shift,
    Sum,
    SumBy,
    Take,
    Unary,
    Variable,
)


@dataclass(frozen=True, eq=False)
class Constraint:
    """One row for each combination of the relation's dimensions at which `where` is not zero."""

    name: str
    description: str
    relation: Relation
    where: Expression | None = None
    priced: bool = False
    """Whether a solution is to say what a unit more on the right would be worth."""

    @cached_property
    def residual(self) -> Expression:
        """The left side minus the right."""
        return self.relation.left - self.relation.right

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.residual,) if self.where is None else (self.residual, self.where)

    @cached_property
    def dims(self) -> frozenset[Dimension]:
        return frozenset[Dimension]().union(*(part.dims for part in self.parts))


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    dims: tuple[Dimension, ...]
    variables: tuple[Variable, ...]
    objective: Expression
    constraints: tuple[Constraint, ...]

    def __post_init__(self) -> None:
        names = [variable.name for variable in self.variables] + [row.name for row in self.constraints]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"Model {self.name} uses the name {min(repeated)} twice.")
        if self.objective.dims:
            raise ValueError(f"The objective of {self.name} must be summed over all its dimensions.")
        for node in self._nodes():
            if isinstance(node, Variable) and node.name not in names:
                raise ValueError(f"Model {self.name} uses the variable {node.name} without listing it.")
            if not node.dims <= set(self.dims):
                raise ValueError(f"Model {self.name} uses a dimension without listing it.")

    def subject_to(self, *constraints: Constraint) -> Model:
        return replace(self, constraints=self.constraints + constraints)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple({node.name: node for node in self._nodes() if isinstance(node, Parameter)}.values())

    @property
    def has_integers(self) -> bool:
        return any(variable.integer for variable in self.variables)

    @cached_property
    def split_dimension(self) -> Dimension | None:
        """The first dimension that nothing spans: along it, the model is many independent ones."""
        return next((dim for dim in self.dims if self._splits_along(dim)), None)

    @cached_property
    def grouping(self) -> SumBy | None:
        """A grouped sum that is all that ties its terms together: each group is then an independent model."""
        sums = (node for node in self._nodes() if isinstance(node, SumBy))
        return None if self.split_dimension else next((node for node in sums if self._splits_into(node)), None)

    def _splits_into(self, grouped: SumBy) -> bool:
        members, groups = grouped.along, grouped.into

        def stays_within(node: Expression) -> bool:
            if isinstance(node, SumBy) and (node.index.name, node.into) == (grouped.index.name, groups):
                return stays_within(node.operand)
            return (
                not {members, groups} <= node.dims
                and not _crosses(node, members)
                and not _crosses(node, groups)
                and all(map(stays_within, node.children))
            )

        return (
            all(members in variable.dims for variable in self.variables)
            and all(len({members, groups} & constraint.dims) == 1 for constraint in self.constraints)
            and all(map(stays_within, self._feasible_set()))
            and _adds_up_along(self.objective, members)
            and not any(groups in node.dims for node in self.objective.walk())
        )

    def _splits_along(self, dim: Dimension) -> bool:
        return (
            all(dim in variable.dims for variable in self.variables)
            and all(dim in constraint.dims for constraint in self.constraints)
            and not any(_spans(part, dim) for part in self._feasible_set())
            and _adds_up_along(self.objective, dim)
        )

    def _feasible_set(self) -> Iterator[Expression]:
        for constraint in self.constraints:
            yield from constraint.parts
        for variable in self.variables:
            yield from (variable, *variable.domain)

    def _nodes(self) -> Iterator[Expression]:
        for expression in (self.objective, *self._feasible_set()):
            yield from expression.walk()


@lru_cache(maxsize=256)
def linear_part(expression: Expression) -> Expression | None:
    """The expression without its constant terms, over the same dimensions; None if it is all constant."""
    if expression.is_data:
        return None
    if isinstance(expression, Add):
        linear = Add(tuple(part for part in map(linear_part, expression.terms) if part is not None))
        lost = tuple(expression.dims - linear.dims)
        return Scale(Constant(1.0, lost), linear) if lost else linear
    if isinstance(expression, Scale | Unary):
        operand = linear_part(expression.operand)
        assert operand is not None
        return replace(expression, operand=operand)
    return expression


def _spans(expression: Expression, dim: Dimension) -> bool:
    return any(_crosses(node, dim) for node in expression.walk())


def _crosses(node: Expression, dim: Dimension) -> bool:
    return (
        (isinstance(node, Sum) and dim in node.over)
        or (isinstance(node, SumBy | Take) and dim in (node.along, node.into))
        or (isinstance(node, Shift | Select) and node.along == dim)
    )


def _adds_up_along(objective: Expression, dim: Dimension) -> bool:
    match objective:
        case Add(terms):
            return all(_adds_up_along(term, dim) for term in terms)
        case Scale(factor, operand):
            return dim not in factor.dims and not _spans(factor, dim) and _adds_up_along(operand, dim)
        case Sum(operand, over):
            return not _spans(operand, dim) if dim in over else _adds_up_along(operand, dim)
    return False
