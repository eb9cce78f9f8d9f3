"""A model is data: dimensions, variables, described constraints and an objective."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from .algebra import (
    Add,
    Condition,
    Constant,
    Dimension,
    Expression,
    Maximised,
    Parameter,
    Position,
    Relation,
    Scale,
    Select,
    Shift,
    Sum,
    SumBy,
    Take,
    Unary,
    Variable,
    as_data,
    as_expression,
    maximise,
)


@dataclass(frozen=True, eq=False)
class Constraint:
    """One row for each combination of the relation's dimensions at which `where` holds."""

    name: str
    description: str
    relation: Relation
    where: Condition | None = None
    priced: bool = False
    """Whether a solution is to say what a unit more on the right would be worth."""

    def __post_init__(self) -> None:
        if not isinstance(self.relation, Relation) or self.relation.sense not in ("<=", ">=", "=="):
            raise TypeError(f"Constraint {self.name} needs a name, a description, and a relation by <=, >= or ==.")
        if self.where is not None:
            as_data(self.where, f"The `where` of {self.name}")

    @cached_property
    def residual(self) -> Expression:
        """The left side minus the right."""
        return self.relation.left - self.relation.right

    @cached_property
    def parts(self) -> tuple[Expression, ...]:
        return (self.residual,) if self.where is None else (self.residual, as_expression(self.where))

    @cached_property
    def dims(self) -> frozenset[Dimension]:
        return frozenset[Dimension]().union(*(part.dims for part in self.parts))


@dataclass(frozen=True, eq=False)
class Model:
    """Variables, constraints and an objective. It holds no data, and never changes."""

    name: str
    dims: tuple[Dimension, ...]
    variables: tuple[Variable, ...]
    objective: Expression
    constraints: tuple[Constraint, ...]

    def __post_init__(self) -> None:
        names = [variable.name for variable in self.variables] + [row.name for row in self.constraints]
        for group in (names, [dim.name for dim in self.dims]):
            if repeated := {name for name in group if group.count(name) > 1}:
                raise ValueError(f"Model {self.name} uses the name {min(repeated)} twice.")
        if not isinstance(self.objective, Expression):
            object.__setattr__(self, "objective", as_expression(self.objective))
        if self.objective.dims:
            raise ValueError(f"The objective of {self.name} must be summed over all its dimensions.")
        shapes: dict[tuple[type, str], frozenset[Dimension]] = {
            (Variable, variable.name): variable.dims for variable in self.variables
        }
        listed = set(self.dims)
        for node in self.nodes():
            if isinstance(node, Variable) and (Variable, node.name) not in shapes:
                raise ValueError(f"Model {self.name} uses the variable {node.name} without listing it.")
            if (
                isinstance(node, Variable | Parameter)
                and shapes.setdefault((type(node), node.name), node.dims) != node.dims
            ):
                raise ValueError(f"Model {self.name} has two of {node.name}, over different dimensions.")
            if isinstance(node, Maximised) and node is not self.objective:
                raise ValueError(f"In model {self.name}, `maximise` must enclose the whole objective.")
            if not node.dims <= listed:
                unlisted = min(dim.name for dim in node.dims - listed)
                raise ValueError(f"Model {self.name} uses the dimension {unlisted} without listing it.")

    @classmethod
    def of(cls, name: str, objective: Expression, *constraints: Constraint) -> Model:
        """With the dimensions and variables that the objective and the constraints use."""
        return cls(name, (), (), Constant(0.0), ())._with(objective, constraints)

    def subject_to(self, *constraints: Constraint) -> Model:
        """With more rows, and any new variables and dimensions of theirs."""
        return self._with(self.objective, constraints)

    def minimise(self, objective: Expression) -> Model:
        """With this objective in place of its own."""
        return self._with(objective, ())

    def maximise(self, objective: Expression) -> Model:
        return self._with(maximise(objective), ())

    def _with(self, objective: Expression, constraints: tuple[Constraint, ...]) -> Model:
        parts = (as_expression(objective), *(part for row in constraints for part in row.parts))
        variables = {variable.name: variable for variable in self.variables}
        for node in _walk(parts):
            if not isinstance(node, Variable):
                continue
            first = variables.setdefault(node.name, node)
            if first is not node and all(first is not own for own in self.variables) and repr(first) != repr(node):
                raise ValueError(f"Model {self.name} has two different variables named {node.name}.")
        dims = dict.fromkeys(self.dims)
        for node in _walk((*variables.values(), *parts, *(part for v in variables.values() for part in v.domain))):
            dims |= dict.fromkeys(node.over if isinstance(node, Variable | Parameter) else ())
        for node in _walk(parts):
            dims |= dict.fromkeys(sorted(node.dims, key=lambda dim: dim.name))
        return Model(self.name, tuple(dims), tuple(variables.values()), objective, (*self.constraints, *constraints))

    @property
    def maximises(self) -> bool:
        return isinstance(self.objective, Maximised)

    @property
    def goal(self) -> Expression:
        """The objective as it was written. `objective` is always what is minimised."""
        return self.objective.operand if isinstance(self.objective, Maximised) else self.objective

    @cached_property
    def priced(self) -> tuple[Constraint, ...]:
        return tuple(row for row in self.constraints if row.priced)

    @cached_property
    def selections(self) -> tuple[Select, ...]:
        return tuple(node for node in self.nodes() if isinstance(node, Select))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple({node.name: node for node in self.nodes() if isinstance(node, Parameter)}.values())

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
        sums = (node for node in self.nodes() if isinstance(node, SumBy))
        return None if self.split_dimension else next((node for node in sums if self._splits_into(node)), None)

    def _splits_into(self, grouped: SumBy) -> bool:
        members, groups = grouped.along, grouped.into

        def stays_within(node: Expression) -> bool:
            if isinstance(node, SumBy) and (node.index.name, node.into) == (grouped.index.name, groups):
                return stays_within(node.operand)
            return (
                not {members, groups} <= node.dims
                and not crosses(node, members)
                and not crosses(node, groups)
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
            bool(self.variables)
            and all(dim in variable.dims for variable in self.variables)
            and all(dim in constraint.dims for constraint in self.constraints)
            and not any(spans(part, dim) for part in self._feasible_set())
            and _adds_up_along(self.objective, dim)
        )

    def _feasible_set(self) -> Iterator[Expression]:
        for constraint in self.constraints:
            yield from constraint.parts
        for variable in self.variables:
            yield from (variable, *variable.domain)

    def nodes(self) -> Iterator[Expression]:
        return _walk((self.objective, *self._feasible_set()))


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


def _walk(expressions: Iterable[Expression]) -> Iterator[Expression]:
    for expression in expressions:
        yield from expression.walk()


def spans(expression: Expression, dim: Dimension) -> bool:
    return any(crosses(node, dim) for node in expression.walk())


def crosses(node: Expression, dim: Dimension) -> bool:
    """Whether the node's value at one member of the dimension depends on the others."""
    return (
        (isinstance(node, Sum) and dim in node.over)
        or (isinstance(node, SumBy | Take) and dim in (node.along, node.into))
        or (isinstance(node, Shift | Select | Position) and node.along == dim)
    )


def _adds_up_along(objective: Expression, dim: Dimension) -> bool:
    match objective:
        case Add(terms):
            return all(_adds_up_along(term, dim) for term in terms)
        case Scale(factor, operand):
            return dim not in factor.dims and not spans(factor, dim) and _adds_up_along(operand, dim)
        case Sum(operand, over):
            return not spans(operand, dim) if dim in over else _adds_up_along(operand, dim)
    return False
