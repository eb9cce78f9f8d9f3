"""Several synthetic days over real sockets: undisturbed against the backtest, and with all that can go wrong."""

import asyncio
import contextlib
import math
from collections import Counter
from pathlib import Path
from random import Random

import pandas as pd
import pytest

from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit, iso
from serving import apart
from serving.rig import ZONE, Rig, at, stored, until

pytestmark = pytest.mark.slow
FIRST, DAY, QUARTER, CARS = at("2025-03-10 00:00"), 86400, 900, 6


def stays(days):
    """Car, start, end and kWh. Two come for the day, and four for the night."""
    random, found = Random(5), []
    for day in days:
        for car in range(CARS):
            first, last = (32, 68) if car < 2 else (70, 122)
            start, end = (FIRST + day * DAY + QUARTER * (each + random.randint(-4, 4)) for each in (first, last))
            found.append((car, start, end, round(random.uniform(12, 34), 1)))
    return found


def prices():
    random, hours = Random(6), pd.date_range("2025-01-20", "2025-03-20", freq="h", tz=ZONE)
    per_mwh = [round(120 - 60 * math.cos((each.hour - 3) / 6 * math.pi) + random.uniform(-25, 25)) for each in hours]
    pd.DataFrame({"start": hours, "price (EUR/MWh)": per_mwh}).to_csv("prices.csv", index=False)
    return "prices.csv"


def history(rows, path):
    rows = [(f"car-{car}", iso(start), iso(end), kwh) for car, start, end, kwh in rows]
    pd.DataFrame(rows, columns=["vehicle", "start", "end", "energy_kwh"]).to_csv(path, index=False)
    return path


PAST = [each for each in stays(range(-35, 0)) if each[2] < FIRST]
DAYS = [each for each in stays(range(3)) if each[2] < FIRST + 3 * DAY]


class Yard:
    """Two rows of three posts behind a main fuse, which a building of 6.9 kW is behind too."""

    BUILDING_KW, LIMITS_KW = 6.9, {range(6): 0.69 * 52 - 6.9, range(3): 0.69 * 25, range(3, 6): 0.69 * 32}

    def __init__(self):
        self.rig, self.random = Rig(apart.SharedClock(FIRST + 7 * 3600)), Random(7)
        self.highest, self.seen, self.visits = 0.0, Counter(), []

    def check(self, moment):
        """Every socket counts with all that it would allow. One that has just lost its profiles has no car."""
        allowed_kw = [post.limit_kw(1, moment) if post.is_held or post.visits else 0 for post in self.rig.posts]
        for members, limit_kw in self.LIMITS_KW.items():
            self.highest = max(self.highest, sum(allowed_kw[members.start : members.stop]) / limit_kw)

    def happens(self, trouble, chance):
        self.seen[trouble] += (is_so := self.random.random() < chance)
        return is_so


def troubled(yard):
    class Troubled(SimulatedChargePoint):
        away_until = stalled_until = 0

        @property
        def is_held(self):
            return any(connector == 0 and "validTo" not in profile for connector, profile in self.profiles.values())

        async def answer(self, action, call):
            await until(lambda: self.now() >= self.stalled_until, 600)
            if action == "SetChargingProfile" and yard.happens("refusal", 0.03):
                return {"status": "Rejected"}
            reply = await super().answer(action, call)
            if yard.visits:
                for minutes in (0, 10, 20, 30, 600):  # should nothing else ever be said
                    yard.check(self.now() + 60 * minutes)
            return reply

    return Troubled


async def disturb(yard, post):
    now = yard.rig.clock.now()
    if post.socket is None:
        return
    if yard.happens("reboot", 0.006):
        if visit := post.visits.get(1):
            post.unplug(1)
            post.interrupted = Visit(visit.card, visit.need_kwh - visit.energy_kwh, visit.max_kw)
        await post.disconnect()
        post.profiles = {}
    elif yard.happens("dropout", 0.01):
        post.away_until = now + yard.random.randint(1, 6) * QUARTER
        await post.disconnect()
    elif yard.happens("late answer", 0.01):
        post.stalled_until = now + yard.random.randint(1, 2) * QUARTER
    elif yard.happens("rubbish", 0.03):
        await post.socket.send(yard.random.choice(["}{", '[3,"ev-1",{}]', '[2,"x","MeterValues",{"connectorId":[]}]']))


async def come_and_go(yard, post, car):
    now, waiting = yard.rig.clock.now(), vars(post).get("interrupted")
    for own, start, end, kwh in DAYS:
        if (own, end) == (car, now):
            post.interrupted = waiting = None
            if post.visits:
                post.unplug(1)
        if (own, start) == (car, now):
            post.interrupted = waiting = Visit(f"car-{car}", kwh, 6.5 if car == 3 else 11.04)
    # After a reboot it starts no car until it has its fallback again: the server holds back its answer to the card.
    if waiting and post.is_held:
        post.plug_in(1, waiting)
        post.interrupted = None
        yard.visits.append((post.name, waiting))


async def three_troubled_days(yard):
    rig, options = yard.rig, {"prices": prices(), "history": history(PAST, "past.csv"), "circuits": "circuits.csv"}
    rows = "".join(f"post-{car},row-{car // 3},\n" for car in range(CARS))
    Path("circuits.csv").write_text(f"name,parent,limit_amps\nmain,,52\nrow-0,main,25\nrow-1,main,32\n{rows}")
    meter = {"load_kw": yard.BUILDING_KW, "load_amps": [10, 10, 10]}
    process, rig.url = await apart.start(is_impatient=True, **options)
    try:
        await rig.post("/api/meter", **meter)
        for car in range(CARS):
            able = [{}, {"level": "0"}, {"units": "W"}][car % 3]
            await rig.charger(f"post-{car}", "2.0.1" if car % 2 else "1.6", kind=troubled(yard), **able)
        await rig.settle()
        kills, back_at = {at("2025-03-10 18:30"): 8, at("2025-03-12 03:00"): 0}, None
        while (now := rig.clock.now()) < FIRST + 2 * DAY + 19 * 3600:
            if back_at is not None and now >= back_at:
                (process, rig.url), back_at = await apart.start(is_impatient=True, **options), None
            for car, post in enumerate(rig.posts):
                await disturb(yard, post)
                if post.socket is None and back_at is None and now >= post.away_until:
                    await post.connect(rig.url, post.password, boots=not post.profiles)
                    await post.call("Heartbeat", {})
                await come_and_go(yard, post, car)
                post.read_meters()
            if now in kills:
                flushing = asyncio.gather(*(post.flush() for post in rig.posts))
                await asyncio.sleep(yard.random.uniform(0, 0.02 if kills[now] else 0.2))
                apart.stop(process)
                await flushing
                back_at = now + kills[now] * QUARTER
                for post in rig.posts:
                    if post.visits and not post.queue:  # all was acknowledged
                        query = f"SELECT energy_kwh FROM sessions WHERE charger = '{post.name}' AND ended IS NULL"
                        assert stored(query) == [(pytest.approx(post.visits[1].energy_kwh, abs=0.002),)]
            elif back_at is None:
                await rig.post("/api/meter", **meter)
                await rig.settle()
            for moment in range(now, now + QUARTER, 60):
                yard.check(moment)
                for post in rig.posts:
                    is_alone = back_at is not None and moment > back_at - 4 * QUARTER
                    yard.seen["minute of charging without us"] += is_alone and post.power_kw(1, moment) > 0
                    post.charge(moment, 60)
            rig.clock.moment += QUARTER
        for post in rig.posts:
            if post.socket is None:
                await post.connect(rig.url, post.password)
            await post.flush()
    finally:
        apart.stop(process)
        for post in rig.posts:
            with contextlib.suppress(OSError):
                await post.disconnect()


def test_whatever_goes_wrong_no_limit_is_passed_and_every_kwh_counts_once():
    yard = Yard()
    asyncio.run(asyncio.wait_for(three_troubled_days(yard), 1500))
    charged_kwh = sum(visit.energy_kwh for _, visit in yard.visits)
    needed_kwh = sum(kwh for _, _, end, kwh in DAYS if end <= yard.rig.clock.now())
    print(f"{yard.highest:.1%} of a limit; {charged_kwh:.1f} of {needed_kwh:.1f} kWh; {dict(yard.seen)}")
    assert len(yard.seen) == 6
    assert all(yard.seen.values())
    assert 0.95 < yard.highest <= 1 + 1e-6
    assert charged_kwh > 0.9 * needed_kwh
    happened = sorted((name, visit.started, pytest.approx(visit.energy_kwh, abs=0.002)) for name, visit in yard.visits)
    assert stored("SELECT charger, started, energy_kwh FROM sessions ORDER BY charger, started") == happened
