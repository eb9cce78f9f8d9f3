"""A model that makes no plan: it is known by a name, and solved on whatever data a case file has for it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from ..backends import Solution, Termination
from ..errors import listed
from ..formulation import Expression, Model, Problem
from ..results import Result
from .case import Case
from .diagnosis import unproven
from .duals import Duals, as_table
from .method import Optimised
from .solver import Solver

ModelSource: TypeAlias = Model | Callable[[xr.Dataset], Model]
"""A model, or a function that makes the one for some data."""


class Bare(Optimised):
    description = "nothing"

    def __init__(self, name: str, source: ModelSource) -> None:
        self.name, self._source = name, source

    def model(self, case: Case) -> Model:
        return self._source if isinstance(self._source, Model) else self._source(case.data)

    def outputs(self, case: Case) -> Mapping[str, Expression]:
        return {variable.name: variable for variable in self.model(case).variables}

    def lacking(self, case: Case, missing: list[str]) -> str:
        return f"{case.name} has no {listed(missing)}, which the {self.name} model needs. Add that to its parameters."

    def result(self, case: Case, solver: Solver) -> Solved:
        (solution, values, _), model = self.solved(case, solver), self.model(case)
        duals = Duals.of(model, case.data, solution) if solver.duals else None
        return Solved(self.name, model, case, solver.solving.backend_name, solution, values, duals)


@dataclass(frozen=True, eq=False, repr=False)
class Solved(Result):
    glance = ("model", "status", "objective")

    name: str
    model: Model
    case: Case
    backend: str
    solution: Solution
    values: xr.Dataset
    duals: Duals | None
    files: tuple[Path, ...] = ()

    @property
    def status(self) -> str:
        return self.solution.termination.value

    @property
    def objective(self) -> float | None:
        return self.solution.objective

    @property
    def route(self) -> tuple[str, ...]:
        return self.solution.route

    @property
    def attention(self) -> list[str]:
        return [] if self.solution.termination is Termination.OPTIMAL else [unproven(self.solution, "solution")]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """For each variable: its dimensions, and `value`."""
        problem = Problem.bind(self.model, self.case.data)
        return {
            each.name: as_table(problem, self.case.data, each, self.values, "value") for each in self.model.variables
        }

    @property
    def summary(self) -> dict[str, Any]:
        solution = self.solution
        return {
            "status": self.status,
            "model": self.name,
            "backend": self.backend,
            "objective": self.objective,
            "gap": solution.gap,
            "sizes": {dim.name: self.case.data.sizes[dim.name] for dim in self.model.dims},
            "worst_violation": solution.check and solution.check.violation,
            "route": list(self.route),
            "seconds": dict(solution.seconds),
            **({} if self.duals is None else {"duals": self.duals.summary}),
            "attention": self.attention,
            "notes": [*self.case.notes, *self.attention],
            "files": list(map(str, self.files)),
        }
