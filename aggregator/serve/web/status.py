"""How things stand, as the API gives it and the operator's page shows it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .. import measured
from ..models import Charger, Session
from ..planner.savings import Month
from ..server import Server
from ..state import ServerState


@dataclass
class CarStatus:
    session: int | None
    charger: str
    connector: int
    site: str
    card: str
    name: str
    plugged_at: int
    energy_kwh: float
    power_kw: float | None
    offered_kw: float | None
    planned_kw: float
    why: str
    begins: int | None
    departure: int | None
    missing_kwh: float
    charge_now: bool
    doubt: str
    priority: float
    obstacle: str
    """What keeps it from being steered as planned, if anything does."""
    is_late: bool


@dataclass
class ChargerStatus:
    id: str
    site: str
    state: str
    ocpp: str | None
    max_kw: float
    phases: int
    sockets: int
    fallback_kw: float | None
    lease_until: int
    held_by: str


@dataclass
class SiteStatus:
    name: str
    cars_kw: float
    building_kw: float
    limit_kw: float | None
    price_per_kwh: float | None
    outside_limit_kw: float | None


@dataclass
class Status:
    """Times are seconds since 1970."""

    now: int
    is_settled: bool
    attention: list[str]
    sites: list[SiteStatus]
    cars: list[CarStatus]
    chargers: list[ChargerStatus]
    month: Month | None


def status(server: Server) -> Status:
    state, now = server.state, server.state.clock.now()
    chargers = sorted(state.chargers.values(), key=lambda each: (each.site, each.id))
    cars = [car_status(state, each, session) for each in chargers for _, session in sorted(each.sessions.items())]
    return Status(
        now,
        server.control_loop.is_settled,
        server.wiring.alerts.attention(),
        sites_status(server),
        cars,
        [charger_status(state, each) for each in chargers],
        server.background.month,
    )


def car_status(state: ServerState, charger: Charger, session: Session) -> CarStatus:
    now, outlook, card = state.clock.now(), session.plan, state.cards.get(session.card)
    offered_kw, power_kw = charger.offer_kw(session, now), measured.drawn_kw(session, now)
    why = "has just come" if outlook is None else outlook.why
    return CarStatus(
        session.id,
        charger.id,
        session.connector,
        state.site_of(charger),
        session.card,
        card.name if card else "",
        session.started,
        session.energy_kwh,
        power_kw,
        offered_kw,
        outlook.power_kw if outlook else 0.0,
        "is full" if session.is_full and not session.is_urgent and session.need_kwh is None else why,
        outlook.begins if outlook else None,
        session.departure or (outlook.departure if outlook else None),
        outlook.missing_kwh if outlook else 0.0,
        bool(session.is_urgent),
        session.doubt,
        (card.priority if card else 0.0) if session.priority is None else session.priority,
        _obstacle(state, charger, session),
        measured.is_late(session, now),
    )


def _obstacle(state: ServerState, charger: Charger, session: Session) -> str:
    if not state.cards.may_charge(session.card):
        return f"its card {state.cards.standing(session.card)}"
    if (client := state.clients.get(charger.id)) is None:
        return "its charger is offline"
    if charger.faults.get(session.connector) or charger.faults.get(0):
        return "its charger has a fault"
    if measured.is_silent(state, charger):
        return "its charger is silent"
    return client.trouble and f"its charger {client.trouble}"


def charger_status(state: ServerState, charger: Charger) -> ChargerStatus:
    client = state.clients.get(charger.id)
    words = "offline" if client is None else client.trouble or ("online" if client.is_set_up else "starting")
    words = "silent" if client is not None and measured.is_silent(state, charger) else words
    words = "has a fault" if client is not None and any(charger.faults.values()) else words
    version = None if client is None else client.connection.version.VERSION
    ratings = charger.max_kw, charger.phases, charger.sockets, charger.fallback_kw, charger.lease_until
    return ChargerStatus(charger.id, state.site_of(charger), words, version, *ratings, charger.held_by)


def sites_status(server: Server, rows: slice = slice(None)) -> list[SiteStatus]:
    cars_kw = measured.cars_kw(server.state)
    return [_site(server, name, cars_kw[name]) for name in server.state.layout.sites[rows]]


def _site(server: Server, name: str, cars_kw: float) -> SiteStatus:
    outside = server.wiring.limits.lowest(name)
    outside_kw = None if outside is None else outside.limit_kw
    if (course := server.control_loop.charts.get(name)) is None:
        return SiteStatus(name, cars_kw, server.state.meters[name].load_kw, None, None, outside_kw)
    at = max(int(course.quarters.searchsorted(server.state.clock.now(), "right")) - 1, 0)
    limit_kw, price = (
        float(each[at]) if math.isfinite(each[at]) else None for each in (course.limit_kw, course.price_per_kwh)
    )
    building_kw = measured.building_kw(server.state, name)
    building_kw = float(course.building_kw[at]) if building_kw is None else building_kw
    return SiteStatus(name, cars_kw, building_kw, limit_kw, price, outside_kw)
