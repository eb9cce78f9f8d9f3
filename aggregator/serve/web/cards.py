"""Cards, their drivers' links, and guests: their API and their pages. The application adds who may use them."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlencode

import segno
from fastapi import APIRouter, Depends, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from ..cards import Standing
from ..models import MAX_SOCKETS, Card
from ..protocol.connection import NoAnswerError
from ..state import ServerState
from . import actions, handouts
from .actions import CardName, Given
from .diagnosis import Named
from .forms import edited
from .pages import Paged, Served, base_url, page

api, pages = APIRouter(prefix="/api"), APIRouter(include_in_schema=False)


@dataclass
class CardStatus:
    id: str
    name: str
    may_charge: bool
    standing: Standing
    priority: float
    last_day: str | None
    has_link: bool


class CardForm(CardName):
    """Every button of a card's page sends all its fields, so that none that was typed is lost."""

    then: Literal["list", "card", "link", "revoke", "remove"] = "card"
    is_new: bool = False
    replaces: str = ""


class Guest(Given):
    connector: int = Field(default=1, ge=1, le=MAX_SOCKETS)


async def _card(server: Served, name: Annotated[str, Query(alias="id")]) -> Card:
    return actions.card_named(server.state, name)


Asked = Annotated[Card, Depends(_card)]


@api.get("/cards")
async def get_cards(server: Served) -> list[CardStatus]:
    """Those that wait to be let in come first."""
    return [_status(server.state, each) for each in _found(server.state, "")]


@api.delete("/cards/{card:path}", status_code=204)
async def remove_card(server: Served, card: str) -> None:
    """With its name, its link and its times. Its sessions stay, as sessions without a card."""
    await actions.remove_card(server, actions.card_named(server.state, card))


@api.post("/chargers/{name}/guest")
async def start_for_a_guest(server: Served, charger: Named, guest: Guest) -> dict[str, str]:
    """Ask the charger to start. Gives the card that is made for the guest."""
    state, client = server.state, server.state.clients.get(charger.id)
    if state.request.upstream is not None or state.request.cards is not None:
        raise HTTPException(409, "Who may charge is up to --upstream or --cards. Let the guest in there.")
    if client is None or not client.connection.is_ready:
        raise HTTPException(409, "The charger is offline. Try again once it has connected.")
    if guest.connector > charger.sockets or guest.connector in charger.sessions:
        raise HTTPException(409, "That socket is in use, or the charger does not have it.")
    socket = charger.connectors[guest.connector]
    is_used = state.store.rows("SELECT 1 FROM sessions WHERE card = ? LIMIT 1", socket.guest_card)
    if is_used or socket.guest_card not in state.cards:  # or else this is a second try, for the same guest
        socket.guest_card = f"GUEST-{secrets.token_hex(5).upper()}"
        actions.set_card(state, CardName(id=socket.guest_card, name=f"Guest at {charger.id}"))
    card, connection = socket.guest_card, client.connection
    try:
        reply = await connection.call(*connection.version.starting(guest.connector, card))
    except NoAnswerError:
        raise HTTPException(409, "The charger did not answer. See whether the car charges, or try again.") from None
    if (reply or {}).get("status") != "Accepted":
        raise HTTPException(409, "The charger refused. Plug the car in, and check that it allows a remote start.")
    return {"card": card}


@pages.post("/chargers/{name}/guest")
async def guest_from_the_page(server: Served, charger: Named, guest: Annotated[Guest, Form()]) -> Response:
    return _to("/card", (await start_for_a_guest(server, charger, guest))["card"])


@pages.get("/cards")
async def listing(request: Request, server: Served, paging: Paged, search: str = "") -> Response:
    found = _found(server.state, search)
    cards = [_status(server.state, each) for each in found[paging.rows]]
    return page(request, "cards.html", cards=cards, count=len(found), paging=paging, search=search)


@pages.get("/card")
async def own_page(request: Request, server: Served, card: Asked) -> Response:
    return page(request, "card.html", card=_status(server.state, card), link_hash=card.link_hash)


@pages.post("/cards")
async def save(request: Request, server: Served, given: Annotated[CardForm, edited(CardForm)]) -> Response:
    state = server.state
    if given.is_new:  # if it is known after all, a blank field takes nothing from it
        actions.set_card(state, CardName(id=given.id, name=given.name or None))
    else:
        actions.card_named(state, given.id)
        actions.set_card(state, given)
    card = state.cards[given.id]
    is_current = given.replaces == handouts.mark_of(card.link_hash)
    if given.then == "link" and is_current:
        path = actions.new_link(state, card.id)
        handouts.keep(request, card.link_hash, path)
    elif given.then == "revoke":
        actions.revoke_link(state, card.id)
    elif given.then == "list":
        return RedirectResponse("/cards", 303)
    return _to({"link": "/card/link", "remove": "/card/remove"}.get(given.then, "/card"), card.id)


@pages.get("/card/link")
async def link_page(request: Request, server: Served, card: Asked) -> Response:
    path = handouts.recall(request, card.link_hash)
    url = path and base_url(request, server) + path
    code = url and segno.make_qr(url).svg_data_uri(scale=6, light="white")
    return page(request, "link.html", card=card, url=url, code=code)


@pages.get("/card/remove")
async def ask_before_removing(request: Request, card: Asked) -> Response:
    return page(request, "remove_card.html", card=card)


@pages.post("/card/remove")
async def remove_from_the_page(server: Served, name: Annotated[str, Query(alias="id")]) -> Response:
    if name in server.state.cards:
        await remove_card(server, name)
    return RedirectResponse("/cards", 303)


def _to(path: str, card: str) -> Response:
    return RedirectResponse(f"{path}?{urlencode({'id': card})}", 303)


def _found(state: ServerState, search: str) -> list[Card]:
    wanted, waiting = search.strip().casefold(), set(state.cards.waiting)
    found = (each for each in state.cards.values() if wanted in f"{each.id} {each.name}".casefold())
    return sorted(found, key=lambda each: (each not in waiting, each.id))


def _status(state: ServerState, card: Card) -> CardStatus:
    access = state.cards.may_charge(card.id), state.cards.standing(card.id)
    return CardStatus(card.id, card.name, *access, card.priority, card.last_day or None, bool(card.link_hash))
