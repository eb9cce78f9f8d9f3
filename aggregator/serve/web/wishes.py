"""What a driver's forms change. Each field comes with what it showed, so one that was left alone changes nothing."""

from __future__ import annotations

from datetime import datetime, time, timedelta
from typing import Literal

from pydantic import Field

from ..models import MAX_SESSION_KWH, Card, Session
from ..state import ServerState
from .actions import ChargingNeeds, Given, grant

DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
MOST_AT_ONCE_KWH = 200


class ThisTime(Given):
    session: int
    ready_by: time | None = None
    need: float | None = Field(None, ge=0, le=MAX_SESSION_KWH)
    unit: Literal["kWh", "km"] = "kWh"
    usual: bool = False
    remove: bool = False
    charge_now: bool | None = None


class EveryTime(Given):
    monday: time | None = None
    tuesday: time | None = None
    wednesday: time | None = None
    thursday: time | None = None
    friday: time | None = None
    saturday: time | None = None
    sunday: time | None = None
    at_once_kwh: float = Field(0, ge=0, le=MOST_AT_ONCE_KWH)


def changed_fields(form: dict[str, str]) -> set[str]:
    return {name for name, value in form.items() if value != form.get(f"was_{name}", "")}


def shown_this_time(state: ServerState, session: Session, km_per_kwh: float) -> dict[str, str]:
    fields = {"ready_by": "", "need": "", "unit": "km"}
    if session.departure is not None:
        fields["ready_by"] = f"{datetime.fromtimestamp(session.departure, state.layout.zone):%H:%M}"
    if session.need_kwh is not None:
        need = (session.need_kwh - session.need_from_kwh) * (km_per_kwh if session.need_unit == "km" else 1)
        fields |= {"need": f"{round(need, 1):g}", "unit": session.need_unit}
    return fields


def shown_week(card: Card) -> dict[str, str]:
    times = ("" if each is None else f"{each // 3600:02}:{each // 60 % 60:02}" for each in card.ready_by)
    return dict(zip(DAYS, times, strict=True)) | {"at_once_kwh": f"{card.at_once_kwh:g}"}


def change_this_time(
    state: ServerState, session: Session, given: ThisTime, changed: set[str], km_per_kwh: float
) -> None:
    """A field that was emptied is removed."""
    values: dict[str, object] = {"departure": None, "need_kwh": None} if given.remove else {}
    if "ready_by" in changed:
        values["departure"] = given.ready_by and _next(state, given.ready_by)
    if given.need is not None and changed & {"need", "unit"}:
        need_kwh = session.energy_kwh + given.need / (km_per_kwh if given.unit == "km" else 1)
        values |= {"need_kwh": min(need_kwh, MAX_SESSION_KWH), "need_unit": given.unit}
    elif "need" in changed:
        values["need_kwh"] = None
    with state.store.writing():
        if values:
            state.state_needs(session, **values)
        grant(state, session, ChargingNeeds(charge_now=given.charge_now))


def change_week(state: ServerState, card: Card, given: EveryTime, changed: set[str]) -> None:
    ready_by = list(card.ready_by)
    for number, day in enumerate(DAYS):
        if day in changed:
            ready_by[number] = (at := getattr(given, day)) and 3600 * at.hour + 60 * at.minute
    at_once_kwh = given.at_once_kwh if "at_once_kwh" in changed else card.at_once_kwh
    with state.store.writing():
        state.store.change(card, ready_by=ready_by, at_once_kwh=at_once_kwh)
        for session in sessions_of(state, card):
            session.asked_at = state.clock.now()
            state.touch(state.chargers[session.charger])


def sessions_of(state: ServerState, card: Card) -> list[Session]:
    return [each for each in state.running() if each.card == card.id]


def _next(state: ServerState, clock_time: time) -> int:
    now = datetime.fromtimestamp(state.clock.now(), state.layout.zone)
    today = datetime.combine(now.date(), clock_time, now.tzinfo)
    return int((today + timedelta(days=today.timestamp() <= now.timestamp())).timestamp())
