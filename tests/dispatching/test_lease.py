"""What `dispatch` writes for chargers with limits of their own, and so that cars charge if it stops."""

from datetime import datetime

import pandas as pd
import pytest

import evagg
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit

AT = "2025-03-11T09:00+01:00"
NOW = int(datetime.fromisoformat(AT).timestamp())
HOURS = pd.date_range(AT, periods=9, freq="h")
BOUGHT = pd.DataFrame({"start": HOURS[:-1], "end": HOURS[1:], "power_kw": 30})
CAR = {"vehicle": "van", "charge_point": "a", "departure": "2025-03-11T17:00+01:00", "energy_kwh": 60, "max_kw": 11.04}


def dispatch(transaction="7", **options):
    cars = pd.DataFrame([{**CAR, "phases": 3, "transaction": transaction}])
    return evagg.dispatch(BOUGHT, cars, at=AT, timezone="Europe/Berlin", **{"site_limit_kw": 12, **options})


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("level", [0, 1])
def test_under_a_lease_every_socket_falls_back_after_every_profile_has_ended(version, level):
    result = dispatch(ocpp=version, lease_minutes=40, fallback_amps=8, max_stack_level=level, out="out")
    post = SimulatedChargePoint("a", version, lambda: NOW, sockets=2)
    post.able["level"], post.visits[1] = level, Visit("van", 60, transaction=7 if version == "1.6" else "7")
    summary = result.summary
    for request in (summary["guard"], summary["lease"], *(each["request"] for each in summary["profiles"])):
        assert post._install(request)
    allowed_kw = [[post.limit_kw(socket, NOW + 60 * minutes) for socket in (1, 2)] for minutes in (0, 39, 40, 10**6)]
    assert allowed_kw == [pytest.approx(each) for each in ([11.04, 0], [0, 0], [5.52, 5.52], [5.52, 5.52])]
    assert "lease.json" in [file.name for file in result.files]
    assert not result.attention


def test_under_a_limit_cars_charge_if_runs_stop_without_any_option():
    for transaction in ("7", ""):
        summary = dispatch(transaction, ocpp="1.6").summary
        post = SimulatedChargePoint("a", "1.6", lambda: NOW, sockets=2)
        own = (each["request"] for each in summary["guards"] + summary["leases"] + summary["profiles"])
        post.visits[1] = Visit("van", 60, transaction=7)
        for request in (summary["guard"], summary["lease"], *own):
            assert post._install(request)
        assert [post.limit_kw(socket, NOW) for socket in (1, 2)] == pytest.approx([11.04, 0])
        assert [post.limit_kw(socket, NOW + 86_400) for socket in (1, 2)] == pytest.approx([4.14, 4.14])


def test_where_not_all_fallbacks_fit_the_charge_points_that_do_get_theirs():
    circuits = pd.DataFrame(
        {"name": ["main", "a", "b", "c"], "parent": ["", *3 * ["main"]], "limit_amps": [16, *3 * [None]]}
    )
    summary = dispatch(ocpp="1.6", circuits=circuits, site_limit_kw=None).summary

    def amps(request):
        return request["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"][-1]["limit"]

    assert amps(summary["guard"]) == amps(summary["lease"]) == 0
    assert {each["charge_point"]: amps(each["request"]) for each in summary["leases"]} == {"a": 6, "b": 6}


def test_a_connector_with_a_default_of_its_own_gets_an_endless_guard_of_its_own():
    summary = dispatch("", ocpp="1.6", max_stack_level=2).summary
    (own,) = (each["request"] for each in summary["guards"])
    assert own["connectorId"] == 1
    assert own["csChargingProfiles"] == summary["guard"]["csChargingProfiles"] | {"chargingProfileId": 50001}
    assert summary["profiles"][0]["request"]["csChargingProfiles"]["stackLevel"] == 2
    assert dispatch(ocpp="1.6").summary["guards"] == []


def test_ids_begin_where_the_chargers_own_end():
    summary = dispatch(ocpp="2.1", first_profile_id=26).summary
    assert [each["request"]["chargingProfile"]["id"] for each in summary["cuts"] + summary["profiles"]] == [26, 26]


@pytest.mark.parametrize(
    ("meter", "left_amps"),
    [({}, 25 - 1.2 * 10), ({"line_margin": 0}, 25 - 10), ({"site_load_amps": "4,17,9"}, 25 - 17)],
)
def test_a_building_counts_against_the_main_fuse(meter, left_amps):
    circuits = pd.DataFrame({"name": ["main", "a"], "parent": ["", "main"], "limit_amps": [25, None]})
    sites = pd.DataFrame({"site": ["yard"], "limit_kw": [100]})
    result = dispatch(circuits=circuits, sites=sites, site_load_kw=6.9, **meter)
    assert result.cars["power_kw"].tolist() == [pytest.approx(0.69 * left_amps)]
