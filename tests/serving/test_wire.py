"""What chargers say, in both versions: each session and each kWh counts once."""

import json
from pathlib import Path

import pytest
from ocpp.messages import get_validator

import evagg
from evagg.inputs import Reading, read_history
from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit, iso
from evagg.serve.store import Store
from serving.rig import EVENING, at, night_prices, serve, stored, until

START = {"connectorId": 1, "idTag": "card", "meterStart": 5000, "timestamp": iso(EVENING)}


def reading(minutes, *values):
    return [{"timestamp": iso(EVENING + 60 * minutes), "sampledValue": list(values)}]


def test_repeated_late_and_odd_messages_count_once_and_outlive_a_restart():
    async def before(rig):
        post = await rig.charger("a")
        first, again = await post.call("StartTransaction", START), await post.call("StartTransaction", START)
        assert first == again == {"idTagInfo": {"status": "Accepted"}, "transactionId": 1}
        rig.clock.moment += 3600
        by_line = [{"value": "3000", "phase": line} for line in ("L1", "L2", "L3")]
        for values in [
            reading(30, {"value": "7.0", "unit": "kWh"}),
            reading(30, {"value": "7000"}),
            reading(10, {"value": "6000"}),  # late
            reading(40, {"value": "0"}, {"value": "NaN", "measurand": "Power.Active.Import"}),
            reading(45, *by_line),
        ]:
            assert await post.call("MeterValues", {"connectorId": 1, "transactionId": 1, "meterValue": values}) == {}
        assert stored("SELECT energy_kwh, ended FROM sessions") == [(4, None)]

    async def after(rig):
        rig.posts.append(post := SimulatedChargePoint("a", "1.6", rig.clock.now))
        await post.connect(rig.url, (await rig.post("/api/chargers", id="a", password=16 * "p"))["password"])
        free = {"connectorId": 1, "errorCode": "NoError", "status": "Available"}
        await post.call("StatusNotification", free)  # ahead of the queue
        stop = {"meterStop": 10000, "timestamp": iso(EVENING + 3600), "vendorsOwn": 1}
        for transaction in (1, 1, -1, 999):
            assert await post.call("StopTransaction", {**stop, "transactionId": transaction}) == {}

    serve(before)
    serve(after, EVENING + 7200)
    assert stored("SELECT card, started, ended, energy_kwh FROM sessions") == [("card", EVENING, EVENING + 3600, 5)]
    assert [kwh for (kwh,) in stored("SELECT energy_kwh FROM drawn ORDER BY quarter")] == pytest.approx([1, 1, 2, 1])


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_rubbish_is_refused_and_what_we_answer_fits_the_schemas(version):
    class Strict(SimulatedChargePoint):
        async def call(self, action, payload):
            if (reply := await super().call(action, payload)) is not None:
                get_validator(3, action, version).validate(reply)
            return reply

    async def scene(rig):
        post = await rig.charger("a", version, kind=Strict)
        for frame in ["", "{", "[]", "[2]", b"\xff", '[3,"x",{}]', '[2,"y",7]', '[2,[],"Heartbeat",{}]', 2000 * "["]:
            await post.socket.send(frame)
        assert await post.call("Dance", {}) is None
        for action in ("StartTransaction", "TransactionEvent", "MeterValues", "StatusNotification"):
            assert await post.call(action, {"connectorId": "many", "evseId": 10**9, "meterValue": 3}) is None
        post.plug_in(1, Visit("card", 5))
        await rig.run(10)
        post.unplug(1)
        await rig.settle()
        for action in ("Heartbeat", "Authorize", "DataTransfer", "FirmwareStatusNotification"):
            assert await post.call(action, {}) is not None
        await post.socket.send(json.dumps([2, "big", "Heartbeat", {"x": 300_000 * "x"}]))
        await until(lambda: post.socket is None)

    serve(scene)
    assert stored("SELECT card, round(energy_kwh, 2) FROM sessions") == [("card", round(11 * 10 / 60, 2))]


def test_a_cars_own_need_and_departure_count_as_stated_and_the_session_joins_the_history():
    async def scene(rig):
        post = await rig.charger("a", "2.0.1")
        post.plug_in(1, Visit("card", 11))
        await rig.run(5)
        needs = {"departureTime": iso(at("2025-03-11 07:00")), "acChargingParameters": {"energyAmount": 11000}}
        await post.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
        await rig.settle()
        (car,) = (await rig.status())["cars"]
        assert (car["begins"], car["departure"]) == (at("2025-03-11 01:00"), at("2025-03-11 07:00"))
        await rig.post("/api/sessions/1", charge_now=True)
        await rig.settle()
        await rig.run(15, step=15)
        post.unplug(1)
        await rig.settle()
        evagg_serve(database="site.db", backup="copy.db")
        with pytest.raises(evagg.InputError, match="Another server is running"):
            Store(Path("site.db"))

    serve(scene, prices=night_prices())
    history, _ = read_history("copy.db", Reading())
    assert (str(history.zone), list(history.vehicles), list(history.was_full)) == ("Europe/Berlin", ["card"], [False])
    assert (history.end[0], history.stated_end[0]) == (EVENING + 1200, at("2025-03-11 07:00"))
    assert history.amount[0] == pytest.approx(stored("SELECT energy_kwh FROM sessions")[0][0])
    assert evagg.convert("history", "site.db")["vehicle"].tolist() == ["card"]


def test_a_card_that_is_not_listed_gets_nothing():
    Path("cards.txt").write_text("Good\n")

    async def scene(rig):
        post = await rig.charger("a", sockets=2)
        assert await post.call("Authorize", {"idTag": "other"}) == {"idTagInfo": {"status": "Invalid"}}
        post.plug_in(1, Visit("GOOD", 9))
        post.plug_in(2, Visit("other", 9))
        await rig.settle()
        assert rig.allowed_kw() == [11.04, 0]

    serve(scene, cards="cards.txt")


@pytest.mark.parametrize(
    ("text", "cause"), [("A1\nB2;Ann\n", "line 2: 'B2;Ann' is not one card"), ('"A1"', "line 1"), ("\n", "no card")]
)
def test_a_list_of_cards_that_would_lock_drivers_out_is_refused(text, cause):
    Path("cards.txt").write_text(text)
    with pytest.raises(evagg.InputError, match=cause):
        serve(None, cards="cards.txt")


def test_a_new_socket_for_an_id_ends_the_old_one():
    async def scene(rig):
        old, new = await rig.charger("a"), SimulatedChargePoint("a", "2.0.1", rig.clock.now)
        rig.posts.append(new)
        await new.connect(rig.url, old.password)
        await until(lambda: old.socket is None and new.profiles)
        assert (await rig.status())["chargers"][0]["ocpp"] == "2.0.1"

    serve(scene)


def test_another_programs_file_is_left_alone():
    Path("notes.db").write_text(50 * "precious ")
    with pytest.raises(evagg.InputError, match=r"Cannot use notes\.db as the database"):
        evagg_serve(database="notes.db", port=0, timezone="UTC")
    assert Path("notes.db").read_text() == 50 * "precious "


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("evagg.serve.command.find_spec", lambda name: None)
    with pytest.raises(evagg.InputError, match=r"pip install '\.\[serve\]'"):
        evagg_serve(demo=True)
