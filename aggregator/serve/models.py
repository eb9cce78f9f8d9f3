"""Chargers, sessions and cards. The fields that can be given to each are the columns of its table."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

from ..control.estimate import MET_KWH
from ..control.explain import in_words
from ..controller import Reason
from ..domain.schedule import ChargingSchedule
from ..ocpp.failsafe import SKEW_SECONDS

MAX_CHARGERS, MAX_SOCKETS = 2000, 32
MAX_SESSION_KWH = 2000
CHARGER_ID = r"[A-Za-z0-9*_=+|@-][A-Za-z0-9*_=+|@. -]{0,47}"


def _live(default: Any = None) -> Any:
    """A field that is not stored."""
    return field(default=default, init=False)


class CarPlan(NamedTuple):
    """What the controller means to do for a car."""

    reason: Reason
    power_kw: float = 0.0
    begins: int | None = None
    ends: int | None = None
    departure: int | None = None
    """As stated, now or by weekday."""
    expected_kwh: float = 0.0
    """From now until then."""
    missing_kwh: float = 0.0
    marginal_value: float = math.nan
    price_now: float = math.nan

    @property
    def why(self) -> str:
        return in_words(self.reason, self.marginal_value, self.price_now)


@dataclass(eq=False)
class Session:
    table: ClassVar[str] = "sessions"

    id: int | None
    charger: str
    connector: int
    transaction_id: str
    card: str
    site: str
    started: int
    ended: int | None = None
    is_stopped: bool = False
    """Whether its charger has said that it ended. Otherwise an end is inferred, and may be put right."""
    first_register_kwh: float | None = None
    energy_kwh: float = 0.0
    read_at: int = 0
    booked_kwh: float = 0.0
    """What of its energy has been laid on quarter-hours."""
    peak_kw: float = 0.0
    is_full: bool = False
    need_kwh: float | None = None
    """As stated, over the whole session."""
    departure: int | None = None
    is_urgent: bool = False
    allowed: ChargingSchedule = field(default_factory=ChargingSchedule)
    """The most that any profile of its own that may be in force allows."""

    accepted: tuple[ChargingSchedule, int] | None = _live()
    """The profile that is known to be in force, and its end."""
    changed_at: int = _live(0)
    """When a profile last changed its power."""
    power_kw: float | None = _live()
    power_at: int = _live(0)
    offered_kw: float | None = _live()
    """What had stood for a while when that power was read."""
    phases: int | None = _live()
    earlier_kw: float | None = _live()
    """The most that its card drew in its last sessions, once that has been looked up."""
    refusals: int = _live(0)
    """Of its profiles, in a row."""
    is_non_compliant: bool = _live(False)
    asked_at: int = _live(0)
    """When its driver last asked for something."""
    memory: dict[str, Any] | None = _live()
    """The controller's, from one decision to the next."""
    decided: ChargingSchedule = _live(ChargingSchedule())
    """Before load management."""
    plan: CarPlan | None = _live()

    @property
    def lacks_kwh(self) -> float | None:
        """Of its stated need. One that is to charge now goes on beyond it."""
        if self.need_kwh is None or self.need_kwh - self.energy_kwh >= MET_KWH:
            return self.need_kwh and self.need_kwh - self.energy_kwh
        return None if self.is_urgent else 0.0

    def follows(self, schedule: ChargingSchedule, now: int, until: int) -> bool:
        """Whether that is known to be in force, for as long as it matters."""
        if self.accepted is None or self.accepted[0].since(now) != schedule:
            return False
        return self.accepted[1] >= min(until - SKEW_SECONDS, schedule.starts[-1] or until)


@dataclass(eq=False)
class Charger:
    table: ClassVar[str] = "chargers"

    id: str
    site: str
    max_kw: float
    """Of each socket."""
    phases: int
    """0 on DC."""
    sockets: int = 1
    password_hash: str = ""
    fallback_kw: float | None = None
    """The most that a socket may draw without a profile of its own, after the lease. None if nothing holds it."""
    lease_until: int = 0

    unsure_until: int = 0
    """Until when a car's profile that we do not know of may be in force."""

    accepted_fallback_kw: float = _live(0.0)
    """The last that it took, and gets again after a reboot."""
    sessions: dict[int, Session] = field(default_factory=dict, init=False)
    faults: dict[int, str] = field(default_factory=dict, init=False)

    @property
    def default(self) -> ChargingSchedule:
        """The most that a car without a profile of its own may draw."""
        if self.fallback_kw is None:
            return ChargingSchedule(kw=(self.max_kw,))
        return ChargingSchedule.of((0, self.lease_until), (0.0, self.fallback_kw))

    def most(self, connector: int, now: int) -> ChargingSchedule:
        """The most that a socket may draw if we never speak again. Its car may leave, and another come."""
        most = self.default.since(now)
        if (session := self.sessions.get(connector)) is not None:
            most = (
                ChargingSchedule(kw=(self.max_kw,))
                if session.is_non_compliant
                else session.allowed.since(now).merged(most, max)
            )
        if self.unsure_until > now:
            most = most.merged(ChargingSchedule((0, self.unsure_until), (self.max_kw, 0.0)), max)
        return most

    def offer_kw(self, session: Session, moment: int) -> float | None:
        """None where it is not known which profile is in force."""
        if session.accepted is not None and moment < session.accepted[1]:
            return session.accepted[0].at(moment)
        return None if session.allowed.at(moment) else self.default.at(moment)


class Consent(StrEnum):
    """The operator's, that a card may charge."""

    WAITING = "waiting"
    GIVEN = "given"
    REFUSED = "refused"


@dataclass(eq=False)
class Card:
    table: ClassVar[str] = "cards"

    id: str
    name: str = ""
    link_hash: str = ""
    ready_by: list[int | None] = field(default_factory=lambda: [None] * 7)
    """Seconds after midnight, from Monday on."""
    at_once_kwh: float = 0.0
    consent: str = Consent.WAITING
