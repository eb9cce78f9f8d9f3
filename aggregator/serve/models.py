"""Chargers, sessions and cards. The fields that can be given to each are the columns of its table."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

from ..control.estimate import MET_KWH
from ..control.explain import in_words
from ..controller import Reason
from ..domain.schedule import ChargingSchedule
from ..ocpp.failsafe import SKEW_SECONDS
from .message_log import MessageLog
from .protocol.timestamps import ChargerClock
from .ways import WAYS, Form

MAX_CHARGERS, MAX_SOCKETS = 2000, 32
MAX_SESSION_KWH = 2000
REACTION_SECONDS = 30
"""Within which a charger and its car follow a profile."""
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
    later_per_kwh: float = math.nan
    now_per_kwh: float = math.nan

    @property
    def why(self) -> str:
        return in_words(self.reason, self.later_per_kwh, self.now_per_kwh)


class Series(NamedTuple):
    """Readings of a register that follow on from each other."""

    zero_kwh: float
    """What it would have read at the session's start."""
    last_kwh: float
    rose_at: int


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
    last_register_kwh: float | None = None
    series: tuple[Series, ...] = ()
    doubt: str = ""
    """Why its energy is no fact, if it is none."""
    need_from_kwh: float = 0.0
    """What it had charged when its need was stated."""
    need_unit: str = "kWh"
    """In which it was stated: kWh or km."""
    priority: float | None = None
    """In place of its card's."""

    accepted: tuple[ChargingSchedule, int] | None = _live()
    """The profile that is known to be in force, and its end."""
    changed_at: int = _live(0)
    """When a profile last changed its power."""
    before_kw: float = _live(0.0)
    """The most that it was allowed just before."""
    is_confirmed: bool = _live(True)
    """Whether its charger has used its transaction's id."""
    plug: int | None = _live()
    """Which of its EVSE's connectors it uses."""
    power_kw: float | None = _live()
    power_since: int = _live(0)
    """From when that is the mean."""
    integral_kwh: float = _live(0.0)
    """The least that its power readings add up to."""
    power_at: int = _live(0)
    offered_kw: float | None = _live()
    """What had stood for a while when that power was read."""
    phases: int | None = _live()
    earlier_kw: float | None = _live()
    """The most that its card drew in its last sessions, once that has been looked up."""
    is_slow: bool = _live(False)
    is_non_compliant: bool = _live(False)
    ignored_kw: float = _live(0.0)
    """What it drew when it was told less. It counts with its rating until it draws otherwise, within its offer."""
    overdraw_kw: float = _live(0.0)
    """What it draws beyond what it counts with."""
    trial_kw: float | None = _live()
    """What a test of its charger asks for, in place of what was decided."""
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

    def note_change(self, now: int, before_kw: float) -> None:
        is_reacting = 0 <= now - self.changed_at < REACTION_SECONDS
        self.changed_at, self.before_kw = now, max(before_kw, self.before_kw * is_reacting)

    def follows(self, schedule: ChargingSchedule, now: int, until: int) -> bool:
        """Whether that is known to be in force, for as long as it matters."""
        if self.accepted is None or self.accepted[0].since(now) != schedule:
            return False
        return self.accepted[1] >= min(until - SKEW_SECONDS, schedule.starts[-1] or until)


@dataclass(eq=False)
class Connector:
    """What a socket has said of itself, with a session or without."""

    says_charging: bool = False
    says_withheld: bool = False
    """That the charger, and not the car, has paused."""
    busy_plugs: frozenset[int] = frozenset()
    has_own_meter: bool = False
    stated_kw: float = 0.0
    rose_unseen: bool = False
    """Whether its register last rose while it stated no power."""
    register: tuple[int, float] | None = None
    """The time and value from which its next mean power is taken."""
    power_kw: float = 0.0
    """Without a session."""
    drawing_since: int | None = None
    known_at: int = 0
    """The time of that power, or of the end of its last session."""
    presumed_gone: Session | None = None
    """A session that only a status has ended."""
    guest_card: str = ""
    """With which it was last asked to start."""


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
    way: str = ""
    """The name of the way in which it is held."""
    proven_way: str = ""
    """That of the last that worked, which is tried first."""

    heard_at: int = _live(0)
    """When it last connected or sent anything."""
    accepted_fallback_kw: float = _live(0.0)
    """The last that it took, and gets again after a reboot."""
    sessions: dict[int, Session] = field(default_factory=dict, init=False)
    faults: dict[int, str] = field(default_factory=dict, init=False)
    connectors: dict[int, Connector] = field(default_factory=lambda: defaultdict(Connector), init=False)
    unheld: dict[int, float] = field(default_factory=dict, init=False)
    """The sockets that may be charging without a transaction, and until when that is believed."""
    watched_until: int = _live(0)
    """For one that takes no default: until when a new car can be told at once."""
    early_cards: dict[str, str] = field(default_factory=dict, init=False)
    """By transaction, the cards that came before their cables."""
    placed: set[int] = field(default_factory=set, init=False)
    """The ids of defaults that it may hold, beside those of its way."""
    unanswered: Counter[str] = field(default_factory=Counter, init=False)
    """By action, our calls in a row that it met with silence or by hanging up."""
    clock: ChargerClock = field(default_factory=ChargerClock, init=False)
    messages: MessageLog = field(default_factory=MessageLog, init=False)

    @property
    def held_by(self) -> str:
        way = WAYS.get(self.way)
        is_held = way is not None and (
            self.fallback_kw is not None or (way.form == Form.NONE and self.way == self.proven_way)
        )
        return way.words if way is not None and is_held else "nothing so far"

    @property
    def is_capped(self) -> bool:
        """Whether even a car without a transaction is held."""
        return self.fallback_kw is not None and self.way in WAYS and WAYS[self.way].form == Form.CAP

    @property
    def has_a_car(self) -> bool:
        return bool(self.sessions) or any(each.says_charging or each.drawing_since for each in self.connectors.values())

    @property
    def stray_kw(self) -> float:
        """What its meters show on sockets without a session."""
        return sum(each.power_kw for number, each in self.connectors.items() if number not in self.sessions)

    def forget(self, card: str) -> None:
        """All that it has in memory of a card that is not in use."""
        self.messages.forget(card)
        self.early_cards = {key: each for key, each in self.early_cards.items() if each.casefold() != card.casefold()}
        for connector in self.connectors.values():
            if connector.presumed_gone is not None and connector.presumed_gone.card == card:
                connector.presumed_gone.card = ""

    def overdraw_kw(self, connector: int) -> float:
        """What a socket's meter shows beyond `most`."""
        if (session := self.sessions.get(connector)) is not None:
            return session.overdraw_kw
        return max(self.connectors[connector].power_kw - self.max_kw, 0.0) if connector in self.unheld else 0.0

    def is_out_of_hand(self, connector: int) -> bool:
        session = self.sessions.get(connector)
        return connector in self.unheld if session is None else session.ignored_kw > 0

    @property
    def default(self) -> ChargingSchedule:
        """The most that a car without a profile of its own may draw."""
        if self.fallback_kw is None and self.watched_until:
            return ChargingSchedule((0, self.watched_until), (0.0, self.max_kw))
        if self.fallback_kw is None:
            return ChargingSchedule(kw=(self.max_kw,))
        return ChargingSchedule.of((0, self.lease_until), (0.0, self.fallback_kw))

    def most(self, connector: int, now: int) -> ChargingSchedule:
        """The most that a socket may draw if we never speak again. Its car may leave, and another come."""
        if self.is_out_of_hand(connector):
            return ChargingSchedule(kw=(self.max_kw,))
        most = self.default.since(now)
        if (session := self.sessions.get(connector)) is not None:
            most = session.allowed.since(now).merged(most, max)
        if self.unsure_until > now:
            most = most.merged(ChargingSchedule((0, self.unsure_until), (self.max_kw, 0.0)), max)
        return most

    def offer_kw(self, session: Session, moment: int) -> float | None:
        """None where it is not known which profile is in force."""
        if session.accepted is not None and moment < session.accepted[1]:
            return session.accepted[0].at(moment)
        return None if session.allowed.at(moment) else self.default.at(moment)

    def ceiling_kw(self, session: Session, moment: int) -> float:
        """The most that any profile that may be in force allows."""
        if self.unsure_until > moment:
            return self.max_kw
        offer_kw = self.offer_kw(session, moment)
        return max(session.allowed.at(moment), self.default.at(moment)) if offer_kw is None else offer_kw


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
    priority: float = 0.0
    """Where not all cars can be served, the higher goes first."""
    last_day: str = ""
    """On which it may charge, as an ISO date on the site's clock. Blank if it does not end."""
