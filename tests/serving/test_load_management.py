"""No limit waits for the planner, and no decision undoes what happened while it was made."""

import shutil
from pathlib import Path

import pytest

import evagg
from evagg.serve import control_loop, handler
from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.charge_point import Visit, iso
from evagg.serve.store import back_up
from serving.rig import EVENING, ZONE, night_prices, serve, sites, until


async def one_car(rig, building_kw, need_kwh=60):
    await rig.post("/api/meter", load_kw=building_kw)
    post = await rig.charger("a")
    post.plug_in(1, Visit("card", need_kwh))
    await rig.settle()
    return post


def test_a_cut_goes_out_while_the_planner_is_held_up():
    async def scene(rig):
        await one_car(rig, 2)
        assert rig.allowed_kw() == [11.04]
        with rig.planner_held_up():
            await rig.post("/api/meter", load_kw=13.1)
            await until(lambda: rig.allowed_kw() == [6.9])
            await rig.post("/api/meter", load_kw=19)
            await until(lambda: rig.allowed_kw() == [0])

    serve(scene, sites=sites(yard=20))


def test_a_rise_that_was_decided_on_an_older_reading_is_not_sent():
    async def scene(rig):
        await one_car(rig, 19)
        sent = rig.server.state.counts["profiles_sent"]
        with rig.planner_held_up():
            await rig.post("/api/meter", load_kw=2)
            await until(rig.server.planner.queue.locked)
            await rig.post("/api/meter", load_kw=19)
        await rig.settle()
        assert (rig.allowed_kw(), rig.server.state.counts["profiles_sent"]) == ([0], sent)

    serve(scene, sites=sites(yard=20))


def test_what_a_driver_asks_during_a_decision_stands():
    async def scene(rig):
        post = await one_car(rig, 2, need_kwh=0.5)
        await rig.run(10)
        assert rig.allowed_kw() == [0]  # it is taken as full
        with rig.planner_held_up():
            await rig.post("/api/meter", load_kw=3)
            await until(rig.server.planner.queue.locked)
            await rig.post("/api/sessions/1", need_kwh=10, charge_now=True)
        await rig.settle()
        assert post.limit_kw(1, rig.clock.now()) == 11.04

    serve(scene, sites=sites(yard=20))


def test_when_a_decision_is_overdue_the_limits_are_shared_evenly(monkeypatch):
    monkeypatch.setattr(control_loop, "OVERDUE_SECONDS", 0.3)

    async def scene(rig):
        posts = [await rig.charger(name) for name in "ab"]
        await rig.settle()
        with rig.planner_held_up():
            for post in posts:
                post.plug_in(1, Visit(post.name, 60))
                await post.flush()
            await until(lambda: rig.allowed_kw() == [6.9, 6.9])
            assert "No decision has come in time" in await rig.alerts()

    serve(scene, prices=night_prices(), site_limit_kw=13.8)


@pytest.mark.parametrize("copy", [back_up, shutil.copy])
def test_after_a_restore_a_profile_that_the_copy_never_heard_of_counts(copy, monkeypatch):
    monkeypatch.setattr(handler, "_BOOT_SECONDS", 0.05)  # the wait for a boot that does not come
    posts = []

    async def before(rig):
        posts.extend([await rig.charger(name) for name in "ab"])
        await rig.settle()

    async def later(rig):
        for post in posts:
            await post.connect(rig.url, post.password, boots=False)
        rig.posts = posts
        posts[0].plug_in(1, Visit("first", 60))
        await rig.settle()
        assert rig.allowed_kw() == [11.04, 0]

    async def restored(rig):
        rig.posts = posts
        await posts[1].connect(rig.url, posts[1].password, boots=False)
        posts[1].plug_in(1, Visit("second", 60))
        await rig.settle()
        assert sum(rig.allowed_kw()) <= 12
        await posts[0].connect(rig.url, posts[0].password, boots=False)
        await until(lambda: rig.allowed_kw() == [0, 11.04])

    serve(before, site_limit_kw=12)
    copy(Path("site.db"), Path("copy.db"))
    serve(later, site_limit_kw=12)
    shutil.copy("copy.db", "site.db")
    serve(restored, site_limit_kw=12)


def test_a_decision_can_be_taken_again_to_say_why_a_car_waited():
    async def scene(rig):
        (post := await rig.charger("a")).plug_in(1, Visit("van", 20))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=20, departure=iso(EVENING + 13 * 3600))
        await rig.run(20)
        assert post.limit_kw(1, rig.clock.now()) == 0

    serve(scene, prices=night_prices())
    options = {"database": "site.db", "timezone": ZONE, "prices": "prices.csv"}
    text = evagg_serve(**options, explain="2025-03-10T18:20")
    assert "van, session 1, 0.00 kW: it waits for a cheaper period: a kWh costs 0.300 now" in text
    assert "changed" not in text
    assert "changed since" in evagg_serve(**options | {"prices": None}, explain="2025-03-10T18:20")
    with pytest.raises(evagg.InputError, match="no decision about a car"):
        evagg_serve(**options, explain="2025-03-10T12:00")
