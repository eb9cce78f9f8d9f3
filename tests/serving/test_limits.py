"""Limits from outside. The simulated chargers give 0.69 kW for each ampere, from 6 A to 16."""

import csv
import io

import aiomqtt
import pytest

from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.charge_point import Visit, iso
from evagg.serve.demo.gateway import RELAY_REGISTER, Gateway, free_port
from serving.devices import mosquitto, repeating, site
from serving.rig import EVENING, ZONE, at, night_prices, serve, sites, until


async def cars(rig, *names):
    for name in names:
        (await rig.charger(name, site=name[0] * (len(name) > 1))).plug_in(1, Visit(name, 60))
    await rig.settle()


async def table(rig, name):
    return list(csv.DictReader(io.StringIO((await rig.http("GET", f"/api/{name}.csv"))[1])))


@pytest.mark.parametrize("options", [{}, {"site_limit_kw": 50}, {"site": site('limit = "63 A"')}], ids=str)
def test_a_limit_cuts_at_once_without_the_planner_and_the_fallbacks_fit_it(options):
    async def scene(rig):
        await cars(rig, "a", "b")
        with rig.planner_held_up():
            await rig.post("/api/limits", limit_kw=13.8, until=iso(EVENING + 7200))
            await until(lambda: rig.allowed_kw() == [6.9, 6.9])
            await until(lambda: rig.allowed_kw(60) == [6.9, 6.9])
        assert (await rig.http("DELETE", "/api/limits"))[0] == 204
        await rig.settle()
        await until(lambda: rig.allowed_kw() == rig.allowed_kw(60) == [11.04, 11.04])

    serve(scene, **options)


def test_a_limit_is_for_one_sites_chargers_whatever_its_building_does():
    async def scene(rig):
        await rig.post("/api/meter", site="x", load_kw=-10)
        await cars(rig, "x1", "y1")
        for limit_kw, allowed_kw in [(6.9, 6.9), (9, 6.9), (4.2, 4.14), (4, 0)]:
            await rig.post("/api/limits", site="x", limit_kw=limit_kw, until=iso(EVENING + 7200))
            await rig.settle()
            assert rig.allowed_kw() == [allowed_kw, 11.04]
        await rig.http("DELETE", "/api/limits/4")
        await rig.settle()
        assert rig.allowed_kw() == [4.14, 11.04]

    serve(scene, sites=sites(x=30, y=30))


def test_an_announced_limit_holds_from_its_start_to_its_end_and_is_logged():
    async def scene(rig):
        await cars(rig, "a")
        await rig.post("/api/limits", limit_kw=6.9, start=iso(EVENING + 420), until=iso(EVENING + 720))
        await rig.settle()
        assert rig.allowed_kw() == [11.04]
        assert max(rig.allowed_kw(7) + rig.allowed_kw(11)) <= 6.9  # even if the server stops now
        seen_kw = []
        for _ in range(13):
            await rig.run(1, step=1)
            rig.server.wiring.limits.look_after()
            await rig.settle()
            seen_kw += rig.allowed_kw()
        assert seen_kw == [11.04] * 6 + [6.9] * 5 + [11.04] * 2
        (limit,), log = await table(rig, "limits"), await table(rig, "limits-drawn")
        assert (limit["start"], limit["end"]) == ("2025-03-10T18:07:00+01:00", "2025-03-10T18:12:00+01:00")
        assert [row["time"][11:16] for row in log] == ["18:07", "18:08", "18:09", "18:10", "18:11"]
        assert {(row["limit_kw"], row["allowed_kw"], row["drawn_kw"]) for row in log[1:]} == {("6.9",) * 3}

    serve(scene, sites=sites(yard=30))


def test_the_controller_plans_around_a_limit_and_the_driver_is_told():
    """The night is cheap from 01:00 to 05:00, and 20 kWh take under two hours."""

    async def scene(rig):
        await cars(rig, "a")
        await rig.post("/api/sessions/1", need_kwh=20, departure="2025-03-11T07:00+01:00")
        await rig.run(10)
        assert (await rig.status())["cars"][0]["begins"] == at("2025-03-11 01:00")
        await rig.post("/api/limits", limit_kw=0, until="2025-03-11T02:30+01:00")
        await rig.settle()
        assert (await rig.status())["cars"][0]["begins"] == at("2025-03-11 02:30")
        link = (await rig.post("/api/links", id="a"))["url"]
        assert "limits all cars here until 02:30" in (await rig.http("GET", link.removeprefix(rig.url)))[1]

    serve(scene, sites=sites(yard=30), prices=night_prices())


def test_a_decision_is_explained_under_the_limit_that_held():
    async def scene(rig):
        await rig.post("/api/limits", limit_kw=6.9, until=iso(EVENING + 7200))
        await cars(rig, "a")

    serve(scene, policy="plain", prices=night_prices())
    options = {"database": "site.db", "timezone": ZONE, "policy": "plain", "prices": "prices.csv"}
    text = evagg_serve(**options, explain="2025-03-10T18:01")
    assert ("session 1, 6.90 kW" in text, "changed since" in text) == (True, False)


def test_a_limit_survives_a_restart():
    async def first(rig):
        await rig.post("/api/limits", limit_kw=6.9, until=iso(EVENING + 7200))
        await rig.post("/api/limits", limit_kw=0, start=iso(EVENING + 300), until=iso(EVENING + 7200))
        await rig.post("/api/limits", limit_kw=0, until=iso(EVENING + 7200))
        for number in (2, 3):
            await rig.http("DELETE", f"/api/limits/{number}")

    async def second(rig):
        await cars(rig, "a")
        assert rig.allowed_kw() == rig.allowed_kw(60) == [6.9]
        assert [each["id"] for each in (await rig.http("GET", "/api/limits"))[1]] == [1]

    serve(first)
    serve(second, start=EVENING + 60)


def test_a_limit_that_has_begun_holds_when_the_clock_is_set_back():
    async def scene(rig):
        await rig.post("/api/limits", limit_kw=6.9, until=iso(EVENING + 600))
        rig.clock.moment -= 7200
        rig.server.wiring.limits.look_after()
        await cars(rig, "a")
        assert rig.allowed_kw() == [6.9]

    serve(scene)


def test_a_limit_that_makes_no_sense_is_refused():
    async def scene(rig):
        sound = {"limit_kw": 5, "until": iso(EVENING + 60)}
        for wrong in (
            {"until": iso(EVENING)},
            {"until": "2025-03-10T23:00"},
            {"start": iso(EVENING + 60)},
            {"limit_kw": -1},
            {"site": "elsewhere"},
        ):
            assert (await rig.http("POST", "/api/limits", sound | wrong))[0] == 422
        assert (await rig.http("POST", "/api/limits", sound, token=None))[0] == 401
        assert (await rig.http("GET", "/limits.csv", token=None))[0] == 303
        assert await rig.post("/api/limits", **sound) == await rig.post("/api/limits", **sound)

    serve(scene)


def test_a_relay_dims_and_its_failsafe_holds_while_it_is_silent():
    port, gateway = free_port(), Gateway()
    text = f"""[site.yard.dimming]
    modbus = "127.0.0.1:{port}"
    contact = {{ input_register = {RELAY_REGISTER}, type = "uint16" }}
    when_closed = "4.2 kW"
    failsafe = "6.9 kW"
    interval_seconds = 0.02"""

    async def scene(rig):
        await cars(rig, "a")
        async with gateway.serving(port):
            for gateway.is_dimming, kw in [(True, 4.14), (False, 11.04)]:
                await until(lambda kw=kw: rig.allowed_kw() == [kw])
                rig.clock.moment += 5
        await until(lambda: rig.server.wiring._signals["yard"]._trouble)
        rig.clock.moment += 16
        await until(lambda: rig.allowed_kw() == [6.9])
        assert "its failsafe of 6.9 kW holds" in await rig.alerts()
        assert (await rig.http("DELETE", "/api/limits/2"))[0] == 409
        found = [(row["origin"], row["limit_kw"], bool(row["end"])) for row in await table(rig, "limits")]
        assert found == [("signal", "4.2", True), ("failsafe", "6.9", False)]

    async def holding(rig):
        return [each["limit_kw"] for each in (await rig.http("GET", "/api/limits"))[1]]

    async def restarted(rig):
        assert await holding(rig) == [6.9]

    async def unwired(rig):
        assert await holding(rig) == []

    serve(scene, site=site(text))
    serve(restarted, site=site(text), start=EVENING + 60)
    serve(unwired, site=site(""), start=EVENING + 120)


def test_a_limit_in_watts_over_mqtt():
    async def scene(rig):
        await cars(rig, "a")
        async with aiomqtt.Client("127.0.0.1", port) as box, repeating(lambda: box.publish("grid", '{"max": 6900}')):
            await until(lambda: rig.allowed_kw() == [6.9])

    with mosquitto() as port:
        text = f'mqtt = "mqtt://127.0.0.1:{port}/grid", limit = {{ path = "max", unit = "W" }}, failsafe = "0 kW"'
        serve(scene, site=site(f"dimming = {{ {text} }}"))
