import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evagg
from evagg import InputError
from support import (
    EXAMPLES,
    MIDNIGHT,
    OSLO,
    REAL,
    backtest_told_all,
    near,
    needs_real_files,
    plugged,
    purchase,
    starts_of,
)


def dispatch(bought_kw, *cars, at=MIDNIGHT, **options):
    return evagg.dispatch(purchase(bought_kw), plugged(*cars), at=at, **options)


def powers(result, name="a"):
    return result.schedule.query("vehicle == @name")["power_kw"].tolist()


def test_what_is_bought_on_top_and_what_goes_unused():
    result = dispatch([0, 2, 0, 0, 8], ("a", 2, 60, 4))
    assert powers(result) == near([0, 2, 2, 4])
    assert (result.summary["short_kwh"], result.summary["unused_kwh"]) == near((1.5, 2))


def test_a_car_that_cannot_finish_gets_full_power_and_is_named():
    result = dispatch([0] * 4, ("a", 10, 40, 6), ("gone", 3, -5, 6))
    assert powers(result) == near([6, 6, 6])
    assert [(car["vehicle"], car["missing_kwh"]) for car in result.summary["cars"]] == [("a", near(6)), ("gone", 3)]


def test_the_site_limit_holds_even_then():
    result = dispatch([20] * 4, ("a", 10, 60, 7), ("b", 10, 60, 7), site_limit_kw=9)
    assert result.schedule.groupby("start")["power_kw"].sum().tolist() == near([9] * 4)
    assert result.summary["missing_kwh"] == near(11)


def test_it_may_be_run_inside_a_period():
    schedule = dispatch([6] * 4, ("a", 2, 60, 6), at=MIDNIGHT + pd.Timedelta(minutes=10)).schedule
    assert schedule["energy_kwh"].tolist() == near([0.5, 1.5, 0, 0])


def test_a_departure_after_the_purchase_and_the_next_days_purchase():
    car = plugged(("a", 3, 120, 4))
    alone = evagg.dispatch(purchase([4, 0, 0, 0]), car, at=MIDNIGHT).summary
    assert (alone["short_kwh"], alone["after_purchase_kwh"], alone["missing_kwh"]) == near((0, 2, 0))
    both = evagg.dispatch([purchase([4, 4, 0, 0], first_minute=60), purchase([4, 0, 0, 0])], car, at=MIDNIGHT)
    assert powers(both) == near([4, 0, 0, 0, 4, 4, 0, 0])


@pytest.mark.parametrize(("max_kw", "floor_kw"), [(7.4, 1.38), (11, 4.14)])
def test_a_thin_spread_becomes_one_run(max_kw, floor_kw):
    power_kw = np.array(powers(dispatch([0.5] * 32, ("a", 4, 480, max_kw))))
    assert power_kw.sum() / 4 == near(4)
    assert power_kw[power_kw > 0].min() >= floor_kw
    assert starts_of(power_kw) == 1


def test_like_cars_do_not_take_turns_every_period():
    result = dispatch([7] * 32, *((name, 14, 480, 7) for name in "abcd"))
    assert sum(starts_of(powers(result, name)) for name in "abcd") <= 5
    assert result.summary["short_kwh"] == near(0)


def test_under_a_tight_limit_one_car_gives_way_for_anothers_floor():
    result = dispatch([8] * 8, ("a", 13.8, 120, 7.4), ("b", 1, 120, 7.4), site_limit_kw=7.6)
    assert result.summary["missing_kwh"] == 0
    assert result.summary["peak_kw"] <= 7.6 + 1e-6


CARS = st.lists(
    st.tuples(st.floats(0, 20), st.integers(1, 200), st.sampled_from([2.0, 3.7, 7.4, 11])), min_size=1, max_size=4
)


@settings(max_examples=80)
@given(
    CARS, st.lists(st.sampled_from([0, 0.3, 1, 5, 20]), min_size=8, max_size=8), st.sampled_from([None, None, 5, 12])
)
def test_every_setpoint_is_one_that_the_charger_can_follow(cars, bought_kw, limit_kw):
    result = dispatch(bought_kw, *((str(number), *car) for number, car in enumerate(cars)), site_limit_kw=limit_kw)
    schedule = result.schedule
    for number, (need_kwh, minutes, max_kw) in enumerate(cars):
        own = schedule[schedule["vehicle"] == str(number)]
        assert (
            own["power_kw"].eq(0) | own["power_kw"].between((4.14 if max_kw == 11 else 1.38) - 1e-9, max_kw + 1e-7)
        ).all()
        assert (own["start"].min(), own["end"].max()) == (MIDNIGHT, MIDNIGHT + pd.Timedelta(minutes=minutes))
        assert limit_kw or own["energy_kwh"].sum() == near(min(need_kwh, max_kw * minutes / 60))
    assert schedule.groupby("start")["power_kw"].sum().max() <= (limit_kw or np.inf) + 1e-6


def test_a_time_outside_the_purchase_and_purchases_that_clash():
    with pytest.raises(InputError, match="Give that day's purchase"):
        dispatch([1], ("a", 1, 60, 4), at="2025-01-16T00:00")
    with pytest.raises(InputError, match="with another power"):
        evagg.dispatch([purchase([1]), purchase([2])], plugged(), at=MIDNIGHT)


@pytest.mark.parametrize(
    ("files", "zone", "day", "limit_kw"),
    [
        ((EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"), "Europe/Madrid", "2025-02-07", None),
        ((EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"), "Europe/Madrid", "2025-02-07", 8),
        pytest.param(
            (REAL / "history/norway-sessions.csv", REAL / "prices/spain-2019-2021.csv"),
            OSLO,
            "2020-01-15",
            None,
            marks=needs_real_files,
        ),
    ],
)
@pytest.mark.slow
def test_period_by_period_it_gives_the_backtests_short_and_unused(files, zone, day, limit_kw):
    scored = backtest_told_all(*files, timezone=zone, start=day, days=1, method="uncontrolled", site_limit_kw=limit_kw)
    stays, bought = scored.truth.sessions, scored.purchases
    names = [f"{number:04}" for number in range(len(stays.first))]
    cars = pd.DataFrame(
        {
            "vehicle": names,
            "energy_kwh": stays.need_kwh,
            "departure": bought["end"][stays.stop - 1].array,
            "max_kw": stays.max_kw,
        }
    )
    totals = pd.Series({"short_kwh": 0.0, "unused_kwh": 0.0})
    for period, at in enumerate(bought["start"]):
        present = (stays.first <= period) & (period < stays.stop)
        result = evagg.dispatch(bought, cars[present], at=at, min_amps=0, site_limit_kw=limit_kw)
        cars.loc[present, "energy_kwh"] = np.maximum(cars["energy_kwh"][present] - result.setpoints.energy_kwh[:, 0], 0)
        totals += result.balance.iloc[0][totals.index]
    assert totals["short_kwh"] > 1
    assert totals.tolist() == near([scored.methods["uncontrolled"][name] for name in totals.index])


def test_a_time_without_an_offset_is_on_the_clock_of_the_purchase(caplog):
    text, car = purchase([0] * 8), plugged(("a", 1, 0, 4)).assign(departure="2025-01-15 01:00")
    zoned = text.assign(**{name: pd.to_datetime(text[name]).dt.tz_convert(OSLO) for name in ("start", "end")})
    for bought, is_guessed in ((zoned, False), (text, True)):
        assert evagg.dispatch(bought, car, at=MIDNIGHT).schedule["end"].max().isoformat() == "2025-01-15T01:00:00+01:00"
        assert ("--timezone" in caplog.text) == is_guessed


@pytest.mark.parametrize(("bought_kw", "need_kwh"), [([1, 1, 1, 1, 0, 4.2, 4.2, 4.2], 8.3), ([2, 2, 2, 2, 0, 11], 8)])
def test_the_floor_buys_nothing_on_top_while_usable_periods_lie_idle(bought_kw, need_kwh):
    car = plugged(("a", need_kwh, 60 * len(bought_kw), 11))
    summary = evagg.dispatch(purchase(np.repeat(bought_kw, 4)), car, at=MIDNIGHT).summary
    assert (summary["short_kwh"], summary["missing_kwh"]) == near((0, 0))
