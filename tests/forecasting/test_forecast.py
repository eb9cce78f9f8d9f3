"""Hand-worked forecasts. 2025-02-05 is a Wednesday."""

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from support import OSLO, days, lossless, near, nightly, prices, robust_plan, sessions, write

WEDNESDAYS = ["2025-01-08", "2025-01-15", "2025-01-22", "2025-01-29"]


def plan(rows, fleet=None, table=None, **options):
    history = rows if isinstance(rows, pd.DataFrame) else sessions(*rows)
    options = {"timezone": OSLO, "day": "2025-02-05", "step": 60, **options}
    return robust_plan(
        history, prices() if table is None else table, lossless("a", "b") if fleet is None else fleet, **options
    )


def car(result, name="a"):
    return result.case.data.sel(vehicle=name)


def hours(mask):
    return np.flatnonzero(mask).tolist()


def varied():
    spans = [("08:00", "12:00"), ("09:00", "12:00"), ("10:00", "14:00"), ("09:40", "12:20")]
    return [("a", f"{day} {start}", f"{day} {end}", 4) for day, (start, end) in zip(WEDNESDAYS, spans, strict=True)]


def test_means_bounds_and_count_come_from_the_four_weekdays():
    forecast = car(plan([*varied(), ("a", "2025-02-03 01:00", "2025-02-03 05:00", 9)]))
    assert forecast["expected"][8:15].values.tolist() == [0.25, 0.5, 1, 1, 0.25, 0.25, 0]
    assert (hours(forecast["lower"]), hours(forecast["upper"])) == ([10, 11], list(range(8, 14)))
    assert forecast["min_periods"] == (4 + 3 + 4 + 2) // 4
    assert forecast["drive_kwh"].sum() == near(4)
    assert forecast["drive_kwh"][0] == near((4 / 20 + 4 / 21 + 4 / 20 + 4 / 22) / 4)


@pytest.mark.parametrize(
    ("dials", "sure", "possible", "count"),
    [
        ({"weeks": 2}, [10, 11], [10, 11, 12, 13], 3),
        ({"sure_share": 0.5}, [9, 10, 11], [8, 9, 10, 11, 12, 13], 3),
        ({"possible_share": 0.5}, [10, 11], [9, 10, 11], 3),
        ({"k_margin": 1}, [10, 11], [8, 9, 10, 11, 12, 13], 2),
    ],
)
def test_the_dials(dials, sure, possible, count):
    forecast = car(plan(varied(), **dials))
    assert (hours(forecast["lower"]), hours(forecast["upper"]), forecast["min_periods"]) == (sure, possible, count)


def test_a_night_is_shared_between_its_days_by_time():
    forecast = car(plan(nightly("a", days("2025-01-01", 35)[::7], kwh=9)))
    assert hours(forecast["lower"]) == [22, 23]
    assert forecast["drive_kwh"].sum() == near(2)


def test_trips_leave_a_car_away_from_first_departure_to_last_return():
    rows = [
        ("a", f"{day} {start}", f"{day} {end}", 10)
        for day in WEDNESDAYS
        for start, end in (("08:00", "10:00"), ("16:00", "17:00"))
    ]
    forecast = car(plan(pd.DataFrame(rows, columns=["vehicle", "start", "end", "distance_km"])))
    assert hours(~forecast["upper"]) == list(range(8, 17))
    assert forecast["drive_kwh"][[8, 9, 12, 16]].values.tolist() == near([0.685, 0.685, 0, 1.37])


def test_days_before_a_first_record_are_no_evidence():
    rows = [
        *varied(),
        *nightly("b", days("2025-01-29", 1), "10:00", "12:00", 4),
        *nightly("c", days("2025-02-02", 2), "10:00", "12:00", 4),
    ]
    result = plan(rows)
    assert hours(car(result, "b")["lower"]) == hours(car(result, "c")["lower"]) == [10, 11]
    assert result.summary["new_vehicles"] == 1


def test_energy_beyond_the_rating_is_left_out_and_reported():
    result = plan([("a", f"{day} 10:00", f"{day} 11:00", 30) for day in WEDNESDAYS], lossless("a", max_kw=7))
    assert (result.bought_kwh, result.summary["left_out_kwh"]) == near((7, 23))


@pytest.mark.parametrize(
    ("day", "periods"), [("2025-03-30", 92), ("2025-04-06", 96), ("2025-10-26", 100), ("2025-11-02", 96)]
)
def test_a_clock_change_day_gets_and_gives_a_forecast(day, periods):
    result = plan(
        nightly("a", days("2025-01-01", 320), "05:00", "08:00", 6),
        table=prices(count=320),
        day=day,
        step=15,
        price_basis="forecast",
    )
    purchase = result.purchase
    assert len(purchase) == periods
    assert purchase["start"][car(result)["lower"].values].dt.hour.tolist() == [5] * 4 + [6] * 4 + [7] * 4
    assert purchase["price_per_kwh"].tolist() == near(((50 + purchase["start"].dt.hour) / 1000).tolist())
    assert result.energy_cost == near(4 * 0.055 + 2 * 0.056)


def test_prices_may_turn_quarter_hourly_inside_the_forecasts_days():
    quarters = pd.date_range("2025-02-03", periods=192, freq="15min", tz=OSLO)
    table = pd.concat(
        [
            prices("2025-02-01", 2, lambda hour: 40),
            pd.DataFrame({"start": quarters, "price_eur_mwh": 60 + quarters.minute}),
        ]
    )
    result = plan(varied(), table=table, step=15)
    assert result.summary["price_basis"] == "forecast"
    assert result.purchase["price_per_kwh"][:4].tolist() == near([0.05, 0.0575, 0.065, 0.0725])


def test_a_missing_hour_matters_only_if_it_is_needed():
    table = prices()
    table = table[table["start"] != pd.Timestamp("2025-02-03 14:00", tz=OSLO)]
    assert plan(varied(), table=table).summary["price_basis"] == "published"
    with pytest.raises(InputError, match=r"no price from 2025-02-03 14:00\+01:00 to 2025-02-03 15:00"):
        plan(varied(), table=table, price_basis="forecast")


def test_a_day_far_from_the_history_is_refused():
    with pytest.raises(InputError, match="Give a --day from 2025-01-10 to 2025-01-30"):
        plan(varied(), day="2025-04-01")


def test_uncontrolled_buys_the_mean_load_of_charging_on_arrival():
    assert plan(varied(), lossless("a", max_kw=3), method="uncontrolled").purchase_kw[8:12].tolist() == near(
        [0.75, 1, 1.75, 0.5]
    )


@pytest.mark.parametrize("later", ["", "2025-02-04T23:00Z,PT,999\n"])
def test_west_of_the_market_the_last_hour_of_today_is_not_yet_priced(tmp_path, later):
    hours = pd.date_range("2025-01-25", "2025-02-04 22:00", freq="h", tz="UTC")
    table = "start,zone,EUR/MWh\n" + "".join(f"{hour.isoformat()},PT,{hour.day}\n" for hour in hours) + later
    history = sessions(*nightly("a", days("2025-01-01", 33)))
    plan = robust_plan(history, write(tmp_path, "p.csv", table), timezone="Europe/Lisbon", day="2025-02-05", step=60)
    assert (1000 * plan.purchase["price_per_kwh"]).tolist() == near([(31 + 1 + 2 + 3) / 4] + [2.5] * 23)
