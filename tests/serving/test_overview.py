"""The overview is green only when all is well, over a table of situations."""

from datetime import UTC, datetime

import pytest

from evagg.serve.demo.charge_point import Visit
from serving.rig import night_prices, serve, sites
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
]


@pytest.mark.parametrize(("situation", "options", "trouble"), SITUATIONS)
def test_it_is_green_only_when_all_is_well(situation, options, trouble):
    async def scene(rig):
        await situation(rig)
        page = (await rig.http("GET", "/", headers=await logged_in(rig)))[1]
        assert ("All is well" in page) == (trouble is None), await rig.alerts()
        assert trouble is None or trouble in page, await rig.alerts()

    serve(scene, **{"prices": night_prices(), "sites": sites(yard=30), **options})
