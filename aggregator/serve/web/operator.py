"""The operator's page, and its forms."""

from __future__ import annotations

from typing import Annotated

import segno
from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from ..server import Server
from . import actions, api
from .actions import CardId, CardName, ChargingNeeds, NewCharger
from .chart import chart
from .pages import Served, base_url, page
from .status import status

_MOST_CARDS = 200


async def _logged_in(request: Request, server: Served) -> None:
    if not server.access.is_logged_in(request.session.get("key", "")):
        raise HTTPException(303, "Log in first.", {"Location": "/login"})


public = APIRouter(include_in_schema=False)
router = APIRouter(include_in_schema=False, dependencies=[Depends(_logged_in)])
router.get("/sessions.csv")(api.download_sessions)


def _back(anchor: str = "") -> Response:
    return RedirectResponse(f"/{anchor}", 303)


@public.get("/login")
async def login_page(request: Request, server: Served, token: str | None = None) -> Response:
    return page(request, "login.html", is_wrong=False) if token is None else _log_in(request, server, token)


@public.post("/login")
async def log_in(request: Request, server: Served, token: Annotated[str, Form()] = "") -> Response:
    return _log_in(request, server, token)


def _log_in(request: Request, server: Server, token: str) -> Response:
    if not api.is_admitted(request, server, token):
        return page(request, "login.html", 401, is_wrong=True)
    request.session["key"] = server.access.log_in()
    return _back()


@router.post("/logout")
async def log_out(request: Request, server: Served) -> Response:
    server.access.log_out(request.session.pop("key"))
    return RedirectResponse("/login", 303)


@router.get("/")
async def overview(request: Request, server: Served, card: str = "") -> Response:
    state, wanted = server.state, card.casefold()
    cards = [each for _, each in sorted(state.cards.items()) if wanted in f"{each.id} {each.name}".casefold()]
    cards.sort(key=lambda each: state.cards.may_charge(each.id))
    return page(
        request,
        "operator.html",
        status=status(server),
        charts={site: chart(state, site, course) for site, course in server.control_loop.charts.items()},
        cards=cards[:_MOST_CARDS],
        may_charge=state.cards.may_charge,
        more_cards=max(len(cards) - _MOST_CARDS, 0),
        search=card,
        ocpp_url=_ocpp_url(request, server),
    )


@router.post("/chargers")
async def add_charger(request: Request, server: Served, charger: Annotated[NewCharger, Form()]) -> Response:
    if (password := await actions.add_charger(server.state, charger)) is None:
        return _back("#chargers")
    return page(request, "charger.html", charger=charger.id, password=password, ocpp_url=_ocpp_url(request, server))


@router.post("/chargers/remove")
async def remove_charger(server: Served, charger: Annotated[str, Form()]) -> Response:
    actions.remove_charger(server.state, charger)
    return _back("#chargers")


@router.post("/cards")
async def name_card(server: Served, card: Annotated[CardName, Form()]) -> Response:
    await api.name_card(server, card)
    return _back("#cards")


@router.post("/links")
async def new_link(request: Request, server: Served, card: Annotated[CardId, Form()]) -> Response:
    url = base_url(request, server) + actions.new_link(server.state, card.id)
    code = segno.make_qr(url).svg_data_uri(scale=6, light="white")
    return page(request, "link.html", card=server.state.cards[card.id], url=url, code=code)


@router.post("/links/revoke")
async def revoke_link(server: Served, card: Annotated[CardId, Form()]) -> Response:
    actions.revoke_link(server.state, card.id)
    return _back("#cards")


@router.post("/sessions/{number}")
async def state_wishes(server: Served, number: int, wishes: Annotated[ChargingNeeds, Form()]) -> Response:
    await api.state_wishes(server, number, wishes)
    return _back("#cars")


def _ocpp_url(request: Request, server: Server) -> str:
    return f"ws{base_url(request, server).removeprefix('http')}/ocpp/"
