import numpy as np
import pandas as pd
import pytest

import evagg
from evagg import InputError
from evagg.cli.text import describe
from support import EXAMPLES, OSLO, backtest_told_all, days, lossless, near, nightly, prices, sessions, sweep_told_all

TABLE = prices(by_hour=lambda hour: {1: 100, 3: 20, 4: 30}.get(hour, 90))
NIGHTS = nightly("a", days("2025-01-01", 80), "01:00", "07:00", 4)


def backtest(rows=NIGHTS, table=TABLE, fleet=None, **options):
    history = rows if isinstance(rows, pd.DataFrame) else sessions(*rows)
    options = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "method": "smart", **options}
    return backtest_told_all(history, table, lossless("a", "b") if fleet is None else fleet, **options)


SURPRISE = [*NIGHTS, ("b", "2025-02-05 01:00", "2025-02-05 06:00", 2)]


def test_a_day_by_hand():
    """Car b was not bought for. By price it draws at 03:00 all the same; by the purchase, at the last moment."""
    summary = backtest(SURPRISE, method="smart,deterministic").summary
    assert (summary["arrival_cost"], summary["hindsight_cost"]) == near((0.6, 0.12))
    smart, other = summary["methods"].values()
    assert (smart["market_cost"], smart["timing_cost"], smart["spread_cost"]) == near((0.12 + 0.04, 0, 0.04))
    assert smart["captured"] == near(0.44 / 0.48)
    assert other["market_cost"] == near(4 * 0.02 + 2 * (0.09 + 0.02))
    assert summary["cheapest"] == ["smart"]


def test_any_purchase_can_be_dispatched_by_price_and_a_tie_is_named():
    result = backtest(SURPRISE, method="smart,deterministic", dispatch="price")
    assert result.summary["cheapest"] == ["smart", "deterministic"]
    assert "methods tie" in " ".join(describe(result).split())


def test_where_nothing_beats_arrival_it_says_so():
    result = backtest(SURPRISE, prices(by_hour=lambda hour: 50))
    assert (result.summary["beats_arrival"], result.methods["smart"]["captured"]) == (False, None)
    assert "Nothing here beats charging on arrival" in " ".join(describe(result).split())


def test_the_files_give_the_market_cost(tmp_path):
    window = {"timezone": "Europe/Madrid", "start": "2025-02-04", "days": 2, "method": "smart,deterministic"}
    result = backtest_told_all(EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv", **window, spread=0.013, out=tmp_path)
    bought, drawn = (pd.read_csv(tmp_path / name) for name in ("purchases.csv", "loads.csv"))
    assert drawn.drop(columns="power_kw").equals(bought.drop(columns="power_kw"))
    price = pd.merge_asof(
        *(
            each.assign(at=pd.to_datetime(each["start"])).sort_values("at").reset_index()
            for each in (drawn, pd.read_csv(EXAMPLES / "prices.csv"))
        ),
        on="at",
    ).set_index("index_x")["price_per_kwh"]
    cost = (price * drawn["power_kw"] + 0.013 * (bought["power_kw"] - drawn["power_kw"]).abs()) / 4
    assert cost.groupby(drawn["method"]).sum().to_dict() == near(
        {k: v["market_cost"] for k, v in result.methods.items()}
    )


def test_real_imbalance_prices_settle_short_and_unused_apart():
    absent = [row for row in SURPRISE if row[:2] != ("a", "2025-02-05 01:00")]
    series = TABLE[["start"]].assign(short_price_eur_mwh=500, long_price_eur_mwh=-100)
    assert backtest(SURPRISE, imbalance=series).methods["smart"]["market_cost"] == near(0.08 + 2 * 0.5)
    assert backtest(absent, imbalance=series).methods["smart"]["market_cost"] == near(0.08 + 2 * 0.1)
    with pytest.raises(InputError, match="no imbalance price for 24 of the 24"):
        backtest(imbalance=series.head(48))


def test_the_default_spread_is_refused_in_another_currency():
    kroner = TABLE.rename(columns={"price_eur_mwh": "price_nok_mwh"})
    with pytest.raises(evagg.InputError, match=r"--spread .* Give yours in NOK"):
        backtest(table=kroner, spread=None)
    assert backtest(table=kroner, spread=0.2).window["spread_per_kwh"] == 0.2


def test_being_short_in_a_dear_hour_earns_nothing():
    spike = prices(by_hour=lambda hour: 400 if hour in (17, 18) else 60)
    result = backtest(
        nightly("a", days("2025-01-01", 50), "17:00", "19:00", 6), spike, method="pooled", shortfall_price=0.1
    )
    assert (result.window["hindsight_cost"], result.methods["pooled"]["settled_cost"]) == near((2.4, 2.4))


def test_a_car_that_leaves_early_goes_without_and_that_earns_nothing():
    history = sessions(*NIGHTS).assign(stated_end=lambda table: table["end"])
    history.loc[history["start"] == "2025-02-05 01:00", "end"] = "2025-02-05 03:00"
    assert "knew when each car would really leave" in " ".join(describe(backtest(history)).split())
    trusting, wary = (backtest(history, departures="stated", missing_price=each).methods["smart"] for each in (0, 1000))
    assert (trusting["missing_kwh"], trusting["missing_vehicles"], wary["missing_kwh"]) == near((4, 1, 0))
    assert trusting["saving"] == near(-4 * 0.02)
    with pytest.raises(InputError, match="Add a column stated_end"):
        backtest(departures="stated")


def test_the_marks_are_under_the_same_limits_and_fees():
    rows = NIGHTS + nightly("b", days("2025-01-01", 80), "01:00", "07:00", 4)
    fleet, sites = lossless("a", "b").assign(site="x"), pd.DataFrame({"site": ["x"], "limit_kw": [5]})
    result = backtest(rows, fleet=fleet, sites=sites, fee=0.01, method="smart,pooled,robust,deterministic,uncontrolled")
    assert result.window["arrival_cost"] == near(5 * 0.1 + 3 * 0.09 + 0.08)
    assert result.window["hindsight_cost"] == near(5 * 0.02 + 3 * 0.03 + 0.08)
    assert result.loads["power_kw"].max() == near(5)
    assert [(each["fee_cost"], each["missing_kwh"]) for each in result.methods.values()] == [near((0.08, 0))] * 5
    assert result.sites[0]["value_per_kw"] == near(0.03 - 0.02)


def test_a_site_that_cannot_serve_its_cars_is_named():
    sites = pd.DataFrame({"site": ["x"], "limit_kw": [0.5]})
    notes = "".join(backtest(fleet=lossless("a").assign(site="x"), sites=sites).notes)
    assert "site 'x' cannot serve its cars: 1.0 kWh are missing in 1 session, most from 2025-02-05 01:00" in notes


@pytest.mark.parametrize("limit_kw", [None, 3.9])
def test_the_gain_from_discharge_is_after_wear_losses_and_fees(limit_kw):
    """The depth of 2 kWh sells as 2 × 0.9² at 01:00, and is bought back at 04:00. The limit brings in the LP."""
    table = prices(by_hour=lambda hour: {1: 200, 3: 20, 4: 30}.get(hour, 35))
    options = {"v2g": True, "depth_kwh": 2, "wear": 0.05, "fee": 0.01, "site_limit_kw": limit_kw}
    result = backtest(table=table, fleet=lossless("a").assign(efficiency=0.9), **options)
    at_three, gain = limit_kw or 4, 1.62 * (0.2 - 0.05) - 2 * 0.04
    assert result.window["hindsight_cost"] == near(at_three * 0.03 + (4 - at_three) * 0.04 - gain)
    assert result.methods["smart"]["v2g_gain"] == pytest.approx(gain, abs=0.002)
    assert result.vehicles[["discharged_kwh", "extra_cycles"]].values.tolist() == [near([1.62, 1.8 / 100])]


def test_a_sweep_shows_a_fee_taking_the_gain_away(tmp_path):
    table = prices(by_hour=lambda hour: 100 if hour == 1 else 20)
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "method": "smart", "out": tmp_path}
    points = sweep_told_all(sessions(*NIGHTS), table, lossless("a"), **window, v2g=True, vary="fee=0,0.08").points
    assert points["v2g_gain"][0] > 0.1
    assert points["v2g_gain"][1] == pytest.approx(0, abs=0.03)
    assert points["discharged_kwh"].tolist() == near([4, 0])


@pytest.mark.slow
def test_the_interval_comes_from_whole_weeks():
    alike = backtest(days=28).methods["smart"]
    assert (alike["saving_low"], alike["saving_high"]) == near((28 * 0.32, 28 * 0.32))
    table = TABLE.assign(price_eur_mwh=np.where(TABLE["start"].dt.month == 3, 3, 1) * TABLE["price_eur_mwh"])
    uneven = backtest(table=table, days=28).methods["smart"]
    assert 28 * 0.32 - 1e-6 <= uneven["saving_low"] < uneven["saving"] < uneven["saving_high"] < 28 * 0.96
    assert backtest(days=27).methods["smart"]["saving_low"] is None


def test_a_window_without_sessions_has_no_figures_by_car_and_its_hole_is_named():
    dates = [day for day in days("2025-01-01", 80) if day not in days("2025-02-05", 3)]
    rows = [row for name in "abcd" for row in nightly(name, dates, "01:00", "07:00", 4)]
    result = backtest(rows, fleet=lossless(*"abcd"), days=2)
    text = " ".join(describe(result).split())
    assert "no vehicle charged" in text
    assert "smart 0.64 -0.64 – – – –" in text  # twice 16 kWh, left at a spread of 0.02
    assert any("no record that begins on 2025-02-05 to 2025-02-06 (2 days)" in note for note in result.notes)


def test_smart_is_backtested_after_one_week_of_history():
    result = backtest(start="2025-01-09")
    assert result.methods["smart"]["market_cost"] == near(4 * 0.02)
    assert any("fewer than 4 weeks" in note for note in result.notes)
    with pytest.raises(InputError, match="4 weeks before"):
        backtest(start="2025-01-09", method="smart,robust")


def test_a_backtest_says_when_the_fleet_is_too_small_for_the_lot():
    assert any("lot of 0.1 MW: its peak is 0.004 MW, and the bid is empty" in n for n in backtest(lot_mw=0.1).notes)
    assert not any("too small" in note for note in backtest(lot_mw=0.001).notes)


def test_every_saving_of_a_sweep_is_against_one_baseline(tmp_path):
    """At 4 kW the car takes all at 03:00 for 0.08, against 0.40 on arrival. At 1 kW it must take dear hours too."""
    table = prices(by_hour=lambda hour: {1: 100, 2: 900, 3: 20, 4: 900}.get(hour, 90))
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "method": "smart", "spread": 0}
    result = sweep_told_all(sessions(*NIGHTS), table, lossless("a"), **window, vary="site-limit-kw=1,4", out=tmp_path)
    assert result.points[["market_cost", "saving"]].values.tolist() == [near([0.3, 0.1]), near([0.08, 0.32])]
    assert "against charging on arrival without --site-limit-kw" in " ".join(describe(result).split())
    assert "0.08 EUR, with --method smart --site-limit-kw 4" in " ".join(describe(result).split())


def test_a_sweep_warns_of_a_point_by_its_dials():
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "method": "smart"}
    result = sweep_told_all(sessions(*NIGHTS), TABLE, lossless("a"), **window, vary="site-limit-kw=0.5,4")
    assert "With the smart (--site-limit-kw 0.5) plan, the site limit kept 1.0 kWh from the cars." in result.notes


def test_a_backtest_says_when_waiting_under_a_limit_left_a_car_short():
    """The first car waits for the cheap hour, and then a second needs all of it."""
    rows = nightly("a", days("2025-01-01", 40), "10:00", "13:00", 4) + nightly(
        "b", days("2025-02-05", 1), "12:00", "13:00", 4
    )
    table = prices(by_hour=lambda hour: 10 if hour == 12 else 200)
    window = {"timezone": OSLO, "start": "2025-02-05", "days": 1, "step": 60, "method": "smart"}
    result = backtest_told_all(sessions(*rows), table, lossless("a", "b"), **window, site_limit_kw=4)
    assert result.methods["smart"]["missing_kwh"] > 2
    assert "Charging on arrival misses 0.0 kWh" in " ".join(result.notes)
