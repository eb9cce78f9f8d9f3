"""A floor under what `smart` saves, on synthetic data, so that every checkout can test it."""

from datetime import timedelta

import pandas as pd

from evagg.data import synthetic
from support import backtest_told_all


def spans(records, **more):
    return pd.DataFrame(
        {**{edge: pd.to_datetime(getattr(records, edge), unit="s", utc=True) for edge in ("start", "end")}, **more}
    )


def test_smart_captures_two_thirds_of_what_hindsight_would_save():
    days = synthetic.dates(synthetic.FIRST_DAY - timedelta(35), 45)
    trips, prices = synthetic.trips(days, 60), synthetic.prices(days)
    result = backtest_told_all(
        spans(trips, vehicle=trips.vehicles[trips.vehicle], distance_km=trips.amount),
        spans(prices, price_per_kwh=prices.per_kwh),
        timezone="Europe/Madrid",
        start=synthetic.FIRST_DAY,
        days=7,
        method="smart",
    )
    smart = result.summary["methods"]["smart"]
    assert smart["captured"] >= 0.66
    assert smart["missing_kwh"] < 0.01
