"""Solve one case on several backends, and see whether they agree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

from ..backends import Backend, Termination, find_backend
from ..formulation import Problem
from ..results import Result
from .case import Case
from .method import Optimised
from .solver import Solver, refusing_bad_data

TOLERANCE = 1e-6
"""Relative and absolute: CBC prints eight digits."""
_NO_OPTIMUM = (Termination.INFEASIBLE, Termination.UNBOUNDED)


@dataclass(frozen=True, repr=False)
class Crosscheck(Result):
    glance = ("agree", "tolerance")

    rows: tuple[dict[str, Any], ...]
    notes: tuple[str, ...] = ()

    @property
    def agree(self) -> bool:
        return all(row["agrees"] for row in self.rows)

    @property
    def summary(self) -> dict[str, Any]:
        return {"agree": self.agree, "tolerance": TOLERANCE, "results": list(self.rows), "notes": list(self.notes)}


def agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def run_crosscheck(
    case: Case, methods: Sequence[Optimised], backends: Sequence[str | Backend], solver: Solver
) -> Crosscheck:
    for model in (method.checked_model(case) for method in methods):
        for backend in map(find_backend, backends):
            with refusing_bad_data():
                backend.require_room(
                    Problem.bind(model, case.data), coupled=not (model.split_dimension or model.grouping)
                )
    rows: list[dict[str, Any]] = []
    for method in methods:
        solutions = []
        for backend in map(find_backend, backends):
            solutions.append(
                method.solve(case, Solver(replace(solver.solving, backend=backend), solver.executor, independent=True))
            )
            if solver.progress is not None:
                solver.progress(len(rows) + len(solutions), len(methods) * len(backends))
        objectives = [solution.objective for solution in solutions if solution.objective is not None]
        # Against the median, the backend that is wrong is the one that gets the blame.
        consensus = median_low(objectives) if objectives else math.nan
        for chosen, solution in zip(backends, solutions, strict=True):
            objective, seconds = solution.objective, solution.seconds
            if objective is None:
                agrees = solution.termination in _NO_OPTIMUM and all(
                    each.termination is solution.termination for each in solutions
                )
            else:
                agrees = solution.termination is Termination.OPTIMAL and agree(objective, consensus)
            row = {
                "method": method.name,
                "backend": find_backend(chosen).name,
                "status": solution.termination.value,
                "objective": objective,
                "difference": None if objective is None else objective - consensus,
                "worst_violation": solution.check and solution.check.violation,
                "build_seconds": seconds["build"] + seconds["handover"],
                "solve_seconds": seconds["solve"] + seconds["readback"],
                "route": list(solution.route),
                "agrees": agrees,
            }
            rows.append(row)
    return Crosscheck(tuple(rows), case.notes)
