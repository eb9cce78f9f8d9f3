"""A month's figures. Synthetic prices: 0.30 a kWh, and 0.05 from 01:00 to 02:00."""

from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from evagg.data import synthetic
from evagg.serve.demo import park, past
from evagg.serve.demo.charge_point import Visit
from serving.rig import at, night_prices, serve, sites, stored, until

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MARCH = at("2025-03-01"), at("2025-04-01")


async def counted(rig, sessions):
    await rig.settle()
    month = await until(lambda: (found := rig.server.background.month) and found.sessions == sessions and found)
    assert month.saving == pytest.approx(month.arrival_cost - month.cost - month.shortfall_cost)
    return month


async def stay(rig, post, minutes, need_kwh, **wishes):
    post.plug_in(1, Visit("card", need_kwh))
    await post.flush()
    await rig.post(f"/api/sessions/{rig.server.state.chargers['a'].sessions[1].id}", need_kwh=need_kwh, **wishes)
    await rig.run(minutes, step=15)
    post.unplug(1)


def test_a_car_that_arrival_would_have_served_no_better_leaves_the_saving_as_it_is():
    async def scene(rig):
        post = await rig.charger("a")
        await stay(rig, post, 150, 11, departure="2025-03-11T07:00+01:00")
        before = await counted(rig, 1)
        ((cheap_kwh,),) = stored(f"SELECT total(energy_kwh) FROM drawn WHERE quarter >= {at('2025-03-11 01:00')}")
        assert cheap_kwh > 10  # the rest woke the car
        assert before.saving == pytest.approx(cheap_kwh * 0.25, abs=0.01)
        rig.clock.moment = at("2025-03-11 04:37")  # the price rises within its hour
        await stay(rig, post, 60, 40, charge_now=True)
        after = await counted(rig, 2)
        assert after.saving == pytest.approx(before.saving, abs=0.01)
        assert (after.missing_kwh, after.unavoidable_kwh) == pytest.approx((29, 29), abs=0.05)
        assert (await rig.server.background.month_of(MARCH)).saving_against_plain == after.saving

    serve(scene, at("2025-03-11 00:00"), prices=night_prices())


def test_a_car_that_got_nothing_and_a_stop_from_a_fast_clock_are_counted():
    async def scene(rig):
        post = await rig.charger("a")
        await rig.post("/api/limits", limit_kw=0, until="2025-03-11T00:00+01:00")
        post.plug_in(1, Visit("card", 30))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=30)
        await rig.run(30, step=30)
        post.now = lambda: rig.clock.now() + 5
        post.unplug(1)
        month = await counted(rig, 1)
        assert (month.energy_kwh, month.missing_kwh, month.short_sessions) == (0, 30, 1)

    serve(scene, prices=night_prices(), sites=sites(yard=30))


def test_a_day_without_prices_costs_only_its_own_sessions_their_figures():
    prices = pd.read_csv(night_prices())
    prices[~prices["start"].str.startswith("2025-03-11")].to_csv("prices.csv", index=False)

    async def scene(rig):
        post = await rig.charger("a")
        for day in (10, 11, 12):
            rig.clock.moment = at(f"2025-03-{day} 18:00")
            await stay(rig, post, 45, 5.5, charge_now=True)  # half an hour is too short once amperes are rounded
            await rig.settle()
        month = await counted(rig, 3)
        assert (month.unpriced_sessions, month.energy_kwh, month.cost) == pytest.approx((1, 16.5, 11 * 0.3))
        assert stored("SELECT round(cost, 2) FROM sessions") == [(1.65,), (None,), (1.65,)]

    serve(scene, prices="prices.csv")


def test_a_crowded_site_names_the_limit_and_only_the_real_price():
    async def scene(rig):
        for number, name in enumerate("abcd", 1):
            (await rig.charger(name)).plug_in(1, Visit(name, 40))
            await rig.settle()
            await rig.post(f"/api/sessions/{number}", need_kwh=12, departure=f"2025-03-10T{19 + number}:00+01:00")
        await rig.run(15, step=15)
        reasons = [car["why"] for car in (await rig.status())["cars"]]
        assert "waits for room under a limit" in reasons
        assert not any("cheaper" in why or ("costs" in why and "costs 0.300 now" not in why) for why in reasons)

    serve(scene, prices=night_prices(), sites=sites(yard=11))


def test_the_demos_past_month_is_counted_against_both_marks():
    days = park.days(date(2025, 5, 1), 3)
    past.store(Path("site.db"), "yard", days, at("2025-06-01 00:00"))

    async def scene(rig):
        month = await rig.server.background.month_of((at("2025-05-01"), at("2025-06-01")))
        assert month.energy_kwh == pytest.approx(sum(stay.need_kwh for day in days for stay in park.stays(day)))
        assert month.cost == pytest.approx(stored("SELECT total(cost) FROM sessions")[0][0])
        assert month.saving > 0
        assert 0 < month.saving_against_plain != month.saving  # five vans at once do not fit into 40 kW

    prices = synthetic.prices(park.days(days[0], 40)).to_frame()
    serve(scene, at("2025-06-02 12:00"), prices=prices, sites=sites(yard=40))
