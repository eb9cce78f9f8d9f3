from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from evagg.clock import Day
from evagg.domain.history import History
from evagg.forecasting.forecaster import Forecaster
from evagg.forecasting.price_outlook import price_outlook
from evagg.forecasting.punctuality import learn_punctuality
from evagg.inputs import Reading, read_prices
from evagg.settings import Pricing
from support import OSLO, near, prices


def cheap_noons_off_work(first, count):
    table = prices(first, count, lambda hour: 100)
    is_easter = table["start"].dt.strftime("%m-%d").isin(["04-18", "04-21"])
    table.loc[((table["start"].dt.day_of_week >= 5) | is_easter) & (table["start"].dt.hour == 12), "price_eur_mwh"] = 0
    return read_prices(table, Reading(timezone=OSLO))[0]


@pytest.mark.parametrize(
    ("day", "country", "is_off"),
    [("2025-04-30", "DE", False), ("2025-05-01", None, False), ("2025-05-01", "DE", True), ("2025-05-03", None, True)],
)
def test_weekends_and_public_holidays_are_days_off(day, country, is_off):
    planned = Day(date.fromisoformat(day), ZoneInfo(OSLO), 3600)
    outlook = price_outlook(cheap_noons_off_work("2025-03-20", 50).until(planned.start), planned, country)
    assert outlook.prices.during(planned)[12] == pytest.approx(0.0 if is_off else 0.1, abs=0.02)


def test_an_unknown_country_is_refused():
    with pytest.raises(InputError, match="such as DE"):
        Pricing(country="Narnia")


@pytest.mark.parametrize(("zone", "publication"), [(OSLO, "13:00"), ("Europe/Lisbon", "12:00")])
def test_tomorrows_prices_and_purchase_are_seen_from_13_cet(zone, publication):
    table = prices("2025-01-01", 20, lambda hour: 50)
    table.loc[table["start"] >= "2025-01-16T00:00+01:00", "price_eur_mwh"] = 900
    forecaster = Forecaster(ZoneInfo(zone), Pricing(), read_prices(table, Reading(timezone=zone))[0])
    moment = int(pd.Timestamp(f"2025-01-15 {publication}", tz=zone).timestamp())
    before, after = (forecaster.forecast(at + 3600 * np.arange(25)) for at in (moment - 900, moment))
    assert (before.day_ahead_per_kwh[-1], after.day_ahead_per_kwh[-1]) == near((0.05, 0.9))
    before, after = (each.horizon(np.ones(24)) for each in (before, after))
    assert np.isnan(before.bought_kw[-1]) and after.bought_kw[-1] == 1


def test_punctuality_is_the_share_of_drivers_who_had_gone():
    """All say 17:00. One in four leaves at 14:00, and the others keep their word."""
    start = 1_736_150_400 + 86_400 * (np.arange(2000) % 40)  # 08:00 in UTC
    end, names = start + 3600 * np.where(np.arange(2000) // 40 % 4 == 0, 6, 9), pd.Index(map(str, range(2000)))
    history = History(
        "sessions", ZoneInfo("UTC"), names, np.arange(2000), start, end, np.ones(2000), start + 9 * 3600.0
    )
    gone = 1 - learn_punctuality(history).staying(np.array([9.0]), np.array([8.0]), 36)[0]
    assert gone[[20, 28, 35]] == pytest.approx([0, 0.26, 0.26], abs=0.03)
