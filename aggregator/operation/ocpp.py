"""SetChargingProfile requests, in each version's words."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..clock import DAY, HOUR
from ..controller.shaping import run_starts
from ..formulation import Array
from ..inputs.live.sent import Slot
from .chargers import Chargers

DAYS_SIDE_BY_SIDE = 3
_DISPATCHED_DEFAULT_LEVEL = DAYS_SIDE_BY_SIDE + 1
_IDS_PER_LEVEL = 10_000
_GUARD_ID = 5 * _IDS_PER_LEVEL


def day_ahead_level(start: int, end: int) -> int:
    """A charge point keeps one default for each stack level, so schedules that follow each other take turns."""
    days = max(round((end - start) / DAY), 1)
    return 1 + (start + 14 * HOUR) // DAY // days % DAYS_SIDE_BY_SIDE  # 14 hours: the date of any local midnight


@dataclass(frozen=True)
class Addressee:
    """A charger, and how to speak to it."""

    slot: Slot
    phases: int
    """0 on DC, or where the car is not known."""
    unit: str
    chargers: Chargers
    day_ahead_level: int | None = None

    @property
    def tenth_kw(self) -> float:
        return (self.chargers.volts * self.phases if self.unit == "A" else 1) / 10_000

    def request(self, starts: Array, tenths: Array, end: int) -> dict[str, Any]:
        slot, two_way = self.slot, bool((tenths < 0).any())
        phases = {"numberPhases": self.phases} if self.phases else {}
        periods = [
            {"startPeriod": int(starts[at] - starts[0]), **_rate(int(tenths[at]) / 10, two_way), **phases}
            for at in run_starts(tenths)
        ]
        # A transaction's profile overrules every default by its purpose, whatever their levels.
        level = self.day_ahead_level or (0 if slot.transaction else _DISPATCHED_DEFAULT_LEVEL)
        profile: dict[str, Any] = {
            "stackLevel": level,
            "chargingProfilePurpose": "TxProfile" if slot.transaction else "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            **({"validFrom": _utc(starts[0])} if self.day_ahead_level else {}),
            "validTo": _utc(end),
        }
        if slot.transaction:
            profile["transactionId"] = int(slot.transaction) if self.chargers.ocpp == "1.6" else slot.transaction
        schedule = {
            "startSchedule": _utc(starts[0]),
            "duration": int(end - starts[0]),
            "chargingRateUnit": self.unit,
            "chargingSchedulePeriod": periods,
        }
        return _payload(self.chargers, slot.connector, level * _IDS_PER_LEVEL + slot.connector, profile, schedule)


def guard(chargers: Chargers, start: int) -> dict[str, Any]:
    """The lowest default, for all of a charge point's connectors and without an end: no other profile, no power."""
    profile = {"stackLevel": 0, "chargingProfilePurpose": "TxDefaultProfile", "chargingProfileKind": "Absolute"}
    schedule = {
        "startSchedule": _utc(start - DAY),  # also for a charger whose clock is behind
        "chargingRateUnit": chargers.ocpp_unit.upper(),
        "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 0.0}],
    }
    return _payload(chargers, 0, _GUARD_ID, profile, schedule)


def _rate(value: float, two_way: bool) -> dict[str, Any]:
    if not two_way:
        return {"limit": value}
    bounds = {"limit": max(value, 0.0), "dischargeLimit": min(value, 0.0)}
    return {"operationMode": "CentralSetpoint", "setpoint": value, **bounds}


def _payload(
    chargers: Chargers, socket: int, number: int, profile: dict[str, Any], schedule: dict[str, Any]
) -> dict[str, Any]:
    if chargers.ocpp == "1.6":
        profile = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": socket, "csChargingProfiles": profile}
    profile = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": socket, "chargingProfile": profile}


def _utc(moment: int) -> str:
    return datetime.fromtimestamp(int(moment), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
