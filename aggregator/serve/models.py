"""Chargers, sessions and cards. The fields that can be given to each are the columns of its table."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from .steps import Steps

if TYPE_CHECKING:
    from .protocol.connection import Connection

MAX_CHARGERS, MAX_SOCKETS = 2000, 32
MAX_SESSION_KWH = 2000
CHARGER_ID = r"[A-Za-z0-9*_=+|@-][A-Za-z0-9*_=+|@. -]{0,47}"


def _live(default: Any = None) -> Any:
    """A field that is not stored."""
    return field(default=default, init=False)


class Capabilities(NamedTuple):
    """What a charger takes."""

    unit: str = "A"
    max_periods: int = 2
    form: str = "stacked"
    """Of its lease: `stacked`, on two levels; `single`, as two periods; `fixed` or `relative`, a bare fallback."""

    @property
    def has_lease(self) -> bool:
        return self.form in ("stacked", "single")


class CarPlan(NamedTuple):
    """What the controller means to do for a car."""

    why: str
    power_kw: float = 0.0
    begins: int | None = None
    ends: int | None = None
    departure: int | None = None
    """As stated, now or by weekday."""
    missing_kwh: float = 0.0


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
    allowed: Steps = field(default_factory=Steps)
    """The most that any profile of its own that may be in force allows."""

    accepted: tuple[Steps, int] | None = _live()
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
    memory: Any = _live()
    """The controller's, from one decision to the next."""
    outlook: CarPlan | None = _live()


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

    link: Connection | None = _live()
    capabilities: Capabilities | None = _live()
    """None until its defaults have been installed over this link."""
    errand: asyncio.Task[Any] | None = _live()
    trouble: str = _live("")
    retry_at: int = _live(0)
    accepted_fallback_kw: float = _live(0.0)
    """The last that it took, and gets again after a reboot."""
    sessions: dict[int, Session] = field(default_factory=dict, init=False)
    faults: dict[int, str] = field(default_factory=dict, init=False)

    @property
    def is_busy(self) -> bool:
        return self.errand is not None and not self.errand.done()

    @property
    def is_steerable(self) -> bool:
        return self.link is not None and self.capabilities is not None and not self.trouble and not self.is_busy

    @property
    def default(self) -> Steps:
        """The most that a car without a profile of its own may draw."""
        if self.fallback_kw is None:
            return Steps(kw=(self.max_kw,))
        return Steps.of((0, self.lease_until), (0.0, self.fallback_kw))

    def most(self, connector: int) -> Steps:
        """The most that a socket may draw if we never speak again. Its car may leave, and another come."""
        if (session := self.sessions.get(connector)) is None:
            return self.default
        return Steps(kw=(self.max_kw,)) if session.is_non_compliant else session.allowed.merged(self.default, max)

    def offer_kw(self, session: Session, moment: int) -> float | None:
        """None where it is not known which profile is in force."""
        if session.accepted is not None and moment < session.accepted[1]:
            return session.accepted[0].at(moment)
        return None if session.allowed.at(moment) else self.default.at(moment)


@dataclass(eq=False)
class Card:
    table: ClassVar[str] = "cards"

    id: str
    name: str = ""
    link_hash: str = ""
    ready_by: list[int | None] = field(default_factory=lambda: [None] * 7)
    """Seconds after midnight, from Monday on."""
    at_once_kwh: float = 0.0
