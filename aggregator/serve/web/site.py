"""A site's meters, limits from outside and alerts: their API and their page. The application adds who may use them."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse, StreamingResponse
from pydantic import AwareDatetime, Field

from ...clock import DAY
from ...domain.circuits import circuit_name
from ...domain.site import Load
from ...errors import shown
from ..alert_log import Episode
from ..alerts import Severity, in_lines
from ..limits import Origin, OutsideLimit
from ..metering import Metering
from ..server import Server
from ..sources.common import SourceError
from . import actions
from .actions import Given
from .chart import chart
from .downloads import download, drawn_under_limits_csv, limits_csv
from .pages import Paged, Served, page
from .status import sites_status

api, pages = APIRouter(), APIRouter(include_in_schema=False)
Amount = Annotated[float, Field(ge=-1e6, le=1e6)]
_MOST_LIMITS, _MOST_ENDED = 200, 1000


class OfAMeter(Given):
    site: str = ""
    circuit: str = Field(default="", description="For the meter that is declared for this circuit of the site.")


class MeterReading(OfAMeter):
    load_kw: Amount | None = Field(default=None, description="The building's, without the cars, less its generation.")
    grid_kw: Amount | None = Field(default=None, description="In its place: what the meter shows with the cars.")
    load_amps: tuple[Amount, Amount, Amount] | None = Field(
        default=None, description="On L1, L2 and L3, without the cars."
    )
    grid_amps: tuple[Amount, Amount, Amount] | None = Field(default=None, description="In their place, with the cars.")


class StruckReading(OfAMeter):
    at: AwareDatetime | None = Field(
        default=None, description="In its quarter-hour. Default: that of the highest load."
    )


class LimitForAWhile(Given):
    site: str = ""
    limit_kw: float = Field(ge=0, le=1e6, description="For the site's chargers together.")
    minutes: int = Field(ge=1, le=7 * 24 * 60)


class NewLimit(Given):
    site: str = ""
    limit_kw: float = Field(ge=0, le=1e6, description="For the site's chargers together.")
    start: AwareDatetime | None = Field(default=None, description="Default: now.")
    until: AwareDatetime


@dataclass
class AddedLimit:
    id: int
    is_stored: bool


@dataclass
class AlertStatus:
    id: int
    kind: str
    severity: Severity
    charger: str
    cause: str
    cure: str
    began: int
    ended: int | None
    acknowledged: int | None


@api.post("/api/meter", status_code=204)
async def post_meter(server: Served, reading: MeterReading) -> None:
    """A live meter. Post it every few seconds: after five minutes it is stale."""
    metering, includes_cars = _metering(server, reading), reading.grid_kw is not None
    described, kw = metering.meter.described, reading.grid_kw if includes_cars else reading.load_kw
    if kw is None or (includes_cars and reading.load_kw is not None):
        raise HTTPException(422, "Give one of load_kw, without the cars, and grid_kw, with them.")
    if reading.grid_amps and (reading.load_amps or not includes_cars):
        raise HTTPException(422, "grid_amps goes with grid_kw, and in place of load_amps.")
    if described is not None and described.source is not None:
        raise HTTPException(409, f"This meter is read by {described.source.protocol}. Post none of its readings.")
    if described is not None and described.includes_cars != includes_cars:
        wanted = "with the cars. Post grid_kw" if described.includes_cars else "without the cars. Post load_kw"
        raise HTTPException(422, f"This meter is declared as one {wanted}.")
    if metering.no_effect:
        raise HTTPException(409, metering.no_effect)
    try:
        load = Load(kw, reading.grid_amps or reading.load_amps)
        metering.take(load, includes_cars=includes_cars, amps_include_cars=reading.grid_amps is not None)
    except SourceError as error:
        metering.meter.trouble = str(error)
        raise HTTPException(422, f"The meter {error}. Post kW and amperes.") from None


@api.post("/api/meter/strike", status_code=204)
async def strike_reading(server: Served, struck: StruckReading) -> None:
    """Forget a quarter-hour's readings, so that they count neither as the highest load nor as a peak."""
    metering = _metering(server, struck)
    if not metering.meter.strike(int(struck.at.timestamp()) if struck.at else metering.meter.highest_at or 0):
        raise HTTPException(404, "The meter has no reading in that quarter-hour.")
    server.state.undecided.add(metering.site)


@api.get("/api/limits")
async def get_limits(server: Served) -> list[OutsideLimit]:
    """Those that hold, or will."""
    return server.wiring.limits.open


@api.post("/api/limits")
async def add_limit(server: Served, limit: NewLimit) -> AddedLimit:
    """Limit a site's chargers. Of several limits, the lowest holds. It acts even if the disk is full."""
    limits, site, now = server.wiring.limits, actions._site(server.state, limit.site), server.state.clock.now()
    starts, ends = max(int(limit.start.timestamp()) if limit.start else now, now), int(limit.until.timestamp())
    if not starts < ends < now + 366 * DAY:
        raise HTTPException(422, "`until` must lie after now and after `start`, and within a year.")
    for each in limits.open:  # a sender that got no answer may try again
        if (each.site, each.limit_kw, max(each.starts, now), each.ends) == (site, limit.limit_kw, starts, ends):
            return AddedLimit(each.id, limits.are_stored)
    if sum(each.site == site for each in limits.open) >= _MOST_LIMITS:
        raise HTTPException(409, f"The site has {_MOST_LIMITS} limits that have not ended. Lift some.")
    return AddedLimit(limits.add(site, Origin.POSTED, limit.limit_kw, starts, ends).id, limits.are_stored)


@api.delete("/api/limits", status_code=204)
async def lift_limits(server: Served, site: str = "") -> None:
    """Lift all that were posted for a site."""
    limits, site = server.wiring.limits, actions._site(server.state, site)
    for limit in [each for each in limits.open if (each.site, each.origin) == (site, Origin.POSTED)]:
        limits.lift(limit)


@api.delete("/api/limits/{number}", status_code=204)
async def lift_limit(server: Served, number: int) -> None:
    if (limit := next((each for each in server.wiring.limits.open if each.id == number), None)) is None:
        raise HTTPException(404, "There is no such limit, or it has ended.")
    if limit.origin != Origin.POSTED:
        raise HTTPException(409, "This limit comes from the site's dimming signal, and ends when that does.")
    server.wiring.limits.lift(limit)


@pages.get("/limits.csv")
@api.get("/api/limits.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
async def download_limits(server: Served) -> StreamingResponse:
    """Every limit from outside, with its origin."""
    return download("limits.csv", limits_csv(server.state))


@pages.get("/limits-drawn.csv")
@api.get("/api/limits-drawn.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
async def download_drawn(server: Served) -> StreamingResponse:
    """What was allowed and drawn while a limit held, at least once a minute."""
    return download("limits-drawn.csv", drawn_under_limits_csv(server.state))


@api.get("/api/alerts")
async def get_alerts(server: Served, ended: Annotated[int, Query(ge=0, le=5000)] = 100) -> list[AlertStatus]:
    """All that are open, the gravest first; and then so many that have `ended`, the latest first."""
    return [_status(each) for each in _listed(server, ended)]


@api.post("/api/alerts/test")
async def send_a_test(server: Served) -> dict[str, bool]:
    """For each address of --notify, whether it took a message."""
    if not (channels := server.wiring.channels):
        raise HTTPException(409, "There is no address to send to. Start the server with --notify.")
    sent = await asyncio.gather(*(each.send("evagg: a test", "Alerts reach you here.") for each in channels))
    return {channel.name: is_sent for channel, is_sent in zip(channels, sent, strict=True)}


@api.post("/api/alerts/{number}/acknowledge", status_code=204)
async def acknowledge(server: Served, number: int) -> None:
    """It stays open until its cause ends."""
    if not (found := [each for each in server.wiring.alerts.episodes if each.id == number]):
        raise HTTPException(404, "There is no such alert.")
    server.wiring.alerts.acknowledge(found)


@pages.get("/site")
async def site_page(request: Request, server: Served, paging: Paged, site: str = "") -> Response:
    state, wiring, courses = server.state, server.wiring, server.control_loop.charts
    names = state.layout.sites
    site = actions._site(state, site) if site else names[paging.first % len(names)]
    listed, row = set(names[paging.rows]), names.index(site)
    return page(
        request,
        "site.html",
        meterings=[each for each in wiring.meterings.values() if each.site in listed and each.meter.is_live],
        limits=wiring.limits.open,
        sites=sites_status(server, slice(row, row + 1)),
        listed=sites_status(server, paging.rows),
        paging=paging,
        charts={site: chart(state, site, courses[site])} if site in courses else {},
    )


@pages.get("/alerts")
async def alerts_page(request: Request, server: Served, paging: Paged) -> Response:
    rows = _rows(_listed(server, _MOST_ENDED))
    alerts = [(" ".join(in_lines((each.alert for each in own), with_cures=False)), own) for own in rows[paging.rows]]
    return page(request, "alerts.html", alerts=alerts, count=len(rows), paging=paging, channels=server.wiring.channels)


@pages.post("/site/strike")
async def strike_from_the_page(server: Served, struck: Annotated[StruckReading, Form()]) -> Response:
    await strike_reading(server, struck)
    return RedirectResponse("/site#meters", 303)


@pages.post("/site/limits")
async def limit_from_the_page(server: Served, given: Annotated[LimitForAWhile, Form()]) -> Response:
    until = datetime.fromtimestamp(server.state.clock.now(), UTC) + timedelta(minutes=given.minutes)
    await add_limit(server, NewLimit(site=given.site, limit_kw=given.limit_kw, until=until))
    return RedirectResponse("/site#limits", 303)


@pages.post("/site/limits/{number}/lift")
async def lift_from_the_page(server: Served, number: int) -> Response:
    await lift_limit(server, number)
    return RedirectResponse("/site#limits", 303)


@pages.post("/site/alerts/test")
async def test_from_the_page(request: Request, server: Served) -> Response:
    return page(request, "test_sent.html", sent=await send_a_test(server))


@pages.post("/site/alerts/{number}/acknowledge")
async def acknowledge_from_the_page(server: Served, number: int) -> Response:
    """With the others of its row."""
    log = server.wiring.alerts
    rows = _rows(list(log.open.values()))
    log.acknowledge(next((own for own in rows if any(each.id == number for each in own)), []))
    return RedirectResponse("/alerts", 303)


def _metering(server: Server, given: OfAMeter) -> Metering:
    site = actions._site(server.state, given.site)
    for circuit in {given.circuit and circuit_name(site, given.circuit), given.circuit}:
        if (site, circuit) in server.wiring.meterings:
            return server.wiring.meterings[site, circuit]
    raise HTTPException(422, f"No meter is declared for a circuit '{shown(given.circuit)}'. Give it one in its [site].")


def _listed(server: Server, ended: int) -> list[Episode]:
    log = server.wiring.alerts
    past = sorted((each for each in log.episodes if each.ended is not None), key=lambda each: -each.last_event)
    return [*sorted(log.open.values(), key=lambda each: each.alert.rank), *past[:ended]]


def _rows(episodes: list[Episode]) -> list[list[Episode]]:
    """One for all the chargers with the same trouble."""
    alike: dict[object, list[Episode]] = {}
    for each in episodes:
        alike.setdefault((each.alert.cause, each.ended and each.ended // 60, bool(each.acknowledged)), []).append(each)
    return list(alike.values())


def _status(episode: Episode) -> AlertStatus:
    alert, times = episode.alert, (episode.began, episode.ended, episode.acknowledged)
    (cause,) = in_lines([alert], with_cures=False)
    return AlertStatus(episode.id, alert.kind, alert.severity, alert.charger, cause, alert.cure, *times)
