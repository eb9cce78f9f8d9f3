"""Chargers with random mixes of habits, held to an account that is kept by the simulated cars alone."""

import csv
import json
import socket
from collections import Counter
from contextlib import AsyncExitStack, suppress
from itertools import count
from random import Random

import pytest
from websockets.asyncio.server import serve as listen
from websockets.exceptions import ConnectionClosed

from evagg.serve import smart_charging
from evagg.serve.demo.charge_point import Visit, iso
from serving.habits import BROKEN_METERS, FREE, IGNORES, METERS, TAKES, WIRE, Habitual
from serving.rig import serve

FLOOR_KW, MINUTES = 4.14, 36
LADDER_MINUTES = 13
"""Up to four ways are tried on a charger that ignores its profiles, and each is watched for three minutes."""


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(smart_charging, "_READY_SECONDS", 0)


async def central_system(connection):
    """It is silent on what is no JSON."""
    numbers, known = count(900), {}
    with suppress(ConnectionClosed):
        async for text in connection:
            with suppress(json.JSONDecodeError):
                _, name, action, payload = json.loads(text)
                reply = {"status": "Accepted"} if action == "BootNotification" else {}
                if action == "StartTransaction":
                    reply = {"transactionId": known.setdefault(str(payload), next(numbers))}
                await connection.send(json.dumps([3, name, reply]))


def drawn(random, *, may_be_wild):
    """One charger at most is wild, since nothing holds a limit against several."""
    profiles = random.choice([[], *([each] for each in TAKES)])
    meter = random.choice([[], *([each] for each in METERS + BROKEN_METERS)])
    if may_be_wild and random.random() < 0.5:
        profiles, meter = [random.choice([*IGNORES, FREE])], []
    return (*profiles, *meter, *random.sample(WIRE, random.randint(0, 2)))


class Account:
    def __init__(self, rig, limit_kw):
        self.rig, self.limit_kw, self.minutes, self.visits = rig, limit_kw, Counter(), []

    def lasts(self, what, is_so, most_minutes):
        self.minutes[what] = (self.minutes[what] + 1) * is_so
        story = [(post.name, post.version, post.habits, bool(post.visits)) for post in self.rig.posts]
        assert self.minutes[what] <= most_minutes, (what, self.limit_kw, self.rig.allowed_kw(), story)

    def check(self):
        now, posts = self.rig.clock.now(), self.rig.posts
        is_wild = any(post.visits and set(post.habits) & set(IGNORES) for post in posts)
        # A charger that ignores its profile shows it with its next reading.
        self.lasts("over the limit", sum(post.power_kw(1, now) for post in posts) > self.limit_kw + 1e-6, is_wild)
        room_kw = self.limit_kw - sum(self.rig.allowed_kw())
        for post in posts:
            is_left = bool(post.visits) and not post.power_kw(1, now) and room_kw >= FLOOR_KW + 0.69
            self.lasts(f"{post.name} is without power", is_left, LADDER_MINUTES if is_wild else 1)

    async def check_energy(self):
        rows = list(csv.DictReader((await self.rig.http("GET", "/api/sessions.csv"))[1].splitlines()))
        visits = [(post, visit) for post, visit in self.visits if FREE not in post.habits]
        assert sorted(row["vehicle"].lower() for row in rows) == sorted(visit.card for _, visit in visits)
        for post, visit in visits:
            (row,) = (each for each in rows if each["vehicle"].lower() == visit.card)
            is_right = abs(float(row["energy_kwh"]) - visit.energy_kwh) <= 0.002
            if set(post.habits) & set(BROKEN_METERS):
                assert is_right or row["doubt"], (post.habits, row, visit)
            else:
                assert (is_right, row["doubt"]) == (True, ""), (post.habits, row, visit)


def play(random, fleet, limit_kw, *, is_relayed, minutes=MINUTES):
    door = socket.create_server(("127.0.0.1", 0))

    async def scene(rig):
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(listen(central_system, sock=door, subprotocols=["ocpp1.6", "ocpp2.0.1"]))
            stays, account = {}, Account(rig, limit_kw)
            for name, (version, habits) in enumerate(fleet):
                post = await rig.charger(f"post-{name}", version, kind=Habitual.having(*habits))
                first, change = random.randint(0, 5), random.randint(minutes // 2, minutes - 6)
                stays[post] = {first: change, change + random.randint(0, 2): minutes}
            await rig.settle()
            for minute in range(minutes + 1):
                for post in rig.posts:
                    if minute in stays[post].values():
                        post.unplug(1)
                    if minute in stays[post]:
                        post.plug_in(1, visit := Visit(f"card-{len(account.visits)}", 60, 11.04))
                        account.visits.append((post, visit))
                await rig.settle()
                account.check()
                await rig.run(1, step=1)
            await account.check_energy()
            played.append(account)

    played, upstream = [], f"ws://127.0.0.1:{door.getsockname()[1]}" if is_relayed else None
    serve(scene, site_limit_kw=limit_kw, upstream=upstream)
    return played[0]


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 60))])
def test_no_limit_is_passed_no_car_is_left_and_each_kwh_is_right_or_marked(seed):
    random = Random(seed)
    fleet = [(random.choice(["1.6", "2.0.1"]), drawn(random, may_be_wild=not each)) for each in range(4)]
    fleet = [("1.6" if FREE in habits else version, habits) for version, habits in fleet]
    # A charger that takes nothing until a car is there may start at its rating, so all of those must fit.
    unheld = sum("takes only a car's" in habits for _, habits in fleet)
    play(random, fleet, round(random.uniform(12, 34) + 11.04 * max(unheld - 1, 0), 1), is_relayed=seed % 2)


@pytest.mark.parametrize("habit", TAKES)
def test_alone_below_its_rating_each_kind_is_held_and_gets_the_whole_limit(habit):
    async def scene(rig):
        post = await rig.charger("a", "2.0.1" if len(habit) % 2 else "1.6", kind=Habitual.having(habit))
        await rig.settle()
        for card in ("first", "next"):
            post.plug_in(1, Visit(card, 60))
            await rig.run(1, step=1)
            assert rig.allowed_kw() == [6.9]
            assert (await rig.status())["chargers"][0]["held_by"] != "nothing so far"
            post.unplug(1)

    serve(scene, site_limit_kw=6.9)


def test_the_room_that_is_kept_for_a_fallback_without_a_lease_goes_to_its_own_car():
    """Half of 11 kW is 7.9 A, and the last charger takes only whole amperes."""

    async def scene(rig):
        first = await rig.charger("a")
        last = await rig.charger("b", kind=Habitual.having("takes only relative ones"))
        await rig.settle()
        first.plug_in(1, Visit("early", 60))
        await rig.run(1, step=1)
        await rig.post("/api/sessions/1", need_kwh=60, departure=iso(rig.clock.now() + 3600))
        last.plug_in(1, Visit("late", 60))
        await rig.run(3, step=1)
        assert rig.allowed_kw() == pytest.approx([8.9 * 0.69, 7 * 0.69])

    serve(scene, site_limit_kw=11)


@pytest.mark.parametrize("habit", [*IGNORES, FREE])
def test_one_that_ignores_its_profiles_is_brought_to_hand_and_the_way_is_remembered(habit):
    async def scene(rig):
        post = await rig.charger("a", kind=Habitual.having(habit))
        await rig.settle()
        post.plug_in(1, Visit("card", 60))
        await rig.run(LADDER_MINUTES + 2, step=1)
        assert rig.allowed_kw() == [6.9]
        assert rig.server.state.chargers["a"].proven_way == (
            "relative" if habit == "ignores a car's profile" else "cap"
        )
        assert "with its rating" not in await rig.alerts()

    serve(scene, site_limit_kw=6.9)
