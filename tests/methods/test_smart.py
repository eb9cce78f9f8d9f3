import json

import numpy as np
import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import (
    EXAMPLES,
    OSLO,
    ROOT,
    backtest_told_all,
    days,
    lossless,
    near,
    needs_real_files,
    nightly,
    prices,
    sessions,
    sweep_told_all,
)

CHEAP = {23: 10, 3: 20, 4: 30}
TABLE = prices(by_hour=lambda hour: CHEAP.get(hour, 90))


def plan(rows, fleet=None, table=TABLE, **options):
    options = {"timezone": OSLO, "day": "2025-02-12", "step": 60, "method": "smart", **options}
    return evagg.plan(
        sessions(*rows), table, lossless(*{row[0] for row in rows}) if fleet is None else fleet, **options
    )


def test_a_night_is_bought_on_both_sides_of_midnight_and_its_case_reproduces_it(tmp_path):
    result = plan(nightly("a", days("2025-01-01", 45), kwh=10), out=tmp_path)
    assert result.purchase_kw[[23, 3, 4]].tolist() == pytest.approx([4, 4, 2], abs=1e-3)
    assert result.bought_kwh == near(10)
    assert evagg.solve(tmp_path / "case.json").purchase.equals(result.purchase)


def test_a_fleet_that_doubled_two_weeks_ago_is_bought_for_as_it_is_now():
    rows = nightly("a", days("2025-01-01", 45), kwh=8) + nightly("b", days("2025-01-28", 18), kwh=8)
    assert plan(rows).bought_kwh == pytest.approx(16, rel=0.06)


@pytest.mark.parametrize(("day", "kwh"), [("2025-02-12", 8 + 12), ("2025-02-13", 8)])
def test_a_van_that_comes_on_wednesdays_is_bought_for_on_wednesdays(day, kwh):
    dates = days("2025-01-01", 45)
    van = nightly("van", [each for each in dates if each.weekday() == 2], "10:00", "16:00", 12)
    assert plan(nightly("a", dates, kwh=8) + van, day=day).bought_kwh == pytest.approx(kwh, rel=0.01)


def test_one_odd_day_does_not_move_the_purchase():
    rows = nightly("a", days("2025-01-01", 45), kwh=8) + nightly("b", days("2025-01-23", 1), "10:00", "16:00", 12)
    assert plan(rows).purchase_kw[10:16].tolist() == [0] * 6


def test_load_that_most_days_lack_is_not_bought_and_the_plan_says_so():
    rows = [
        nightly("a", [day], f"{2 * (day.day % 9):02}:00", f"{2 * (day.day % 9) + 1:02}:00", 4)[0]
        for day in days("2025-01-01", 41)
    ]
    result = plan(rows)
    assert result.bought_kwh < 1
    assert "well under the expected need" in " ".join(result.advice)


@pytest.mark.parametrize("first", ["2025-02-08", "2025-01-30"])
def test_a_short_history_is_no_small_fleet(first):
    assert plan(nightly("a", days(first, 20), kwh=8)).bought_kwh == near(8)


def test_a_hole_in_the_history_is_named_and_left_out():
    dates = [day for day in days("2025-01-01", 45) if not 20 <= day.day <= 27]
    result = plan([row for name in "abcd" for row in nightly(name, dates, kwh=8)])
    assert result.bought_kwh == near(32)
    assert any("2025-01-20 to 2025-01-27" in line for line in result.attention)


def test_each_site_fills_its_limit_before_it_takes_a_dearer_hour():
    rows = [row for name in "abc" for row in nightly(name, days("2025-01-01", 45), kwh=4)]
    fleet = lossless("a", "b", "c").assign(site=["x", "x", "y"])
    result = plan(rows, fleet, sites=pd.DataFrame({"site": ["x", "y"], "limit_kw": [5, 50]}))
    assert result.purchase_kw[[23, 3]].tolist() == pytest.approx([5 + 4, 3], abs=0.1)
    tight, wide = result.summary["sites"]
    assert (tight["peak_kw"], wide["value_per_kw"]) == near((5, 0))
    assert tight["value_per_kw"] == pytest.approx(0.02 - 0.01, rel=0.1)


def test_with_discharge_a_sale_is_negative():
    table = prices(by_hour=lambda hour: {22: 300, 3: 20, 4: 30}.get(hour, 45))
    result = plan(nightly("a", days("2025-01-01", 45), kwh=3), table=table, v2g=True, depth_kwh=2, wear=0.03)
    assert result.purchase_kw[[22, 3, 4]].tolist() == near([-2, 4, 1])
    assert result.bid["power_mw"].min() == near(-0.002)
    assert result.objective == near(-2 * 0.3 + 4 * 0.02 + 0.03 + 2 * 0.03)


def test_a_depth_without_discharge_is_said_to_be_idle():
    assert any("Without --v2g" in line for line in plan(nightly("a", days("2025-01-01", 45), kwh=3), depth_kwh=2).notes)


@pytest.mark.parametrize("method", ["pooled", "uncontrolled"])
def test_a_method_that_cannot_discharge_says_so(method):
    with pytest.raises(InputError, match=f"{method} method cannot plan for cars that discharge"):
        plan(nightly("a", days("2025-01-01", 45)), method=method, v2g=True)


def test_without_names_only_the_methods_that_follow_cars_are_refused():
    history = sessions(*nightly("a", days("2025-01-01", 45))).drop(columns="vehicle")
    with pytest.raises(InputError, match="no column that names the vehicle"):
        evagg.plan(history, TABLE, timezone=OSLO, day="2025-02-12", method="robust")
    scored = backtest_told_all(history, TABLE, timezone=OSLO, start="2025-02-05", days=1, step=60)
    assert list(scored.methods) == ["pooled", "uncontrolled", "smart"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"v2g": True, "wear": 0.001},
        {"departures": "stated", "site_limit_kw": 12},
        {"departures": "unknown", "needs": "unknown"},
    ],
)
def test_changing_the_future_leaves_the_past_as_it_was(options):
    history, table = pd.read_csv(EXAMPLES / "sessions.csv"), pd.read_csv(EXAMPLES / "prices.csv")
    history["stated_end"] = pd.to_datetime(history["end"]) + pd.to_timedelta(np.arange(len(history)) % 3, "h")
    cut = "2025-02-05T12:45:00+01:00"
    later = history.assign(energy_kwh=history["energy_kwh"].mask(history["start"] > cut, 1.0))
    dearer = table.assign(
        price_per_kwh=table["price_per_kwh"].mask(table["start"] >= "2025-02-06", -table["price_per_kwh"])
    )
    window = {"timezone": "Europe/Madrid", "start": "2025-02-04", "days": 3, "method": "smart", **options}
    one, other = (
        backtest_told_all(*files, EXAMPLES / "fleet.csv", **window) for files in ((history, table), (later, dearer))
    )
    past = one.loads["start"] < pd.Timestamp(cut)
    assert one.purchases.equals(other.purchases)
    assert one.loads[past].equals(other.loads[past])
    assert not one.loads.equals(other.loads)


def test_what_was_never_revealed_changes_nothing_and_a_real_departure_nothing_before_it():
    """The first car leaves at 02:00, long before it is full; its need differs. Later another leaves at another time."""
    rows = [row for name in "ab" for row in nightly(name, days("2025-01-01", 42), "20:00", "07:00", 9)]
    early, late = (("a", "2025-02-05 20:00"), ("b", "2025-02-07 20:00"))
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 4, "step": 60, "method": "smart", "missing_price": 0.3}

    def backtest(need_kwh, leaves):
        changed = {early: ("2025-02-06 02:00", need_kwh), late: (f"2025-02-08 {leaves}", 9)}
        history = sessions(*(row[:2] + changed.get(row[:2], row[2:]) for row in rows))
        return backtest_told_all(history, TABLE, lossless("a", "b"), **window, departures="unknown", needs="unknown")

    one, other = backtest(12, "07:00"), backtest(22, "03:00")
    past = one.loads["start"] < pd.Timestamp("2025-02-08T03:00+01:00")
    assert other.methods["smart"]["missing_kwh"] > one.methods["smart"]["missing_kwh"] + 10 > 10
    assert one.purchases.equals(other.purchases)
    assert one.loads[past].equals(other.loads[past])
    assert not one.loads.equals(other.loads)


def test_the_missing_share_that_is_asked_for_is_about_what_goes_missing():
    """Synthetic: cars come at 18:00 and leave at any hour of the night, while the price keeps falling."""
    draw, rows = np.random.default_rng(0), []
    for name in "abcdefghijkl":
        rows += [nightly(name, [day], "18:00", f"{draw.integers(0, 9):02}:00", 8)[0] for day in days("2025-01-01", 50)]
    table = prices(by_hour=lambda hour: 200 - 8 * ((hour - 18) % 24))
    window = {"timezone": OSLO, "start": "2025-02-03", "days": 14, "step": 60, "method": "smart", "contract": "spot"}
    files = sessions(*rows), table, lossless(*"abcdefghijkl")
    points = sweep_told_all(*files, **window, departures="unknown", vary="missing-share=0.005,0.12").points
    assert points["missed_share"].tolist() == pytest.approx([0.005, 0.12], abs=0.05)
    assert points["market_cost"][1] < points["market_cost"][0]


def test_the_operators_plan_is_the_backtests_purchase():
    files, options = (
        (EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"),
        {"timezone": "Europe/Madrid", "method": "smart"},
    )
    scored = backtest_told_all(*files, start="2025-02-06", days=1, lot_mw=0.001, market_step=60, **options)
    planned = evagg.plan(*files, day="2025-02-06", price_basis="forecast", lot_mw=0.001, market_step=60, **options)
    assert planned.purchase_kw.tolist() == scored.purchases["power_kw"].tolist()


@pytest.mark.slow
@needs_real_files
@pytest.mark.parametrize(
    ("study", "departures", "marks", "least"),
    [("home-de-2024", "real", (4494.40, 2755.07), 0.78), ("office-de-2024", "stated", (2924.28, 1310.86), 0.45)],
)
def test_on_real_fleets_it_captures_most_of_what_can_be_saved(study, departures, marks, least):
    folder = ROOT.parent / "shared" / "studies" / study
    files, window = (
        (folder / f"{name}.csv" for name in ("sessions", "prices", "fleet")),
        (folder / "study.json").read_text(),
    )
    options = {"method": "smart", "departures": departures, "missing_share": 0.021}
    summary = backtest_told_all(*files, **json.loads(window), **options).summary
    assert (summary["arrival_cost"], summary["hindsight_cost"]) == pytest.approx(marks, abs=0.005)
    assert summary["methods"]["smart"]["captured"] >= least
    assert summary["methods"]["smart"]["missing_kwh"] <= 0.03 * summary["needed_kwh"]


@pytest.mark.parametrize(("method", "warns"), [("smart", False), ("pooled", False), ("robust", True)])
def test_only_the_weekday_forecast_warns_of_cars_that_are_new_to_it(method, warns):
    history = sessions(*nightly("a", days("2025-01-30", 3), "01:00", "07:00", 4))
    notes = evagg.plan(history, prices(), timezone=OSLO, day="2025-02-03", method=method).notes
    assert any("1 vehicle not yet seen on a Monday" in note for note in notes) == warns
