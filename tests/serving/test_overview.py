"""The overview is green only when all is well, and a car's row tells what is measured, over a table of situations."""

import re
from datetime import UTC, datetime

import pytest

from evagg.serve.demo.charge_point import Visit
from serving.rig import night_prices, serve, sites, until
from serving.test_access import logged_in


async def charging(rig, name="a"):
    post = await rig.charger(name)
    post.plug_in(1, Visit(name, 60))
    await rig.settle()
    await rig.post(f"/api/sessions/{len(rig.posts)}", charge_now=True)
    await rig.run(5)
    return post


async def three_cars(rig):
    for name in "abc":
        await charging(rig, name)


async def a_building_and_a_car(rig):
    await charging(rig)
    await rig.post("/api/meter", load_kw=25)


async def under_a_limit_from_outside(rig):
    await charging(rig)
    await rig.post("/api/limits", limit_kw=4.2, until="2025-03-11T00:00:00Z")


async def past_its_time(rig, need_kwh=30):
    await charging(rig)
    departure = datetime.fromtimestamp(rig.clock.now() + 600, UTC).isoformat()
    await rig.post("/api/sessions/1", need_kwh=need_kwh, departure=departure)
    await rig.run(15, step=15)


async def in_time(rig):
    await past_its_time(rig, need_kwh=1)


async def without_readings(rig):
    await charging(rig)
    rig.clock.moment += 20 * 60
    await rig.settle()


async def without_a_word(rig):
    await rig.charger("a")
    await rig.settle()
    rig.clock.moment += 3600


async def with_a_fault(rig):
    post = await charging(rig)
    await post.call("StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"})


async def offline(rig):
    await (await charging(rig)).disconnect()
    await until(lambda: not rig.server.state.clients)


async def blocked(rig):
    await charging(rig)
    await rig.post("/api/cards", id="a", allowed=False)


async def a_card_waits(rig):
    await (await rig.charger("a")).call("Authorize", {"idTag": "stranger"})


OBSERVING = {"observe": True}
SITUATIONS = [
    (charging, {}, None),
    (three_cars, {}, None),
    (in_time, {}, None),
    (three_cars, OBSERVING, "33.0 of 30 kW"),  # 11 kW each
    (three_cars, {**OBSERVING, "sites": None, "site_limit_kw": 20}, "33.0 of 20 kW"),
    (a_building_and_a_car, OBSERVING, "36.0 of 30 kW"),
    (under_a_limit_from_outside, OBSERVING, "11.0 of 4.2 kW"),
    (past_its_time, {}, "not ready by its time, at: a."),
    (without_readings, {}, "connected but silent"),
    (without_a_word, OBSERVING, "connected but silent"),
    (with_a_fault, {}, "Fault GroundFailure: a."),
    (offline, {}, "offline counts with"),
    (a_card_waits, {"accept_any_card": False}, "wait for consent: stranger."),
]


@pytest.mark.parametrize(("situation", "options", "trouble"), SITUATIONS)
def test_it_is_green_only_when_all_is_well(situation, options, trouble):
    async def scene(rig):
        await situation(rig)
        page = (await rig.http("GET", "/", headers=await logged_in(rig)))[1]
        assert ("All is well" in page) == (trouble is None), await rig.alerts()
        assert trouble is None or trouble in page, await rig.alerts()

    serve(scene, **{"prices": night_prices(), "sites": sites(yard=30), **options})


@pytest.mark.parametrize(
    ("situation", "words", "can_be_hurried"),
    [
        (charging, "as its driver asked", True),
        (past_its_time, "It was not ready in time", True),
        (without_readings, "its charger is silent", False),
        (with_a_fault, "its charger has a fault", False),
        (offline, "its charger is offline", False),
        (blocked, "its card is blocked", False),
    ],
)
def test_a_cars_row_says_what_holds_it_up(situation, words, can_be_hurried):
    async def scene(rig):
        await situation(rig)
        cookie = await logged_in(rig)
        row = re.search(r'(?s)<tr id="car-1">.*?</tr>', (await rig.http("GET", "/", headers=cookie))[1])[0]
        assert words in row
        assert ("charges" in row) == can_be_hurried
        status, reply, _ = await rig.http("POST", "/sessions/1", form={"charge_now": True}, headers=cookie)
        assert status == 303 if can_be_hurried else words in reply["detail"]

    serve(scene, prices=night_prices())
