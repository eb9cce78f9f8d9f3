import pandas as pd
import pytest

from evagg import InputError
from support import EXAMPLES, OSLO, backtest_told_all, days, lossless, near, nightly, prices, sessions, sweep_told_all

CHEAP_AT_THREE = prices(count=320, by_hour=lambda hour: 20 if hour == 3 else 50)


def backtest(rows, table=CHEAP_AT_THREE, **options):
    options = {"timezone": OSLO, "start": "2025-02-05", "days": 2, "step": 60, **options}
    return backtest_told_all(sessions(*rows), table, lossless("a", "b"), **options)


def test_a_car_from_22_to_7_every_night():
    result = backtest(nightly("a", days("2025-01-01", 50), kwh=3.6), method="deterministic,robust,pooled")
    # The window cuts the first night to 7/9 of its need, and all of the last night's can wait.
    assert result.needed_kwh == near(2.8 + 3.6)
    expected = {
        "day_ahead_cost": 7.2 * 0.02,
        "bought_kwh": 7.2,
        "deviation_kwh": 0,
        "short_kwh": 0,
        "unused_kwh": 0.8,
        "peak_kw": 3.6,
    }
    for totals in result.methods.values():
        assert {name: totals[name] for name in expected} == near(expected)


def test_what_cannot_wait_for_the_next_day_is_short_and_settled_at_three_mean_prices():
    surprise = ("b", "2025-02-05 22:00", "2025-02-06 01:00", 9)
    totals = backtest([*nightly("a", days("2025-01-01", 50), "01:00", "07:00", 4), surprise], days=1).methods["robust"]
    assert totals["short_kwh"] == near(9 - 4)
    assert totals["settled_cost"] == near(4 * 0.02 + 5 * 3 * (23 * 0.05 + 0.02) / 24)


def test_plans_rest_on_the_forecast_and_pay_the_published_price():
    table = pd.concat(
        [
            prices(count=35, by_hour=lambda hour: 20 if hour == 3 else 50),
            prices("2025-02-05", 5, lambda hour: 90 if hour == 3 else 10),
        ]
    )
    totals = backtest(
        nightly("a", days("2025-01-01", 50), "01:00", "07:00", 4), table, days=1, method="deterministic"
    ).methods
    assert totals["deterministic"]["day_ahead_cost"] == near(4 * 0.09)


@pytest.mark.parametrize(("start", "periods"), [("2025-03-29", 96 * 3 - 4), ("2025-10-25", 96 * 3 + 4)])
def test_a_window_over_a_clock_change(start, periods):
    result = backtest(nightly("a", days("2025-01-01", 315), "01:00", "07:00", 4), start=start, days=3, step=15)
    assert len(result.purchases) == 5 * periods
    for totals in result.methods.values():
        assert (totals["bought_kwh"], totals["short_kwh"], totals["deviation_kwh"]) == near((12, 0, 0))


def test_a_car_that_leaves_and_one_that_joins():
    leaving, joining = (
        nightly("a", days("2025-01-01", 36), "01:00", "07:00", 4),
        nightly("b", days("2025-02-06", 5), "09:00", "11:00", 3),
    )
    daily = backtest(leaving + joining, days=3, method="deterministic").days
    assert daily["bought_kwh"].tolist() == near([4, 4, 4 + 3])
    assert daily["short_kwh"].tolist() == daily["deviation_kwh"].round(6).tolist() == [0, 3, 0]
    assert daily["unused_kwh"].tolist() == near([0, 4, 4])


@pytest.mark.parametrize("file", ["sessions.csv", "trips.csv"])
def test_nothing_after_the_deadline_moves_a_purchase(file):
    history, table = pd.read_csv(EXAMPLES / file), pd.read_csv(EXAMPLES / "prices.csv")
    amount, later = history.columns[3], history["end"] > "2025-02-04T12:00:00+01:00"
    changed = history.assign(**{amount: history[amount].mask(later, 90.0)})
    # Begins before the deadline, so that it overlaps records that are known.
    straddling = history.head(1).assign(start="2025-01-28T12:00:00+01:00", end="2025-02-04T12:01:00+01:00")
    dearer = table.assign(price_per_kwh=table["price_per_kwh"].mask(table["start"] >= "2025-02-05", 1.0))

    def purchases(records, quoted=table):
        return backtest_told_all(records, quoted, timezone="Europe/Madrid", start="2025-02-05", days=1).purchases

    original = purchases(history)
    for other in (history[~later], pd.concat([changed, straddling, history.tail(1).assign(vehicle="new")])):
        assert purchases(other, dearer).equals(original)
    assert not purchases(history.assign(**{amount: history[amount] * 1.5})).equals(original)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2025-01-20"}, "4 weeks before.*would work: 2025-01-29 to 2025-02-20"),
        ({"days": 30}, "would work: 2025-01-29 to 2025-02-20"),
        (
            {"table": pd.concat([prices(count=36), prices("2025-02-07", 30)])},
            "no price from 2025-02-06 00:00.*2025-01-29 to 2025-02-05, 2025-02-11 to",
        ),
    ],
)
def test_a_window_that_cannot_be_served_names_the_dates_that_can(options, message):
    with pytest.raises(InputError, match=message):
        backtest(nightly("a", days("2025-01-01", 50)), progress=lambda *_: pytest.fail("it began to solve"), **options)


def test_a_sweep_moves_only_the_methods_that_have_the_dial(tmp_path):
    files, window = (
        (EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"),
        {"timezone": "Europe/Madrid", "start": "2025-02-04", "days": 2},
    )
    points = sweep_told_all(*files, **window, vary=["shortfall-price=0.01,1", "k-margin=0,8"], out=tmp_path).points
    assert points["method"].tolist() == ["robust"] * 2 + ["deterministic"] + ["pooled"] * 2 + ["uncontrolled", "smart"]
    assert points["bought_kwh"][3] == near(0)
    assert points["bought_kwh"][1] == near(
        backtest_told_all(*files, **window, method="robust", k_margin=8).methods["robust"]["bought_kwh"]
    )
    prices_paid = (points["settled_cost"] - points["day_ahead_cost"]) / points["short_kwh"]
    assert prices_paid[3] == near(prices_paid[2])
    assert (tmp_path / "frontier.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("vary", "message"), [("colour=1", "no dial"), ("weeks=a", "needs numbers"), ("weeks=1.5", "whole number")]
)
def test_a_faulty_sweep_is_refused(vary, message):
    with pytest.raises(InputError, match=message):
        sweep_told_all("unread", "unread", start="2025-02-04", days=2, vary=vary)
