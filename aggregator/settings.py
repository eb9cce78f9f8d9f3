"""The choices that shape a plan, and those that shape how it is solved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .backends import Backend, Options, find_backend
from .errors import InputError, shown

METHODS = ("robust", "deterministic", "pooled", "uncontrolled")
PAPER_METHODS = METHODS[:2]
PENALTY_PER_KWH = 1000.0
SHORTFALL_PRICE_MULTIPLE = 3
"""The default shortfall price, in mean absolute day-ahead prices."""
MAX_WEEKS = 52


@dataclass(frozen=True, kw_only=True)
class Settings:
    step: int = 15
    """Minutes in a period."""
    site_limit_kw: float | None = None
    price_basis: str | None = None
    strict_paper: bool = False
    weeks: int = 4
    sure_share: float = 1.0
    """The share of the weeks in which a vehicle must have been plugged in, for a period to count as sure."""
    possible_share: float = 0.0
    """The same for possible; once is always needed."""
    k_margin: int = 0
    """Periods taken off K. More is safer."""
    shortfall_price: float | None = None
    """Per kWh."""

    def __post_init__(self) -> None:
        if self.step not in (15, 30, 60):
            raise InputError("--step must be 15, 30 or 60 minutes.")
        if self.price_basis not in (None, "forecast", "published"):
            raise InputError("--price-basis must be forecast or published.")
        require_between("--site-limit-kw", self.site_limit_kw, 0, 1e9)
        require_between("--weeks", self.weeks, 1, MAX_WEEKS, whole=True)
        require_between("--sure-share", self.sure_share, 0, 1)
        require_between("--possible-share", self.possible_share, 0, 1)
        require_between("--k-margin", self.k_margin, -100, 100, whole=True)
        require_between("--shortfall-price", self.shortfall_price, 0, 1e6)


@dataclass(frozen=True, kw_only=True)
class Solving:
    backend: str | Backend = "auto"
    solver: str | None = None
    time_limit: float | None = None
    """Seconds for each plan."""
    gap: float = 0.0
    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        _ = self.options, self.backend_name  # both refuse what they cannot use

    @property
    def backend_name(self) -> str:
        return find_backend(self.backend).name

    @property
    def options(self) -> Options:
        return Options(self.solver and self.solver.lower(), self.time_limit, self.gap)


def require_between(flag: str, value: float | None, lowest: float, highest: float, *, whole: bool = False) -> None:
    if value is not None and not (lowest <= value <= highest and (not whole or value == math.floor(value))):
        raise InputError(f"{flag} must be a {'whole ' * whole}number from {lowest:,.12g} to {highest:,.12g}.")


def as_list(values: str | Sequence[str]) -> list[str]:
    """From `a,b` or a sequence, without repeats."""
    return list(dict.fromkeys(each.strip() for each in (values.split(",") if isinstance(values, str) else values)))


def method_names(methods: str | Sequence[str], allowed: Sequence[str] = METHODS) -> list[str]:
    names = as_list(methods) or [""]
    if unknown := [name for name in names if name not in allowed]:
        raise InputError(f"--method cannot be '{shown(unknown[0])}' here. Choose from: {', '.join(allowed)}.")
    return names


def method_name(method: str, allowed: Sequence[str] = METHODS) -> str:
    return method_names([method], allowed)[0]
