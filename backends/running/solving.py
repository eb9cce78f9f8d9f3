"""Solve a model on any backend: split it where it splits, check every piece, and join the results."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from evagg.formulation import Array, Check, Dimension, Expression, Model, Problem
from evagg.formulation.model import spans
from evagg.formulation.splitting import whole_groups
from evagg.formulation.validation import impossible, validated
from evagg.formulation.variants import all_priced, without_objective

from ..interface import Options, Stopwatch, Termination
from ..registry import BACKENDS, Backend, find_backend
from ..specialised.certificate import certify, has_closed_form
from ..specialised.forms import form_for
from .executors import Executor, Serial
from .pieces import Piece, Roster, Task, evaluated, solve_piece
from .processes import caller
from .watching import named

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the work done and the work in all."""

_UNSETTLED = (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED, Termination.INFEASIBLE)
_CLOSED_FORM_BLOCK = 256  # vehicles whose arrays fit the processor's cache together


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

    @property
    def objective(self) -> float | None:
        return None if self.values is None or self.check is None else self.check.objective


def solve(
    model: Model,
    data: xr.Dataset,
    backend: str | Backend = "auto",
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
    problem = validated(all_priced(model) if duals else model, data)
    if backend.certifies and form_for(problem) is None:  # it all goes to HiGHS, in the batches that suit that
        backend = replace(BACKENDS["highs"], name=backend.name)

    def solved(problem: Problem, outputs: Mapping[str, Expression]) -> _Joined:
        dim = _cut(problem, outputs, options.split, backend)
        backend.require_room(problem, coupled=dim is None)
        joined = _Joined(problem, dim, outputs, progress)
        if next(impossible(problem), None) is not None:
            joined.termination = Termination.INFEASIBLE
            return joined
        if dim is not None and backend.certifies and has_closed_form(problem.model):
            _certify_blocks(problem, dim, joined)
        for piece in (executor or Serial()).map(solve_piece, _tasks(problem, data, joined, backend, options, deadline)):
            joined.add(piece)
            if piece.values is None:
                break
        return joined

    joined = solved(problem, outputs)
    if joined.termination in _UNSETTLED and not backend.certifies:
        # Solvers confuse these endings, and a piece that is unbounded says nothing of those after it.
        feasible = solved(replace(problem, model=without_objective(model)), {})
        joined.watch.add(feasible.watch.seconds)
        if feasible.termination is not Termination.TIME_LIMIT:
            joined.termination = feasible.termination if feasible.pending.any() else Termination.UNBOUNDED
    dim = joined.dim
    if dim is not None and joined.stopped:
        hard = named(dim.name, _names(data, dim, np.array(joined.stopped)))
        cure = "Raise --time-limit" if backend.name == "auto" else "Raise --time-limit, or use --backend auto"
        caller.get().warn(f"The time limit stopped backend {backend.name} at {hard}. {cure}.")

    values = prices = None
    if not joined.pending.any():
        values = as_dataset(problem, data, {name: (joined.values[name], each.dims) for name, each in outputs.items()})
        if joined.duals or (duals and not model.constraints):
            prices = as_dataset(problem, data, {row.name: (dual + 0.0, row.dims) for row, dual in joined.duals.items()})
    seconds = {**joined.watch.seconds, "total": time.perf_counter() - started}
    return Solution(
        joined.termination, values, joined.check, joined.certified, seconds, joined.gap, prices, joined.fixed
    )


def as_dataset(
    problem: Problem, data: xr.Dataset, arrays: Mapping[str, tuple[Array, Collection[Dimension]]]
) -> xr.Dataset:
    """With the data's labels, but for those whose name is taken."""
    labels = data.drop_vars(list(arrays), errors="ignore") if any(name in data.coords for name in arrays) else data
    return xr.Dataset({name: problem.labelled(*each) for name, each in arrays.items()}, labels.coords)


def _cut(problem: Problem, outputs: Mapping[str, Expression], split: bool, backend: Backend) -> Dimension | None:
    """The dimension along which to solve apart. An output that spans it needs the problem in one piece."""
    model = problem.model
    dim = model.split_dimension if split or backend.certifies else None
    if split and model.grouping:
        dim = model.grouping.along
    if dim is None or not all(problem.sizes.values()):
        return None
    return dim if all(dim in each.dims and not spans(each, dim) for each in outputs.values()) else None


class _Joined:
    """The pieces so far, as one result. Without a dimension to split along there is one piece."""

    def __init__(
        self, problem: Problem, dim: Dimension | None, outputs: Mapping[str, Expression], progress: Progress | None
    ) -> None:
        self.dim, self.outputs = dim, outputs
        self.values = {name: np.empty(problem.shape(output.dims)) for name, output in outputs.items()}
        self.pending = np.ones(1 if dim is None else problem.sizes[dim], dtype=bool)
        self.termination = Termination.OPTIMAL
        self.check: Check | None = None
        self.certified, self.fixed = 0, False
        self.stopped: list[int] = []
        self.gap: float | None = 0.0
        self.duals = {row: np.zeros(problem.shape(row.dims)) for row in problem.model.priced}
        self._problem = problem
        self.watch = Stopwatch()
        self._done = 0
        self._leading_axes = () if dim is None else (slice(None),) * problem.axis(dim)
        self._progress = progress

    def add(self, piece: Piece) -> None:
        self.termination = max(self.termination, piece.termination, key=list(Termination).index)
        self.certified += piece.certified
        self.fixed |= piece.fixed
        self.stopped += piece.stopped
        self.watch.add(piece.seconds)
        if piece.check is not None:
            so_far = self.check or Check(0.0, 0.0, None)
            worse = max(so_far, piece.check, key=lambda each: each.violation)
            self.check = replace(worse, objective=so_far.objective + piece.check.objective)
        if piece.values is None:
            return
        index: Any = ... if self.dim is None else (*self._leading_axes, piece.positions)
        for name, value in piece.values.items():
            self.values[name][index] = value
        self.gap = None if self.gap is None or piece.gap is None else self.gap + piece.gap
        self._add_duals(piece, index)
        self.pending[piece.positions] = False
        self._done += len(piece.positions)
        if self._progress is not None and self.dim is not None:  # a single piece has no vehicles to count
            self._progress(self._done, len(self.pending))

    def _add_duals(self, piece: Piece, index: Any) -> None:
        if piece.duals is None:
            self.duals = {}
            return
        grouping = self._problem.model.grouping
        for row, dual in self.duals.items():
            if grouping is not None and piece.groups is not None and grouping.into in row.dims:
                dual[(slice(None),) * self._problem.axis(grouping.into) + (piece.groups,)] += piece.duals[row.name]
            else:
                dual[index] = piece.duals[row.name]


def _certify_blocks(problem: Problem, dim: Dimension, joined: _Joined) -> None:
    """Always in this process: sending a block elsewhere takes longer than certifying it."""
    for start in range(0, problem.sizes[dim], _CLOSED_FORM_BLOCK):
        proof = certify(problem.take(dim, slice(start, start + _CLOSED_FORM_BLOCK)), joined.watch)
        if proof is not None:
            positions = start + np.flatnonzero(proof.certified)
            values = evaluated(joined.outputs, proof.problem, proof.values)
            joined.add(Piece(positions, Termination.OPTIMAL, {}, values, proof.check, len(positions)))


def _tasks(
    problem: Problem, data: xr.Dataset, joined: _Joined, backend: Backend, options: Options, deadline: float | None
) -> Iterator[Task]:
    """Batches are cut by count alone, so that the same input gives the same solution on every run."""
    dim, pending = joined.dim, np.flatnonzero(joined.pending)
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
