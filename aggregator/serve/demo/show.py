"""`evagg serve --demo`: the real server, with the synthetic yard connected to it."""

from __future__ import annotations

import asyncio
import tempfile
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from ...clock import DAY, HOUR, instant, local_date
from ...data import synthetic
from ...data.synthetic import ZONE
from ...errors import InputError
from ..clock import QUARTER, FastClock
from ..models import Consent
from ..request import ServeRequest
from ..running import run
from ..server import Server
from ..web import actions
from . import park, past
from .charge_point import SimulatedChargePoint, Visit
from .gateway import RELAY_REGISTER, Gateway, free_port

FIRST_DAY, DAYS, SPEED = date(2025, 6, 2), 28, 240
_START = instant(FIRST_DAY, ZONE) + 16 * HOUR + 1800
_PAST_DAYS = 35
_STEP_SECONDS = 60
_SITE = "Synthetic yard"


def run_demo(request: ServeRequest) -> str:
    if request.database or request.upstream or request.tls_cert or request.hand_back or request.backup:
        raise InputError(
            "--demo makes up its own site, and takes only --observe, --notify, --publish and the flags of its address."
        )
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="evagg-demo-") as folder:
        own = ServeRequest(
            demo=True,
            database=str(Path(folder, "demo.db")),
            host=request.host,
            port=request.port,
            public_url=request.public_url,
            observe=request.observe,
            behind_proxy=request.behind_proxy,
            private_network=request.private_network,
            notify=request.notify,
            publish=request.publish,
            publish_password=request.publish_password,
            site={_SITE: _site(port)},
            meter_includes_cars=False,
            timezone=str(ZONE),
            fee=park.FEE,
            export_price=0.01,
            **_inputs(),
        )
        past.store(own.path, _SITE, park.days(FIRST_DAY - timedelta(_PAST_DAYS), _PAST_DAYS + 1), _START)
        clock = FastClock(_START, SPEED)
        return run(own, clock, partial(_drive, clock, port))


def _site(port: int) -> dict[str, object]:
    """The clock runs fast, so the sources are read often, and take long to go stale."""
    source = {"modbus": f"127.0.0.1:{port}", "interval_seconds": 0.1, "stale_seconds": 1800}
    relay, dimmed = {"input_register": RELAY_REGISTER, "type": "uint16"}, f"{park.DIMMED_KW} kW"
    return {
        "limit": f"{park.LIMIT_KW} kW",
        "meter": {**source, "device": "eastron-sdm630", "includes_cars": False, "frozen_seconds": 0},
        "dimming": {**source, "contact": relay, "when_closed": dimmed, "failsafe": dimmed},
    }


def _inputs() -> dict[str, pd.DataFrame]:
    first = FIRST_DAY - timedelta(_PAST_DAYS)
    quarters = range(instant(first, ZONE), _START, QUARTER)
    return {
        "prices": synthetic.prices(park.days(first, _PAST_DAYS + DAYS + 3)).to_frame(),
        "meter": pd.DataFrame({"start": map(_local, quarters), "load_kw": map(park.building_kw, quarters)}),
    }


def _local(moment: int) -> str:
    return datetime.fromtimestamp(moment, ZONE).isoformat()


async def _drive(clock: FastClock, port: int, server: Server, url: str) -> str:
    async with (gateway := Gateway(park.building_kw(_START))).serving(port):
        return await _live(clock, gateway, server, url)


async def _live(clock: FastClock, gateway: Gateway, server: Server, url: str) -> str:
    state, posts, moment = server.state, [], server.state.clock.now()
    for number in range(len(park.DRIVERS) // 2):
        post = SimulatedChargePoint(f"post-{number + 1}", "2.0.1" if number % 2 else "1.6", lambda: moment, sockets=2)
        password = await actions.add_charger(state, actions.NewCharger(id=post.name, max_kw=post.max_kw, sockets=2))
        await post.connect(url.replace("0.0.0.0", "127.0.0.1"), password)
        posts.append(post)
    for driver, name in enumerate(park.DRIVERS):
        ready_by = [int(6.5 * HOUR) if driver < 3 else None] * 7
        state.store.change(state.cards.known(park.card_of(driver)), name=name, ready_by=ready_by, consent=Consent.GIVEN)
    for driver in (0, 5):
        print(f"A driver's page, {park.DRIVERS[driver]}: {url}{actions.new_link(state, park.card_of(driver))}")
    print(f"All is synthetic, and an hour takes {HOUR // SPEED} seconds. Press Ctrl+C to stop.", flush=True)

    clock.run()
    while moment < instant(FIRST_DAY, ZONE) + DAYS * DAY:
        _come_and_go(posts, moment)
        gateway.power_kw, gateway.is_dimming = park.building_kw(moment), park.is_dimmed(moment)
        await asyncio.gather(*(post.flush() for post in posts))
        while state.clock.now() < moment + _STEP_SECONDS:
            await asyncio.sleep(state.clock.tick_seconds)
        for post in posts:
            post.charge(moment + _STEP_SECONDS - 1, _STEP_SECONDS)
        moment += _STEP_SECONDS
        for post in posts:
            post.read_meters()
    return "The demo's month is over.\n"


def _come_and_go(posts: list[SimulatedChargePoint], moment: int) -> None:
    days = park.days(local_date(moment - DAY, ZONE), 2)
    stays = (stay for day in days for stay in park.stays(day) if stay.start >= _START)
    here = {stay.driver: stay for stay in stays if stay.start <= moment < stay.end}
    for driver in range(len(park.DRIVERS)):
        post, connector = posts[driver // 2], 1 + driver % 2
        if driver in here and connector not in post.visits:
            post.plug_in(connector, Visit(park.card_of(driver), here[driver].need_kwh))
        elif driver not in here and connector in post.visits:
            post.unplug(connector)
