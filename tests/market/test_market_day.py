"""The day, the gate and the products are the market's, and what is held is what was bid."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import OSLO, days, iso, lossless, near, nightly, prices, sessions, write

CHEAP_AT_THREE = prices(count=320, by_hour=lambda hour: 20 if hour == 3 else 50 + hour)
NIGHTS = nightly("a", days("2025-01-01", 315), kwh=4)


def plan(rows=NIGHTS, table=CHEAP_AT_THREE, fleet=None, **options):
    options = {"timezone": OSLO, "day": "2025-02-12", "method": "deterministic", **options}
    return evagg.plan(sessions(*rows), table, lossless("a") if fleet is None else fleet, **options)


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "Europe/London", "Europe/Helsinki"])
@pytest.mark.parametrize(("day", "hours"), [("2025-02-12", 24), ("2025-03-30", 23), ("2025-10-26", 25)])
def test_the_bid_is_for_one_whole_day_of_the_coupled_auction(zone, day, hours):
    result = plan(timezone=zone, day=day, market_step=60, method="smart")
    assert result.bid[["market_day", "period"]].values.tolist() == [[day, hour + 1] for hour in range(hours)]
    assert result.purchase["start"][0] == pd.Timestamp(day, tz="Europe/Brussels")
    assert (result.summary["day"], result.bought_kwh) == (day, near(4))


def test_the_gate_closes_at_11_in_lisbon():
    def bought_kwh(end):
        return plan([*NIGHTS, ("b", "2025-02-11 06:00", f"2025-02-11 {end}", 9)], timezone="Europe/Lisbon").bought_kwh

    assert bought_kwh("11:40") == near(4) != bought_kwh("10:40")


@pytest.mark.parametrize("method", ["deterministic", "robust", "pooled", "smart"])
def test_an_hourly_bid_shuns_the_cheap_hour_in_which_the_cars_leave(method):
    table = prices(by_hour=lambda hour: {13: 10, 12: 20}.get(hour, 50))
    result = plan(nightly("a", days("2025-01-01", 50), "08:00", "13:30", 2), table, method=method, market_step=60)
    usable_kwh = result.purchase_kw[32:54].clip(None, 4).sum() / 4
    assert usable_kwh == pytest.approx(2, abs=1e-3)
    assert result.purchase_kw.tolist() == near(np.repeat(1000 * result.bid["power_mw"], 4).tolist())


@pytest.mark.parametrize("step", [15, 60])
def test_the_purchase_is_the_bid_in_lots(step):
    result = plan(nightly("a", days("2025-01-01", 50), kwh=5.3), lot_mw=0.001, step=step)
    assert np.repeat(result.purchase_kw, step // 15).tolist() == near((1000 * result.bid["power_mw"]).tolist())
    assert result.purchase_kw.tolist() == near(result.purchase_kw.round().tolist())
    assert "too small" not in "".join(result.notes)
    assert "too small for a lot of 0.1 MW" in "".join(plan(lot_mw=0.1).attention)


def test_a_stale_export_is_not_bid_on_silently_and_a_fresh_one_is_quiet():
    first = (date.today() - timedelta(45)).isoformat()
    table, rows = prices(first, 50), nightly("a", days(first, 47), "09:00", "10:00", 4)
    assert "is over" in "".join(plan(rows[:35], table, day=None).attention)
    assert plan(rows, table, day=date.today() + timedelta(2)).attention == []


ORDER = {"bid_format": "nordpool", "portfolio": "P"}
BUS = {"rows": nightly("a", days("2025-01-01", 315), kwh=200), "fleet": lossless("a", max_kw=200).assign(max_kwh=900)}


def test_a_curve_order_from_the_settings(tmp_path):
    plan(**BUS, bid_format="nordpool", market_step=60, area="NO1", portfolio="Depot", out=tmp_path)
    order = json.loads((tmp_path / "order.json").read_text())
    assert [order[key] for key in ("auctionId", "portfolio", "areaCode")] == ["NOR_H_DA_1-20250211", "Depot", "NO1"]
    assert [curve["contractId"] for curve in order["curves"]] == [f"NOR_H_DA_1-20250212-{n:02}" for n in range(1, 25)]
    assert order["curves"][3]["curvePoints"] == [{"price": -500, "volume": 0.2}, {"price": 4000, "volume": 0.2}]


def test_a_sale_is_a_negative_volume():
    table = prices(by_hour=lambda hour: {23: 900, 3: 20, 4: 21}.get(hour, 50))
    result = plan(**BUS, table=table, method="smart", v2g=True, depth_kwh=100, market_step=60, **ORDER, area="NO1")
    assert result.order["curves"][23]["curvePoints"][0]["volume"] < 0


def auction(tmp_path, day="2025-10-26"):
    edges = iso(pd.date_range(pd.Timestamp(day, tz=OSLO), periods=26, freq="h").tz_convert("UTC"))
    contracts = [{"id": f"c{n}", "deliveryStart": edges[n], "deliveryEnd": edges[n + 1]} for n in range(25)]
    described = {
        "id": "the-auction",
        "portfolios": [{"name": None}, {"name": "Depot", "currency": "eur "}],
        "contracts": [{"areaCode": area, "contracts": contracts[::-1]} for area in ("NO1", "NO2")],
        "currencies": [
            {"currencyCode": code, "minPrice": -each, "maxPrice": 7 * each}
            for code, each in (("NOK", 6600), ("EUR", 600))
        ],
    }
    return {"auction": write(tmp_path, "auction.json", json.dumps(described)), "bid_format": "nordpool"}


def test_the_exchanges_own_contracts_and_limits_come_first(tmp_path):
    order = plan(**BUS, day="2025-10-26", market_step=60, area="NO2", min_price=-1, **auction(tmp_path)).order
    assert (order["auctionId"], order["portfolio"], order["curves"][4]["contractId"]) == ("the-auction", "Depot", "c4")
    assert order["curves"][4]["curvePoints"] == [{"price": -600, "volume": 0.2}, {"price": 4200, "volume": 0.2}]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"area": "SE3"}, "one of: NO1, NO2"), ({"day": "2025-02-12"}, "no contract from 2025-02-12 00:00")],
)
def test_an_auction_that_does_not_fit_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        plan(**BUS, **{"day": "2025-10-26", "market_step": 60, "area": "NO1", **options}, **auction(tmp_path))


def test_a_zone_is_an_area_by_its_code_and_germany_is_none():
    order = plan(**BUS, **ORDER, day="2025-10-20", zone="10YNO-3--------J").order
    assert (order["areaCode"], order["auctionId"]) == ("NO3", "NOR_QH_DA_1-20251019")
    with pytest.raises(evagg.InputError, match="Give --area AMP"):
        plan(**BUS, **ORDER, day="2025-10-20", zone="DE-LU")


def test_an_hourly_bid_goes_to_the_one_auction_as_quarter_hours():
    result = plan(**BUS, day="2025-10-26", market_step=60, **ORDER, area="no1")
    volumes = [curve["curvePoints"][0]["volume"] for curve in result.order["curves"]]
    assert volumes == pytest.approx(np.repeat(result.bid["power_mw"], 4).tolist())
    assert (result.order["areaCode"], result.order["curves"][-1]["contractId"]) == ("NO1", "NOR_QH_DA_1-20251026-100")


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"area": "NO1", "portfolio": ""}, "Give --portfolio"),
        ({"area": "NL", "auction_product": "NOR_QH_DA_1"}, "NL is not traded in"),
        ({"area": "NO1", "lot_mw": 0.03}, "trades in lots of 0.1 MW"),
        ({"area": "NO1", "market_timezone": "UTC"}, "from midnight in CET"),
    ],
)
def test_an_order_that_the_exchange_could_not_take_is_refused(options, warning):
    with pytest.raises(evagg.InputError, match=warning):
        plan(**BUS, **{"day": "2025-10-20", **ORDER, **options})


def test_an_area_that_is_not_known_here_is_only_warned_of():
    assert "The area ES is in none" in " ".join(plan(**BUS, **ORDER, day="2025-10-20", area="ES").notes)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"area": "NO2"}, "'Depot' may trade in NO1, and not in NO2"),
        ({"area": "NO1"}, "may order from -0.1 to 0.1 MW in NO1, and not 0.2 MW"),
        ({"area": "NO1", "portfolio": "Yard"}, "'Yard' is not in the auction"),
    ],
)
def test_an_order_is_held_against_its_portfolio(tmp_path, options, warning):
    given = auction(tmp_path)
    described = json.loads(given["auction"].read_text())
    described["portfolios"][1]["areas"] = [{"code": "NO1", "curveMinVolumeLimit": -0.1, "curveMaxVolumeLimit": 0.1}]
    given["auction"].write_text(json.dumps(described))
    with pytest.raises(evagg.InputError, match=warning):
        plan(**BUS, day="2025-10-26", market_step=60, **options, **given)
