"""A site's bill, worked by hand: in a backtest, and in dispatch."""

import pandas as pd
import pytest

import evagg
from evagg import InputError
from evagg.controller import hindsight
from support import (
    MIDNIGHT,
    OSLO,
    backtest_told_all,
    days,
    lossless,
    near,
    nightly,
    plugged,
    prices,
    sessions,
    write,
)

DATES = days("2025-01-01", 40)
TABLE = prices("2024-12-20", 60, lambda hour: {10: 60, 11: 40}.get(hour, 100))
TIME_OF_USE = """currency = "EUR"
[[energy]]
price = "30 ct/kWh"
hours = "05:00-02:00"
[[energy]]
price = "10 ct/kWh"
hours = "02:00-05:00"
"""
DAY = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "contract": "spot", "method": "smart"}


def building(by_hour):
    return prices("2024-12-20", 60, by_hour).rename(columns={"price_eur_mwh": "load_kw"}).assign(site="x")


def backtest(load=lambda hour: 10, **options):
    history = sessions(*nightly("a", DATES, "09:00", "13:00", 8))
    options = {**DAY, "step": 15 if "peak_price" in options else 60, "sites": building(load), **options}
    return backtest_told_all(history, options.pop("prices", TABLE), lossless("a", max_kw=8).assign(site="x"), **options)


def test_a_spot_contract_has_no_bid_and_no_spread():
    totals = backtest().methods["smart"]
    assert (totals["market_cost"], totals["spread_cost"], totals["short_kwh"]) == near((8 * 0.04, 0, 0))
    with pytest.raises(InputError, match="no --spread"):
        backtest(spread=0.01)


def test_a_peak_charge_spreads_the_charging():
    """A day is a 28th of February, so a kW costs 1. Flat at 2 kW is 2 + 0.6; on arrival, 8 + 0.8."""
    result = backtest(peak_price=28)
    assert (result.window["arrival_cost"], result.window["hindsight_cost"]) == near((8.8, 2.6))
    assert (result.methods["smart"]["peak_cost"], result.methods["smart"]["energy_cost"]) == near((2, 0.6))
    assert result.sites[0]["import_peak_kw"] == near({"arrival": 18, "smart": 12, "hindsight": 12})


def test_the_roofs_own_power_pays_no_fee_and_forgoes_the_export_price():
    """5 kWh from the roof at noon forgo 0.03 each; the other 3 cost 0.04 and the fee."""
    totals = backtest(lambda hour: -5 if hour == 12 else 10, fee=0.1, export_price=0.03).methods["smart"]
    parts = [totals[key] for key in ("export_forgone", "energy_cost", "fee_cost", "solar_share", "market_cost")]
    assert parts == near([0.15, 0.12, 0.3, 5 / 8, 0.57])


def test_an_export_price_above_the_import_price_is_billed_exactly_and_shunned():
    result = backtest(lambda hour: -5 if hour in (9, 11) else 10, export_price=0.2)
    assert result.window["arrival_cost"] == near(5 * 0.2 + 3 * 0.1)
    assert result.methods["smart"]["market_cost"] == near(8 * 0.06)


def test_the_controller_does_not_see_the_buildings_later_load():
    usual, odd = building(lambda hour: 10), building(lambda hour: 10)
    odd.loc[odd["start"].between("2025-02-05 11:00+01:00", "2025-02-05 12:00+01:00"), "load_kw"] = 30
    one, other = (backtest(sites=each, peak_price=28).loads["power_kw"] for each in (usual, odd))
    assert one[:44].equals(other[:44])
    warned = backtest(sites=odd, peak_price=28, site_load_forecast=odd.drop(columns="site")).loads["power_kw"]
    assert warned[44:52].sum() == near(0) != other[44:52].sum()


def test_the_papers_methods_are_left_out_of_what_they_cannot_plan_for():
    assert list(backtest(peak_price=28, method=None).methods) == ["smart"]
    with pytest.raises(InputError, match="robust method cannot plan for peak charges"):
        backtest(peak_price=28, method="robust")


def test_hindsight_keeps_the_limits_or_refuses(monkeypatch):
    monkeypatch.setattr(hindsight, "MAX_CELLS", 3)
    with pytest.raises(InputError, match="fewer --days"):
        backtest(site_limit_kw=4)


def test_dispatch_fills_up_to_the_peak_that_is_paid_for_beside_the_live_reading():
    options = {"plugged": plugged(("a", 8, 480, 11), phases=1), "timezone": OSLO, "contract": "spot", "peak_price": 10}
    table = prices("2024-12-20", 60, lambda hour: 10 if hour == 0 else 100)
    result = evagg.dispatch(**options, at=MIDNIGHT, prices=table, site_load_kw=20, peak_so_far_kw=25)
    assert result.schedule["power_kw"].tolist()[:4] == near([5] * 4)
    with pytest.raises(InputError, match="names none of the sites"):
        evagg.dispatch(**options, at=MIDNIGHT, prices=table, site_load_kw="barn=20")


def test_a_car_that_is_raised_to_its_floor_does_not_lift_the_peak():
    """The plan has 7.4 kW for one car and the 0.6 that are left for the other, which cannot start below 1.38."""
    cars, table = plugged(("a", 20, 480, 7.4), ("b", 20, 600, 7.4)), prices("2024-12-20", 60, lambda hour: 10 + hour)
    options = {"timezone": OSLO, "contract": "spot", "peak_price": 10, "site_load_kw": 20, "peak_so_far_kw": 28}
    now_kw = evagg.dispatch(plugged=cars, at=MIDNIGHT, prices=table, **options).cars["power_kw"]
    assert (now_kw.sum(), now_kw.min()) == near((8, 1.38))


def test_dispatch_needs_a_purchase_or_a_spot_contract_but_on_a_fixed_tariff_no_prices(tmp_path):
    cars, options = plugged(("a", 7, 480, 7)), {"at": MIDNIGHT, "timezone": OSLO}
    with pytest.raises(InputError, match="--contract spot"):
        evagg.dispatch(plugged=cars, prices=TABLE, **options)
    tariff = write(tmp_path, "tariff.toml", TIME_OF_USE)
    schedule = evagg.dispatch(plugged=cars, tariff=tariff, **options).schedule.query("power_kw > 0")
    assert schedule["start"].min() == MIDNIGHT + pd.Timedelta(hours=2)
    assert backtest(prices=None, contract=None, tariff=tariff).methods["smart"]["market_cost"] == near(8 * 0.3)


def test_a_step_that_would_hide_the_peak_is_refused():
    with pytest.raises(evagg.InputError, match="Give --step 15"):
        backtest(peak_price=28, step=60)
