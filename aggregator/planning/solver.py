"""Everything that a method needs in order to have a model solved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import xarray as xr

from .. import backends
from ..backends import Executor, Progress, Solution, open_executor
from ..errors import InputError
from ..formulation import DataError, Expression, Model
from ..settings import Solving


@dataclass(frozen=True)
class Solver:
    solving: Solving = field(default_factory=Solving)
    executor: Executor | None = None
    progress: Progress | None = None
    duals: bool = False
    independent: bool = False
    """Whether each library must call its solver itself."""

    def solve(self, model: Model, data: xr.Dataset, outputs: Mapping[str, Expression] | None = None) -> Solution:
        backend, options = self.solving.backend, replace(self.solving.options, independent=self.independent)
        with refusing_bad_data():
            return backends.solve(
                model,
                data,
                backend,
                options,
                outputs=outputs,
                executor=self.executor,
                progress=self.progress,
                duals=self.duals,
            )


@contextmanager
def refusing_bad_data() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise InputError(str(error)) from None


@contextmanager
def open_solver(solving: Solving, progress: Progress | None = None, *, duals: bool = False) -> Iterator[Solver]:
    with open_executor(solving.jobs, solving.scheduler) as executor:
        yield Solver(solving, executor, progress, duals)
