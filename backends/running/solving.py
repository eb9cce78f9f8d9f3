"""The way from a model to a checked solution, on any backend, as a chain of steps.

Each step yields pieces of the solution, and the next sees what is still pending. Within a piece the chain goes on in
`pieces.py`: the backend, its fallback, the check, the duals.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import xarray as xr

from evagg.formulation import Array, Check, Dimension, Expression, Model, Problem
from evagg.formulation.model import spans
from evagg.formulation.splitting import whole_groups
from evagg.formulation.validation import impossible, validated
from evagg.formulation.variants import all_priced, without_objective

from ..interface import Options, Termination
from ..registry import DEFAULT, Backend, find_backend
from .executors import Executor, Serial
from .joining import Joined, Progress
from .pieces import Piece, Roster, Task, evaluated, solve_piece
from .processes import caller
from .watching import named


@dataclass(frozen=True, eq=False)
class Solution:
    termination: Termination
    values: xr.Dataset | None
    """None if there is no solution."""
    check: Check | None
    """Present without values too, when a backend's answer was rejected."""
    certified: int
    seconds: Mapping[str, float]
    """By phase, summed over the pieces, and the `total` by the clock."""
    gap: float | None = None
    """The most by which the objective may be worse than the optimum: zero if proven, None if there is no bound."""
    duals: xr.Dataset | None = None
    """For each priced row, what a unit more on its right would gain at the margin: a cost saved, or a profit made."""
    integers_fixed: bool = False
    """Whether the duals are those of the linear programme with the integers fixed at their values."""
    route: tuple[str, ...] = ()
    """How it was solved and why, in sentences. They name every backend that had a part in it."""

    @property
    def objective(self) -> float | None:
        return None if self.values is None or self.check is None else self.check.objective


class _Job(NamedTuple):
    data: xr.Dataset
    backend: Backend
    options: Options
    executor: Executor
    deadline: float | None


def solve(
    model: Model,
    data: xr.Dataset,
    backend: str | Backend = DEFAULT,
    options: Options | None = None,
    *,
    outputs: Mapping[str, Expression] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    duals: bool = False,
) -> Solution:
    """`outputs` names the expressions to keep. By default that is every variable; a large fleet needs fewer.

    With `duals`, every row is priced.
    """
    backend, options = find_backend(backend), options or Options()
    backend.load(options.solver)
    started = time.perf_counter()
    deadline = None if options.time_limit_seconds is None else time.time() + options.time_limit_seconds
    outputs = {variable.name: variable for variable in model.variables} if outputs is None else outputs
    executor = executor or Serial()
    if not isinstance(executor, Serial):  # its workers have the cores already
        options = replace(options, threads=options.threads or 1)
    job = _Job(data, backend, options, executor, deadline)

    problem = validated(all_priced(model) if duals else model, data)
    joined = _through_the_steps(problem, outputs, job, progress)
    if joined.is_doubtful:
        _tell_unbounded_from_infeasible(joined, job)
    if joined.dim is not None and joined.stopped:
        hard = named(joined.dim.name, _names(data, joined.dim, np.array(joined.stopped)))
        cure = "".join(f", or {way}" for way in backend.ways_out)
        caller.get().warn(f"The time limit stopped backend {backend.name} at {hard}. Raise --time-limit{cure}.")

    values = prices = None
    if not joined.pending.any():
        values = as_dataset(problem, data, {name: (joined.values[name], each.dims) for name, each in outputs.items()})
        if joined.duals or (duals and not model.constraints):
            prices = as_dataset(problem, data, {row.name: (dual + 0.0, row.dims) for row, dual in joined.duals.items()})
    seconds = {**joined.watch.seconds, "total": time.perf_counter() - started}
    found = values, joined.check, joined.certified, seconds, joined.gap, prices, joined.fixed
    return Solution(joined.termination, *found, route=tuple(joined.route))


def _through_the_steps(
    problem: Problem, outputs: Mapping[str, Expression], job: _Job, progress: Progress | None = None
) -> Joined:
    joined = Joined(problem, _cut(problem, outputs, job), outputs, progress)
    job.backend.require_room(problem, coupled=joined.dim is None)
    for piece in chain.from_iterable(step(joined, job) for step in (_by_inspection, _by_shortcut, _in_batches)):
        joined.add(piece)
        if piece.values is None:
            break
    return joined


def _by_inspection(joined: Joined, job: _Job) -> Iterator[Piece]:
    for family, _ in impossible(joined.problem):
        route = (f"`{family.name}` cannot hold whatever the variables are, so no solver was asked.",)
        yield Piece(np.flatnonzero(joined.pending), Termination.INFEASIBLE, {}, route=route)


def _by_shortcut(joined: Joined, job: _Job) -> Iterator[Piece]:
    """Always in this process: sending members elsewhere takes longer than settling them."""
    if job.backend.settles and joined.dim is not None:
        for positions, part, values, check, route in job.backend.library.settle(joined.problem, joined.watch):
            kept = evaluated(joined.outputs, part, values)
            yield Piece(positions, Termination.OPTIMAL, {}, kept, check, len(positions), route=route)


def _in_batches(joined: Joined, job: _Job) -> Iterator[Piece]:
    return job.executor.map(solve_piece, _tasks(joined, job))


def _tell_unbounded_from_infeasible(joined: Joined, job: _Job) -> None:
    """Solvers confuse these endings, and a piece that is unbounded says nothing of those after it."""
    bare = replace(joined.problem, model=without_objective(joined.problem.model))
    feasible = _through_the_steps(bare, {}, job)
    joined.watch.add(feasible.watch.seconds)
    if feasible.termination is not Termination.TIME_LIMIT:
        joined.termination = feasible.termination if feasible.pending.any() else Termination.UNBOUNDED
        joined.route["A second solve, without the objective, told infeasible from unbounded."] = None


def as_dataset(
    problem: Problem, data: xr.Dataset, arrays: Mapping[str, tuple[Array, Collection[Dimension]]]
) -> xr.Dataset:
    """With the data's labels, but for those whose name is taken."""
    labels = data.drop_vars(list(arrays), errors="ignore") if any(name in data.coords for name in arrays) else data
    return xr.Dataset({name: problem.labelled(*each) for name, each in arrays.items()}, labels.coords)


def _cut(problem: Problem, outputs: Mapping[str, Expression], job: _Job) -> Dimension | None:
    """The dimension along which to solve apart. An output that spans it needs the problem in one piece."""
    model, split = problem.model, job.options.split
    dim = model.split_dimension if split or job.backend.settles else None
    if split and model.grouping:
        dim = model.grouping.along
    if dim is None or not all(problem.sizes.values()):
        return None
    return dim if all(dim in each.dims and not spans(each, dim) for each in outputs.values()) else None


def _tasks(joined: Joined, job: _Job) -> Iterator[Task]:
    """Batches are cut by count alone, so that the same input gives the same solution on every run."""
    data, backend, options, _, deadline = job
    problem, dim, pending = joined.problem, joined.dim, np.flatnonzero(joined.pending)
    if dim is None:
        yield Task(problem, pending, backend, options, joined.outputs, deadline, True, None)
        return
    size = options.batch_size or (backend.batch_size if problem.model.has_integers else backend.lp_batch_size)
    parts: Iterable[tuple[Problem, Array, Array | None]]
    if (grouping := problem.model.grouping) is not None:
        parts = whole_groups(problem, grouping, options.batch_size or backend.group_batch_size or size)
    else:
        size = size if options.split else max(len(pending), 1)
        batches = (pending[start : start + size] for start in range(0, len(pending), size))
        parts = ((problem.take(dim, positions), positions, None) for positions in batches)
    total, left = len(joined.pending), len(pending)
    for part, positions, groups in parts:
        roster = Roster(dim.name, _names(data, dim, positions), total - left, total)
        left -= len(positions)
        yield Task(part, positions, backend, options, joined.outputs, deadline, not left, roster, groups)


def _names(data: xr.Dataset, dim: Dimension, positions: Array) -> list[object]:
    return list(data.indexes[dim.name][positions] if dim.name in data.indexes else positions)
