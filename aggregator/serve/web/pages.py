"""What the routes share: the server, the templates, and how times and money are written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from starlette.datastructures import URL
from starlette.requests import HTTPConnection

from ..server import Server
from .forms import INPUTS
from .handouts import mark_of

_ROWS_A_PAGE = 50
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(inputs=INPUTS, mark_of=mark_of)


async def _server(request: HTTPConnection) -> Server:
    server: Server = request.app.state.server
    return server


Served = Annotated[Server, Depends(_server)]


@dataclass
class Paging:
    """Which part of a long table is asked for, so that no page grows with it. Page 0 is the whole."""

    url: URL
    number: int

    @property
    def first(self) -> int:
        return max(self.number - 1, 0) * _ROWS_A_PAGE

    @property
    def rows(self) -> slice:
        return slice(self.first, self.number * _ROWS_A_PAGE or None)

    def end(self, count: int) -> int:
        return self.rows.indices(count)[1]

    def link(self, **query: object) -> str:
        return f"?{self.url.include_query_params(**query).query}"


async def _paging(request: Request, page: Annotated[int, Query(ge=0, le=10**6)] = 1) -> Paging:
    return Paging(request.url, page)


Paged = Annotated[Paging, Depends(_paging)]


def page(
    request: Request, template: str, code: int = 200, headers: Mapping[str, str] | None = None, /, **values: object
) -> HTMLResponse:
    state = request.app.state.server.state
    now, zone = state.clock.now(), state.layout.zone
    shared = {
        "options": state.request,
        "now": now,
        "when": partial(when, now=now, zone=zone),
        "dated": lambda moment: datetime.fromtimestamp(moment, zone).strftime("%d %b %H:%M"),
        "site_names": state.layout.sites,
        "path": request.url.path,
    }
    return HTMLResponse(_TEMPLATES.get_template(template).render(**shared, **values), code, headers)


def when(moment: int, now: int, zone: tzinfo) -> str:
    """With its day, unless it is near."""
    away_hours = abs(moment - now) / 3600
    day = "" if away_hours < 18 else "%a " if away_hours < 6 * 24 else "%d %b "
    return datetime.fromtimestamp(moment, zone).strftime(f"{day}%H:%M")


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def base_url(request: Request, server: Server) -> str:
    return (server.state.request.public_url or str(request.base_url)).rstrip("/")


def ocpp_url(request: Request, server: Server) -> str:
    return f"ws{base_url(request, server).removeprefix('http')}/ocpp/"
