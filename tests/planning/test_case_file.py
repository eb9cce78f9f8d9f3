import json
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

import evagg
from evagg import InputError
from evagg.planning.case_file import case_chunks, read_case
from support import ROOT, near

STORED = ROOT / "tests" / "formats" / "2" / "case.json"


def written(case):
    return json.loads(b"".join(case_chunks(case)))


@pytest.mark.parametrize("method", ["deterministic", "robust"])
def test_files_of_format_2_still_open(method):
    """The depot's 3 kW let car a buy 3 kWh, drive one and sell two; car b buys its two."""
    plan = evagg.solve(STORED, method=method)
    assert plan.purchase_kw == near([5, 5, -2, -2])
    assert plan.objective == near(5 * (0.1 + 0.02) + 2 * (0.03 - 0.5))


def test_all_that_is_read_is_written_again():
    case = read_case(STORED)
    assert (case.notes, case.market) == ((), ZoneInfo("Europe/Brussels"))
    assert case.data["continues"].values.tolist() == [0, 1, 0, 1]
    assert case.data["site_load_kw"].dims == ("site", "period")
    assert written(case) == json.loads(STORED.read_text()) | {"format": 3}


def test_uneven_products_are_kept():
    case = read_case(STORED)
    uneven = replace(case, data=case.data.assign(continues=("period", [0, 0, 1, 1])))
    assert read_case(written(uneven)).data["continues"].values.tolist() == [0, 0, 1, 1]


def test_sessions_may_come_in_any_order_of_sites():
    def scenario(*sites):
        sessions = [{"need_kwh": kwh, "window_kw": [4] * 4, "site": site} for kwh, site in enumerate(sites, 1)]
        return {"weight": 0.5, "sessions": sessions}

    scenarios = [scenario("office", "depot"), scenario("depot", "depot", "office")]
    data = read_case(json.loads(STORED.read_text()) | {"scenarios": scenarios}).data
    assert data["session_site"].values.tolist() == [1, 0, 0]
    assert data["need_kwh"].values.tolist() == [[1, 2, 0], [3, 1, 2]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, "format 4, and this release reads up to 3. Upgrade"),
        ({"sites": [{"id": "Depot"}]}, "vehicle 'a': the site 'depot' is not in sites .it has Depot."),
        ({"sites": None}, "the site 'depot' is not in sites .there are none."),
        ({"sites": [{"id": "depot"}] * 2}, "2 sites have the id 'depot'"),
        ({"sites": [{"limit_kw": [1] * 4}]}, "site number 1 has no id"),
        ({"sites": [{"id": "depot", "limit_kw": 3}]}, "site 'depot': limit_kw must be a list of 4 numbers"),
        ({"sites": [{"id": "depot", "limit_kw": [1, -1, 1, 1]}]}, "limit_kw must be a list of 4 numbers from 0"),
        ({"fee_per_kwh": [1]}, "fee_per_kwh must be a list of 4"),
        ({"wear_per_kwh": -1}, "wear_per_kwh must be a number from 0"),
        ({"market_step": 45}, "whole number of periods, which last 30 minutes"),
        ({"market_timezone": 1}, "market_timezone must be like"),
        ({"forecast": []}, "forecast must be an object"),
        ({"forecast": {"load_kw": [1, 2]}}, "load_kw in forecast must be a number, a list of 4"),
        ({"forecast": {"load_kw": "much"}}, "load_kw in forecast must be"),
        ({"forecast": {"step_hours": -1}}, "forecast may not hold step_hours"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(InputError, match=message):
        read_case(json.loads(STORED.read_text()) | change)
