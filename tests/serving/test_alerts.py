"""Alerts on their way out: to a webhook on loopback through Apprise, and to Mosquitto."""

import asyncio
import json

import aiomqtt
import pytest
from jinja2 import Template

from evagg.errors import InputError
from evagg.serve.demo.charge_point import Visit, iso
from evagg.serve.demo.gateway import free_port
from serving.apart import TOKEN
from serving.devices import mosquitto, web
from serving.rig import EVENING, night_prices, serve, sites, until


async def report(post, code="GroundFailure"):
    status = "Available" if code == "NoError" else "Faulted"
    await post.call("StatusNotification", {"connectorId": 1, "errorCode": code, "status": status})


async def faults(rig):
    return [each for each in (await rig.http("GET", "/api/alerts"))[1] if each["kind"] == "fault"]


async def looks(rig, count):
    log = rig.server.wiring.alerts
    last = log._looks + count
    await until(lambda: log._looks >= last)


def test_a_storm_is_one_message_when_it_begins_and_one_when_it_ends():
    async def scene(rig):
        posts = [await rig.charger(name) for name in "abc"]
        await rig.settle()
        for count, code in enumerate(["GroundFailure", "NoError"], 1):
            await asyncio.gather(*(report(post, code) for post in posts))
            await until(lambda count=count: len(phone.posted) == count)
            await looks(rig, 15)
        assert [(each["type"], each["title"], each["message"]) for each in phone.posted] == [
            ("failure", "evagg: 3 alerts began", "Fault GroundFailure: a, b, c. Have the charger looked at."),
            ("success", "evagg: 3 alerts ended", "Over: Fault GroundFailure: a, b, c."),
        ]

    with web() as phone:
        serve(scene, notify=f"json://{phone.address}", prices=night_prices())


@pytest.mark.slow
def test_a_fault_outlives_a_restart_with_its_acknowledgement_and_is_not_sent_again():
    posts = []

    async def first(rig):
        posts.append(await rig.charger("a"))
        await report(posts[0])
        (fault,) = await until(lambda: faults(rig))
        assert (fault["severity"], fault["cause"], fault["ended"]) == ("critical", "Fault GroundFailure: a.", None)
        await rig.post(f"/api/alerts/{fault['id']}/acknowledge")
        await until(lambda: rig.server.state.store.setting(rig.server.wiring.channels[0].mark))

    async def second(rig):
        rig.posts.append(post := posts[0])
        await post.connect(rig.url, post.password, boots=False)
        await looks(rig, 70)
        assert "Acknowledged: Fault GroundFailure: a." in await rig.alerts()
        assert len(phone.posted) == 1
        await report(post, "NoError")
        await until(lambda: len(phone.posted) == 2)
        assert [(each["began"], each["ended"]) for each in await faults(rig)] == [(EVENING, EVENING + 60)]

    with web() as phone:
        options = {"notify": f"json://{phone.address}", "prices": night_prices()}
        serve(first, **options)
        serve(second, start=EVENING + 60, **options)


def test_the_page_has_one_row_for_a_storm_and_shows_names_as_text():
    async def scene(rig):
        for name in "ab":
            await report(await rig.charger(name))
        await rig.post("/api/meter", load_kw=3)
        await rig.post("/api/limits", limit_kw=6.9, until=iso(EVENING + 600))
        await looks(rig, 3)
        cookie = {"Cookie": (await rig.http("GET", f"/login?token={TOKEN}"))[2]["Set-Cookie"].partition(";")[0]}
        text = "".join([(await rig.http("GET", path, headers=cookie))[1] for path in ("/site", "/alerts")])
        assert ("Fault GroundFailure: a, b." in text, "&lt;b&gt;yard" in text, "<b>" in text) == (True, True, False)
        for path, form in [
            (f"alerts/{(await faults(rig))[0]['id']}/acknowledge", {}),
            ("limits/1/lift", {}),
            ("limits", {"limit_kw": 5, "minutes": 2}),
            ("strike", {"at": EVENING}),
        ]:
            assert (await rig.http("POST", f"/site/{path}", form=form, headers=cookie))[0] == 303
        assert [each["acknowledged"] for each in await faults(rig)] == [EVENING] * 2
        assert [(each["limit_kw"], each["ends"]) for each in (await rig.http("GET", "/api/limits"))[1]] == [
            (5, EVENING + 120)
        ]
        assert rig.server.state.meters["<b>yard"].highest_kw is None

    serve(scene, sites=sites(**{"<b>yard": 20}))


def test_a_notifier_that_hangs_delays_nothing_and_one_that_fails_is_tried_again(monkeypatch, caplog):
    async def scene(rig):
        (post := await rig.charger("a")).plug_in(1, Visit("card", 60))
        await rig.settle()
        await report(post)
        await until(lambda: hanging.posted)
        await rig.post("/api/limits", limit_kw=0, until=iso(EVENING + 600))
        await until(lambda: rig.allowed_kw() == [0])
        assert "notifier 1 (JSON)" not in rig.server.state.alerts  # it has not been given up yet
        await until(lambda: "notifier 2 (JSON)" in rig.server.state.alerts)
        assert "s3cret" not in await rig.alerts() + caplog.text
        failing.status = 200
        await until(lambda: failing.posted)
        assert "GroundFailure" in failing.posted[0]["message"]
        assert "limited from outside, to 0 kW" in failing.posted[0]["message"]

    with web() as hanging, web() as failing:
        hanging.may_answer.clear()
        failing.status = 403
        monkeypatch.setenv("ADDRESSES", f"json://{hanging.address}\njson://me:s3cret@{failing.address}/s3cret")
        serve(scene, notify="env:ADDRESSES", prices=night_prices())


def test_the_test_message_says_which_address_took_it():
    async def scene(rig):
        assert await rig.post("/api/alerts/test") == {"1 (JSON)": True, "2 (JSON)": False}
        assert "evagg: a test" in [each["title"] for each in phone.posted]

    with web() as phone:
        serve(scene, notify=[f"json://{phone.address}", f"json://127.0.0.1:{free_port()}"], prices=night_prices())
    with pytest.raises(InputError, match="Address 1 of --notify is none") as refusal:
        serve(scene, notify="pigeon://s3cret")
    assert "s3cret" not in str(refusal.value)


def test_a_fault_of_our_own_is_an_alert_and_the_loop_goes_on(monkeypatch):
    async def scene(rig):
        with monkeypatch.context() as patch:
            patch.setattr(rig.server.state.meters["yard"], "wants_a_decision", None)
            await until(lambda: any("TypeError" in each for each in rig.server.wiring.alerts.attention()))
        (await rig.charger("a")).plug_in(1, Visit("card", 60))
        await rig.settle()
        assert (rig.allowed_kw(), "TypeError" in await rig.alerts()) == ([11.04], False)

    serve(scene, sites=sites(yard=20))


def test_home_assistant_finds_each_sites_state():
    seen = {}

    async def listen(client, is_done):
        async with asyncio.timeout(10):
            async for message in client.messages:
                seen[str(message.topic)] = message.payload.decode()
                if is_done():
                    return

    def shown(name):
        """As Home Assistant would, from the discovery alone."""
        sensors = [json.loads(text) for topic, text in seen.items() if topic.endswith("/config")]
        for each in (each for each in sensors if each["name"] == name and each["state_topic"] in seen):
            assert (each["device"]["name"], seen[each["availability_topic"]]) == ("Hof #1/Süd", "online")
            value = Template(each["value_template"]).render(value_json=json.loads(seen[each["state_topic"]]))
            return f"{value} {each['unit_of_measurement']}"
        return None

    async def scene(rig):
        await rig.post("/api/meter", load_kw=3.5)
        await rig.post("/api/limits", limit_kw=6.9, until=iso(EVENING + 600))
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("#")
            await listen(client, lambda: shown("Limit from outside") == "6.9 kW")
        assert (shown("Building's power"), shown("Connection's limit")) == ("3.5 kW", "20.0 kW")

    async def afterwards():
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("evagg/status")
            await listen(client, lambda: seen["evagg/status"] == "offline")

    with mosquitto() as port:
        serve(scene, sites=sites(**{"Hof #1/Süd": 20}), publish=f"mqtt://127.0.0.1:{port}")
        asyncio.run(afterwards())
