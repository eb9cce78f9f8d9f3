"""Two cars of 4 kW that each need 4 kWh in four hours, at a flat price, beside a building that draws 10 kW."""

import json

import pandas as pd
import pytest

from evagg.cli.text import describe
from support import (
    EXAMPLES,
    OSLO,
    backtest_told_all,
    days,
    invoke,
    lossless,
    near,
    nightly,
    prices,
    sessions,
    sweep_told_all,
)

DATES = days("2025-01-01", 40)
HISTORY = sessions(*nightly("a", DATES, "10:00", "14:00", 4), *nightly("b", DATES, "10:00", "14:00", 4))
SITE = {
    "history": HISTORY,
    "prices": prices(by_hour=lambda hour: 100),
    "fleet": lossless("a", "b"),
    "sites": pd.DataFrame({"site": ["yard"], "limit_kw": [100], "load_kw": [10]}),
    "timezone": OSLO,
    "start": "2025-02-03",
    "days": 1,
    "method": "smart",
    "contract": "spot",
    "fee": 0.05,
    "peak_price": 28,  # 1 EUR a kW and day, in February
}


def row(text, name):
    return next(line for line in text.splitlines() if line.startswith(f"  {name}")).removeprefix(f"  {name}").split()


def test_the_bill_is_given_by_part_and_nothing_speaks_of_a_purchase(tmp_path):
    result = backtest_told_all(**SITE, out=tmp_path / "out")
    text, page = describe(result), (tmp_path / "out" / "report.html").read_text()
    assert row(text, "on arrival")[:4] == ["0.80", "0.40", "8.00", "9.20"]
    assert row(text, "with hindsight")[:5] == ["0.80", "0.40", "2.00", "3.20", "6.00"]
    assert row(text, "yard")[::2] == ["18.0", "12.0"]
    assert len(text.splitlines()) <= 25
    assert not any("overstated" in note for note in result.notes)
    assert "on arrival: a peak of 18 kW" in page
    said = (describe(result, verbose=True) + page.partition("Inputs and settings")[0]).lower()
    assert not [word for word in ("spread", "purchase", "bought") if word in said]


@pytest.mark.parametrize(
    ("told", "words"),
    [
        ({"departures": "unknown"}, "learnt departures from the history, and knew their needs"),
        ({"departures": "unknown", "needs": "unknown"}, "and learnt their needs"),
    ],
)
def test_the_answer_says_what_dispatch_was_told(told, words):
    assert words in " ".join(describe(backtest_told_all(**SITE, **told)).split())


def test_no_connection_wins_by_starving_the_cars():
    result = sweep_told_all(**SITE, vary="site-limit-kw=1,2,8")
    assert result.points["market_cost"].idxmin() == 0
    found = result.summary["connection"]
    assert (found["site_limit_kw"], found["market_cost"]) == (2, near(3.2))
    assert "missing is 2 kW" in " ".join(describe(result).split())
    assert not any("misses 0.0 kWh" in note for note in result.notes)


def test_the_service_asked_for_decides_which_connections_count():
    assert sweep_told_all(**SITE, missing_share=0.3, vary="site-limit-kw=1,1.5").connection["site_limit_kw"] == 1.5
    unserved = sweep_told_all(**SITE, missing_share=0.01, vary="site-limit-kw=1,1.5")
    assert unserved.connection["site_limit_kw"] is None
    assert "no connection" in describe(unserved)


@pytest.mark.slow
def test_a_backtest_of_all_methods_goes_on_without_one_that_has_no_plan():
    flags = ["--config", EXAMPLES / "evagg.toml", "--start", "2025-02-04", "--days", 1, "--site-limit-kw", 1]
    result = invoke("backtest", *flags, "--method", "all", "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, list(summary["left_out"]), len(summary["methods"])) == (0, ["robust"], 4)
    assert "No robust plan for 2025-02-04" in result.stderr
    assert invoke("backtest", *flags, "--method", "robust").exit_code == 1


def test_dispatch_says_why_and_keeps_a_long_list_for_verbose(tmp_path):
    cars = pd.DataFrame({"vehicle": [f"car{n}" for n in range(30)], "energy_kwh": 0, "departure": "2025-02-10T07:00"})
    cars.to_csv(tmp_path / "cars.csv", index=False)
    flags = ["--contract", "spot", "--plugged", "cars.csv", "--prices", EXAMPLES / "prices.csv"]
    flags += ["--at", "2025-02-10T00:00+01:00"]
    assert invoke("dispatch", *flags).stdout.count("is full") == 12
    assert invoke("dispatch", *flags, "--verbose").stdout.count("is full") == 30


def test_the_share_that_may_go_missing_is_not_taken_for_the_share_that_did():
    points = sweep_told_all(**SITE, site_limit_kw=1, vary="missing-share=0.01,0.05").points
    assert points["missing_share"].tolist() == [0.01, 0.05]
    assert points["missed_share"].tolist() == near([0.5, 0.5])


def test_cars_that_came_before_the_window_do_not_all_start_as_it_opens():
    """They come two hours apart and take an hour at 4 kW, beside a building of 10: the peak on arrival is 14 kW."""
    in_turn = sessions(*nightly("a", DATES, "18:00", "07:00", 4), *nightly("b", DATES, "20:00", "07:00", 4))
    assert backtest_told_all(**SITE | {"history": in_turn, "days": 2}).sites[0]["import_peak_kw"]["arrival"] == 14
