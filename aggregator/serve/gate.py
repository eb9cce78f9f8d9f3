"""The last word on every rise, whatever the controller wants: all that the sockets may draw fits, now and for ever."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..controller.limits import DRAWING
from ..formulation import Array
from .planner.messages import Fuses
from .steps import Steps

_EPSILON = 1e-6


class Gate:
    def __init__(self, fuses: Fuses, now: int, most: Sequence[Steps], asked: Iterable[Steps]) -> None:
        """`most` is what each socket may draw already. `asked` are all that will be asked for."""
        steps = {start for each in (*most, *asked) for start in each.starts} | set(fuses.starts.tolist())
        self._starts = [now, *sorted(start for start in steps if start > now)]
        periods = np.maximum(np.searchsorted(fuses.starts, self._starts, "right") - 1, 0)
        self._weights = fuses.limits.weights.toarray()
        self._most_kw = np.array([self._laid(each) for each in most])
        self._room = fuses.limits.capacity[DRAWING][:, periods] - self._weights.T @ self._most_kw

    def grant(self, row: int, wanted: Steps, shaped: Callable[[Steps], Steps]) -> Steps:
        """As much of it as fits, which then counts."""
        if not any(wanted.kw):
            return wanted
        behind = self._weights[row] > 0
        spare_kw = (self._room[behind] / self._weights[row, behind, None]).min(axis=0, initial=np.inf)
        ceiling_kw, wanted_kw = self._most_kw[row] + np.maximum(spare_kw, 0), self._laid(wanted)
        if (wanted_kw > ceiling_kw + _EPSILON).any():
            wanted = shaped(Steps.of(self._starts, np.minimum(wanted_kw, ceiling_kw)))
            wanted_kw = self._laid(wanted)
        self._take([row], np.maximum(wanted_kw - self._most_kw[[row]], 0))
        return wanted

    def admits(self, rows: list[int], wanted: Steps) -> bool:
        """Whether it fits on all of these sockets at once. If so, it counts."""
        more_kw = np.maximum(self._laid(wanted) - self._most_kw[rows], 0)
        if (self._weights[rows].T @ more_kw > np.maximum(self._room, 0) + _EPSILON).any():
            return False
        self._take(rows, more_kw)
        return True

    def _take(self, rows: list[int], more_kw: Array) -> None:
        self._most_kw[rows] += more_kw
        self._room -= self._weights[rows].T @ more_kw

    def _laid(self, steps: Steps) -> Array:
        return np.array([steps.at(start) for start in self._starts])
