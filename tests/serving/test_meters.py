"""A live meter in the closed loop. The simulated chargers give 0.69 kW for each ampere, from 6 A to 16."""

from random import Random

import pytest

from evagg.errors import InputError
from evagg.serve.demo.charge_point import Visit, iso
from evagg.serve.demo.gateway import Gateway, free_port
from serving.devices import site, web
from serving.rig import EVENING, serve, sites, stored, until


async def cars(rig, count, **visit):
    for number in range(count):
        (await rig.charger(f"bay-{number}")).plug_in(1, Visit(f"card-{number}", 60, **visit))
    await rig.settle()


def drawn_kw(rig):
    return sum(post.power_kw(1, rig.clock.now()) for post in rig.posts)


@pytest.mark.parametrize(
    ("report_seconds", "lag_readings"), [pytest.param(60, 0, marks=pytest.mark.slow), (60, 2), (10**6, 1)]
)
def test_a_meter_that_counts_the_cars_gives_them_what_the_building_leaves(report_seconds, lag_readings):
    """It is read every 4 seconds, the chargers report less often or never, and the cars may follow late."""

    async def scene(rig):
        await rig.post("/api/meter", grid_kw=4)
        await cars(rig, 2)
        random, recent_kw = Random(1), [0.0] * lag_readings
        for building_kw in (4, 13, 6):
            seen_kw = []
            for _ in range(25):
                rig.clock.moment += 4
                recent_kw.append(drawn_kw(rig))
                await rig.post("/api/meter", grid_kw=building_kw + random.uniform(-0.2, 0) + recent_kw.pop(0))
                for post in rig.posts if (rig.clock.moment - EVENING) % report_seconds == 0 else ():
                    post.read_meters()
                await rig.settle()
                seen_kw.append(drawn_kw(rig))
            assert min(seen_kw) > 11  # never less than the highest building leaves
            assert max(seen_kw[1:]) <= 25.2 - building_kw
            assert seen_kw[-1] >= 24 - building_kw

    serve(scene, sites=sites(yard=25))


def test_currents_that_count_the_cars_leave_them_the_fullest_lines_room():
    async def scene(rig):
        await rig.post("/api/meter", grid_kw=6.9, grid_amps=[5, 15, 10])
        await cars(rig, 1)
        for building_amps, offer_amps in [(15, 10), (15, 10), (18, 7), (18, 7), (18, 7)]:
            own, rig.clock.moment = drawn_kw(rig) / 0.69, rig.clock.moment + 20
            amps = [5 + own, building_amps + own, 10 + own]
            await rig.post("/api/meter", grid_kw=0.23 * sum(amps), grid_amps=amps)
            await rig.settle()
            assert drawn_kw(rig) == pytest.approx(0.69 * offer_amps)

    serve(scene, site=site('limit = "25 A"'))


def test_a_reading_in_watts_is_refused_and_a_wrong_one_can_be_struck():
    async def scene(rig):
        await cars(rig, 1)
        for body in ({"load_kw": 2500}, {"grid_kw": -2500}, {"load_kw": 2, "load_amps": [4000, 4, 4]}):
            assert (await rig.http("POST", "/api/meter", body))[0] == 422
        await rig.post("/api/meter", load_kw=35)  # an overload is believed
        await rig.run(15)
        await rig.post("/api/meter", load_kw=13.1)
        await rig.settle()
        assert rig.allowed_kw(60) == [0]
        await rig.post("/api/meter/strike", site="yard")
        await rig.settle()
        assert rig.allowed_kw(60) == [6.9]
        assert stored("SELECT building_kw FROM quarters WHERE building_kw") == [(13.1,)]
        assert (await rig.http("POST", "/api/meter/strike", {"at": iso(EVENING)}))[0] == 404

    serve(scene, sites=sites(yard=20))


def test_a_meter_that_would_limit_nothing_is_refused():
    async def scene(rig):
        status, reply, _ = await rig.http("POST", "/api/meter", {"load_kw": 19})
        assert (status, "would limit nothing" in reply["detail"]) == (409, True)

    serve(scene, site_limit_kw=20)
    with pytest.raises(InputError, match="would limit nothing"):
        serve(scene, site_limit_kw=20, site=site("meter.includes_cars = false"))


@pytest.mark.parametrize(("stated", "before_kw"), [("", 0), ('meter.highest_load = "13.1 kW"', 6.9)])
def test_a_declared_meter_leaves_only_the_fallbacks_until_its_first_reading(stated, before_kw):
    async def scene(rig):
        await cars(rig, 1)
        assert rig.allowed_kw() == rig.allowed_kw(60) == [before_kw]
        assert "The meter of 'yard' is silent" in await rig.alerts()
        assert (await rig.http("POST", "/api/meter", {"grid_kw": 2}))[0] == 422
        await rig.post("/api/meter", load_kw=2)
        await rig.settle()
        assert rig.allowed_kw() == [11.04]

    serve(scene, site=site(f'limit = "20 kW"\nmeter.includes_cars = false\n{stated}'))


def test_a_circuits_meter_holds_only_the_chargers_behind_it():
    text = """limit = "100 kW"
    circuit.hall = { limit = "20 A", meter.includes_cars = false }
    charger.bay-0 = { circuit = "hall", lines = "L1 L2 L3" }
    charger.bay-1 = { lines = "L1 L2 L3" }"""

    async def scene(rig):
        await rig.post("/api/meter", circuit="hall", load_kw=1, load_amps=[2, 1, 1])
        await cars(rig, 2)
        assert rig.allowed_kw() == [11.04, 11.04]
        with rig.planner_held_up():
            await rig.post("/api/meter", circuit="hall", load_kw=3, load_amps=[2, 10, 1])
            await until(lambda: rig.allowed_kw() == [6.9, 11.04])
        await rig.settle()
        assert [car["planned_kw"] for car in (await rig.status())["cars"]] == pytest.approx([6.9, 11.04])

    serve(scene, site=site(text))


def test_a_modbus_meter_steers_and_is_stale_while_it_is_down():
    port, gateway = free_port(), Gateway(13.1)
    text = f'modbus = "127.0.0.1:{port}", device = "eastron-sdm630", includes_cars = false, interval_seconds = 0.02'

    async def scene(rig):
        await cars(rig, 1)
        async with gateway.serving(port):
            await until(lambda: rig.allowed_kw() == [pytest.approx(6.9, abs=0.07)])
            gateway.power_kw = 2
            await until(lambda: rig.allowed_kw() == [11.04])
        await until(lambda: rig.server.state.meters["yard"].trouble == "cannot be reached")
        rig.clock.moment += 16
        await until(lambda: rig.allowed_kw() == [pytest.approx(6.9, abs=0.07)])
        assert f"at 127.0.0.1:{port}, cannot be reached" in await rig.alerts()
        async with gateway.serving(port):
            await until(lambda: rig.allowed_kw() == [11.04])
            assert "meter" not in await rig.alerts()

    serve(scene, site=site(f'limit = "20 kW"\nmeter = {{ {text} }}'))


@pytest.mark.parametrize(("later", "seconds", "why"), [(b"2", 601, "is frozen at 2.00 kW"), (b"2000", 16, "not carry")])
def test_a_frozen_or_absurd_source_is_a_stale_meter(later, seconds, why):
    async def scene(rig):
        await until(lambda: rig.server.state.meters["yard"].read_at)
        device.reply, asked = later, len(device.asked)
        await until(lambda: len(device.asked) > asked + 2)
        rig.clock.moment += seconds
        await until(lambda: len(device.asked) > asked + 6)
        assert why in await rig.alerts()
        device.reply = b"2.1"
        await until(lambda: rig.server.state.meters["yard"].load_kw == 2.1)
        assert "meter" not in await rig.alerts()

    with web(b"2") as device:
        text = f'http = "{device.address}", power.unit = "kW", includes_cars = false, interval_seconds = 0.02'
        serve(scene, site=site(f'limit = "20 kW"\nmeter = {{ {text} }}'))


@pytest.mark.parametrize(("later", "is_frozen"), [(b"2", True), (b"13.04", False)])
def test_a_meter_that_misses_a_car_which_it_should_count_is_frozen(later, is_frozen):
    async def read_again():
        asked = len(device.asked)
        await until(lambda: len(device.asked) > asked + 2)

    async def scene(rig):
        await read_again()
        await cars(rig, 1)
        device.reply = later
        await read_again()
        rig.clock.moment += 20
        rig.posts[0].read_meters()
        await rig.settle()
        await read_again()
        assert ("is frozen" in rig.server.state.meters["yard"].trouble) == is_frozen

    with web(b"2") as device:
        text = f'http = "{device.address}", power.unit = "kW", includes_cars = true, interval_seconds = 0.02'
        serve(scene, site=site(f'limit = "20 kW"\nmeter = {{ {text} }}'))


def test_an_overload_that_cannot_be_cut_is_an_alert():
    async def scene(rig):
        await rig.post("/api/meter", load_kw=2)
        await cars(rig, 1)
        await rig.posts[0].disconnect()
        await rig.settle()
        assert "'yard'" not in await rig.alerts()
        for load_kw, is_over in [(18, True), (3, False)]:
            await rig.post("/api/meter", load_kw=load_kw)
            await rig.settle()
            assert ("The site 'yard' may be over a limit" in await rig.alerts()) == is_over

    serve(scene, sites=sites(yard=20))


def test_a_building_that_is_over_the_limit_by_itself_is_an_alert():
    async def scene(rig):
        await rig.post("/api/meter", load_kw=26)
        await rig.settle()
        assert "the building alone draws 26.0 kW" in await rig.alerts()

    serve(scene, sites=sites(yard=20))
