"""The pieces of a solve, as one result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from evagg.formulation import Check, Dimension, Expression, Problem

from ..interface import Stopwatch, Termination
from .pieces import Piece

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the work done and the work in all."""


class Joined:
    """Without a dimension to split along there is one piece."""

    def __init__(
        self, problem: Problem, dim: Dimension | None, outputs: Mapping[str, Expression], progress: Progress | None
    ) -> None:
        self.problem, self.dim, self.outputs = problem, dim, outputs
        self.values = {name: np.empty(problem.shape(output.dims)) for name, output in outputs.items()}
        self.pending = np.ones(1 if dim is None else problem.sizes[dim], dtype=bool)
        self.termination = Termination.OPTIMAL
        self.check: Check | None = None
        self.certified, self.fixed, self.is_doubtful = 0, False, False
        self.route: dict[str, None] = {}
        self.stopped: list[int] = []
        self.gap: float | None = 0.0
        self.duals = {row: np.zeros(problem.shape(row.dims)) for row in problem.model.priced}
        self.watch = Stopwatch()
        self._done = 0
        self._leading_axes = () if dim is None else (slice(None),) * problem.axis(dim)
        self._progress = progress

    def add(self, piece: Piece) -> None:
        self.termination = max(self.termination, piece.termination, key=list(Termination).index)
        self.certified += piece.certified
        self.fixed |= piece.fixed
        self.is_doubtful |= piece.is_doubtful
        self.route |= dict.fromkeys(piece.route)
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
        grouping = self.problem.model.grouping
        for row, dual in self.duals.items():
            if grouping is not None and piece.groups is not None and grouping.into in row.dims:
                dual[(slice(None),) * self.problem.axis(grouping.into) + (piece.groups,)] += piece.duals[row.name]
            else:
                dual[index] = piece.duals[row.name]
