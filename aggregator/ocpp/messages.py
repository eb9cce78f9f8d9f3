"""SetChargingProfile requests, in each version's words."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..clock import DAY, HOUR
from ..controller.shaping import run_starts
from ..formulation import Array
from .chargers import Address, Chargers

Payload = dict[str, Any]

DAYS_SIDE_BY_SIDE = 3
_DISPATCHED_DEFAULT_LEVEL = DAYS_SIDE_BY_SIDE + 1
_IDS_PER_LEVEL = 10_000
GUARD_ID = 5 * _IDS_PER_LEVEL
LEASE_ID = 6 * _IDS_PER_LEVEL


def day_ahead_level(start: int, end: int) -> int:
    """A charge point keeps one default for each stack level, so schedules that follow each other take turns."""
    days = max(round((end - start) / DAY), 1)
    return 1 + (start + 14 * HOUR) // DAY // days % DAYS_SIDE_BY_SIDE  # 14 hours: the date of any local midnight


@dataclass(frozen=True)
class Addressee:
    """A charger, and how to speak to it."""

    address: Address
    phases: int
    """0 on DC, or where the car is not known."""
    volts: float
    unit: str
    chargers: Chargers
    day_ahead_level: int | None = None
    number: int | None = None
    """In place of the id that follows from the level and the connector."""

    @property
    def tenth_kw(self) -> float:
        return (self.volts * self.phases if self.unit == "A" else 1) / 10_000

    def request(self, starts: Array, tenths: Array, end: int) -> Payload:
        address, two_way = self.address, bool((tenths < 0).any())
        phases = {"numberPhases": self.phases} if self.phases else {}
        periods = [
            {"startPeriod": int(starts[at] - starts[0]), **_rate(int(tenths[at]) / 10, two_way), **phases}
            for at in run_starts(tenths)
        ]
        # A transaction's profile overrules every default by its purpose, whatever their levels.
        level = self.day_ahead_level or (0 if address.transaction else _DISPATCHED_DEFAULT_LEVEL)
        profile: dict[str, Any] = {
            "stackLevel": min(level, self.chargers.max_stack_level),
            "chargingProfilePurpose": "TxProfile" if address.transaction else "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            **({"validFrom": utc(starts[0])} if self.day_ahead_level else {}),
            "validTo": utc(end),
        }
        if address.transaction:
            profile["transactionId"] = int(address.transaction) if self.chargers.ocpp == "1.6" else address.transaction
        schedule = {
            "startSchedule": utc(starts[0]),
            "duration": int(end - starts[0]),
            "chargingRateUnit": self.unit,
            "chargingSchedulePeriod": periods,
        }
        number = self.number or level * _IDS_PER_LEVEL + address.connector
        return _payload(self.chargers, address.connector, number, profile, schedule)


def guard(chargers: Chargers, start: int, limit: float = 0.0, since: int | None = None, socket: int = 0) -> Payload:
    """The lowest default, without an end: what a car gets that has no other profile. Socket 0 stands for all.

    With `since`, it is zero until then: a whole lease, for a charger that has only one stack level.
    """
    return _default(chargers, socket, 0, start, limit, since)


def fallback(chargers: Chargers, start: int, limit: float, since: int, socket: int = 0) -> Payload:
    """A whole lease above a guard of zero, or in its place. So a sender that leaves it out overloads nothing."""
    return _default(chargers, socket, min(1, chargers.max_stack_level), start, limit, since)


def lease(chargers: Chargers, start: int, until: int, socket: int = 0) -> Payload:
    """A zero above the guard, which expires unless it is renewed."""
    return _default(chargers, socket, 1, start, 0.0, end=until)


def _default(
    chargers: Chargers,
    socket: int,
    level: int,
    now: int,
    limit: float,
    since: int | None = None,
    end: int | None = None,
) -> Payload:
    start = now - DAY  # also for a charger whose clock is behind
    periods = [(0, limit)] if since is None or not limit else [(0, 0.0), (since - start, limit)]
    profile = {
        "stackLevel": level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        **({} if end is None else {"validTo": utc(end)}),
    }
    schedule = {
        "startSchedule": utc(start),
        **({} if end is None else {"duration": end - start}),
        "chargingRateUnit": chargers.ocpp_unit.upper(),
        "chargingSchedulePeriod": [{"startPeriod": after, "limit": limit} for after, limit in periods],
    }
    return _payload(chargers, socket, (LEASE_ID if level else GUARD_ID) + socket, profile, schedule)


def profile_id(chargers: Chargers, number: int) -> int:
    return number + int(chargers.first_profile_id) - 1


def _rate(value: float, two_way: bool) -> Payload:
    if not two_way:
        return {"limit": value}
    bounds = {"limit": max(value, 0.0), "dischargeLimit": min(value, 0.0)}
    return {"operationMode": "CentralSetpoint", "setpoint": value, **bounds}


def _payload(
    chargers: Chargers, socket: int, number: int, profile: dict[str, Any], schedule: dict[str, Any]
) -> Payload:
    number = profile_id(chargers, number)
    if chargers.ocpp == "1.6":
        profile = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": socket, "csChargingProfiles": profile}
    profile = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": socket, "chargingProfile": profile}


def utc(moment: int) -> str:
    return datetime.fromtimestamp(int(moment), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
