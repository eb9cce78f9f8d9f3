"""What a charger tells us, in no version's words, and lenient readers for its fields."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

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
_NOMINAL_VOLTS = 230
BEGIN, END = "Transaction.Begin", "Transaction.End"
Moment = Callable[[object], int]
"""From a charger's time stamp to when it was."""


class MalformedError(Exception):
    """A call lacks what it cannot do without."""


class MeterValue(NamedTuple):
    at: int
    register_kwh: float | None = None
    power_kw: float | None = None
    phases: int | None = None
    context: str = ""
    """`BEGIN`, `END`, or blank."""


class Claim(Enum):
    """What a charger says that a socket is doing."""

    FREE = auto()
    OCCUPIED = auto()
    CHARGING = auto()
    CAR_PAUSES = auto()
    CHARGER_PAUSES = auto()
    IDLE = auto()


CLAIMS = {
    "Available": Claim.FREE,
    "Occupied": Claim.OCCUPIED,
    "Charging": Claim.CHARGING,
    "SuspendedEV": Claim.CAR_PAUSES,
    "SuspendedEVSE": Claim.CHARGER_PAUSES,
}


@dataclass(frozen=True)
class Booted:
    pass


@dataclass(frozen=True)
class Status:
    connector: int
    at: int
    claim: Claim
    fault: str = ""
    plug: int = 1


@dataclass(frozen=True)
class Report:
    """Of a transaction. A blank one is whichever runs on the connector, or at a start one for us to number."""

    transaction: str
    connector: int | None
    """0 is the charger's own meter."""
    at: int
    samples: tuple[MeterValue, ...] = ()
    card: str = ""
    starts: bool = False
    stops: bool = False
    claim: Claim | None = None
    plug: int | None = None
    is_chargers_doing: bool = False
    """Whether it stops for a reason that its charger does not name."""
    names_itself: bool = False
    """Whether its charger has chosen its id, which is then never a stand-in."""

    def register_kwh(self, context: str) -> float | None:
        found = [each.register_kwh for each in self.samples if each.context == context]
        return next((kwh for kwh in reversed(found) if kwh is not None), None)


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


def latest_stamp(call: Payload) -> object:
    return call.get("timestamp") or next((each.get("timestamp") for each in parts(call.get("meterValue"))[::-1]), None)


def samples(at: int, values: Iterable[tuple[Payload, object, float]]) -> Iterator[MeterValue]:
    """From each sampled value, its unit and its multiplier. Values from the start or the end are kept apart."""
    by_context: dict[str, dict[str, dict[str, float]]] = {}
    for each, unit, factor in values:
        measurand, value = text(each.get("measurand")) or ENERGY, number(each.get("value"))
        if measurand in (ENERGY, POWER, CURRENT) and value is not None and each.get("location") not in ("Inlet", "EV"):
            context = stated if (stated := text(each.get("context"))) in (BEGIN, END) else ""
            found = by_context.setdefault(context, {ENERGY: {}, POWER: {}, CURRENT: {}})
            is_small = measurand != CURRENT and not text(unit).lower().startswith("k")
            found[measurand][text(each.get("phase")).removesuffix("-N")] = value * factor / (1000 if is_small else 1)
    for context, found in by_context.items():
        amps = [found[CURRENT][line] for line in _LINES if line in found[CURRENT]]
        phases = sum(each > 1 for each in amps) if len(amps) == len(_LINES) else 0
        register_kwh, power_kw = _total(found[ENERGY]), _total(found[POWER])
        if power_kw is None and register_kwh is None and amps:
            power_kw = sum(amps) * _NOMINAL_VOLTS / 1000
        yield MeterValue(at, register_kwh, power_kw, phases or None, context)


def _total(by_line: dict[str, float]) -> float | None:
    lines = [by_line[line] for line in _LINES if line in by_line]
    return by_line.get("") or (sum(lines) if lines else by_line.get(""))
