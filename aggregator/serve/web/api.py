"""The operator's API, which takes the secret as a bearer token."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse, StreamingResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from ..access import FAILURE_SECONDS
from ..server import Server
from . import actions
from .actions import CardId, CardName, ChargingNeeds, NewCharger
from .downloads import sessions_csv
from .pages import Served, address_of, base_url
from .status import Status, status

_COUNTED = {
    "calls": "Calls from chargers.",
    "frames_malformed": "Frames that were no OCPP, or lacked what they need.",
    "decisions": "Decisions made.",
    "profiles_sent": "Profiles sent.",
    "profiles_refused": "Profiles that a charger refused.",
    "sessions_ended": "Sessions ended.",
}


def is_admitted(request: Request, server: Server, token: str) -> bool:
    if not (is_right := server.access.is_token(token)) and server.access.fail(address_of(request)):
        raise HTTPException(429, "Too many wrong secrets. Wait a minute.", {"Retry-After": str(FAILURE_SECONDS)})
    return is_right


async def _bearer(
    request: Request,
    server: Served,
    given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> None:
    if given is None or not is_admitted(request, server, given.credentials):
        raise HTTPException(401, "Give the operator's secret as a bearer token.", {"WWW-Authenticate": "Bearer"})


class Problem(BaseModel):
    detail: str


class Health(BaseModel):
    status: Literal["ok", "failing"]
    alerts: int


_PROBLEMS = {
    400: "The body is not JSON.",
    401: "The operator's secret is missing or wrong.",
    403: "The request came from another site's page.",
    404: "There is no such thing.",
    409: "That cannot be done as things stand.",
    422: "A value is missing or not valid.",
    429: "Too many wrong secrets have come from this address.",
    503: "That could not be stored.",
}
_RESPONSES: dict[int | str, dict[str, Any]] = {
    **{
        code: {"description": text, "content": {"application/json": {"schema": Problem.model_json_schema()}}}
        for code, text in _PROBLEMS.items()
    },
    413: {"description": "The body is too large."},
}
public, router = APIRouter(), APIRouter(dependencies=[Depends(_bearer)], responses=_RESPONSES)


@public.get("/healthz", response_model=Health, responses={503: {"model": Health}})
async def health(server: Served) -> JSONResponse:
    """503 if nothing can be stored. It needs no secret, and so only counts the alerts."""
    fault, alerts = server.state.store.fault, len(server.wiring.alerts.attention())
    return JSONResponse({"status": "failing" if fault else "ok", "alerts": alerts}, 503 if fault else 200)


@router.get("/api/status")
async def get_status(server: Served) -> Status:
    return status(server)


@router.post("/api/chargers")
async def add_charger(server: Served, charger: NewCharger) -> dict[str, str | None]:
    """Add a charger, or change the fields that are given. A new password is shown only here."""
    return {"id": charger.id, "password": await actions.add_charger(server.state, charger)}


@router.delete("/api/chargers/{name}", status_code=204)
async def remove_charger(server: Served, name: str) -> None:
    """Only one that is gone for good: it no longer counts against the limits."""
    actions.remove_charger(server.state, name)


@router.post("/api/cards", status_code=204)
async def name_card(server: Served, card: CardName) -> None:
    """Add a card, or change the fields that are given."""
    actions.set_card(server.state, card)


@router.post("/api/links")
async def new_link(request: Request, server: Served, card: CardId) -> dict[str, str]:
    """A driver's link for this card. It revokes the one before."""
    return {"url": base_url(request, server) + actions.new_link(server.state, card.id)}


@router.delete("/api/links/{card:path}", status_code=204)
async def revoke_link(server: Served, card: str) -> None:
    actions.revoke_link(server.state, card)


@router.post("/api/sessions/{number}", status_code=204)
async def state_wishes(server: Served, number: int, wishes: ChargingNeeds) -> None:
    """State a plugged-in car's need, departure or priority, or have it charge now."""
    actions.grant(server.state, actions.running(server.state, number), wishes)


@router.get("/api/sessions.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
async def download_sessions(server: Served) -> StreamingResponse:
    headers = {"Content-Disposition": 'attachment; filename="sessions.csv"'}
    return StreamingResponse(sessions_csv(server.state), headers=headers, media_type="text/csv")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(server: Served) -> Response:
    return Response(generate_latest(_Metrics(server)), media_type=CONTENT_TYPE_LATEST)


class _Metrics(Collector):
    def __init__(self, server: Server) -> None:
        self._server = server

    def collect(self) -> Iterator[Metric]:
        found = status(self._server)
        for name, text in _COUNTED.items():
            yield CounterMetricFamily(f"evagg_{name}", text, self._server.state.counts[name])
        yield GaugeMetricFamily("evagg_alerts", "Things that need attention.", len(found.attention))
        yield GaugeMetricFamily("evagg_cars", "Cars plugged in.", len(found.cars))
        yield GaugeMetricFamily("evagg_chargers", "Chargers known.", len(found.chargers))
        online = sum(each.ocpp is not None for each in found.chargers)
        yield GaugeMetricFamily("evagg_chargers_online", "Chargers connected.", online)
        decided_at = self._server.control_loop.decided_at
        yield GaugeMetricFamily("evagg_last_decision_timestamp_seconds", "Of the latest decision.", decided_at)
        for name in ("cars_kw", "building_kw", "limit_kw"):
            gauge = GaugeMetricFamily(f"evagg_site_{name}", "Now.", labels=["site"])
            for site in found.sites:
                if (value := getattr(site, name)) is not None:
                    gauge.add_metric([site.name], value)
            yield gauge
