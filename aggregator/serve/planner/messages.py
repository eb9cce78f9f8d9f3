"""What passes between the server and its planner."""

from __future__ import annotations

from datetime import tzinfo
from typing import Any, NamedTuple

from ...control.snapshot import Memory, Snapshot
from ...domain.grid import Grid
from ...domain.schedule import ChargingSchedule
from ...domain.sessions import Connectors
from ...formulation import Array
from ..models import CarPlan


class Layout(NamedTuple):
    """What the files say, as far as the server's own loop needs it."""

    grid: Grid
    sites: list[str]
    rows: dict[str, int]
    """Each site's in the grid."""
    zone: tzinfo
    kwh_per_km: dict[str, float]
    """By card, casefolded."""
    notes: list[str]
    version: str
    """The day on which they were read."""


class Task(NamedTuple):
    """The planner adds the purchase, the peaks so far and the fleet table to the snapshot."""

    sites: tuple[str, ...]
    connectors: Connectors
    snapshot: Snapshot
    memory: Memory
    ready_by: Array
    """Each driver's own times, in seconds after midnight, from Monday on."""
    ready_after: Array
    """By car: the first standing time after this is the one that counts."""
    until: int
    """When the leases will end."""
    layout_version: str


class SiteChart(NamedTuple):
    """A site's day before and after now, by quarter-hour. NaN is not known."""

    quarters: Array
    cars_kw: Array
    """As planned; zero in the past."""
    building_kw: Array
    limit_kw: Array
    price_per_kwh: Array
    currency: str


class Prospect(NamedTuple):
    """What a driver can be told, beside their car's plan."""

    assured_kwh: float
    """What the session will have reached by its departure."""
    complete_at: int | None
    """When it will have its need, even if that is too late."""
    usual_departure: int | None


class Decided(NamedTuple):
    schedules: list[ChargingSchedule]
    plans: list[CarPlan]
    prospects: list[Prospect]
    """These three are in the order of the snapshot's sessions."""
    memory: dict[Any, dict[str, Any]]
    charts: dict[str, SiteChart]
    alerts: list[str]
    layout: Layout | None
    """If the server's is out of date."""
