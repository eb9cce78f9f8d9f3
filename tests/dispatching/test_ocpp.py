"""Profiles go over a WebSocket on loopback to a charge point of the `ocpp` package, which validates them."""

import asyncio
import json
from importlib import import_module

import numpy as np
import pytest
import websockets
from ocpp.routing import on

import evagg
from evagg import InputError
from support import EXAMPLES, MIDNIGHT, plugged, purchase, robust_plan

VERSIONS = {"1.6": "ocpp.v16", "2.0.1": "ocpp.v201"}


def accepted_schedules(version, requests):
    package, schedules = import_module(VERSIONS[version]), []

    class Charger(package.ChargePoint):
        @on("SetChargingProfile")
        def accept(self, cs_charging_profiles=None, charging_profile=None, **_):
            schedule = (cs_charging_profiles or charging_profile)["charging_schedule"]
            schedules.append(schedule if version == "1.6" else schedule[0])
            return package.call_result.SetChargingProfile(status="Accepted")

    async def charge_point(socket):
        async for message in socket:
            await Charger("charger", socket).route_message(message)

    async def central_system():
        async with (
            websockets.serve(charge_point, "127.0.0.1", 0) as server,
            websockets.connect(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", proxy=None) as socket,
        ):
            for number, request in enumerate(requests):
                await socket.send(json.dumps([2, str(number), "SetChargingProfile", request]))
                assert json.loads(await socket.recv()) == [3, str(number), {"status": "Accepted"}]

    asyncio.run(asyncio.wait_for(central_system(), 30))
    return schedules


def kw_by_second(schedule):
    periods = schedule["charging_schedule_period"]
    watts = [
        float(p["limit"]) * (230 * p["number_phases"] if schedule["charging_rate_unit"] == "A" else 1) for p in periods
    ]
    return np.repeat(watts, np.diff([*(p["start_period"] for p in periods), schedule["duration"]])) / 1000


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("unit", ["A", "W"])
@pytest.mark.parametrize("max_periods", [24, 3])
def test_the_accepted_profile_delivers_the_need(tmp_path, version, unit, max_periods):
    cars = plugged(
        ("a", 9.3, 400, 7.4), ("b", 17, 455, 11), charge_point="box", connector=[1, 2], transaction=["17", ""]
    )
    bought = purchase([0.6, 3, 9.7, 0, 12.1, 0.2, 5, 0] * 4)
    result = evagg.dispatch(
        bought, cars, at=MIDNIGHT, ocpp=version, ocpp_unit=unit, max_periods=max_periods, out=tmp_path
    )
    schedules = accepted_schedules(
        version, [json.loads((tmp_path / profile.file).read_text()) for profile in result.profiles]
    )
    for schedule, (need_kwh, floor_kw, max_kw) in zip(schedules, [(9.3, 1.38, 7.4), (17, 4.14, 11)], strict=True):
        power_kw, limits = (
            kw_by_second(schedule),
            [period["limit"] for period in schedule["charging_schedule_period"]],
        )
        assert schedule["start_schedule"] == "2025-01-14T23:00:00Z"
        assert need_kwh - 0.02 <= power_kw.sum() / 3600 <= need_kwh * 1.02
        assert floor_kw - 1e-9 <= power_kw[power_kw > 0].min() <= power_kw.max() <= max_kw
        assert len(limits) <= max_periods
        assert all(np.diff(limits))


def test_rounding_and_merging_stay_under_the_site_limit():
    cars = plugged(*((name, 7.7, 240, 7.4) for name in "abcde"))
    result = evagg.dispatch(purchase([12, 5] * 8), cars, at=MIDNIGHT, ocpp="1.6", site_limit_kw=10, max_periods=5)
    assert sum(map(kw_by_second, accepted_schedules("1.6", [p.request for p in result.profiles]))).max() <= 10 + 1e-6


@pytest.mark.parametrize("version", VERSIONS)
def test_a_day_ahead_schedule(tmp_path, version):
    plan = robust_plan(
        EXAMPLES / "sessions.csv",
        EXAMPLES / "prices.csv",
        EXAMPLES / "fleet.csv",
        timezone="Europe/Madrid",
        out=tmp_path,
    )
    result = evagg.profiles(tmp_path / "schedule.csv", ocpp=version)
    planned_kwh = plan.by_vehicle["charge_kw"].sum("period").values / 4
    assert ((plan.schedule["power_kw"] > 0) & (plan.schedule["power_kw"] < 1.38)).any()
    for schedule, kwh in zip(
        accepted_schedules(version, [p.request for p in result.profiles]), planned_kwh, strict=True
    ):
        power_kw = kw_by_second(schedule)
        assert power_kw.sum() / 3600 == pytest.approx(kwh, rel=0.02)
        assert not ((power_kw > 0) & (power_kw < 1.38 - 1e-9)).any()


def test_names_stay_inside_the_folder_and_earlier_profiles_go(tmp_path):
    evagg.dispatch(purchase([4]), plugged(("old", 1, 60, 4)), at=MIDNIGHT, ocpp="1.6", out=tmp_path)
    cars = plugged(*((name, 1, 60, 4) for name in ("../x", "__/x", "CON", "con")))
    evagg.dispatch(purchase([4]), cars, at=MIDNIGHT, ocpp="1.6", out=tmp_path)
    assert len({path.name.lower() for path in (tmp_path / "ocpp").iterdir()}) == len(list(tmp_path.rglob("car-*"))) == 4


def test_a_transaction_must_fit_its_version():
    with pytest.raises(InputError, match=r"line 1: transaction 'tx-1' must be a whole number in OCPP 1\.6"):
        evagg.dispatch(purchase([4]), plugged(("a", 1, 60, 4), transaction="tx-1"), at=MIDNIGHT, ocpp="1.6")
