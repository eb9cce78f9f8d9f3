"""One description of a site, for every verb. All data is synthetic."""

import cmath
import math
from pathlib import Path

import pandas as pd
import pytest

import evagg
from support import MIDNIGHT, OSLO, days, lossless, near, nightly, plugged, prices, purchase, sessions

PLENTY = purchase([100] * 8)
YARD = """
[site.yard]
limit = "30 kW"
circuit.wall = { limit = "16 A" }
charger.a = { circuit = "wall", lines = "L1", rating = "32 A" }
charger.b = { circuit = "wall", lines = "L1", rating = "32 A" }
charger.c = { circuit = "wall", lines = "L2", rating = "32 A" }
"""


def config(verb, text=YARD):
    Path("site.toml").write_text(text)
    return evagg.read_config("site.toml", verb)


def test_dispatch_and_a_backtest_keep_the_same_fuses():
    """Each line carries 3.68 kW, and two of the cars share one: in two hours, they get 7.36 of their 20 kWh."""
    cars = plugged(*((name, 10, 120, 7.36) for name in "abc"), charge_point=list("abc"))
    now = evagg.dispatch(PLENTY, cars, at=MIDNIGHT, **config("dispatch"))
    history = sessions(*(row for name in "abc" for row in nightly(name, days("2025-01-01", 35), "08:00", "10:00", 10)))
    files = history, prices(), lossless(*"abc", max_kw=7.36)
    past = evagg.backtest(*files, timezone=OSLO, start="2025-02-01", days=1, **config("backtest"))
    assert [now.summary["missing_kwh"], past.methods["smart"]["missing_kwh"]] == near([30 - 2 * 7.36] * 2)


@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [
        ('limit = "30 kW"', 'limt = "30 kW"', 3),
        ('limit = "30 kW"', "limit = 30", 3),
        ('{ limit = "16 A" }', '{ limit = "16 kWh" }', 4),
        ('{ limit = "16 A" }', '{ limit = "16 A", parent = "wall" }', 4),
        ('b = { circuit = "wall"', 'b = { circuit = "well"', 6),
        ('lines = "L2"', 'lines = "L4"', 7),
    ],
)
def test_a_doubtful_site_is_refused_with_its_line(right, wrong, line):
    with pytest.raises(evagg.InputError, match=rf"site\.toml, line {line}\b"):
        evagg.dispatch(PLENTY, plugged(("a", 1, 60, 7)), at=MIDNIGHT, **config("dispatch", YARD.replace(right, wrong)))


def test_a_sweep_sizes_a_connection_with_its_building():
    """The car needs 2 kW for its four hours, beside a building of 5 kW."""
    history = sessions(*nightly("a", days("2025-01-01", 35), "08:00", "12:00", 8))
    sites = pd.DataFrame({"site": ["yard"], "limit_kw": 50, "load_kw": 5})
    window = {"timezone": OSLO, "start": "2025-02-01", "days": 1, "min_amps": 0, "sites": sites}
    points = evagg.sweep(history, prices(), lossless("a"), **window, vary="connection-kw=6,7").points
    assert points["missing_kwh"].tolist() == near([4, 0])


@pytest.mark.parametrize("pairs", [["L1-L2"], ["L1-L2", "L2-L3"], ["L1-L2", "L2-L3", "L3-L1"]])
def test_between_two_lines_the_real_current_fills_the_fuse_and_no_more(pairs):
    cars = plugged(*((each, 50, 120, 12) for each in pairs), phases=1, circuit="panel", lines=pairs)
    fuse = pd.DataFrame({"name": ["panel"], "limit_amps": 40})
    result = evagg.dispatch(PLENTY, cars, at=MIDNIGHT, circuits=fuse, volts=208)
    volts, amps = {f"L{n + 1}": cmath.rect(1, -2 * math.pi * n / 3) for n in range(3)}, {"L1": 0, "L2": 0, "L3": 0}
    for pair, kw in zip(result.cars["vehicle"], result.cars["power_kw"], strict=True):
        one, other = pair.split("-")
        current = 1000 * kw / 208 * (volts[one] - volts[other]) / math.sqrt(3)
        amps[one], amps[other] = amps[one] + current, amps[other] - current
    assert 39.5 < max(map(abs, amps.values())) <= 40 + 1e-6


@pytest.mark.parametrize(("phases", "now_kw"), [(None, 4.6), (3, 11)])
def test_phases_that_are_not_stated_count_as_the_worst_case(phases, now_kw):
    """11 kW may be 48 A on one line."""
    cars, fuse = plugged(("a", 50, 120, 11), phases=phases, circuit="post"), {"name": ["post"], "limit_amps": 20}
    assert evagg.dispatch(PLENTY, cars, at=MIDNIGHT, circuits=pd.DataFrame(fuse)).cars["power_kw"][0] == near(now_kw)


def test_a_car_that_tapers_leaves_its_room_to_another():
    cars = plugged(("a", 5, 60, 7), ("b", 50, 60, 7), drawn_kwh=[30, 1], power_kw=[2, 3], offered_kw=[5, 3], phases=1)
    assert evagg.dispatch(PLENTY, cars, at=MIDNIGHT, site_limit_kw=8).cars["power_kw"][0] <= 2 + 1e-6
