"""What an earlier run allowed each charger and learnt of each car, as that run's summary has it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..control.snapshot import Memory
from ..domain.schedule import ChargingSchedule
from ..errors import InputError
from ..inputs.parsing.ledger import Ledger
from ..inputs.parsing.sources import SMALL_FILE_BYTES, documents
from ..ocpp.chargers import Address


@dataclass(frozen=True, eq=False)
class Sent:
    allowed: Mapping[Address, ChargingSchedule] = field(default_factory=dict)
    cars: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By name: its session's `plugged_at` and `transaction`, and what a `Memory` has of it."""
    is_kept: bool = False
    """Whether runs hand this on from one to the next."""

    def in_force(self, address: Address) -> ChargingSchedule | None:
        return self.allowed.get(address) or self.allowed.get(address.connector_default)

    def summary(self, now: int) -> dict[str, Any]:
        return {
            "allowances": [
                {
                    **address._asdict(),
                    "starts": [datetime.fromtimestamp(start or now, UTC).isoformat() for start in schedule.starts],
                    "power_kw": [round(kw, 9) for kw in schedule.kw],
                }
                for address, schedule in ((address, each.since(now)) for address, each in self.allowed.items())
            ],
            "state": [
                {"vehicle": name, **car, "most_kw": None if math.isnan(car["most_kw"]) else car["most_kw"]}
                for name, car in self.cars.items()
            ],
        }


def read_sent(path: Path) -> Sent:
    document = next(documents(path, Ledger("Sent"), None, SMALL_FILE_BYTES))
    try:
        summary = document.json()
        allowed = dict(map(_allowance, summary["allowances"]))
        cars = {str(entry["vehicle"]): entry for entry in summary.get("state", [])}
        learnt = Memory.of(cars)
        if not ((learnt.acceptance > 0) & (learnt.acceptance <= 1) & ~(learnt.most_kw <= 0)).all():
            raise ValueError(learnt)
    except (InputError, KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path} is not a whole summary.json of `evagg dispatch`. Copy one there.") from None
    return Sent(allowed, cars, is_kept=True)


def _allowance(entry: dict[str, Any]) -> tuple[Address, ChargingSchedule]:
    where = str(entry["charge_point"]), int(entry["connector"]), str(entry["transaction"]), str(entry["vehicle"])
    starts = [int(datetime.fromisoformat(start).timestamp()) for start in entry["starts"]]
    power_kw = np.array(entry["power_kw"], dtype=float)
    if not starts or len(starts) != len(power_kw) or (np.diff(starts) <= 0).any() or np.isnan(power_kw).any():
        raise ValueError(where)
    return Address(*where), ChargingSchedule(tuple(starts), tuple(power_kw.tolist()))
