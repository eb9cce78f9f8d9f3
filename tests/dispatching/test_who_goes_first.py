"""Under a limit that cannot serve all. All data is synthetic."""

import pandas as pd
import pytest

import evagg
from support import MIDNIGHT, OSLO, days, lossless, near, nightly, plugged, prices, purchase, sessions

BY_PRICE = {"prices": prices(f"{MIDNIGHT:%Y-%m-%d}", 3), "contract": "spot"}
BY_PURCHASE = {"purchase": purchase([22] * 8)}
WAYS = pytest.mark.parametrize("way", [BY_PRICE, BY_PURCHASE], ids=["by price", "by purchase"])


def dispatch(cars, way, **options):
    options = {"at": MIDNIGHT, "timezone": OSLO, "site_limit_kw": 22, "min_amps": 0, "departures": "real"} | options
    return evagg.dispatch(plugged=cars, **way, **options)


@WAYS
@pytest.mark.parametrize("min_amps", [0, 6])
def test_like_cars_lack_alike(way, min_amps):
    """Five need 15 kWh each, and the limit gives 44 kWh in all. Where cars take turns, a turn is 2.75 kWh."""
    result = dispatch(plugged(*((name, 15, 120, 11) for name in "abcde"), phases=3), way, min_amps=min_amps)
    assert result.cars["missing_kwh"].tolist() == pytest.approx(
        [6.2] * 5, abs=2.75 if min_amps or way is BY_PURCHASE else 0.3
    )


@WAYS
def test_a_higher_priority_is_served_first(way):
    cars = plugged(*((name, 15, 120, 11) for name in "abcde"), priority=[None, 0, -1, 2, 1])
    assert dispatch(cars, way).cars["missing_kwh"].tolist() == pytest.approx([8, 8, 15, 0, 0], abs=0.3)


def test_the_fleet_table_can_give_the_priority():
    cars, fleet = plugged(*((name, 20, 120, 11) for name in "abc")), lossless(*"abc").assign(priority=[0, 0, 1])
    assert dispatch(cars, BY_PRICE, fleet=fleet).cars["missing_kwh"].tolist() == pytest.approx([8, 8, 0], abs=0.4)


@pytest.mark.parametrize(("others_kwh", "now_kw", "reason"), [(5, 11, "at_once"), (22, 0, "promised")])
def test_charge_now_gets_power_unless_that_breaks_a_promise_and_then_says_so(others_kwh, now_kw, reason):
    cars = plugged(("a", others_kwh, 120, 11), ("b", 10, 600, 11), at_once_kwh=[0, 10], drawn_kwh=0)
    car = dispatch(cars, BY_PRICE, site_limit_kw=11).cars.iloc[1]
    assert (car["power_kw"], car["reason"]) == (near(now_kw), reason)


def unsaid(names, **columns):
    return pd.DataFrame({"vehicle": list(names), "plugged_at": MIDNIGHT.isoformat(), "max_kw": 11, **columns})


@pytest.mark.parametrize(("priority", "now_kw"), [(0, [5.5] * 4), ([0, 0, 0, 1], [11 / 3] * 3 + [11])])
def test_cars_that_say_nothing_share_a_limit(priority, now_kw):
    past = days(f"{MIDNIGHT - pd.Timedelta(days=30):%Y-%m-%d}", 29)
    history = sessions(*(row for name in "abcd" for row in nightly(name, past, "00:00", "02:00", 20)))
    cars = unsaid("abcd", drawn_kwh=0, priority=priority)
    assert dispatch(cars, BY_PRICE, history=history).cars["power_kw"].tolist() == near(now_kw)


@WAYS
@pytest.mark.parametrize("min_amps", [0, 6])
@pytest.mark.parametrize(("need_kwh", "at_once_kwh", "now_kw"), [(22, 0, [11, 0]), (22, 10, [11, 0]), (5, 10, [0, 11])])
def test_a_car_that_says_nothing_takes_no_room_that_a_promise_needs(way, min_amps, need_kwh, at_once_kwh, now_kw):
    """The limit gives 22 kWh until the first car leaves."""
    history = sessions(*nightly("b", days(f"{MIDNIGHT - pd.Timedelta(days=30):%Y-%m-%d}", 29), "00:00", "00:15", 2.7))
    cars = unsaid("ab", drawn_kwh=0, phases=3, energy_kwh=[need_kwh, None], at_once_kwh=[0, at_once_kwh])
    cars["departure"] = [(MIDNIGHT + pd.Timedelta(hours=2)).isoformat(), None]
    found = dispatch(cars, way, history=history, site_limit_kw=11, min_amps=min_amps).cars
    assert (found["power_kw"].tolist(), found["missing_kwh"].iloc[0]) == (near(now_kw), near(0))


def test_the_plain_policy_shares_evenly_and_needs_to_know_nothing():
    cars = unsaid("abc", drawn_kwh=0, max_kw=[3, 11, 11])
    result = dispatch(cars, BY_PRICE, policy="plain")
    assert (result.cars["power_kw"].tolist(), set(result.cars["reason"])) == (near([3, 9.5, 9.5]), {"shared"})


def test_a_car_that_was_told_it_would_be_ready_goes_before_one_that_comes_later():
    """3 kW until noon bring 12 kWh. The first car needs 9 of them, and the second asks for as much an hour later."""
    dates = days("2025-01-01", 35)
    history = sessions(*nightly("a", dates, "08:00", "12:00", 9), *nightly("b", dates, "09:00", "12:00", 9))
    window = {"start": "2025-02-01", "days": 2, "needs": "known", "departures": "real", "min_amps": 0}
    flat = prices(by_hour=lambda hour: 100)
    result = evagg.backtest(history, flat, lossless("a", "b"), timezone=OSLO, site_limit_kw=3, **window)
    assert result.vehicles["missing_kwh"].tolist() == near([0, 2 * 6])
    totals = result.methods["smart"]
    assert (totals["told_ready_sessions"], totals["told_ready_kept_share"]) == (2, 1)
