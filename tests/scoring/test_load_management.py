"""Against plain load management, and the promise of --missing-share. All data is synthetic."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import evagg
from evagg.controller.even_shares import even_shares
from support import OSLO, days, lossless, near, nightly, prices, sessions

FLAT = prices(by_hour=lambda hour: 100)


def office(cars=24, seed=0, count=70):
    """Cars come at about eight, stay for four to ten hours, and need 2 to 26 kWh."""
    random, rows = np.random.default_rng(seed), []
    for day in days("2025-01-06", count):
        for car in np.flatnonzero(random.random(cars) < 0.8):
            start = pd.Timestamp(day) + timedelta(minutes=15 * int(random.integers(26, 40)))
            end = start + timedelta(minutes=15 * int(random.integers(16, 41)))
            rows.append((f"car-{car}", start, end, round(random.uniform(2, 26), 1)))
    return sessions(*rows), lossless(*(f"car-{car}" for car in range(cars)), max_kw=7)


def test_what_one_cannot_take_goes_to_the_others_in_each_case():
    most_kw, room = np.array([[2.0, 11, 11]] * 3), np.array([[3.0], [12], [30]])
    shares_kw = even_shares(np.ones((3, 1)), room, np.zeros(3), most_kw, np.arange(3))
    assert shares_kw == near(np.array([[1, 1, 1], [2, 5, 5], [2, 11, 11]]))


@pytest.mark.slow
def test_the_cap_for_equal_service_is_the_lowest_that_serves_as_well():
    """Two cars need 8 kWh each in four hours, so 4 kW serves them; and 8 kW are drawn on arrival."""
    history = sessions(*(row for name in "ab" for row in nightly(name, days("2025-01-01", 60), "08:00", "12:00", 8)))
    window = {"start": "2025-02-01", "days": 28, "needs": "known", "departures": "real", "min_amps": 0}
    result = evagg.backtest(history, FLAT, lossless("a", "b"), timezone=OSLO, peak_price=10, **window)
    plain = result.summary["load_management"]
    assert (plain["cap_kw"], plain["missing_kwh"]) == (pytest.approx(4, abs=0.03), 0)
    assert plain["saving"] == pytest.approx(10 * (8 - 4), abs=0.3)
    for point in plain["curve"]:
        assert point["missing_share"] == near(max(1 - point["cap_kw"] / 4, 0))


def test_without_a_limit_or_a_peak_charge_there_is_no_such_row():
    history = sessions(*nightly("a", days("2025-01-01", 35)))
    assert evagg.backtest(history, FLAT, timezone=OSLO, start="2025-02-01", days=1).summary["load_management"] is None


def test_the_plain_policy_gets_what_the_row_says_but_for_not_knowing_when_a_car_is_full():
    history, fleet = office(cars=8, count=35)
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 3, "site_limit_kw": 9, "min_amps": 0}
    told = evagg.backtest(history, FLAT, fleet, policy="plain", needs="known", departures="real", **window).summary
    assert told["load_management"]["missing_kwh"] > 10
    assert told["methods"]["smart"]["missing_kwh"] == near(told["load_management"]["missing_kwh"])


@pytest.mark.slow
@pytest.mark.parametrize(("share", "is_kept"), [(0.03, True), (0.005, False)])
def test_behind_a_peak_charge_the_share_that_was_asked_is_kept_or_said_not_to_be(share, is_kept):
    """Half a per cent is 57 kWh here. One day, busier than any in the history, takes 34 of them."""
    history, fleet = office()
    table = prices(by_hour=lambda hour: 150 if hour < 11 else 60)
    window = {"timezone": OSLO, "start": "2025-02-03", "days": 42, "peak_price": 10, "missing_share": share}
    summary = evagg.backtest(history, table, fleet, **window).summary
    smart = summary["methods"]["smart"]
    assert (share / 4 < smart["missing_share"] <= 1.25 * share) == is_kept
    assert any("--missing-share is" in note for note in summary["notes"]) != is_kept


def test_the_worst_served_driver_is_named():
    rows = nightly("a", days("2025-01-01", 35), "08:00", "10:00", 8)
    history = sessions(*rows, *nightly("b", days("2025-01-01", 35), "12:00", "20:00", 8))
    window = {"timezone": OSLO, "start": "2025-02-01", "days": 2, "site_limit_kw": 3, "min_amps": 0}
    evagg.sweep(history, FLAT, lossless("a", "b"), **window, vary="fee=0", out="out")
    worst = pd.read_csv("out/sweep.csv").iloc[0]
    assert (worst["worst_vehicle"], worst["worst_missing_share"]) == ("a", near(0.25))


def test_a_promise_that_a_higher_priority_breaks_is_counted_as_broken():
    dates = days("2025-01-01", 35)
    history = sessions(*nightly("a", dates, "08:00", "12:00", 9), *nightly("b", dates, "09:00", "12:00", 9))
    window = {"start": "2025-02-01", "days": 2, "needs": "known", "departures": "real", "min_amps": 0}
    fleet = lossless("a", "b").assign(priority=[0, 1])
    totals = evagg.backtest(history, FLAT, fleet, timezone=OSLO, site_limit_kw=3, **window).methods["smart"]
    assert (totals["told_ready_sessions"], totals["told_ready_kept_share"]) == (4, 0.5)


def test_a_driver_who_states_only_a_time_gets_what_was_assured_in_any_crowd():
    """Cars of higher priority would take it all. A quarter of 8 kW is assured for half of 7.75 h."""
    dates = days("2025-01-01", 35)
    crowd = (row for name in "bcd" for row in nightly(name, dates, "08:00", "16:00", 60))
    history = sessions(*nightly("a", dates, "08:00", "16:00", 20), *crowd)
    fleet = lossless(*"abcd").assign(priority=[0, 1, 1, 1], ready_by=["16:00", None, None, None])
    window = {"start": "2025-02-01", "days": 2, "site_limit_kw": 8, "min_amps": 0}
    result = evagg.backtest(history, FLAT, fleet, timezone=OSLO, **window)
    own, totals = result.vehicles.iloc[0], result.methods["smart"]
    assert (totals["told_assured_sessions"], totals["told_assured_kept_share"]) == (2, 1)
    assert 2 * 7.75 <= round(own["needed_kwh"] - own["missing_kwh"], 6) <= 2 * 8  # whole turns of 2 kWh


@pytest.mark.slow
def test_a_report_has_smarts_own_curve():
    history, fleet = office(cars=8, count=31)
    window = {"timezone": OSLO, "start": "2025-02-03", "days": 2, "peak_price": 10, "missing_share": 0.02}
    curve = evagg.backtest(history, FLAT, fleet, **window, out="out").curve
    assert [each.run.settings.missing_share for each in curve] == [0.01, 0.02, 0.04]
    assert curve[0].totals["peak_cost"] > curve[2].totals["peak_cost"]


@pytest.mark.parametrize("table", [np.array, scipy.sparse.csr_array])
def test_each_of_many_sites_is_filled_and_a_limit_above_them_is_shared_evenly(table):
    """One car at each of 100 sites of 1 to 100 kW. Of 3,775 kW, the first 50 take 1,275, and the others 50 each."""
    weights, limits_kw = np.column_stack([np.eye(100), np.ones(100)]), np.arange(1.0, 101)
    room = np.array([[*limits_kw, np.inf], [*limits_kw, 3775]])
    shares_kw = even_shares(table(weights), room, np.full(100, 0.0), np.full((2, 100), 150.0), np.arange(100))
    assert shares_kw == near(np.array([limits_kw, limits_kw.clip(None, 50)]))


def test_what_is_assured_does_not_lift_the_peak():
    """The building peaks at 30 kW as the cars come, and leaves 25 kW from 22:00. Six cars need 60 kWh by 06:00."""
    history = sessions(
        *(row for name in "abcdef" for row in nightly(name, days("2025-01-01", 40), "18:00", "06:00", 10))
    )
    hours = pd.date_range("2025-01-01", "2025-02-12", freq="h", tz=OSLO)
    site = pd.DataFrame(
        {"site": "yard", "start": hours, "load_kw": np.where((hours.hour >= 17) & (hours.hour < 22), 30, 5)}
    )
    window = {"timezone": OSLO, "start": "2025-02-03", "days": 3, "peak_price": 10, "departures": "real"}
    totals = evagg.backtest(history, FLAT, lossless(*"abcdef").assign(site="yard"), sites=site, **window).methods[
        "smart"
    ]
    assert (totals["peak_cost"], totals["missing_kwh"]) == pytest.approx((0, 0), abs=0.01)
    assert totals["told_assured_sessions"] >= 18
