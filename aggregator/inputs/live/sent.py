"""What an earlier run allowed each charger and learnt of each car, from that run's summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...formulation import Array
from ..parsing.ledger import Ledger
from ..parsing.sources import SMALL_FILE_BYTES, documents


class Slot(NamedTuple):
    """Where a profile lives, until the next one for the same slot replaces it."""

    charge_point: str
    connector: int
    transaction: str
    """Empty for the connector's default."""
    vehicle: str
    """Only where no charge point is named."""


@dataclass(frozen=True, eq=False)
class Allowance:
    """A step function, which is zero from its last start on."""

    slot: Slot
    starts: Array
    power_kw: Array

    def at(self, moments: Array) -> Array:
        return np.asarray(self.power_kw[np.maximum(np.searchsorted(self.starts, moments, "right") - 1, 0)])

    @property
    def summary(self) -> dict[str, Any]:
        starts = [datetime.fromtimestamp(start, UTC).isoformat() for start in self.starts.tolist()]
        return {**self.slot._asdict(), "starts": starts, "power_kw": self.power_kw.round(9).tolist()}


class CarState(NamedTuple):
    """All that is remembered of a car from one run to the next."""

    plugged_at: int | None = None
    transaction: str = ""
    is_on: bool = False
    uptake: float = 1.0
    """The share of an offer that it draws."""
    most_kw: float | None = None
    """The most that is worth offering it, if that is less than its rating."""
    is_proven: bool = False
    """Whether it has been seen at its full power."""
    full_until: int = 0
    rest_seconds: int = 0


@dataclass(frozen=True, eq=False)
class Sent:
    allowances: Mapping[Slot, Allowance] = field(default_factory=dict)
    states: Mapping[str, CarState] = field(default_factory=dict)
    """By the car's name."""
    is_kept: bool = False
    """Whether runs hand this on from one to the next."""


def read_sent(path: Path) -> Sent:
    document = next(documents(path, Ledger("Sent"), None, SMALL_FILE_BYTES))
    try:
        summary = document.json()
        allowances = [_allowance(entry) for entry in summary["allowances"]]
        states = {str(entry["vehicle"]): _state(entry) for entry in summary.get("state", [])}
    except (InputError, KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path} is not a whole summary.json of `evagg dispatch`. Copy one there.") from None
    return Sent({allowance.slot: allowance for allowance in allowances}, states, is_kept=True)


def _state(entry: dict[str, Any]) -> CarState:
    state = CarState(**{name: entry[name] for name in CarState._fields})
    if not (0 < state.uptake <= 1 and (state.most_kw or 1) > 0 and state.full_until >= 0 and state.rest_seconds >= 0):
        raise ValueError(state)
    return state


def _allowance(entry: dict[str, Any]) -> Allowance:
    slot = Slot(str(entry["charge_point"]), int(entry["connector"]), str(entry["transaction"]), str(entry["vehicle"]))
    starts = np.array([datetime.fromisoformat(start).timestamp() for start in entry["starts"]], dtype=np.int64)
    power_kw = np.array(entry["power_kw"], dtype=float)
    if not len(starts) or starts.shape != power_kw.shape or (np.diff(starts) <= 0).any() or np.isnan(power_kw).any():
        raise ValueError(slot)
    return Allowance(slot, starts, power_kw)
