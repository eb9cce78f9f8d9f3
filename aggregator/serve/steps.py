"""A power that changes in steps."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple


class Steps(NamedTuple):
    """The first value also holds before its start, and the last for ever. `Steps()` is zero."""

    starts: tuple[int, ...] = (0,)
    kw: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, starts: Iterable[int], kw: Iterable[float]) -> Steps:
        """Without the steps that change nothing, so that equal powers are equal."""
        pairs = list(zip(starts, kw, strict=True))
        kept = [(0, pairs[0][1]), *(pair for before, pair in pairwise(pairs) if pair[1] != before[1])]
        return cls(tuple(int(start) for start, _ in kept), tuple(float(value) for _, value in kept))

    def at(self, moment: int) -> float:
        return self.kw[max(bisect_right(self.starts, moment) - 1, 0)]

    def since(self, moment: int) -> Steps:
        first = max(bisect_right(self.starts, moment) - 1, 0)
        return Steps((0, *self.starts[first + 1 :]), self.kw[first:])

    def merged(self, other: Steps, choose: Callable[[float, float], float]) -> Steps:
        starts = sorted({*self.starts, *other.starts})
        return Steps.of(starts, (choose(self.at(start), other.at(start)) for start in starts))
