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
from . import park
from .charge_point import SimulatedChargePoint, Visit

FIRST_DAY, DAYS, SPEED = date(2025, 6, 2), 28, 240
_START = instant(FIRST_DAY, ZONE) + 16 * HOUR + 1800
_PAST_DAYS = 35
_STEP_SECONDS = 60


def run_demo(request: ServeRequest) -> str:
    if request.database or request.upstream or request.tls_cert or request.hand_back or request.backup:
        raise InputError("--demo makes up its own site, and takes only --observe, and the flags of its address.")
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
            meter_includes_cars=False,
            timezone=str(ZONE),
            fee=park.FEE,
            export_price=0.01,
            **_inputs(),
        )
        clock = FastClock(_START, SPEED)
        return run(own, clock, partial(_drive, clock))


def _inputs() -> dict[str, pd.DataFrame]:
    first = FIRST_DAY - timedelta(_PAST_DAYS)
    past = [stay for day in park.days(first, _PAST_DAYS) for stay in park.stays(day) if stay.end < _START]
    rows = [(park.card_of(each.driver), _local(each.start), _local(each.end), each.need_kwh) for each in past]
    quarters = range(instant(first, ZONE), _START, QUARTER)
    return {
        "history": pd.DataFrame(rows, columns=["vehicle", "start", "end", "energy_kwh"]),
        "prices": synthetic.prices(park.days(first, _PAST_DAYS + DAYS + 3)).to_frame(),
        "sites": pd.DataFrame({"site": ["Synthetic yard"], "limit_kw": [park.LIMIT_KW]}),
        "meter": pd.DataFrame({"start": map(_local, quarters), "load_kw": map(park.building_kw, quarters)}),
    }


def _local(moment: int) -> str:
    return datetime.fromtimestamp(moment, ZONE).isoformat()


async def _drive(clock: FastClock, server: Server, url: str) -> str:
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
        actions.read_meter(state, actions.MeterReading(load_kw=park.building_kw(moment)))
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
