"""What an operator can do, from the page and the API alike."""

from __future__ import annotations

import asyncio
import secrets
import sqlite3
from datetime import date
from typing import Any, ClassVar

from fastapi import HTTPException
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from ...clock import DAY
from ...errors import listed, shown
from ..access import digest, drawn_password_hash, typed_password_hash
from ..cards import Standing
from ..models import CHARGER_ID, MAX_CHARGERS, MAX_SESSION_KWH, MAX_SOCKETS, Card, Charger, Consent, Session
from ..planner import archive
from ..server import Server
from ..sessions import end
from ..state import ServerState


class Given(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)
    cleared_to: ClassVar[dict[str, object]] = {}
    """The fields that a blank empties, and their values then. Any other blank says nothing."""

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        """A form sends the fields that were left empty too."""
        if not isinstance(given, dict):
            return given
        cleared = {name: empty for name, empty in cls.cleared_to.items() if given.get(name) == ""}
        return {name: value for name, value in given.items() if value != ""} | cleared


class NewCharger(Given):
    id: str = Field(pattern=f"^{CHARGER_ID}$")
    site: str | None = None
    max_kw: float | None = Field(default=None, ge=1, le=2000, description="Of each socket. A new charger's: 22.")
    phases: int | None = Field(default=None, ge=0, le=3, description="0 on DC. A new charger's: 3.")
    sockets: int | None = Field(default=None, ge=1, le=MAX_SOCKETS, description="A new charger's: 1.")
    password: str | None = Field(
        default=None, min_length=16, max_length=64, description="Default: a new charger gets one."
    )
    new_password: bool = Field(default=False, description="Whether to draw one in place of the one that it has.")


class CardName(Given):
    cleared_to = {"name": "", "priority": 0, "last_day": None}

    id: str = Field(min_length=1, max_length=64)
    name: str | None = Field(default=None, max_length=80)
    allowed: bool | None = Field(default=None, description="Whether it may charge. A card that is new may.")
    priority: float | None = Field(default=None, ge=-1000, le=1000, description="The higher goes first. Default: 0.")
    last_day: date | None = Field(default=None, description="On which it may charge. Null takes the end away.")


class CardId(Given):
    id: str = Field(min_length=1, max_length=64)


class ChargingNeeds(Given):
    cleared_to = {"priority": None}

    need_kwh: float | None = Field(default=None, ge=0, le=MAX_SESSION_KWH, description="From now on.")
    departure: AwareDatetime | None = None
    charge_now: bool | None = None
    priority: float | None = Field(default=None, ge=-1000, le=1000, description="Null is its card's again.")


async def add_charger(state: ServerState, given: NewCharger) -> str | None:
    """Or change one. Gives its password, if that is new."""
    hashed = given.password and await asyncio.to_thread(typed_password_hash, given.password)
    old = state.chargers.get(given.id)
    needs_none = old is not None and not given.new_password and (old.password_hash or state.request.accept_any_charger)
    password = given.password or (None if needs_none else secrets.token_hex(20))
    values = given.model_dump(exclude_none=True, exclude={"id", "password", "new_password"})
    if old is None or given.site is not None:
        values["site"] = _site(state, given.site or "")
    values |= {"password_hash": hashed or drawn_password_hash(password.encode())} if password else {}
    if old is None:
        if len(state.chargers) >= MAX_CHARGERS:
            raise HTTPException(409, f"One server takes {MAX_CHARGERS:,} chargers. Give some sites to another.")
        state.add(Charger(given.id, **{"max_kw": 22.0, "phases": 3, **values}))
        return password
    state.rate(old, **values | {"sockets": max([given.sockets or old.sockets, *old.sessions, *old.unheld])})
    if password and old.id in state.clients:
        state.clients[old.id].connection.end()
    return password


def remove_charger(state: ServerState, name: str) -> None:
    if (charger := state.chargers.get(name)) is None:
        raise HTTPException(404, "There is no such charger.")
    if name in state.clients:
        raise HTTPException(409, "It is connected, and so must count against the limits. Disconnect it first.")
    with state.store.writing():
        for session in list(charger.sessions.values()):
            end(state, charger, session, session.read_at)
        state.store.write("DELETE FROM chargers WHERE id = ?", name)
    del state.chargers[name]
    state.alerts.pop(f"holding {name}", None)
    state.rewire()


def card_named(state: ServerState, name: str) -> Card:
    if name not in state.cards:
        raise HTTPException(404, "There is no such card.")
    return state.cards[name]


async def remove_card(server: Server, card: Card) -> None:
    """The snapshots go first, so that a removal that fails can be tried again."""
    state = server.state

    def refuse_if_in_use() -> None:
        if any(session.card == card.id for session in state.running()):
            raise HTTPException(409, "Its car is plugged in. Block the card now, and remove it once the car has left.")

    refuse_if_in_use()
    try:
        await asyncio.to_thread(archive.forget, state.request.archive, card.id)
    except sqlite3.Error as error:
        why = f"{state.request.archive.name} cannot be changed: {error}. Make room on the disk, or delete that file."
        raise HTTPException(503, why) from None
    refuse_if_in_use()
    state.cards.remove(card)
    server.statements.forget()
    for charger in state.chargers.values():
        charger.forget(card.id)
    state.store.empty_log()


def set_card(state: ServerState, given: CardName) -> None:
    """Only what is given changes."""
    if given.allowed and state.cards.standing(given.id) == Standing.UNLISTED:
        raise HTTPException(409, "Only the cards in the file of --cards may charge. Add it there, and restart.")
    is_allowed = True if given.allowed is None and given.id not in state.cards else given.allowed
    values: dict[str, object] = (
        {} if is_allowed is None else {"consent": Consent.GIVEN if is_allowed else Consent.REFUSED}
    )
    values |= given.model_dump(include={"name", "priority"}, exclude_none=True)
    if "last_day" in given.model_fields_set:
        values["last_day"] = given.last_day.isoformat() if given.last_day else ""
    with state.store.writing():
        state.store.change(card := state.cards.known(given.id), **values)
    for session in state.running():
        if session.card == card.id:
            state.touch(state.chargers[session.charger])


def new_link(state: ServerState, card: str) -> str:
    """Its path. Any earlier one is revoked."""
    key = secrets.token_urlsafe(18)
    if card not in state.cards:
        set_card(state, CardName(id=card))
    state.store.change(state.cards.known(card), link_hash=digest(key))
    return f"/d/{key}"


def revoke_link(state: ServerState, card: str) -> None:
    state.store.change(card_named(state, card), link_hash="")


def running(state: ServerState, number: int) -> Session:
    for session in state.running():
        if session.id == number:
            return session
    raise HTTPException(404, "That car is not plugged in.")


def grant(state: ServerState, session: Session, wishes: ChargingNeeds) -> None:
    values: dict[str, object] = {} if wishes.charge_now is None else {"is_urgent": wishes.charge_now}
    values |= wishes.model_dump(include={"priority"}, exclude_unset=True)
    if wishes.need_kwh is not None:
        values["need_kwh"] = min(session.energy_kwh + wishes.need_kwh, MAX_SESSION_KWH)
    if wishes.departure is not None:
        values["departure"] = departure = int(wishes.departure.timestamp())
        if not 0 < departure - state.clock.now() < 30 * DAY:
            raise HTTPException(422, "The departure must lie within the next 30 days.")
    if values:
        state.state_needs(session, **values)


def _site(state: ServerState, name: str) -> str:
    sites = state.layout.sites
    for site in sites:
        if site.casefold() == name.casefold() or (not name and len(sites) == 1):
            return site
    raise HTTPException(422, f"There is no site '{shown(name)}'. The sites are: {listed(sites, most=20)}.")
