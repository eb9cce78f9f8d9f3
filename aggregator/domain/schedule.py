"""A power that changes in steps. Discharge is negative."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..formulation import Array


class ChargingSchedule(NamedTuple):
    """The first value also holds before its start, and the last for ever. `ChargingSchedule()` is zero."""

    starts: tuple[int, ...] = (0,)
    kw: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, starts: Iterable[int], kw: Iterable[float]) -> ChargingSchedule:
        """Without the steps that change nothing, so that equal powers are equal."""
        pairs = list(zip(starts, kw, strict=True))
        kept = [(0, pairs[0][1]), *(pair for before, pair in pairwise(pairs) if pair[1] != before[1])]
        return cls(tuple(int(start) for start, _ in kept), tuple(float(value) for _, value in kept))

    def at(self, moment: int) -> float:
        return self.kw[max(bisect_right(self.starts, moment) - 1, 0)]

    def over(self, moments: Array) -> Array:
        return np.asarray(np.array(self.kw)[np.maximum(np.searchsorted(self.starts, moments, "right") - 1, 0)])

    def since(self, moment: int) -> ChargingSchedule:
        first = max(bisect_right(self.starts, moment) - 1, 0)
        return ChargingSchedule((0, *self.starts[first + 1 :]), self.kw[first:])

    def merged(self, other: ChargingSchedule, choose: Callable[[float, float], float]) -> ChargingSchedule:
        starts = sorted({*self.starts, *other.starts})
        return ChargingSchedule.of(starts, (choose(self.at(start), other.at(start)) for start in starts))
