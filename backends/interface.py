"""What a backend is asked, and what it answers."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evagg.formulation import Array, Check, Problem, Values

PHASES = ("build", "handover", "solve", "readback", "check")

# Tighter than the solvers' defaults: a slack of 1e-6 kWh at a penalty of 1000 would show in the objective.
HIGHS_TOLERANCES = {"mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-8}
CBC_SETTINGS: dict[str, float | str] = {
    **dict.fromkeys(("primalTolerance", "integerTolerance", "increment", "allowableGap"), 1e-9),
    "preprocess": "off",  # it keeps tolerances of its own, and saves no time on these models
}
SCIP_SETTINGS: dict[str, float | str] = {"numerics/feastol": 1e-8}


class BackendError(ValueError):
    """The request cannot be served as it stands: an unknown backend or solver, or a case too large."""


class DeclinedError(Exception):
    """A backend leaves a problem to its fallback. The argument says why, as a sentence without its full stop."""


class Termination(StrEnum):
    """Why a solve stopped, from best to worst. Whether there is a solution is a separate fact."""

    OPTIMAL = "optimal"
    WITHIN_GAP = "within_gap"
    TIME_LIMIT = "time_limit"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    """The solver gave up, or returned values that break the model."""


@dataclass(frozen=True)
class Options:
    solver: str | None = None
    time_limit_seconds: float | None = None
    """For the whole solve, however many batches it takes. Without it, a batch with whole numbers has ten minutes."""
    gap: float = 0.0
    split: bool = True
    """Whether independent parts are solved apart."""
    max_nodes: int | None = None
    """Of branch and bound, in HiGHS and CBC."""
    simplex: bool = False
    """Whether HiGHS takes a linear programme as it stands, by the dual simplex method. That suits a sparse network."""
    batch_size: int | None = None
    """How many independent members to build and solve as one model, if not as many as suit the backend."""
    threads: int | None = None
    """How many independent members to search at once, if not one for each core."""
    independent: bool = False
    """Whether a library must call its solver itself, even where handing over its arrays would be quicker."""
    seed: int | None = None
    """Of CBC's random choices, from 1."""

    def __post_init__(self) -> None:
        if self.time_limit_seconds is not None and not 0 < self.time_limit_seconds < float("inf"):
            raise BackendError("--time-limit must be a number of seconds above zero.")
        if self.batch_size is not None and self.batch_size < 1:
            raise BackendError("A batch must have one member or more.")
        if self.threads is not None and self.threads < 1:
            raise BackendError("A solve needs one thread or more.")
        if not 0 <= self.gap <= 1:
            raise BackendError("--gap must be a share between 0 and 1, such as 0.01.")

    def after(self, seconds: float) -> Options:
        """With what is left of the time limit; once it has run out, a moment in which to say so."""
        if self.time_limit_seconds is None:
            return self
        return replace(self, time_limit_seconds=max(self.time_limit_seconds - seconds, 1e-6))


@dataclass(frozen=True, eq=False)
class Answer:
    termination: Termination
    values: Values | None = None
    certified: int = 0
    """How many vehicles were proven optimal without solving their full model."""
    gap: float | None = None
    """Where the values are not proven optimal: the most by which they may cost too much, if that is known."""
    duals: Values | None = None
    """For the model's priced rows: what a unit more on the right would save, at the margin."""
    stopped: Array | None = None
    """The members at which the time limit stopped it, if it searched them apart."""
    died: str | None = None
    """The solver, if it ended without an answer."""
    fixed: bool = False
    """Whether the duals are those with the integers fixed."""
    route: tuple[str, ...] = ()
    """How it was solved and why, in sentences, where there was a choice."""

    def after(self, seconds: float, options: Options) -> Answer:
        """Given how long it took. CBC may call a model infeasible when it only ran out of time."""
        is_late = self.values is None and not self.died and seconds >= (options.time_limit_seconds or np.inf)
        return replace(self, termination=Termination.TIME_LIMIT) if is_late else self


class Settled(NamedTuple):
    """Members that a backend has proven optimal, and checked, without a solver."""

    positions: Array
    problem: Problem
    """Of those members alone."""
    values: Values
    check: Check
    route: tuple[str, ...]


class Focus(NamedTuple):
    """The members that a backend is searching, and how many it has done."""

    members: Array
    done: int


class Stopwatch:
    """Seconds by phase. Time in an inner phase does not count for the one around it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys(PHASES, 0.0)
        self.focus: Focus | None = None
        self._open: list[str] = []

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        self._open.append(name)
        try:
            yield
        finally:
            elapsed = time.perf_counter() - started
            self.seconds[self._open.pop()] += elapsed
            if self._open:
                self.seconds[self._open[-1]] -= elapsed

    def add(self, seconds: dict[str, float]) -> None:
        for name, elapsed in seconds.items():
            self.seconds[name] += elapsed


def cbc_settings(options: Options) -> dict[str, float | str]:
    own = {"maxNodes": options.max_nodes, "randomSeed": options.seed, "randomCbcSeed": options.seed}
    return CBC_SETTINGS | {name: value for name, value in own.items() if value is not None}


def scip_outcome(scip: Any) -> tuple[Termination, bool]:
    """Asked of SCIP itself, since both libraries blur its endings."""
    termination = {
        "optimal": Termination.OPTIMAL,
        "gaplimit": Termination.WITHIN_GAP,
        "timelimit": Termination.TIME_LIMIT,
        "unbounded": Termination.UNBOUNDED,
        "inforunbd": Termination.INFEASIBLE_OR_UNBOUNDED,
        "infeasible": Termination.INFEASIBLE,
    }.get(scip.getStatus(), Termination.FAILED)
    stopped_short = termination in (Termination.WITHIN_GAP, Termination.TIME_LIMIT)
    return termination, termination is Termination.OPTIMAL or (stopped_short and scip.getNSols() > 0)


def has_loose_ray(cost: Array, lower: Array, upper: Array, columns_in_rows: Array) -> bool:
    """Whether a variable that is in no row lowers the cost without end. CBC may call such a model optimal."""
    is_endless = ((cost > 0) & (lower == -np.inf)) | ((cost < 0) & (upper == np.inf))
    is_endless[columns_in_rows] = False
    return bool(is_endless.any())


def gives_duals(solver: str, problem: Problem) -> bool:
    """Whether duals are wanted, and the solver's can be trusted. SCIP's presolve spoils its own."""
    return bool(problem.model.priced) and not problem.model.has_integers and solver in ("highs", "cbc")


def suits_interior_point(problem: Problem) -> bool:
    """A large linear programme in one piece is degenerate enough to stall the simplex method."""
    model = problem.model
    return not model.has_integers and model.split_dimension is None and problem.count(model.variables) > 5000


Run: TypeAlias = Callable[[Problem, Options, Stopwatch], Answer]
