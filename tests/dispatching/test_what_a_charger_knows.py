"""Dispatch for drivers who say little, and for cars that do not do as they are told."""

import json

import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import MIDNIGHT, OSLO, days, invoke, near, nightly, plugged, prices, purchase, sessions

PRICES = prices("2024-12-01", 50, lambda hour: {3: 20, 4: 25, 9: 5}.get(hour, 100))
DATES = days("2024-12-10", 35)
HISTORY = sessions(*nightly("sleeper", DATES, "23:45", "07:00", 7), *nightly("nurse", DATES, "23:45", "02:00", 7))


def dispatch(cars, minute=0, **options):
    options = {"prices": PRICES, "timezone": OSLO, "contract": "spot", **options}
    return evagg.dispatch(plugged=cars, at=MIDNIGHT + pd.Timedelta(minutes=minute), **options)


def silent(*names, **columns):
    return pd.DataFrame({"vehicle": names, "plugged_at": "2025-01-14 23:30", "drawn_kwh": 0.3, "max_kw": 7, **columns})


def now_kw(result):
    return {car["vehicle"]: car["power_kw"] for car in result.summary["cars"]}


def kwh_before(result, hour, vehicle):
    rows = result.schedule.query("vehicle == @vehicle")
    return rows["energy_kwh"][rows["end"] <= MIDNIGHT + pd.Timedelta(hours=hour)].sum()


def test_a_car_waits_if_its_driver_usually_stays_and_is_offered_more_than_it_usually_takes():
    result = dispatch(silent("nurse", "sleeper"), history=HISTORY)
    assert now_kw(result) == {"nurse": 7, "sleeper": 0}
    assert [car["reason"] for car in result.summary["cars"]] == ["cheap", "dear"]
    assert (kwh_before(result, 3, "sleeper"), result.attention) == (0, [])
    assert result.schedule.query("vehicle == 'sleeper'")["power_kw"].sum() / 4 > 30


def test_without_a_history_it_charges_at_once_and_says_so():
    result = dispatch(silent("sleeper"))
    assert now_kw(result) == {"sleeper": 7}
    assert "give a --history" in result.attention[0]


def test_a_drivers_word_goes_before_the_history():
    """It is a Wednesday."""
    fleet = pd.DataFrame({"vehicle": ["sleeper"], "ready_by": "Mon,Tue 09:00; Wed-Fri 02:00"})
    standing = dispatch(silent("sleeper", energy_kwh=7), history=HISTORY, fleet=fleet)
    stated = dispatch(silent("nurse", energy_kwh=7, departure="2025-01-15 08:00"), history=HISTORY)
    assert (kwh_before(standing, 2, "sleeper"), kwh_before(stated, 3, "nurse")) == near((7, 0))
    with pytest.raises(InputError, match=r"line \d.*Write 07:00"):
        dispatch(silent("sleeper"), fleet=fleet.assign(ready_by="soon"))


def test_a_minimum_at_once_and_a_cars_own_floor():
    cars = plugged(("a", 9, 480, 7), ("b", 0.1, 15, 7), drawn_kwh=1, at_once_kwh=[4.5, 0], min_amps=[None, 10])
    result = dispatch(cars)
    assert (kwh_before(result, 0.5, "a"), kwh_before(result, 3, "a")) == near((3.5, 3.5))
    assert now_kw(result) == near({"a": 7, "b": 2.3})


def test_a_car_that_has_just_come_gets_five_minutes_at_the_floor_if_there_is_room():
    cars = plugged(("a", 7, 480, 7), ("b", 7, 60, 7), plugged_at="2025-01-14 23:55", drawn_kwh=0)
    woken = dispatch(cars).schedule.query("vehicle == 'a'")
    assert (woken["power_kw"].tolist()[:2], woken["end"].iloc[0].minute) == (near([1.38, 0]), 5)
    assert now_kw(dispatch(cars, site_limit_kw=8)) == near({"a": 0, "b": 7})


def test_a_slow_car_is_planned_at_what_it_draws_and_that_is_remembered(tmp_path):
    """At 3.5 kW its 14 kWh take four of the hours until 05:00, where the two cheap ones would do at 7."""
    slow = dispatch(plugged(("a", 14, 300, 7), offered_kw=7, power_kw=3.5), out=tmp_path)
    paused = dispatch(plugged(("a", 14, 300, 7), offered_kw=0, power_kw=0), 15, sent=tmp_path / "summary.json")
    for result in (slow, paused):
        assert result.schedule["energy_kwh"].max() == near(3.5 / 4)
        assert result.schedule["energy_kwh"].sum() == near(14)


def test_a_car_that_refuses_an_offer_is_full_and_leaves_the_room_to_others(tmp_path):
    cars, options = plugged(("a", 7, 60, 7), ("b", 20, 480, 7), at_once_kwh=[0, 20], drawn_kwh=1), {"site_limit_kw": 7}
    first = dispatch(cars, **options, ocpp="1.6", ocpp_unit="W", out=tmp_path)
    second = dispatch(cars.assign(power_kw=0), 15, **options, sent=tmp_path / "summary.json")
    assert (now_kw(first), now_kw(second)) == (near({"a": 7, "b": 0}), near({"a": 0, "b": 7}))
    assert "'a': it draws nothing" in second.attention[0]


@pytest.mark.parametrize("options", [{}, {"prices": PRICES, "spread": 0}])
def test_garages_that_share_nothing_that_binds_are_served_as_they_are_alone(options):
    garage = plugged(("a", 29, 720, 7.4), ("b", 31, 600, 7.4), ("c", 50, 720, 11), ("d", 34, 840, 7.4))

    def schedule(count):
        cars = pd.concat(garage.assign(site=f"g{n}", vehicle=f"g{n}" + garage["vehicle"]) for n in range(count))
        sites = pd.DataFrame({"site": cars["site"].unique(), "limit_kw": 11})
        result = evagg.dispatch(
            purchase([0] * 8), cars, at=MIDNIGHT, timezone=OSLO, sites=sites, site_limit_kw=400, **options
        )
        assert result.summary["missing_kwh"] == near(0)
        return result.schedule.query("vehicle.str.startswith('g0')")["power_kw"].tolist()

    assert schedule(30) == near(schedule(1))


@pytest.mark.parametrize("max_periods", [3, 6])
def test_a_chargers_few_periods_cost_no_energy(max_periods):
    cars = plugged(*((name, 11, 420 + 15 * n, 7.4) for n, name in enumerate("abcd")))
    zigzag = prices("2024-12-01", 50, lambda hour: 20 + 80 * (hour % 2))
    result = dispatch(cars, prices=zigzag, site_limit_kw=9, ocpp="1.6", max_periods=max_periods, lease_minutes=0)
    assert min(profile.energy_kwh for profile in result.profiles) >= 11 - 0.05


def test_one_far_departure_does_not_swell_the_run():
    result = evagg.dispatch(purchase([4] * 8), plugged(("a", 5, 420, 7), ("b", 5, 260 * 1440, 7)), at=MIDNIGHT)
    assert (result.cars["energy_kwh"].tolist(), len(result.setpoints.edges)) == (near([5, 5]), 8 * 96 + 1)
    assert "'b': it leaves in weeks" in result.attention[0]


@pytest.mark.parametrize("by_price", [True, False])
def test_the_saved_case_is_solved_alike_by_every_backend(tmp_path, by_price):
    """With prices: 8 kWh in the hour at 0.02, and the other 2 in that at 0.025. Without: 10 kWh beyond the purchase."""
    options = {"contract": "spot", "prices": PRICES} if by_price else {"purchase": purchase([0] * 24)}
    cars = plugged(("a", 6, 360, 7), ("b", 4, 360, 7))
    evagg.dispatch(
        plugged=cars, at=MIDNIGHT, timezone=OSLO, departures="real", site_limit_kw=8, out=tmp_path, **options
    )
    assert evagg.solve(tmp_path / "case.json").objective == pytest.approx(0.21 if by_price else 1, abs=1e-3)
    assert json.loads(invoke("crosscheck", tmp_path / "case.json", "--json").stdout)["agree"]
    assert invoke("export", tmp_path / "case.json", "--format", "lp").exit_code == 0


def test_a_row_that_says_nothing_of_its_stay_is_named():
    (line,) = dispatch(silent("sleeper", "guest", plugged_at=["2025-01-14 23:30", ""]), history=HISTORY).attention
    assert "'guest': it has no departure and no plugged_at" in line


def test_a_row_of_totals_is_no_car(caplog):
    result = dispatch(silent("sleeper", "Total", plugged_at=["2025-01-14 23:30", ""]), history=HISTORY)
    assert (now_kw(result), result.attention) == ({"sleeper": 0}, [])
    assert "a row of totals was skipped" in caplog.text


def test_other_things_under_the_newer_columns_names_do_not_stop_a_full_list():
    result = dispatch(plugged(("a", 7, 480, 7), arrival="18:05", charged="no"))
    assert (result.attention, "arrival, charged" in "".join(result.notes)) == ([], True)
