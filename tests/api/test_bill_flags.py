import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import EXAMPLES, OSLO, write

DAY = {"day": "2025-02-10", "timezone": OSLO, "method": "deterministic"}
HISTORY, PRICES = EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"


def test_a_fixed_tariff_needs_no_prices(tmp_path):
    tariff = write(tmp_path, "t.toml", 'currency = "EUR"\nvat = "25 %"\n[energy]\nprice = "20 ct/kWh"\n')
    assert set(evagg.plan(HISTORY, tariff=tariff, **DAY).case.data["price_per_kwh"].values) == {0.25}
    with pytest.raises(InputError, match="Give the day-ahead prices as --prices"):
        evagg.plan(HISTORY, **DAY)


def test_the_papers_methods_refuse_what_they_cannot_plan_for():
    with pytest.raises(InputError, match="deterministic method cannot plan for peak charges"):
        evagg.plan(HISTORY, PRICES, peak_price=10, **DAY)


def test_a_default_meant_for_euros_is_refused_in_another_currency():
    prices = pd.read_csv(PRICES).assign(currency="HUF")
    with pytest.raises(evagg.InputError, match=r"--wear of 0\.03 .* Give yours in HUF"):
        evagg.plan(HISTORY, prices, v2g=True, **DAY)
