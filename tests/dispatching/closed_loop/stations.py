"""Simulated charge points. They follow the OCPP specifications, and share no code with evagg.

1.6, sections 3.13 and 5.16: a profile replaces one with the same id, or with the same level and purpose on its
connector. 2.0.1 and 2.1, K01: only the id replaces, and a clash of level and purpose is rejected. In all three a
transaction's profile overrules a default, the highest valid level leads, and a transaction takes its profiles with it.
"""

from dataclasses import dataclass, field
from datetime import datetime
from importlib import import_module
from math import inf

from ocpp.routing import on

VOLTS = 230
LEAST_AMPS = 6
MOST_PERIODS = 24
PACKAGES = {"1.6": "ocpp.v16", "2.0.1": "ocpp.v201", "2.1": "ocpp.v21"}


def seconds(text, otherwise=None):
    return otherwise if text is None else datetime.fromisoformat(text).timestamp()


class Profile:
    def __init__(self, socket, stated):
        schedule = stated["charging_schedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        assert stated["charging_profile_kind"] == "Absolute"
        self.socket, self.id = socket, stated.get("id", stated.get("charging_profile_id"))
        self.purpose, self.level = stated["charging_profile_purpose"], stated["stack_level"]
        self.transaction, self.start = stated.get("transaction_id"), seconds(schedule["start_schedule"])
        self.valid = seconds(stated.get("valid_from"), -inf), seconds(stated.get("valid_to"), inf)
        self.end = self.start + schedule.get("duration", inf)
        self.unit, self.periods = schedule["charging_rate_unit"], schedule["charging_schedule_period"]

    def period_at(self, moment):
        if self.valid[0] <= moment < self.valid[1] and self.start <= moment < self.end:
            return [period for period in self.periods if self.start + period["start_period"] <= moment][-1]
        return None

    def is_well_formed(self):
        starts = [period["start_period"] for period in self.periods]
        return (
            starts[0] == 0
            and starts == sorted(set(starts))
            and len(starts) <= MOST_PERIODS
            and all(period.get("limit", 0) >= 0 for period in self.periods)
        )


@dataclass
class Station:
    version: str
    transactions: dict = field(default_factory=dict)
    """By socket."""
    profiles: list = field(default_factory=list)
    rejects_next: bool = False

    def install(self, new):
        is_refused, self.rejects_next = self.rejects_next, False
        if is_refused or not new.is_well_formed():
            return False
        running = self.transactions.get(new.socket)
        if new.purpose == "TxProfile" and (running is None or str(running) != str(new.transaction)):
            return False
        others = [old for old in self.profiles if old.id != new.id]
        alike = [old for old in others if (old.purpose, old.level) == (new.purpose, new.level)]
        if self.version == "1.6":
            others = [old for old in others if old not in alike or old.socket != new.socket]
        elif any(old.socket == new.socket or 0 in (old.socket, new.socket) for old in alike):
            return False
        self.profiles = [*others, new]
        return True

    def stop_transaction(self, socket):
        del self.transactions[socket]
        self.profiles = [old for old in self.profiles if (old.purpose, old.socket) != ("TxProfile", socket)]

    def allowed_kw(self, socket, moment, phases):
        """Negative where the car is told to discharge; without a profile, no limit."""
        mine = (profile for profile in self.profiles if profile.socket in (0, socket))
        for profile in sorted(mine, key=lambda each: (each.purpose == "TxProfile", each.level, each.socket))[::-1]:
            if (period := profile.period_at(moment)) is not None:
                value = float(period["setpoint" if period.get("operation_mode") == "CentralSetpoint" else "limit"])
                watts_per_amp = VOLTS * min(phases, period.get("number_phases", 3))
                watts = value * watts_per_amp if profile.unit == "A" else value
                return watts / 1000 if abs(watts) >= LEAST_AMPS * watts_per_amp - 1e-6 else 0.0
        return inf

    def endpoint(self, name, connection):
        """The `ocpp` package parses each call, and validates it against the version's schema."""
        package, station = import_module(PACKAGES[self.version]), self

        class Endpoint(package.ChargePoint):
            @on("SetChargingProfile")
            def set_profile(self, connector_id=None, evse_id=None, cs_charging_profiles=None, charging_profile=None):
                socket = connector_id if station.version == "1.6" else evse_id
                is_taken = station.install(Profile(socket, cs_charging_profiles or charging_profile))
                return package.call_result.SetChargingProfile(status="Accepted" if is_taken else "Rejected")

        return Endpoint(name, connection)
