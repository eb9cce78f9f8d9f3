"""A server on loopback whose clock the test moves, and the simulated charge points around it."""

import asyncio
import json
import os
import sqlite3
import time
from contextlib import closing, contextmanager, nullcontext
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace
from unittest import mock
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import pandas as pd

from evagg.serve import running
from evagg.serve.clock import Clock
from evagg.serve.demo.charge_point import SimulatedChargePoint
from evagg.serve.planner.input_cache import InputCache
from evagg.serve.planner.worker import Worker
from evagg.serve.request import ServeRequest
from serving.apart import TOKEN, ZONE


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(ZONE)).timestamp())


EVENING = at("2025-03-10 18:00")


def night_prices(path="prices.csv"):
    """Synthetic: 300 EUR/MWh, but 50 from 01:00 and a little more with each hour until 05:00."""
    hours = pd.date_range("2025-02-20", "2025-04-20", freq="h", tz=ZONE)
    price = [49 + each.hour if 1 <= each.hour < 5 else 300 for each in hours]
    pd.DataFrame({"start": hours, "price (EUR/MWh)": price}).to_csv(path, index=False)
    return path


def sites(**limits_kw):
    pd.DataFrame({"site": list(limits_kw), "limit_kw": list(limits_kw.values())}).to_csv("sites.csv", index=False)
    return "sites.csv"


def stored(query):
    with closing(sqlite3.connect("site.db")) as connection:
        return connection.execute(query).fetchall()


class SteppedClock(Clock):
    tick_seconds = 0.005

    def __init__(self, moment):
        self.moment = moment

    def now(self):
        return self.moment


async def until(condition, seconds=45):
    """It gives up before an overdue decision would bring even shares."""
    give_up = time.monotonic() + seconds
    while not (found := await value if asyncio.iscoroutine(value := condition()) else value):
        assert time.monotonic() < give_up, "It did not come about."
        await asyncio.sleep(0.005)
    return found


class Rig:
    def __init__(self, clock, url=None, server=None):
        self.clock, self.url, self.server, self.posts = clock, url, server, []

    async def http(self, method, path, body=None, *, form=None, token=TOKEN, headers=()):
        """The status, the body and the headers."""

        def ask():
            sent = {**({"Authorization": f"Bearer {token}"} if token else {}), **dict(headers)}
            sent["Content-Type"] = "application/json" if form is None else "application/x-www-form-urlencoded"
            content = urlencode(form) if form is not None else body and json.dumps(body)
            with closing(HTTPConnection(self.url.removeprefix("http://"), timeout=60)) as connection:
                connection.request(method, path, content, sent)
                reply = connection.getresponse()
                text = reply.read().decode()
                is_json = text and "application/json" in reply.headers.get("Content-Type", "")
                return reply.status, json.loads(text) if is_json else text, reply.headers

        return await asyncio.to_thread(ask)

    async def post(self, path, **body):
        status, reply, _ = await self.http("POST", path, body)
        assert status < 300, reply
        return reply

    async def status(self):
        return (await self.http("GET", "/api/status"))[1]

    async def alerts(self):
        return " ".join((await self.status())["attention"])

    async def charger(self, name, version="1.6", sockets=1, kind=SimulatedChargePoint, site="", **able):
        post = kind(name, version, self.clock.now, sockets)
        post.able |= able
        added = await self.post("/api/chargers", id=name, max_kw=post.max_kw, sockets=sockets, site=site)
        post.password = added["password"]
        await post.connect(self.url, post.password)
        self.posts.append(post)
        return post

    @contextmanager
    def planner_held_up(self):
        PLANNER.may_answer.clear()
        try:
            yield
        finally:
            PLANNER.may_answer.set()

    async def is_settled(self):
        return self.server.control_loop.is_settled if self.server else (await self.status())["is_settled"]

    async def settle(self):
        await asyncio.gather(*(post.flush() for post in self.posts))
        await until(self.is_settled)

    async def run(self, minutes, step=5):
        await self.settle()
        for _ in range(minutes // step):
            for minute in range(step):
                for post in self.posts:
                    post.charge(self.clock.now() + 60 * minute, 60)
            # A new quarter-hour brings a decision, which would otherwise race the readings.
            async with self.server.planner.queue if self.server else nullcontext():
                self.clock.moment += 60 * step
                for post in self.posts:
                    post.read_meters()
                await asyncio.gather(*(post.flush() for post in self.posts))
            await self.settle()

    def allowed_kw(self, after_minutes=0):
        moment = self.clock.now() + 60 * after_minutes
        return [round(post.limit_kw(socket, moment), 3) for post in self.posts for socket in post.register_kwh]


PLANNER = SimpleNamespace(may_answer=None)


async def _in_this_process(worker, job, now, *arguments):
    """Spares each test the seconds that a new process takes to start."""
    await PLANNER.may_answer.wait()
    if "known" not in vars(worker):
        worker.known = InputCache(worker._request, now)
    return job(worker.known, *arguments)


def serve(scene, start=EVENING, **options):
    """Run `scene(rig)` beside a server, which stops when it is over."""
    clock, PLANNER.may_answer = SteppedClock(start), asyncio.Event()
    PLANNER.may_answer.set()

    async def companion(server, url):
        rig = Rig(clock, url, server)
        try:
            await asyncio.wait_for(scene(rig), 1200)
        finally:
            await asyncio.gather(*(post.disconnect() for post in rig.posts))

    options = {"accept_any_card": "cards" not in options, **options}
    request = ServeRequest(**{"database": str(Path("site.db").resolve()), "port": 0, "timezone": ZONE, **options})
    with mock.patch.object(Worker, "ask", _in_this_process), mock.patch.dict(os.environ, EVAGG_TOKEN=TOKEN):
        running.run(request, clock, companion)
