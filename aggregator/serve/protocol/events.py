"""What a charger tells us, in no version's words, and lenient readers for its fields."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ...clock import DAY, MAX_RECORD_DAYS
from ...errors import shown
from ..models import MAX_SOCKETS

Payload = dict[str, Any]
ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
WISHES = [
    ("interval", "60"),
    ("measurands", f"{ENERGY},{POWER}"),
    ("measurands", f"{ENERGY},{POWER},{CURRENT}"),
    ("ping", "60"),
]
"""What we set on a charger that is ours alone. If it refuses the longer list, it keeps the shorter."""
_LINES = ("L1", "L2", "L3")


class MalformedError(Exception):
    """A call lacks what it cannot do without."""


class MeterValue(NamedTuple):
    at: int
    register_kwh: float | None = None
    power_kw: float | None = None
    phases: int | None = None


@dataclass(frozen=True)
class Booted:
    pass


@dataclass(frozen=True)
class Status:
    connector: int
    at: int
    is_free: bool = False
    car_pauses: bool = False
    fault: str = ""


@dataclass(frozen=True)
class Report:
    """Of a transaction. A blank one is whichever runs on the connector, or at a start one for us to number."""

    transaction: str
    connector: int | None
    at: int
    samples: tuple[MeterValue, ...] = ()
    card: str = ""
    starts: bool = False
    stops: bool = False
    car_pauses: bool = False


@dataclass(frozen=True)
class Needs:
    connector: int
    need_kwh: float | None
    departure: int | None


Event = Booted | Status | Report | Needs


def text(value: object) -> str:
    return shown(value, 64).strip() if isinstance(value, str | int) else ""


def number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) and abs(found) < 1e15 else None


def connector(value: object, lowest: int = 1) -> int:
    if (found := number(value)) is None or not lowest <= found <= MAX_SOCKETS:
        raise MalformedError(f"The connector or EVSE must be from {lowest} to {MAX_SOCKETS}.")
    return int(found)


def part(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def parts(value: object) -> list[Payload]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def instant(value: Any) -> int | None:
    try:
        stated = datetime.fromisoformat(value)
        return int(stated.replace(tzinfo=stated.tzinfo or UTC).timestamp())
    except (TypeError, ValueError, OverflowError):
        return None


def moment(value: object, now: int) -> int:
    """Messages that were queued go by their own time, unless the charger's clock is plainly wrong."""
    stated = instant(value)
    return stated if stated is not None and now - MAX_RECORD_DAYS * DAY < stated < now + DAY else now


def sample(at: int, values: Iterable[tuple[Payload, object, float]]) -> MeterValue:
    """From each sampled value, its unit and its multiplier."""
    found: dict[str, dict[str, float]] = {ENERGY: {}, POWER: {}, CURRENT: {}}
    for each, unit, factor in values:
        measurand, value = text(each.get("measurand")) or ENERGY, number(each.get("value"))
        if measurand in found and value is not None and each.get("location") not in ("Inlet", "EV"):
            is_small = measurand != CURRENT and not text(unit).lower().startswith("k")
            found[measurand][text(each.get("phase")).removesuffix("-N")] = value * factor / (1000 if is_small else 1)
    amps = [found[CURRENT][line] for line in _LINES if line in found[CURRENT]]
    phases = sum(each > 1 for each in amps) if len(amps) == len(_LINES) else 0
    return MeterValue(at, _total(found[ENERGY]), _total(found[POWER]), phases or None)


def _total(by_line: dict[str, float]) -> float | None:
    lines = [by_line[line] for line in _LINES if line in by_line]
    return by_line.get("", sum(lines) if lines else None)
