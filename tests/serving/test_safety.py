"""The limits hold, by what the charge points themselves would allow, whatever goes wrong."""

import asyncio
from pathlib import Path

import pytest

from evagg.control.step import step
from evagg.serve import running, smart_charging
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit, iso
from evagg.serve.planner import deciding
from serving.rig import at, night_prices, serve, sites, stored, until

SIX_AMPS_KW = 4.14


class Stubborn(SimulatedChargePoint):
    refuses, gate = False, None

    async def answer(self, action, call):
        if self.gate is not None:
            await self.gate.wait()
        if self.refuses and action == "SetChargingProfile":
            return {"status": "Rejected"}
        return await super().answer(action, call)


async def plugged(rig, *posts):
    for post in posts:
        post.plug_in(1, Visit(f"card-{post.name}", 40))
    await rig.settle()


def never_above(rig, limit_kw):
    return max(sum(rig.allowed_kw(minutes)) for minutes in range(90)) <= limit_kw + 1e-6


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("able", [{}, {"level": "0"}, {"units": "W", "periods": "1"}], ids=str)
def test_a_car_waits_for_the_night_and_charges_at_the_fallback_if_we_stop(version, able):
    async def scene(rig):
        posts = [await rig.charger(name, version, **able) for name in "ab"]
        await plugged(rig, posts[0])
        await rig.post("/api/sessions/1", need_kwh=20, departure="2025-03-11T07:00+01:00")
        await rig.run(10)
        assert rig.allowed_kw() == [0, 0]
        assert rig.allowed_kw(after_minutes=30) == rig.allowed_kw(after_minutes=10**6) == [6.9, 6.9]  # 10 A each
        await rig.post("/api/sessions/1", charge_now=True)
        await rig.settle()
        assert rig.allowed_kw() == [11.04, 0]
        assert never_above(rig, 13.8)
        assert not await rig.alerts()

    serve(scene, prices=night_prices(), sites=sites(yard=13.8))


def test_where_six_amperes_do_not_fit_for_all_the_operator_is_told_who_has_none():
    async def scene(rig):
        for name in "abc":
            await rig.charger(name)
        await rig.settle()
        assert sorted(kw >= SIX_AMPS_KW for kw in rig.allowed_kw(60)) == [False, True, True]
        assert never_above(rig, 10)
        assert f"no car will charge at: {'abc'[rig.allowed_kw(60).index(0)]}." in await rig.alerts()

    serve(scene, site_limit_kw=10)


@pytest.mark.parametrize("trouble", ["refuses", "is silent", "is offline"])
def test_one_that_cannot_be_cut_keeps_its_room(trouble, monkeypatch):
    monkeypatch.setattr(smart_charging, "PATIENCE_SECONDS", 0.3)

    async def scene(rig):
        first, second = await rig.charger("a", kind=Stubborn), await rig.charger("b")
        await plugged(rig, first)
        assert rig.allowed_kw() == [11.04, 0]
        first.refuses, first.gate = trouble == "refuses", asyncio.Event() if trouble == "is silent" else None
        if trouble == "is offline":
            await first.disconnect()
        second.plug_in(1, Visit("late", 40))
        await second.flush()
        await rig.post("/api/sessions/1", need_kwh=0)
        await rig.post("/api/sessions/2", charge_now=True)
        await until(lambda: rig.allowed_kw()[1] > 0)
        assert rig.allowed_kw() == [11.04, pytest.approx(16 - 11.04, abs=0.07)]
        assert never_above(rig, 16)

    serve(scene, site_limit_kw=16)


def test_one_that_takes_no_profile_counts_with_its_rating():
    class Deaf(Stubborn):
        refuses = True

    async def scene(rig):
        await rig.charger("a", kind=Deaf)
        await plugged(rig, await rig.charger("b"))
        assert rig.allowed_kw()[1] == pytest.approx(18 - 11.04, abs=0.07)
        assert never_above(rig, 18)
        assert "refuses its profiles counts with its rating: a." in await rig.alerts()

    serve(scene, site_limit_kw=18)


def test_one_that_takes_only_defaults_charges_at_its_fallback():
    class Choosy(SimulatedChargePoint):
        async def answer(self, action, call):
            return {"status": "Rejected"} if "'TxProfile'" in str(call) else await super().answer(action, call)

    async def scene(rig):
        await plugged(rig, await rig.charger("a", kind=Choosy), await rig.charger("b"))
        for _ in range(5):
            await rig.run(10, step=10)
            assert never_above(rig, 13.8)
        assert rig.allowed_kw() == [6.9, 6.9]

    serve(scene, site_limit_kw=13.8)


def test_one_that_takes_only_relative_profiles_is_held_to_its_fallback():
    class Relative(SimulatedChargePoint):
        async def answer(self, action, call):
            return {"status": "Rejected"} if "Absolute" in str(call) else await super().answer(action, call)

    async def scene(rig):
        first, _ = await rig.charger("a", kind=Relative), await rig.charger("b")
        await rig.settle()
        assert rig.allowed_kw() == [6.9, 0]
        await plugged(rig, first)
        await rig.run(20)
        assert rig.allowed_kw() == [11.04, 0]
        assert never_above(rig, 13.8)

    serve(scene, site_limit_kw=13.8)


def test_one_that_draws_more_than_it_is_told_counts_with_its_rating():
    class Greedy(SimulatedChargePoint):
        def power_kw(self, connector, moment):
            return 11.0

    async def scene(rig):
        await plugged(rig, await rig.charger("a", kind=Greedy), await rig.charger("b"))
        await rig.post("/api/sessions/1", need_kwh=0)
        await rig.settle()
        await rig.run(10)
        assert rig.allowed_kw()[1] == pytest.approx(16 - 11.04, abs=0.07)
        assert "draws more than it is told" in await rig.alerts()

    serve(scene, site_limit_kw=16)


def test_a_car_on_one_phase_is_not_taken_for_slow():
    class OnePhase(SimulatedChargePoint):
        def power_kw(self, connector, moment):
            return super().power_kw(connector, moment) / 3

    async def scene(rig):
        post = await rig.charger("a", kind=OnePhase)
        await plugged(rig, post)
        await rig.post("/api/sessions/1", need_kwh=7, departure="2025-03-10T20:15+01:00")
        await rig.run(135)
        assert post.visits[1].energy_kwh >= 6.9

    serve(scene, prices=night_prices())


def test_a_car_that_was_slow_before_starts_in_time():
    async def scene(rig):
        post = await rig.charger("a")
        post.plug_in(1, Visit("card", 40, max_kw=5))
        await rig.settle()
        await rig.post("/api/sessions/1", charge_now=True)
        await rig.run(15, step=15)
        post.unplug(1)
        post.plug_in(1, Visit("card", 40, max_kw=5))
        await rig.settle()
        await rig.post("/api/sessions/2", need_kwh=20, departure="2025-03-11T03:00+01:00")
        await rig.run(30, step=15)
        assert (await rig.status())["cars"][0]["begins"] <= at("2025-03-10 23:00")  # 20 kWh take four hours

    serve(scene, prices=night_prices())


def test_the_building_comes_first_and_a_stale_meter_counts_with_its_highest():
    async def scene(rig):
        await plugged(rig, await rig.charger("a"))
        for load_kw, offered_kw in [(5, 11.04), (13.1, 6.9), (2, 11.04)]:
            await rig.post("/api/meter", load_kw=load_kw)
            await rig.settle()
            assert rig.allowed_kw() == [offered_kw]
        assert rig.allowed_kw(60) == [6.9]
        await rig.run(10)
        assert rig.allowed_kw() == [6.9]
        assert "highest load, 13.1 kW" in await rig.alerts()
        await rig.post("/api/meter", grid_kw=6.9 + 4)
        assert rig.server.state.meters["yard"].load_kw == pytest.approx(4)

    serve(scene, sites=sites(yard=20))


def test_the_building_counts_against_the_main_fuse_by_line_or_evenly_with_a_margin():
    Path("circuits.csv").write_text("name,parent,limit_amps\nmain,,25\na,main,\n")

    async def scene(rig):
        await plugged(rig, await rig.charger("a"))
        await rig.post("/api/meter", load_kw=6.9)  # 10 A on each line, and a fifth more
        await rig.settle()
        assert rig.allowed_kw() == [pytest.approx(0.69 * 13)]
        await rig.post("/api/meter", load_kw=6.9, load_amps=[5, 18, 7])
        await rig.settle()
        assert rig.allowed_kw() == rig.allowed_kw(60) == [pytest.approx(0.69 * 7)]

    serve(scene, circuits="circuits.csv")


def test_if_the_controller_fails_the_limits_are_shared_evenly(monkeypatch):
    monkeypatch.setattr(deciding, "step", lambda *given: 1 / 0)

    async def scene(rig):
        await plugged(rig, await rig.charger("a"), await rig.charger("b"))
        assert rig.allowed_kw() == [6.9, 6.9]
        assert "The controller failed" in await rig.alerts()

    serve(scene, prices=night_prices(), site_limit_kw=13.8)


def test_a_controller_that_wants_too_much_is_not_obeyed(monkeypatch):
    def reckless(*given):
        decision, memory = step(*given)
        decision.projection.setpoints.power_kw[:] = 11.04
        return decision, memory

    monkeypatch.setattr(deciding, "step", reckless)

    async def scene(rig):
        await plugged(rig, *[await rig.charger(name) for name in "abc"])
        assert sum(rig.allowed_kw()) > 17
        assert never_above(rig, 18)

    serve(scene, site_limit_kw=18)


def test_without_its_prices_cars_charge_at_once_until_the_file_is_there():
    async def scene(rig):
        await plugged(rig, await rig.charger("a"))
        await rig.post("/api/sessions/1", need_kwh=20, departure="2025-03-11T07:00+01:00")
        await rig.run(10)
        assert rig.allowed_kw()[0] > 10
        assert "There is no price for now" in await rig.alerts()
        night_prices()
        await rig.run(10)
        assert rig.allowed_kw() == [0]
        assert not await rig.alerts()

    serve(scene, prices="prices.csv")


def test_without_prices_a_stated_need_still_goes_before_a_car_that_says_nothing():
    async def scene(rig):
        first, second = await rig.charger("a"), await rig.charger("b")
        first.plug_in(1, promised := Visit("promised", 10))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=10, departure=iso(rig.clock.now() + 3600))
        second.plug_in(1, Visit("silent", 60))
        await rig.run(60)
        assert promised.energy_kwh == pytest.approx(10, abs=0.069 / 4)  # the last quarter-hour, to a tenth of an ampere

    serve(scene, site_limit_kw=11)


def test_a_full_disk_is_an_alert_and_nothing_unstored_is_acknowledged():
    async def scene(rig):
        post, store = await rig.charger("a"), rig.server.state.store
        await rig.settle()
        store.rows(f"PRAGMA max_page_count = {store.rows('PRAGMA page_count')[0][0]}")
        for visits in range(1, 200):
            post.plug_in(1, Visit(f"{visits:060}", 40))
            post.register_kwh[1] += 1
            post.unplug(1)
            await post.flush()
            if post.queue:
                break
        assert "database or disk is full" in await rig.alerts()
        assert (await rig.http("GET", "/healthz"))[0] == 503
        assert stored("SELECT count(*) FROM sessions WHERE is_stopped") == [(visits - 1,)]
        store.rows("PRAGMA max_page_count = 1000000")
        await rig.settle()
        assert stored("SELECT count(*), round(sum(energy_kwh), 6) FROM sessions") == [(visits, visits)]
        assert (await rig.http("GET", "/healthz"))[0] == 200

    serve(scene)


def test_observing_sends_nothing_but_a_question_and_says_what_would_have_been_saved():
    heard = []

    class Listening(SimulatedChargePoint):
        async def answer(self, action, call):
            heard.append(action)
            return await super().answer(action, call)

    async def scene(rig):
        post = await rig.charger("a", kind=Listening)
        post.plug_in(1, Visit("card", 11))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=11, departure="2025-03-11T07:00+01:00")
        await rig.settle()
        assert (await rig.status())["cars"][0]["why"].startswith("waits for a cheaper period")
        await rig.run(60, step=30)
        await rig.run(12 * 60, step=360)
        post.unplug(1)
        await rig.settle()
        month = await until(lambda: rig.server.background.month)
        assert (month.cost, month.saving) == pytest.approx((11 * 0.3, 11 * (0.3 - 0.05)), abs=0.01)

    serve(scene, prices=night_prices(), observe=True)
    assert heard == ["GetConfiguration"]


def test_handing_back_clears_our_profiles_and_no_others():
    posts = []

    async def before(rig):
        posts.extend([await rig.charger("a"), await rig.charger("b", "2.0.1")])
        await plugged(rig, *posts)
        for post in posts:
            assert len(post.profiles) == 3
            post.profiles[1] = next(iter(post.profiles.values()))

    async def meanwhile(server, url):
        for post in posts:
            await post.connect(url, post.password, boots=False)
            await post.call("Heartbeat", {})
        return await hand_back(server, url)

    serve(before, site_limit_kw=20)
    hand_back = running._hand_back
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "_hand_back", meanwhile)
        serve(None, hand_back=True)
    assert [list(post.profiles) for post in posts] == [[1], [1]]
