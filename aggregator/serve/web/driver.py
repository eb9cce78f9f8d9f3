"""The driver's page. Its link is the key to one card, and to nothing else."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from ...control.explain import WORTH_TELLING_KWH
from ...controller import Reason
from ...domain.fleet import DEFAULTS
from ..access import digest
from ..limits import OutsideLimit
from ..models import MAX_SESSION_KWH, Card, Session
from ..state import ServerState
from .actions import ChargingNeeds, Given, grant
from .pages import Served, page, when
from .status import CarStatus, car_status

router = APIRouter(prefix="/d/{key}", include_in_schema=False)
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


async def _holder(server: Served, key: str) -> Card:
    wanted = digest(key)
    for card in server.state.cards.values():
        if card.link_hash == wanted:
            return card
    raise HTTPException(404, "This link is not valid, or no longer. Ask your operator for a new one.")


Holder = Annotated[Card, Depends(_holder)]


class ThisTime(Given):
    session: int
    ready_by: time | None = None
    need: float | None = Field(None, ge=0, le=MAX_SESSION_KWH)
    unit: Literal["kWh", "km"] = "kWh"
    charge_now: bool | None = None


class EveryTime(Given):
    monday: time | None = None
    tuesday: time | None = None
    wednesday: time | None = None
    thursday: time | None = None
    friday: time | None = None
    saturday: time | None = None
    sunday: time | None = None
    at_once_kwh: float = Field(0, ge=0, le=200)


@router.get("")
async def own_page(request: Request, server: Served, card: Holder) -> Response:
    state, now = server.state, server.state.clock.now()
    cars = [(each, car_status(state, state.chargers[each.charger], each)) for each in _sessions(state, card)]
    ((count, energy_kwh, saved),) = state.store.rows(
        "SELECT count(cost), total(energy_kwh), total(arrival_cost - cost) FROM sessions "
        "WHERE card = ? AND ended >= ? AND cost IS NOT NULL AND doubt = ''",
        *(card.id, server.background.month_start(now)),
    )
    at, month = partial(when, now=now, zone=state.layout.zone), server.background.month
    times = ["" if each is None else f"{each // 3600:02}:{each // 60 % 60:02}" for each in card.ready_by]
    return page(
        request,
        "driver.html",
        card=card,
        cars=[
            (car, _sentence(state, session, car, server.wiring.limits.lowest(car.site), at), session)
            for session, car in cars
        ],
        week=dict(zip(WEEKDAYS, times, strict=True)),
        month={
            "sessions": count,
            "energy_kwh": energy_kwh,
            "saved": saved,
            "currency": month.currency if month else "",
        },
        kwh_per_km=_kwh_per_km(state, card),
    )


@router.post("/now")
async def this_time(server: Served, key: str, card: Holder, given: Annotated[ThisTime, Form()]) -> Response:
    state = server.state
    if (session := next((each for each in _sessions(state, card) if each.id == given.session), None)) is None:
        raise HTTPException(404, "Your car is no longer plugged in.")
    departure, need_kwh = None, given.need
    if given.ready_by is not None:
        now = datetime.fromtimestamp(state.clock.now(), state.layout.zone)
        departure = datetime.combine(now.date(), given.ready_by, now.tzinfo)
        departure += timedelta(days=departure <= now)
    if need_kwh is not None and given.unit == "km":
        need_kwh = min(need_kwh * _kwh_per_km(state, card), MAX_SESSION_KWH)
    grant(state, session, ChargingNeeds(need_kwh=need_kwh, departure=departure, charge_now=given.charge_now))
    return RedirectResponse(f"/d/{key}", 303)


@router.post("/week")
async def every_time(server: Served, key: str, card: Holder, given: Annotated[EveryTime, Form()]) -> Response:
    state, times = server.state, [getattr(given, day.lower()) for day in WEEKDAYS]
    ready_by = [None if each is None else 3600 * each.hour + 60 * each.minute for each in times]
    state.store.change(card, ready_by=ready_by, at_once_kwh=given.at_once_kwh)
    for session in _sessions(state, card):
        state.touch(state.chargers[session.charger])
    return RedirectResponse(f"/d/{key}", 303)


def _sessions(state: ServerState, card: Card) -> list[Session]:
    return [each for each in state.running() if each.card == card.id]


def _kwh_per_km(state: ServerState, card: Card) -> float:
    """At the charger's meter."""
    return state.layout.kwh_per_km.get(card.id, DEFAULTS["kwh_per_km"]) / DEFAULTS["efficiency"]


def _sentence(
    state: ServerState, session: Session, car: CarStatus, limit: OutsideLimit | None, at: Callable[[int], str]
) -> str:
    now, outlook = state.clock.now(), session.plan
    if state.request.observe:
        return "Charging as usual: smart charging is only being tried out here."
    if outlook is None:
        return "Plugged in; working out when to charge."
    if not state.cards.may_charge(session.card):
        return "This card may not charge here."
    if car.why == "is full" or outlook.reason == Reason.PROBED:
        return "Ready: your car has what it needs."
    if session.charger not in state.clients or outlook.reason == Reason.UNCONTROLLED:
        return "Your charger cannot be steered just now, and follows its own fallback."
    if car.begins is None:
        charging = "waiting for room"
    else:
        charging = "charging now" if car.begins <= now else f"charging from {at(car.begins)}"
    if limit is not None:
        until = "for now" if limit.ends is None else f"until {at(limit.ends)}"
        charging += f". The grid operator or the site limits all cars here {until}, so charging may be slow"
    if car.departure is not None and car.missing_kwh > WORTH_TELLING_KWH:
        return f"{car.missing_kwh:.1f} kWh will be missing at {at(car.departure)}; {charging}."
    if car.departure is not None and car.departure > now:
        return f"Ready by {at(car.departure)}; {charging}."
    return (
        f"Should be ready by {at(outlook.ends)}; {charging}."
        if outlook.ends
        else f"{charging[0].upper()}{charging[1:]}."
    )
