"""The ladder of ways to hold a charger, the best first, and the profiles of each."""

from __future__ import annotations

import math
from enum import Enum, auto
from itertools import product
from typing import NamedTuple

from ..ocpp.chargers import Chargers
from ..ocpp.messages import GUARD_ID, LEASE_ID, Payload, guard, lease, profile_id

SESSION_IDS, CAP_ID = 70_000, 80_000


class Form(Enum):
    """Of what holds a car that has no profile of its own."""

    STACKED = auto()
    """A lease, above a fallback."""
    SINGLE = auto()
    """Both as two periods of one profile."""
    EACH_SOCKET = auto()
    """That profile for each socket."""
    BARE = auto()
    """A fallback alone."""
    CAP = auto()
    """A fallback as the most for the whole charger."""
    NONE = auto()


class Way(NamedTuple):
    name: str
    words: str
    form: Form
    steers_cars: bool = True
    """Whether each car gets a profile of its own."""
    is_plain: bool = True
    """In whole amperes or watts, with one period for a car, and without the fields that are optional."""
    is_relative: bool = False
    unit: str = "A"

    @property
    def has_lease(self) -> bool:
        return self.form in (Form.STACKED, Form.SINGLE, Form.EACH_SOCKET)

    def ids(self, sockets: int) -> list[int]:
        """Of its defaults, in the order in which they are sent."""
        if self.form == Form.EACH_SOCKET:
            return [GUARD_ID + socket for socket in range(1, sockets + 1)]
        return {Form.STACKED: [LEASE_ID, GUARD_ID], Form.CAP: [CAP_ID], Form.NONE: []}.get(self.form, [GUARD_ID])

    def default(self, number: int, terms: Chargers, now: int, limit: float, until: int) -> Payload:
        """The request for one of its `ids`."""
        if number == LEASE_ID:
            return lease(terms, now, until)
        since = until if self.has_lease and self.form != Form.STACKED else None
        request = guard(terms, now, limit, since, socket=0 if number == CAP_ID else number - GUARD_ID)
        if number == CAP_ID:
            (profile, schedule), number = _parts(request), profile_id(terms, CAP_ID)
            if terms.ocpp == "1.6":
                profile |= {"chargingProfileId": number, "chargingProfilePurpose": "ChargePointMaxProfile"}
            else:
                profile |= {"id": number, "chargingProfilePurpose": "ChargingStationMaxProfile"}
                schedule["id"] = number
        return request

    def worded(self, request: Payload) -> Payload:
        profile, schedule = _parts(request)
        if self.is_relative:
            del schedule["startSchedule"]
            profile["chargingProfileKind"] = "Relative"
        if self.is_plain:
            profile.pop("validTo", None)  # its duration says the same
            for period in schedule["chargingSchedulePeriod"]:
                period["limit"] = math.floor(period["limit"] + 1e-6)
                if period.get("numberPhases") == 3:  # the default
                    del period["numberPhases"]
        return request


_BY_CAR = "a profile for each car"
LADDER = [
    Way("stacked", f"{_BY_CAR}, a lease and a fallback", Form.STACKED, is_plain=False),
    Way("plain", f"{_BY_CAR}, a lease and a fallback, in whole numbers", Form.STACKED),
    Way("single", f"{_BY_CAR}, and one for lease and fallback", Form.SINGLE, is_plain=False),
    Way("sockets", f"{_BY_CAR}, and one for each socket's lease and fallback", Form.EACH_SOCKET),
    Way("fixed", f"{_BY_CAR} and a fallback, without a lease", Form.BARE),
    Way("relative", f"{_BY_CAR} and a fallback, both relative, without a lease", Form.BARE, is_relative=True),
    Way("default", "a default alone, so its cars charge at once", Form.BARE, steers_cars=False),
    Way("relative-default", "a relative default alone, so its cars charge at once", Form.BARE, False, is_relative=True),
    Way("cap", "a cap on the whole charger, so its cars charge at once", Form.CAP, steers_cars=False),
    Way("relative-cap", "a relative cap on the whole charger, so its cars charge at once", Form.CAP, False, True, True),
    Way("transaction", f"{_BY_CAR} alone, without a fallback", Form.NONE),
    Way(
        "relative-transaction", "a relative profile for each car alone, without a fallback", Form.NONE, is_relative=True
    ),
]
WAYS = {way.name: way for way in LADDER}


def ladder(version: str, units: list[str], level: float, periods: int) -> list[Way]:
    """Without what the charger has said that it cannot take, or its version forbids."""
    is_possible = {Form.STACKED: level >= 1, Form.SINGLE: periods >= 2, Form.EACH_SOCKET: periods >= 2}
    return [
        way._replace(unit=unit)
        for way, unit in product(LADDER, units)
        if is_possible.get(way.form, True) and not (way.form == Form.CAP and way.is_relative and version != "1.6")
    ]


def _parts(request: Payload) -> tuple[Payload, Payload]:
    profile = request.get("csChargingProfiles") or request["chargingProfile"]
    schedule = profile["chargingSchedule"]
    return profile, schedule[0] if isinstance(schedule, list) else schedule
