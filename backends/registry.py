"""The backends by name. A backend's library is imported only when it is used."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from evagg.formulation import Problem

from .interface import BackendError, Run

DEFAULT = "auto"


@dataclass(frozen=True)
class Backend:
    name: str
    module: str
    """Provides `run(problem, options, watch)` and `solvers()`, whose first entry is the default.

    With `render(problem, labels)` and `read_back(native, problem, labels)`, it hands out its library's own models.
    """
    batch_size: int
    """How many independent vehicles of a mixed-integer model to hand to it together."""
    lp_batch_size: int
    max_variables: int
    max_coupled_variables: int
    """The limit for a problem that is solved in one piece."""
    settles: bool = False
    """Whether its module has `settle(problem, watch)`, which proves members optimal before any batch is cut."""
    group_batch_size: int | None = None
    """How many vehicles to solve together where a model splits into groups, if not as many as otherwise."""
    fallback: str | None = None
    """The backend that takes what it declines or fails on. One that has none solves any model as it is written."""

    @property
    def is_general(self) -> bool:
        """Whether it solves any model as it is written."""
        return self.fallback is None

    @property
    def ways_out(self) -> list[str]:
        """Of a search that takes too long."""
        return [f"use --backend {DEFAULT}"] if self.is_general else []

    @property
    def library(self) -> Any:
        return import_module(self.module, __package__)

    def load(self, solver: str | None = None) -> Run:
        module = self.library
        if solver is not None and solver not in module.solvers():
            installed = ", ".join(module.solvers())
            raise BackendError(f"Backend {self.name} has no solver {solver!r}. Give --solver one of: {installed}.")
        run: Run = module.run
        return run

    def require_room(self, problem: Problem, coupled: bool) -> None:
        size = problem.count(problem.model.variables)
        if size <= self._limit(coupled):
            return
        larger = [other.name for other in BACKENDS.values() if size <= other._limit(coupled)]
        cure = f"Use --backend {larger[0]}." if larger else "No backend serves it: plan the fleet in parts."
        raise BackendError(
            f"This case has {size:,} variables{' in one piece' if coupled else ''}, "
            f"and the limit of backend {self.name} is {self._limit(coupled):,}. {cure}"
        )

    def _limit(self, coupled: bool) -> int:
        return self.max_coupled_variables if coupled else self.max_variables


# HiGHS and CBC slow down on many vehicles at once, so each backend searches a mixed-integer batch block by block.
BACKENDS = {
    backend.name: backend
    for backend in (
        Backend(
            DEFAULT,
            ".specialised.auto_backend",
            25,
            25,
            4_000_000_000,
            100_000_000,
            settles=True,
            fallback="highs",
            group_batch_size=250,
        ),
        Backend("highs", ".renderers.highs_backend", 200, 25, 16_000_000, 4_000_000),
        Backend("linopy", ".renderers.linopy_backend", 200, 200, 16_000_000, 4_000_000),
        Backend("pulp", ".renderers.pulp_backend", 16, 10, 8_000_000, 1_000_000),
    )
}


def find_backend(backend: str | Backend) -> Backend:
    if isinstance(backend, Backend):
        return backend
    if backend not in BACKENDS:
        raise BackendError(f"There is no backend {backend!r}. Choose one of: {', '.join(BACKENDS)}.")
    return BACKENDS[backend]
