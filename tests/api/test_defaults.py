"""What the verbs assume when they are told nothing. All data is synthetic."""

import pandas as pd
import pytest

import evagg
from support import EXAMPLES, OSLO, days, lossless, near, nightly, prices, sessions

FILES = {"history": EXAMPLES / "sessions.csv", "prices": EXAMPLES / "prices.csv", "timezone": "Europe/Madrid"}
DAY = {**FILES, "start": "2025-02-04", "days": 1}


def test_a_backtest_scores_what_the_server_would_deliver():
    summary = evagg.backtest(**DAY).summary
    assert list(summary["methods"]) == ["smart"]
    assert (summary["contract"], summary["needs"], summary["departures"]) == ("spot", "unknown", "unknown")
    assert summary["settings"]["min_amps"] == 6
    punctual = evagg.backtest(**DAY, departures="real").summary
    assert summary["with_departures"]["saving"] == near(punctual["methods"]["smart"]["saving"])
    assert punctual["with_departures"] is None


@pytest.mark.parametrize("given", [{"method": "deterministic"}, {"spread": 0.01}, {"lot_mw": 0.001}])
def test_what_only_a_bid_has_implies_one(given):
    assert evagg.backtest(**DAY, **given).summary["contract"] == "bid"


def test_a_blank_stated_departure_is_not_the_real_one():
    """The car always stays until 07:00, but once leaves at 02:00, before the cheap hour. Nobody could have known."""
    rows = nightly("a", days("2025-01-01", 42), "00:00", "07:00", 4)
    history = sessions(*rows).assign(stated_end=lambda table: table["end"])
    history.loc[35, ["end", "stated_end"]] = "2025-02-05 02:00", None
    table = prices(by_hour=lambda hour: 10 if hour == 3 else 100)
    result = evagg.backtest(history, table, lossless("a"), timezone=OSLO, start="2025-02-05", days=1, missing_price=0.2)
    assert result.window["departures"] == "stated"
    assert result.methods["smart"]["missing_kwh"] > 3


def test_on_arrival_a_car_draws_when_it_came_whichever_day_the_window_opens():
    """4 kWh at 18:00 cost 0.068 each. At midnight, where the window opens, they would cost 0.050."""
    history = sessions(*nightly("a", days("2025-01-01", 60), "18:00", "06:00", 4))
    window = evagg.backtest(history, prices(), lossless("a"), timezone=OSLO, start="2025-02-05", days=2).window
    assert window["arrival_cost"] == near(0.068 * window["needed_kwh"])


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ({"backend": "pulp"}, "robust, deterministic or pooled"),
        ({"solver": "highs"}, "robust, deterministic or pooled"),
        ({"k_margin": 1}, "robust"),
        ({"method": "robust", "missing_share": 0.1}, "smart"),
    ],
)
def test_a_flag_that_the_method_does_not_read_is_refused(given, users):
    with pytest.raises(evagg.InputError, match=f"plays no part .* --method {users}\\.$"):
        evagg.plan(**FILES, **given)


def test_a_meter_beside_a_history_must_say_whether_it_counted_the_cars():
    meter = pd.read_csv(EXAMPLES / "meter.csv")
    with pytest.raises(evagg.InputError, match="--no-meter-includes-cars"):
        evagg.plan(**FILES, meter=meter)
    assert evagg.plan(**FILES, meter=meter, meter_includes_cars=False).bought_kwh > 0
