"""The server fetches its prices, and writes its bid, when they are due."""

from pathlib import Path

import pandas as pd

from evagg.errors import NotPublishedError
from evagg.serve.demo.charge_point import Visit, iso
from evagg.serve.planner import market
from serving.rig import at, night_prices, serve, sites, until


def test_prices_are_asked_for_once_they_are_due_and_missed_two_hours_later(monkeypatch):
    table, asked = pd.read_csv(night_prices("all.csv")), []
    table[table["start"] < "2025-03-11"].to_csv("prices.csv", index=False)

    def fetch(source, zone, *, start, days, out, **_):
        asked.append((source, zone, str(start + pd.Timedelta(days=days - 1))))
        if len(asked) < 3:
            raise NotPublishedError("Not published yet.")
        table.to_csv(out, index=False)

    monkeypatch.setattr(market, "fetch", fetch)

    async def scene(rig):
        await rig.run(15, step=15)
        assert not asked
        for time, count, is_missed in [("13:15", 1, False), ("15:15", 2, True), ("15:30", 3, False)]:
            rig.clock.moment = at(f"2025-03-10 {time}")
            await until(lambda count=count: len(asked) == count)
            assert ("could not be fetched" in await rig.alerts()) == is_missed

    serve(scene, at("2025-03-10 11:00"), prices="prices.csv", source="energy-charts", zone="DE-LU")
    assert set(asked) == {("energy-charts", "DE-LU", "2025-03-11")}


def test_the_bid_is_written_before_the_gate_closes_and_then_followed():
    evenings = range(at("2025-02-20 18:00"), at("2025-03-10 00:00"), 86400)
    rows = [("van", iso(each), iso(each + 13 * 3600), 20) for each in evenings]
    pd.DataFrame(rows, columns=["vehicle", "start", "end", "energy_kwh"]).to_csv("past.csv", index=False)
    bid = Path("site-bids/2025-03-11/bid.csv")

    async def scene(rig):
        post = await rig.charger("a")
        await rig.run(15, step=15)
        assert not bid.exists()
        rig.clock.moment = at("2025-03-10 10:00")
        await until(bid.exists)
        rig.clock.moment = at("2025-03-11 00:00")
        post.plug_in(1, Visit("van", 20))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=20, departure="2025-03-11T07:00+01:00")
        await rig.run(15, step=15)
        assert "No purchase covers" not in await rig.alerts()
        assert at("2025-03-11 01:00") <= (await rig.status())["cars"][0]["begins"] < at("2025-03-11 05:00")
        rig.clock.moment = at("2025-03-11 12:30")
        await until(lambda: "No bid was written for 2025-03-12" in str(rig.server.state.alerts))

    serve(scene, at("2025-03-10 09:00"), prices=night_prices(), history="past.csv", contract="bid")


def test_a_peak_charge_is_spread_under_and_each_site_has_its_own_limit():
    async def scene(rig):
        posts = [await rig.charger(name, site=name[0]) for name in ("x1", "x2", "y1")]
        for post in posts:
            post.plug_in(1, Visit(post.name, 40))
            await rig.settle()
        await rig.post("/api/meter", site="x", load_kw=2)
        for number in (1, 2):
            await rig.post(f"/api/sessions/{number}", need_kwh=30, departure="2025-03-11T07:00+01:00")
        await rig.post("/api/sessions/3", charge_now=True)
        await rig.settle()
        assert rig.allowed_kw()[2] == 6.9
        planned_kw = rig.server.control_loop.charts["x"].cars_kw
        assert planned_kw.sum() / 4 >= 59
        assert planned_kw.max() < 12  # by price alone, both would take 11 kW at 01:00
        await rig.run(15, step=15)
        for post in posts:
            post.unplug(1)
        await rig.settle()
        month = await until(lambda: rig.server.background.month)
        assert month.cost > 0.3 * month.energy_kwh
        assert "failed" not in await rig.alerts()

    serve(scene, prices=night_prices(), sites=sites(x=40, y=6.9), peak_price=50)
