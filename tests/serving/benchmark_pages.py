"""Each page at two sizes of estate. Run with tests/ on the path: `python -m serving.benchmark_pages`.

All is synthetic. Each charger has a car, and a card that has charged once a day. The time is the server's CPU time."""

import argparse
import asyncio
import contextlib
import resource
import sqlite3
import tempfile
import time
from pathlib import Path
from random import Random

import pandas as pd
import psutil

from evagg.serve.clock import Clock
from evagg.serve.demo.charge_point import Visit
from evagg.serve.store import Store
from serving import apart
from serving.rig import EVENING, Rig, sites
from serving.test_access import logged_in

DAYS, DAY, QUARTER = 500, 86400, 900
PAGES = [
    *("/", "/site", "/chargers", "/chargers/post-1", "/cards", "/card?id=card-1", "/alerts", "/months"),
    *("/months/2025-03", "/months/2025-02", "/months/2025-02?card=card-1"),
]
_ADD = """INSERT INTO sessions (id, charger, connector, transaction_id, card, site, started, ended, is_stopped,
    energy_kwh, read_at, booked_kwh, peak_kw, is_full, is_urgent, allowed)
    VALUES (?1, ?2, 1, ?1, ?3, ?4, ?5, ?6, 1, 11, ?6, 11, 11, 1, 0, '[[0], [0]]')"""


def store_the_past(chargers, site_of):
    Store(Path("site.db")).close()
    random = Random(0)
    with contextlib.closing(sqlite3.connect("site.db")) as database, database:
        for number in range(DAYS * chargers):
            day, post = divmod(number, chargers)
            start = EVENING - (DAYS - day) * DAY + QUARTER * random.randint(-8, 8)
            stay = f"post-{post}", f"card-{post}", site_of(post), start, start + QUARTER * random.randint(36, 52)
            database.execute(_ADD, (number + 1, *stay))
            first = start + QUARTER * random.randint(0, 32)
            drawn = [(number + 1, first + QUARTER * each) for each in range(4)]
            database.executemany("INSERT INTO drawn VALUES (?, ?, 2.75)", drawn)
    hours = pd.date_range("2023-10-01", "2025-03-13", freq="h", tz=apart.ZONE)
    pd.DataFrame({"start": hours, "price (EUR/MWh)": 50 + 10 * hours.hour}).to_csv("prices.csv", index=False)


async def measure(chargers, per_site, seconds):
    """By page, milliseconds; less what the server takes meanwhile when it is left alone."""
    store_the_past(chargers, site_of := lambda post: f"site-{post // per_site}")
    limits_kw = dict.fromkeys(map(site_of, range(chargers)), 7 * min(per_site, chargers) + 4)
    rig = Rig(apart.SharedClock(EVENING))
    process, rig.url = await apart.start(
        prices="prices.csv", sites=sites(**limits_kw), peak_price=10, tick_seconds=Clock.tick_seconds
    )
    server = psutil.Process(process.pid)

    def cpu_seconds():
        return sum(server.cpu_times()[:2])

    try:
        for number in range(chargers):
            post = await rig.charger(f"post-{number}", ("1.6", "2.0.1")[number % 2], site=site_of(number))
            post.plug_in(1, Visit(f"card-{number}", 30))
            await post.flush()
        while not await rig.is_settled():
            await asyncio.sleep(1)
        cookie, found = await logged_in(rig), {}
        for month in ("2025-03", "2025-02", "2025-01"):
            began = time.monotonic()
            while "being counted" in (await rig.http("GET", f"/months/{month}", headers=cookie))[1]:
                await asyncio.sleep(0.2)
        print(f"{chargers} chargers: a month that nobody has opened is counted in {time.monotonic() - began:.1f} s")
        link = (await rig.post("/api/links", id=f"card-{chargers - 1}"))["url"].removeprefix(rig.url)
        before = cpu_seconds()
        await asyncio.sleep(3 * seconds)
        idle_share = (cpu_seconds() - before) / (3 * seconds)
        for name, path in {**{each: each for each in PAGES}, "a driver's": link}.items():
            await rig.http("GET", path, headers=cookie)
            before, began, count = cpu_seconds(), time.monotonic(), 0
            while (passed := time.monotonic() - began) < seconds:
                assert (await rig.http("GET", path, headers=cookie))[0] == 200
                count += 1
            found[name] = 1000 * (cpu_seconds() - before - idle_share * passed) / count
        return found
    finally:
        apart.stop(process)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=1000)
    parser.add_argument("--per-site", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=1.5, help="for each page")
    given, table = parser.parse_args(), pd.DataFrame()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    for size in (10, given.chargers):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            table[f"{size} chargers, ms"] = asyncio.run(measure(size, given.per_site, given.seconds))
    print(table.assign(times=table.iloc[:, 1] / table.iloc[:, 0]).round(1))
