"""All that a step is told, and all that it leaves to the next. Both can be saved, and the step replayed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..clock import QUARTER_HOUR
from ..domain.purchase import Purchase
from ..domain.schedule import ChargingSchedule
from ..domain.sessions import Sessions
from ..domain.site import Load
from ..formulation import Array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Sites are named by their rows in the grid."""

    now: int
    sessions: Sessions
    building_kw: Mapping[int, float] = field(default_factory=dict)
    """Where a meter says: the load without the cars, less generation."""
    building_amps: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    """The same on each line."""
    peaks_kw: Mapping[tuple[int, int], Array] = field(default_factory=dict)
    """By site and peak charge: the highest intervals so far, which are paid for already."""
    purchase: Purchase | None = None
    """None under a spot contract."""
    reserved: Mapping[int, ChargingSchedule] = field(default_factory=dict)
    """By connector: what one that cannot be told anything may draw, with a car or without."""
    period_seconds: int = QUARTER_HOUR
    """For how long a setpoint is meant, where no purchase says."""
    circuit_loads: Mapping[str, Load] = field(default_factory=dict)
    """By name, where a circuit has a meter of its own."""
    outside_kw: Mapping[int, ChargingSchedule] = field(default_factory=dict)
    """By site: the limit from outside on its chargers, inf while there is none. The network is built under it."""


@dataclass(frozen=True, eq=False)
class Memory:
    """What has been learnt of each session's car."""

    id: Array
    is_on: Array
    acceptance: Array
    """The share of an offer that it draws."""
    most_kw: Array
    """The most that is worth offering it; NaN if that is its rating."""
    is_proven: Array
    """Whether it has been seen at its full power."""
    took_kw: Array
    """The largest offer of which it has taken all."""
    read_at: Array
    """Of the latest reading that has been learnt from."""
    full_until: Array
    rest_seconds: Array
    """For how long it was last left alone, having refused an offer."""
    is_waking: Array
    """A car that is being woken stays new, or a step a moment later would end that before it began."""
    assured_kwh: Array
    assured_by: Array
    """What its driver was told that the session would have drawn, and by when; -1 for no time."""

    @classmethod
    def of(cls, cars: Mapping[Any, Mapping[str, Any]]) -> Memory:
        """From what `by_id` gives."""
        columns = ([each.get(name, usual) for each in cars.values()] for name, usual in _STRANGER.items())
        return cls(np.array(list(cars)), *map(np.array, columns, map(type, _STRANGER.values())))

    @property
    def by_id(self) -> dict[Any, dict[str, Any]]:
        columns = zip(*(getattr(self, name).tolist() for name in _STRANGER), strict=True)
        return dict(zip(self.id.tolist(), (dict(zip(_STRANGER, each, strict=True)) for each in columns), strict=True))

    def recalling(self, ids: Array) -> tuple[Memory, Array]:
        """Of those sessions, in their order; and which of them are new."""
        places = dict(zip(self.id.tolist(), range(len(self.id)), strict=True))
        rows = np.array([places.get(each, -1) for each in ids.tolist()], int)
        memory = Memory(ids, *(np.append(getattr(self, name), new)[rows] for name, new in _STRANGER.items()))
        return memory, (rows < 0) | memory.is_waking


_STRANGER = {
    "is_on": False,
    "acceptance": 1.0,
    "most_kw": np.nan,
    "is_proven": False,
    "took_kw": 0.0,
    "read_at": -1.0,
    "full_until": 0,
    "rest_seconds": 0,
    "is_waking": False,
    "assured_kwh": 0.0,
    "assured_by": -1.0,
}
NOTHING_LEARNT = Memory.of({})
