"""The operator's log-in and overview."""

from __future__ import annotations

from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from ..server import Server
from . import actions, api
from .actions import ChargingNeeds
from .chart import chart
from .forms import edited
from .pages import Paged, Served, ocpp_url, page
from .status import car_status, sites_status

_MOST_CHARTS = 4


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
async def overview(request: Request, server: Served, paging: Paged) -> Response:
    state, courses, limits = server.state, server.control_loop.charts, server.wiring.limits
    sessions = sorted(state.running(), key=lambda each: each.id or 0)  # a new car comes last, and moves no row
    return page(
        request,
        "operator.html",
        attention=server.wiring.alerts.attention(),
        has_waiting_cards=bool(state.cards.waiting),
        limited=[(site, each) for site in sorted({each.site for each in limits.open}) if (each := limits.lowest(site))],
        sites=sites_status(server, slice(_MOST_CHARTS)),
        charts={
            site: chart(state, site, courses[site]) for site in state.layout.sites[:_MOST_CHARTS] if site in courses
        },
        figures=server.background.month,
        charger_count=len(state.chargers),
        car_count=len(sessions),
        cars=[car_status(state, state.chargers[each.charger], each) for each in sessions[paging.rows]],
        paging=paging,
        ocpp_url=ocpp_url(request, server),
    )


@router.get("/sessions/{number}")
async def session_page(request: Request, server: Served, number: int) -> Response:
    state, session = server.state, actions.running(server.state, number)
    car = car_status(state, state.chargers[session.charger], session)
    return page(request, "session.html", car=car, own_priority=session.priority)


@router.post("/sessions/{number}")
async def wishes_from_the_page(
    server: Served, number: int, wishes: Annotated[ChargingNeeds, edited(ChargingNeeds)]
) -> Response:
    state, session = server.state, actions.running(server.state, number)
    if wishes.charge_now and (obstacle := car_status(state, state.chargers[session.charger], session).obstacle):
        raise HTTPException(409, f"The car cannot be made to charge now: {obstacle}.")
    actions.grant(state, session, wishes)
    return _back("#cars")
