"""An adversary's linear programme, and what follows from it by duality.

The adversary minimises `Σ weight · variable` over a set of linear rows, and the weights may be the planner's
variables. Any feasible duals bound that minimum from below, and dual feasibility is linear in the weights. So
"the worst case is at least X" becomes plain rows of the planner's model.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, reduce
from operator import add

from .algebra import (
    Add,
    Constant,
    Dimension,
    Expression,
    Mask,
    Operand,
    Position,
    Scale,
    Select,
    Shift,
    Sum,
    SumBy,
    Take,
    Unary,
    Variable,
    as_expression,
)
from .model import Constraint, crosses, linear_part


@dataclass(frozen=True, eq=False)
class WorstCase:
    minimise: Mapping[Variable, Operand]
    """Each of the adversary's variables, and its weight."""
    over: tuple[Constraint, ...]
    """The uncertainty set, with the variables' own bounds. It must not be empty."""
    _: KW_ONLY
    per: tuple[Dimension, ...] = ()
    """There is a separate adversary for each member of these dimensions."""
    symbols: Mapping[str, str] = field(default_factory=dict)
    """For LaTeX: the symbol of a row's dual, by the row's name."""

    def __post_init__(self) -> None:
        own = {variable.name for variable in self.minimise}
        for variable, weight in self.minimise.items():
            if variable.integer:
                raise ValueError(
                    f"The adversary's {variable.name} is an integer, and duality needs a linear programme."
                )
            if not set(self.per) | as_expression(weight).dims <= variable.dims:
                raise ValueError(
                    f"The adversary's {variable.name} must have the dimensions of its weight and of `per`."
                )
            if _variables(as_expression(weight)) & own:
                raise ValueError(f"The weight of {variable.name} must be free of the adversary's variables.")
        for row in self.over:
            if strangers := _variables(row.residual) - own:
                raise ValueError(
                    f"The row {row.name} of an uncertainty set uses {min(strangers)}, which is not the adversary's. "
                    "List it in `minimise`, with a weight of 0 if need be."
                )
            if any(dim not in row.dims or _ties(row.residual, dim) for dim in self.per):
                raise ValueError(f"The row {row.name} ties together adversaries that `per` says are separate.")

    def subject_to(self, *rows: Constraint) -> WorstCase:
        """The same adversary, in a smaller set."""
        return replace(self, over=(*self.over, *rows))

    @cached_property
    def duals(self) -> tuple[Variable, ...]:
        """For each row, and each bound but a lower one of zero: `NAME_dual`."""
        return tuple(map(self._dual, self._rows))

    @cached_property
    def value(self) -> Expression:
        """The dual objective, for each adversary. Under `dual_feasibility`, nothing in the set gives less."""
        by_dims: dict[tuple[Dimension, ...], list[Expression]] = defaultdict(list)
        for row, dual in zip(self._rows, self.duals, strict=True):
            if (side := _right_side(row)) is not None:
                side = side if row.where is None else side.mask(row.where)
                by_dims[tuple(dim for dim in dual.over if dim not in self.per)].append(side * dual)
        sums = [Sum(reduce(add, terms), dims) if dims else reduce(add, terms) for dims, terms in by_dims.items()]
        return reduce(add, sums) if sums else Constant(0.0, self.per)

    @cached_property
    def dual_feasibility(self) -> tuple[Constraint, ...]:
        """One family of rows for each of the adversary's variables."""
        terms: dict[str, list[Expression]] = defaultdict(list)
        for row, dual in zip(self._rows, self.duals, strict=True):
            if (linear := linear_part(row.residual)) is not None:
                for variable, term in _transposed(linear, dual, row.dims):
                    terms[variable.name].append(term)
        rows = []
        for variable, weight in self.minimise.items():
            paid = reduce(add, terms[variable.name] or [Constant(0.0)])
            paid = _spread(paid, variable.dims - as_expression(weight).dims)
            name = "dual_feasibility" if len(self.minimise) == 1 else f"{variable.name}_dual_feasibility"
            relation = paid <= weight if _is_zero(variable.lower) else paid == weight
            rows.append(Constraint(name, "The duals of the worst case are feasible.", relation, variable.where))
        return tuple(rows)

    def at_least(self, name: str, description: str, floor: Operand) -> tuple[Constraint, ...]:
        """The rows that keep the worst case at or above a floor."""
        feasible = (replace(row, name=f"{name}_{row.name}") for row in self.dual_feasibility)
        return Constraint(name, description, self.value >= floor), *feasible

    def strong_duality(self, attained: Expression) -> Constraint:
        """For a model that holds the adversary's choice too. `attained` is its objective, made linear."""
        description = "Primal and dual objectives meet, so the adversary's choice is a worst case."
        return Constraint("strong_duality", description, self.value == attained)

    @cached_property
    def _rows(self) -> tuple[Constraint, ...]:
        rows = list(self.over)
        for variable in self.minimise:
            for side, bound in (("lower", variable.lower), ("upper", variable.upper)):
                if bound is None or (side == "lower" and _is_zero(bound)) or _is_infinite(bound):
                    continue
                relation = variable >= bound if side == "lower" else variable <= bound
                rows.append(Constraint(f"{variable.name}_{side}", "", relation, variable.where))
        return tuple(rows)

    def _dual(self, row: Constraint) -> Variable:
        sense = row.relation.sense
        order = dict.fromkeys((*self.per, *(dim for each in self.minimise for dim in each.over), *_ordered(row.dims)))
        name = row.name.replace("_", r"\_")
        return Variable(
            f"{row.name}_dual",
            self.symbols.get(row.name, rf"\pi^{{\text{{{name}}}}}"),
            tuple(dim for dim in order if dim in row.dims),
            f"Dual of the worst case's row {row.name}",
            lower=0 if sense == ">=" else None,
            upper=0 if sense == "<=" else None,
            where=row.where,
        )


def _transposed(
    node: Expression, weight: Expression, dims: Collection[Dimension]
) -> Iterator[tuple[Variable, Expression]]:
    """Each variable's coefficient in the sum of `weight · node` over `dims`: every operator, run backwards."""
    if repeated := _ordered(set(dims) - node.dims):
        weight = Sum(_spread(weight, repeated), repeated)
    match node:
        case Variable():
            yield node, weight
        case Add(terms):
            for term in terms:
                yield from _transposed(term, weight, node.dims)
        case Scale(factor, operand):
            yield from _transposed(operand, Scale(factor, weight), node.dims)
        case Mask(operand, where):
            yield from _transposed(operand, weight.mask(where), node.dims)
        case Sum(operand):
            yield from _transposed(operand, weight, operand.dims)
        case Shift(operand, along, by):
            yield from _transposed(operand, weight.shift(along, -by) if along in weight.dims else weight, node.dims)
        case Select(operand, along, position):
            is_chosen = Position(along) == Select(Position(along), along, position)
            yield from _transposed(operand, weight.mask(is_chosen), operand.dims)
        case SumBy(operand, index, into):
            yield from _transposed(operand, _spread(weight, (into,)).take(index, along=into), operand.dims)
        case Take(operand, index, along):
            yield from _transposed(operand, _spread(weight, index.over).sum_by(index, into=along), operand.dims)


def _spread(expression: Expression, dims: Collection[Dimension]) -> Expression:
    lacking = _ordered(set(dims) - expression.dims)
    return Scale(Constant(1.0, lacking), expression) if lacking else expression


def _right_side(row: Constraint) -> Expression | None:
    """With every variable moved to the left. None if it is zero."""
    left, right = _constant_part(row.relation.left), _constant_part(row.relation.right)
    if left is None:
        return right
    return -left if right is None else right - left


def _constant_part(node: Expression) -> Expression | None:
    """Over the same dimensions, unless it is data itself; None if it is zero."""
    if node.is_data:
        return None if _is_zero(node) else node
    if isinstance(node, Add):
        parts = [part for part in map(_constant_part, node.terms) if part is not None]
        return _spread(Add(tuple(parts)), node.dims) if parts else None
    if isinstance(node, Scale | Unary) and (operand := _constant_part(node.operand)) is not None:
        return replace(node, operand=operand)
    return None


def _ties(expression: Expression, dim: Dimension) -> bool:
    return any(crosses(node, dim) for node in expression.walk() if not node.is_data)


def _variables(expression: Expression) -> set[str]:
    return {node.name for node in expression.walk() if isinstance(node, Variable)}


def _is_zero(operand: Operand | None) -> bool:
    return operand is not None and isinstance(node := as_expression(operand), Constant) and node.value == 0


def _is_infinite(operand: Operand) -> bool:
    return isinstance(node := as_expression(operand), Constant) and abs(node.value) == float("inf")


def _ordered(dims: Collection[Dimension]) -> tuple[Dimension, ...]:
    return tuple(sorted(dims, key=lambda dim: dim.name))
