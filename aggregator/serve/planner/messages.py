"""What passes between the server and its planner."""

from __future__ import annotations

from datetime import tzinfo
from typing import NamedTuple

from ...controller import Limits
from ...formulation import Array
from ...inputs.live.sent import CarState
from ...inputs.live.wiring import Circuit
from ..models import CarPlan
from ..steps import Steps


class Layout(NamedTuple):
    sites: list[str]
    zone: tzinfo
    circuits: dict[str, Circuit]
    kwh_per_km: dict[str, float]
    notes: list[str]


class Building(NamedTuple):
    """Each is None where the live meter does not say."""

    load_kw: float | None = None
    amps: tuple[float, ...] | None = None
    highest_kw: float | None = None
    highest_amps: float | None = None


class Car(NamedTuple):
    card: str
    plugged_at: int
    drawn_kwh: float
    need_kwh: float | None
    """That is left."""
    departure: int | None
    ready_by: list[int | None]
    at_once_kwh: float
    is_urgent: bool
    reading_kw: float | None
    offered_kw: float | None
    phases: int | None
    memory: CarState | None
    earlier_kw: float = 0.0


class Socket(NamedTuple):
    charger: str
    connector: int
    site: str
    max_kw: float
    phases: int
    car: Car | None
    """One that is for the controller to serve."""
    reserved: Steps
    """What it may draw, whatever is decided."""
    is_steerable: bool


class Question(NamedTuple):
    now: int
    until: int
    """When the leases will end."""
    sockets: list[Socket]
    buildings: dict[str, Building]
    is_plain: bool = False
    """Leave the controller out: it has just brought its process down."""


class Fuses(NamedTuple):
    """The limits on the sockets, by period. The last period has no end, and each building's highest load."""

    starts: Array
    limits: Limits


class SiteChart(NamedTuple):
    """A site's day before and after now, by quarter-hour. NaN is not known."""

    quarters: Array
    cars_kw: Array
    """As planned; zero in the past."""
    building_kw: Array
    limit_kw: Array
    price_per_kwh: Array
    currency: str


class Answer(NamedTuple):
    fuses: Fuses
    fallbacks_kw: dict[str, float]
    wanted: dict[int, Steps]
    """By the place of the socket in the question, like the next two."""
    outlooks: dict[int, CarPlan]
    memories: dict[int, CarState]
    courses: dict[str, SiteChart]
    alerts: list[str]
