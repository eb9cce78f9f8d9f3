"""Single things that real chargers send. Each expected value follows from the messages beside it."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from websockets.asyncio.client import connect

from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit, iso
from serving.rig import EVENING, serve, sites, stored, until
from support import ROOT

HOUR = 3600


def values(minutes, wh=None, watts=None):
    sampled = [{"value": str(wh)}] * (wh is not None)
    sampled += [{"value": str(watts), "measurand": "Power.Active.Import"}] * (watts is not None)
    return [{"timestamp": iso(EVENING + 60 * minutes), "sampledValue": sampled}]


async def start(post, wh, minutes=0, connector=1, card="card"):
    call = {"connectorId": connector, "idTag": card, "meterStart": wh, "timestamp": iso(EVENING + 60 * minutes)}
    return (await post.call("StartTransaction", call))["transactionId"]


async def stop(post, transaction, wh, minutes):
    call = {"transactionId": transaction, "meterStop": wh, "timestamp": iso(EVENING + 60 * minutes)}
    assert await post.call("StopTransaction", call) == {}


async def status(post, name, connector=1):
    await post.call("StatusNotification", {"connectorId": connector, "errorCode": "NoError", "status": name})


def event(kind, minutes=0, **more):
    return {
        "eventType": kind,
        "timestamp": iso(EVENING + 60 * minutes),
        "transactionInfo": {"transactionId": "t"},
    } | more


def energies():
    return stored("SELECT round(energy_kwh, 3), doubt != '' FROM sessions ORDER BY id")


@pytest.mark.parametrize(
    ("first_wh", "samples_wh", "last_wh", "kwh", "is_marked"),
    [
        (81_000, [83_000, 85_000], 88_300, 7.3, False),
        (0, [2_000, 641_650, 4_000], 6_000, 6, False),  # a lifetime total in between
        (81_000, [2_000, 4_000], 87_000, 6, False),  # samples from zero
        (81_000, [2_000, 4_000], 6_000, 6, True),  # and the stop too
        (0, [783_000, 785_000], 787_000, 4, True),  # no value at the start; the first quarter-hour is unknown
        (81_000, [83_000, 85_000], 0, 4, True),
        (81_000, [83_000, 85_000], 81_000, 4, True),
        (0, [2_500, 5_000, 1_000], 3_000, 7, True),  # reset; what came just before 1,000 is unknown
        (81_000, [83_000], 4_294_967_295, 2, True),
        (81_000, [], 111_000, 30, True),  # 30 kWh in an hour at 11 kW
        (81_000, [83_004], 83_000, 2, False),  # a stop that is rounded down
    ],
)
def test_each_kwh_is_right_or_marked(first_wh, samples_wh, last_wh, kwh, is_marked):
    async def before(rig):
        post = await rig.charger("a")
        await start(post, first_wh)
        for quarter, wh in enumerate(samples_wh, 1):
            await post.call(
                "MeterValues", {"connectorId": 1, "transactionId": 1, "meterValue": values(15 * quarter, wh)}
            )
        posts.append(post)
        if not restarts:
            await stop(post, 1, last_wh, 60)

    async def after(rig):
        await posts[0].connect(rig.url, posts[0].password, boots=False)
        rig.posts = posts
        await stop(posts[0], 1, last_wh, 60)

    posts, restarts = [], last_wh == 6_000  # where the stop needs a series other than the first, or skips one
    serve(before, EVENING + HOUR)
    if restarts:
        serve(after, EVENING + HOUR)
    assert energies() == [(kwh, is_marked)]
    assert stored("SELECT first_register_kwh, last_register_kwh FROM sessions") == [(first_wh / 1000, last_wh / 1000)]
    assert stored("SELECT round(sum(energy_kwh), 3) FROM drawn") == [(kwh,)]


def test_a_stop_finds_its_session_by_the_register_and_a_stale_one_ends_no_car():
    async def scene(rig):
        post = await rig.charger("a", sockets=2)
        await start(post, 81_000, connector=1)
        await start(post, 500_000, connector=2)
        await stop(post, 77, 12_000, 30)  # from before we came
        assert len((await rig.status())["cars"]) == 2
        for _ in range(2):
            await stop(post, -1, 503_000, 40)
        await stop(post, -1, 88_300, 50)

    serve(scene, EVENING + HOUR)
    assert energies() == [(7.3, False), (3, False), (0, True)]


def test_an_id_from_the_central_system_before_is_not_given_again():
    async def scene(rig):
        post = await rig.charger("a", sockets=2)
        await post.call("MeterValues", {"connectorId": 1, "transactionId": 2, "meterValue": values(0, 100_000)})
        own = await start(post, 300_000, connector=2)
        assert own != 2
        await stop(post, 2, 101_000, 30)
        await stop(post, own, 302_000, 30)

    serve(scene, EVENING + HOUR)
    assert energies() == [(1, True), (2, False)]


def test_in_2_0_1_a_card_may_come_before_the_cable_and_both_registers_with_the_end():
    async def scene(rig):
        post = await rig.charger("a", "2.0.1", sockets=2)
        await post.call("TransactionEvent", event("Started", idToken={"idToken": "Card"}))
        await post.call("TransactionEvent", event("Updated", 1, evse={"id": 2, "connectorId": 2}))
        free = {"evseId": 2, "connectorId": 1, "connectorStatus": "Available", "timestamp": iso(EVENING + 120)}
        await post.call("StatusNotification", free)  # its other plug
        assert [(car["card"], car["connector"]) for car in (await rig.status())["cars"]] == [("Card", 2)]
        registers = [
            {"timestamp": iso(EVENING + at), "sampledValue": [{"value": wh, "context": f"Transaction.{context}"}]}
            for at, wh, context in [(60, 3_000, "Begin"), (HOUR, 9_000, "End")]
        ]
        await post.call("TransactionEvent", event("Ended", 60, meterValue=registers))
        await post.call("TransactionEvent", event("Started", 61, evse={"id": 1}))  # the same id, after a reboot
        await post.call("StatusNotification", {**free, "evseId": 1, "timestamp": iso(EVENING + 62 * 60)})
        assert not (await rig.status())["cars"]

    serve(scene, EVENING + HOUR)
    assert energies() == [(6, False), (0, True)]


@pytest.mark.parametrize("shown_by", ["status", "power", "current", "register", "the main meter"])
def test_power_without_a_transaction_counts_until_the_socket_is_known_to_be_free(shown_by):
    amps = [{"value": "16", "measurand": "Current.Import", "phase": line} for line in ("L1", "L2", "L3")]
    readings = {
        "current": [{"timestamp": iso(EVENING), "sampledValue": amps}],
        "register": values(-0.5, 70_001) + values(0, 70_093),
    }

    async def scene(rig):
        free, other = await rig.charger("a"), await rig.charger("b")
        other.plug_in(1, Visit("card", 60))
        await rig.settle()
        if shown_by == "status":
            await status(free, "Charging")
        else:
            reading = readings.get(shown_by, values(0, watts=11_040))
            await free.call("MeterValues", {"connectorId": int(shown_by != "the main meter"), "meterValue": reading})
        await rig.settle()
        assert rig.allowed_kw()[1] == pytest.approx(16.56 - 11.04, abs=0.07)
        assert ("a charges without a transaction" in await rig.alerts()) == (shown_by != "status")
        await status(free, "Available")
        await rig.settle()
        assert rig.allowed_kw()[1] == 11.04
        assert "without a transaction" not in await rig.alerts()

    serve(scene, site_limit_kw=16.56)


@pytest.mark.parametrize(("factor", "limit_kw"), [(1.12, 13.8), (1.5, 25)])
def test_what_is_drawn_beyond_the_offer_or_the_rating_is_shown_and_counts(factor, limit_kw):
    class Generous(SimulatedChargePoint):
        def power_kw(self, connector, moment):
            return factor * super().power_kw(connector, moment)

    async def scene(rig):
        for post in (await rig.charger("a", kind=Generous), await rig.charger("b")):
            post.plug_in(1, Visit(post.name, 60, 22))
        await rig.run(4, step=1)
        powers_kw = [post.power_kw(1, rig.clock.now()) for post in rig.posts]
        assert limit_kw - 2 < sum(powers_kw) <= limit_kw
        assert (await rig.status())["cars"][0]["power_kw"] == pytest.approx(powers_kw[0], abs=0.001)

    serve(scene, site_limit_kw=limit_kw)


@pytest.mark.parametrize("hours", [-5, 2])
def test_a_clock_that_is_hours_off_is_put_right(hours):
    async def scene(rig):
        post = await rig.charger("a")
        post.now = lambda: rig.clock.now() + hours * HOUR
        post.limit_kw = lambda connector, moment: 11.04
        post.plug_in(1, Visit("card", 60))
        await rig.run(4, step=1)
        assert "draws more than it is told" in await rig.alerts()
        post.unplug(1)
        post.plug_in(1, Visit("next", 60))
        await rig.settle()
        assert (await rig.status())["cars"][0]["plugged_at"] == rig.clock.now()

    serve(scene, site_limit_kw=6.9)
    assert energies()[0] == (pytest.approx(11 * 4 / 60, abs=0.001), False)


@pytest.mark.parametrize(
    ("path", "protocols"), [("/ocpp/a/a", ["ocpp1.6"]), ("/ocpp//a/", None), ("/ocpp/a", ["OCPP1.6J"])]
)
def test_the_door_and_the_frames_are_lenient(path, protocols):
    async def scene(rig):
        async with connect(f"ws{rig.url[4:]}{path}", subprotocols=protocols, proxy=None) as socket:
            assert "permessage-deflate" in socket.response.headers["Sec-WebSocket-Extensions"]
            for text, head in [
                ('[2,"1","Authorize",{"idTag":"a,}",},]\0', [3, "1", {"idTagInfo": {"status": "Accepted"}}]),
                ('[2,7,"StatusNotification",{"connectorId":"1","info":"a\tb"}]', [3, 7, {}]),
                ('[2,"3","Heartbeat"]', [3, "3"]),
                ('[2,"4","MeterValues",{"connectorId":1,"meterV', [4, "4", "FormationViolation"]),
            ]:
                await socket.send(text)
                while (frame := json.loads(await socket.recv()))[0] == 2:
                    pass
                assert frame[: len(head)] == head
        assert [each["id"] for each in (await rig.status())["chargers"]] == ["a"]

    serve(scene, accept_any_charger=True)


def test_one_that_hangs_up_when_it_is_asked_is_held_without_the_question():
    class Shy(SimulatedChargePoint):
        async def answer(self, action, call):
            if action == "GetConfiguration":
                await self.socket.close()
            return await super().answer(action, call)

    async def scene(rig):
        post = await rig.charger("a", kind=Shy)
        for _ in range(2):
            await until(lambda: post.socket is None)
            await asyncio.sleep(0.05)
            await post.connect(rig.url, post.password)
        await until(lambda: rig.allowed_kw(60) == [6.9])

    serve(scene, site_limit_kw=6.9)


def test_a_clock_that_was_a_day_ahead_leaves_no_long_lease():
    async def scene(rig):
        post = await rig.charger("a")
        post.plug_in(1, Visit("card", 60))
        for seconds in (0, 24 * HOUR, 0):
            rig.clock.moment = EVENING + seconds
            post.read_meters()
            await rig.settle()
        assert rig.allowed_kw() == rig.allowed_kw(26) == [6.9]
        await rig.run(10)
        assert (await rig.status())["cars"][0]["energy_kwh"] == pytest.approx(6.9 / 6, abs=0.001)

    serve(scene, site_limit_kw=6.9)


def test_cards_that_were_stored_twice_are_merged_and_their_case_no_longer_counts():
    shutil.copy(ROOT / "tests" / "formats" / "database-1" / "site.db", "site.db")
    ((sessions,),) = stored("SELECT count(*) FROM sessions WHERE card = 'VAN-1'")
    with closing(sqlite3.connect("site.db")) as connection, connection:
        connection.execute("INSERT INTO cards VALUES ('Van-1', '', '', '[null,null,null,null,null,null,null]', 5)")
        connection.execute("UPDATE sessions SET card = 'Van-1' WHERE card = 'VAN-1' AND ended IS NULL")

    async def scene(rig):
        post = await rig.charger("a", site="yard")
        await start(post, 0, card="van-1")
        assert [car["card"] for car in (await rig.status())["cars"]] == 2 * ["VAN-1"]
        await rig.post("/api/cards", id="vAn-1", allowed=False)
        assert (await post.call("Authorize", {"idTag": "VAN-1"}))["idTagInfo"]["status"] == "Invalid"

    serve(scene, 1741633500, sites=sites(yard=40, depot=60), accept_any_card=False)
    assert stored("SELECT id, name, at_once_kwh, link_hash != '', ready_by LIKE '%25200%' FROM cards ORDER BY id") == [
        ("04A1B2", "Ana", 0, 1, 0),
        ("NEVER", "Never charged", 0, 0, 0),
        ("VAN-1", "", 5, 0, 1),
    ]
    assert stored("SELECT count(*) FROM sessions WHERE card = 'VAN-1'") == [(sessions + 1,)]


def test_a_stop_that_comes_again_with_a_new_time_does_not_end_the_next_car():
    async def scene(rig):
        post = await rig.charger("a")
        await stop(post, await start(post, 81_000), 88_300, 50)
        await start(post, 88_300, 51)
        await stop(post, 1, 88_300, 52)
        assert [car["session"] for car in (await rig.status())["cars"]] == [2]

    serve(scene, EVENING + HOUR)
    assert energies() == [(7.3, False), (0, False)]


def test_one_that_ends_every_transaction_that_begins_with_a_pause_gets_none():
    async def scene(rig):
        post = await rig.charger("a")
        for attempt in range(2):
            await rig.settle()
            assert rig.allowed_kw() == [0]
            rig.clock.moment += 60
            call = {"transactionId": await start(post, 500, attempt + 1), "meterStop": 500, "reason": "Other"}
            await post.call("StopTransaction", call)
        await rig.settle()
        assert rig.allowed_kw() == [4.14]  # 6 A, until a car is there
        post.plug_in(1, Visit("card", 60))
        await rig.settle()
        assert rig.allowed_kw() == [6.9]

    serve(scene, site_limit_kw=6.9)


def test_a_limit_that_was_lost_is_sent_again_and_the_way_is_kept():
    async def scene(rig):
        post = await rig.charger("a")
        post.plug_in(1, Visit("card", 60))
        await rig.settle()
        post.profiles.clear()
        await rig.run(4, step=1)
        assert rig.allowed_kw() == rig.allowed_kw(60) == [6.9]
        assert "a lease and a fallback" in (await rig.status())["chargers"][0]["held_by"]
        assert "draws more" not in await rig.alerts()

    serve(scene, site_limit_kw=6.9)


def test_a_power_that_stays_at_its_last_value_keeps_no_room():
    async def scene(rig):
        idle, other = await rig.charger("a"), await rig.charger("b")
        other.plug_in(1, Visit("card", 60))
        for minute in range(2):
            await idle.call("MeterValues", {"connectorId": 1, "meterValue": values(minute, 70_001, 11_040)})
            await rig.run(1, step=1)
        assert rig.allowed_kw()[1] == 11.04

    serve(scene, site_limit_kw=12)


def test_a_power_that_stays_at_zero_while_the_register_rises_is_not_a_full_car():
    async def scene(rig):
        post = await rig.charger("a")
        post.register_kwh[1] = 70.001
        post.plug_in(1, Visit("card", 60))
        for minute in range(1, 5):
            await rig.settle()
            rig.clock.moment += 60
            await post.call("MeterValues", {"connectorId": 1, "meterValue": values(minute, 70_001 + 184 * minute, 0)})
        await rig.settle()
        assert (await rig.status())["cars"][0]["power_kw"] == pytest.approx(11.04)  # 184 Wh a minute
        assert rig.allowed_kw() == [11.04]

    serve(scene)
