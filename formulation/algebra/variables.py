"""Decisions, with their bounds and where they exist."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from .expressions import Condition, Expression, Operand, Symbol, as_expression


@dataclass(frozen=True, eq=False)
class Variable(Symbol):
    """A decision. Outside `where` it does not exist, and counts as zero."""

    _: KW_ONLY
    lower: Operand | None = None
    upper: Operand | None = None
    integer: bool = False
    where: Condition | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for part in self.domain:
            if not part.is_data:
                raise TypeError(
                    f"The bounds and the `where` of {self.name} must be free of variables. Write a Constraint instead."
                )
            if beyond := sorted(dim.name for dim in part.dims - self.dims):
                raise ValueError(f"A bound or the `where` of {self.name} varies by {beyond[0]}, and it does not.")

    @cached_property
    def is_data(self) -> bool:
        return False

    @cached_property
    def domain(self) -> tuple[Expression, ...]:
        """The data that bound the variable, or say where it exists."""
        return tuple(as_expression(part) for part in (self.lower, self.upper, self.where) if part is not None)
