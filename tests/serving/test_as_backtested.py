"""The same days through the backtest and through the server give the same setpoints. All data is synthetic."""

import math
from pathlib import Path
from random import Random

import pandas as pd
import pytest

import evagg
from evagg.control.step import step
from evagg.scoring import simulator
from evagg.serve.demo.charge_point import Visit, iso
from serving.rig import ZONE, at, serve, until

FIRST, QUARTER, DAY = at("2025-03-10 00:00"), 900, 86400
RATED_KW = {"car-0": 11.04, "car-1": 11.04, "car-2": 5.5, "car-3": 11.04}
TRUE_KW = {**RATED_KW, "newcomer": 7.4}
SITE = """
[site.yard]
limit = "30 kW"
circuit.main = { limit = "35 A" }
circuit.wall = { parent = "main", limit = "20 A" }
""" + "".join(
    f'charger.post-{n} = {{ circuit = "{"wall" if n < 3 else "main"}", lines = "L1 L2 L3", rating = "16 A" }}\n'
    for n in range(5)
)


def stays(days):
    """Each has a post of its own, and some state a departure that is a little late."""
    random = Random(days[0])
    for day in days:
        for post, car in enumerate(TRUE_KW):
            start = FIRST + day * DAY + QUARTER * random.randint(28, 40)
            end = start + QUARTER * random.randint(20, 40)
            if car in RATED_KW or day >= 0:
                yield (
                    car,
                    f"post-{post}",
                    start,
                    end,
                    round(random.uniform(8, 24), 2),
                    end + QUARTER if post < 2 else None,
                )


def history(rows, path):
    rows = [(car, post, iso(start), iso(end), kwh, said and iso(said)) for car, post, start, end, kwh, said in rows]
    pd.DataFrame(rows, columns=["vehicle", "charge_point", "start", "end", "energy_kwh", "stated_end"]).to_csv(
        path, index=False
    )
    return path


def files():
    random, hours = Random(6), pd.date_range("2025-01-20", "2025-03-20", freq="h", tz=ZONE)
    per_mwh = [round(120 + 60 * math.cos((each.hour - 8) / 5 * math.pi) + random.uniform(-25, 25)) for each in hours]
    pd.DataFrame({"start": hours, "price (EUR/MWh)": per_mwh}).to_csv("prices.csv", index=False)
    pd.DataFrame(RATED_KW.items(), columns=["vehicle", "max_kw"]).to_csv("fleet.csv", index=False)
    Path("site.toml").write_text(f'prices = "prices.csv"\nfleet = "fleet.csv"\nfee = 0.05\n{SITE}')


@pytest.mark.slow
@pytest.mark.parametrize("needs", ["unknown", "known"])
def test_with_the_floor_circuits_and_slow_cars_the_setpoints_are_the_same(monkeypatch, needs):
    files()
    past, live, expected_kw, found_kw = list(stays(range(-21, 0))), list(stays(range(2))), {}, {}

    months = []

    def recorded(network, snapshot, *more):
        decision, memory = step(network, snapshot, *more)
        for car, kw in zip(snapshot.sessions.vehicle, decision.power_kw + decision.waking_kw, strict=True):
            expected_kw[snapshot.now, car] = kw
        return decision, memory

    monkeypatch.setattr(simulator, "step", recorded)
    window = {"start": "2025-03-10", "days": 2, "timezone": ZONE, "needs": needs}
    scored = evagg.sweep(
        history(past + live, "all.csv"), **evagg.read_config("site.toml", "sweep"), **window, vary="min-amps=6"
    )

    async def scene(rig):
        posts = {f"post-{n}": await rig.charger(f"post-{n}", "2.0.1" if n % 2 else "1.6", units="W") for n in range(5)}
        for now in range(FIRST, FIRST + 2 * DAY, QUARTER):
            async with rig.server.planner.queue:  # one decision, on all that has happened by then
                rig.clock.moment = now - 20
                for post in rig.posts:
                    post.read_meters()
                rig.clock.moment = now
                for car, name, start, end, kwh, said in live:
                    if end == now:
                        posts[name].unplug(1)
                    if start == now:
                        posts[name].plug_in(1, Visit(car, kwh, TRUE_KW[car]))
                        await posts[name].flush()
                        told = {"need_kwh": kwh if needs == "known" else None, "departure": said and iso(said)}
                        await rig.post(f"/api/sessions/{rig.server.state.chargers[name].sessions[1].id}", **told)
                for post in rig.posts:
                    await post.flush()
            await rig.settle()
            for post in rig.posts:
                found_kw.update({(now, visit.card): post.limit_kw(1, now) for visit in post.visits.values()})
                for minute in range(15):
                    post.charge(now + 60 * minute, 60)
        months.append(
            await until(lambda: (found := rig.server.background.month) and found.sessions == len(live) and found)
        )

    serve(scene, FIRST, history=history(past, "past.csv"), **evagg.read_config("site.toml", "serve"))
    assert {key: found_kw[key] for key in expected_kw} == pytest.approx(expected_kw, abs=0.02)
    assert months[0].cost == pytest.approx(scored.points["market_cost"].item(), rel=20 / QUARTER)  # read so early
    offers_kw = {round(kw, 2) for kw in expected_kw.values()}
    assert {0, 4.14, 9.25, 11.04} < offers_kw  # a pause, the floor, a quarter more than the slow car draws, the rating
    assert len(offers_kw) > 6
