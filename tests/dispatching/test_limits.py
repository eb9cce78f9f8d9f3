"""Sites, circuits and the sending order, judged from the requests alone by the closed loop's charge points."""

import json
from random import Random

import numpy as np
import pandas as pd
import pytest
from dispatching.closed_loop.loop import circuits_of
from dispatching.closed_loop.site import Fuses, Site, Visit
from dispatching.closed_loop.stations import Profile, Station
from ocpp.charge_point import camel_to_snake_case

import evagg
from evagg import InputError
from support import MIDNIGHT, OSLO, near, plugged, prices, purchase

START = int(MIDNIGHT.timestamp())


def send(station, request):
    stated = camel_to_snake_case(request)
    socket = stated.get("connector_id", stated.get("evse_id"))
    assert station.install(Profile(socket, stated.get("cs_charging_profiles") or stated["charging_profile"]))


def powers_now(result):
    return [car["power_kw"] for car in result.summary["cars"]]


@pytest.mark.parametrize(
    ("lines", "now_kw"),
    [("L1", [3.68, 0]), ("", [3.68, 0]), ("L2", [3.68, 3.68])],
)
def test_cars_on_one_line_share_its_fuse_and_unknown_wiring_counts_against_every_line(lines, now_kw):
    cars = plugged(("a", 7, 60, 7.4), ("b", 7, 120, 7.4), phases=1, circuit="post", lines=["L1", lines])
    fuse = pd.DataFrame({"name": ["post"], "limit_amps": 16})
    result = evagg.dispatch(purchase([30] * 8), cars, at=MIDNIGHT, circuits=fuse)
    assert sum(powers_now(result)) == near(sum(now_kw))


@pytest.mark.parametrize("min_amps", [0, 6])
def test_in_an_overload_a_car_on_one_line_does_not_leave_the_other_two_idle(min_amps):
    cars = plugged(("one", 30, 180, 7.4), ("three", 34, 180, 11.04), phases=[1, 3], circuit="post", lines="L1 L2 L3")
    fuse = pd.DataFrame({"name": ["post"], "limit_amps": 16})
    result = evagg.dispatch(purchase([30] * 12), cars, at=MIDNIGHT, circuits=fuse, min_amps=min_amps)
    assert result.summary["delivered_kwh"] == near(3 * 16 * 0.23 * 3)


@pytest.mark.parametrize("seed", range(12))
def test_cars_that_some_schedule_serves_within_the_fuses_are_all_served(seed):
    """The needs are what a random schedule gives that fills the fullest line in every period."""
    random = np.random.default_rng(seed)
    phases, line, periods = np.array([1, 1, 1, 3, 3]), random.integers(0, 3, 5), random.integers(3, 9, 5)
    amps = random.uniform(0, 1, (5, 8)) * (np.arange(8) < periods[:, None])
    on_line = (phases == 3) | (line == np.arange(3)[:, None])
    amps *= 16 / np.maximum((on_line @ amps).max(axis=0), 1e-9)
    needs_kwh = amps.sum(axis=1) * phases * 0.23 / 4
    lines = ["L1 L2 L3" if count == 3 else f"L{each + 1}" for count, each in zip(phases, line, strict=True)]
    stays = zip("abcde", needs_kwh, (15 * periods).tolist(), 3.68 * phases, strict=True)
    cars = plugged(*stays, phases=phases, circuit="post", lines=lines)
    fuse = pd.DataFrame({"name": ["post"], "limit_amps": 16})
    result = evagg.dispatch(purchase([2] * 8), cars, at=MIDNIGHT, circuits=fuse, min_amps=0)
    assert result.summary["missing_kwh"] == 0
    drawn_amps = on_line @ (result.setpoints.power_kw / 0.23 / phases[:, None])
    assert drawn_amps.max() <= 16 + 1e-6


def test_a_limit_under_the_floor_is_named_as_the_cause():
    cars = plugged(("one", 20, 60, 3.7), ("three", 20, 60, 11), phases=[1, 3])
    one, three = evagg.dispatch(purchase([3] * 4), cars, at=MIDNIGHT, site_limit_kw=3).attention
    assert "less than the 4.14 kW at which a charger starts" in three
    assert "cannot finish" in one
    assert "charger starts" not in one


@pytest.mark.parametrize("seed", range(8))
def test_no_line_is_ever_over_its_fuse_through_the_floor_rounding_and_merging(seed):
    random, v2g = Random(seed), seed % 2 == 1
    site = Site({post: Station("2.1") for post in ("p", "q", "r")}, Fuses(17, 32, 25, 16), START)
    for number, (post, socket) in enumerate(random.sample([(post, n) for post in "pqr" for n in (1, 2)], 4), 1):
        phases, leaves = random.choice([1, 3]), START + 60 * random.randint(50, 240)
        stay = 7.4 if phases == 1 else 11, random.uniform(0.2, 6), START, leaves, leaves
        site.plug_in(Visit(f"car-{number}", post, socket, phases, *stay, transaction=number))
    visits = list(site.plugged)
    cars = plugged(*((each.vehicle, each.need_kwh, (each.says - START) // 60, each.max_kw) for each in visits))
    cars = cars.assign(level_kwh=0, transaction=[1, 2, 3, 4], charge_point=[each.post for each in visits])
    cars = cars.assign(connector=[each.socket for each in visits], phases=[each.phases for each in visits])
    bought = purchase([-9 * v2g, *(random.choice([-9 * v2g, 0.5, 3, 20]) for _ in range(15))])
    options = {"v2g": v2g, "depth_kwh": 2, "ocpp": "2.1", "max_periods": 5, "site_limit_kw": 17, "lease_minutes": 0}
    result = evagg.dispatch(bought, cars, at=MIDNIGHT, circuits=circuits_of(site), **options)
    for profile in result.profiles:
        send(site.stations[profile.charge_point], profile.request)
    while site.plugged:
        site.pass_a_minute()
    assert 0.5 < max(site.fullest.values()) <= 1 + 1e-6
    assert min(each.lowest_kwh for each in visits) >= -2 - 1e-3
    gives_way_to_a_driver = seed == 1  # its discharge would leave a car 0.04 kWh short
    assert any(each.exported_kwh for each in visits) == (v2g and not gives_way_to_a_driver)
    for visit, car in zip(visits, result.summary["cars"], strict=True):
        assert visit.lacked_kwh <= car["missing_kwh"] + 0.1 or "cut short" in "".join(result.notes)


def test_each_site_has_its_own_limit_and_an_unknown_one_counts_against_all():
    cars = plugged(*((name, 20, 600, 7) for name in "abcd"), phases=1, site=["", "south", "south", "west"])
    sites = pd.DataFrame({"site": ["north", "south"], "limit_kw": [5, 20]})
    fleet = pd.DataFrame({"vehicle": ["a"], "site": "north", "max_kw": 7})
    result = evagg.dispatch(purchase([50] * 40), cars, at=MIDNIGHT, sites=sites, fleet=fleet)
    assert powers_now(result) == near([5, 7, 7, 0])
    assert {site["site"]: site["peak_kw"] for site in result.summary["sites"]} == near(
        {"north": 5, "south": 14, "west": 5}
    )
    assert ["the site 'west'" in line for line in result.attention] == [True]


def test_a_limit_that_falls_within_a_purchases_period():
    sites = pd.DataFrame({"site": "a", "from": ["", "00:30"], "to": ["", "01:00"], "limit_kw": [7, 2]})
    hour = purchase([9]).assign(end="2025-01-15T01:00+01:00")
    result = evagg.dispatch(hour, plugged(("a", 9, 60, 7)), at=MIDNIGHT, sites=sites, timezone=OSLO)
    assert result.schedule["power_kw"].tolist() == near([7, 7, 2, 2])


def test_an_overstayer_is_named_served_and_counted():
    cars = plugged(("late", 5, -30, 11), ("full", 0, -30, 11), ("due", 9, 300, 11), phases=3)
    result = evagg.dispatch(purchase([30] * 8), cars, at=MIDNIGHT, site_limit_kw=11, ocpp="1.6", ocpp_unit="W")
    assert [car["energy_kwh"] for car in result.summary["cars"]] == near([9, 0, 5])
    assert len(result.profiles) == 3
    assert result.summary["peak_kw"] == near(11)
    assert ["'late': it should have left" in line for line in result.attention] == [True]


def two_runs(tmp_path, later, **options):
    """At first `a` has 11 kW to itself."""

    def run(minute, *cars, **more):
        cars = plugged(*cars, phases=1, charge_point=[car[0] for car in cars]).assign(**more.pop("columns", {}))
        at = MIDNIGHT + pd.Timedelta(minutes=minute)
        return evagg.dispatch(purchase([11] * 24), cars, at=at, site_limit_kw=11, ocpp="1.6", ocpp_unit="W", **more)

    first = run(0, ("a", 30, 180, 11), ("b", 4, 360, 4), out=tmp_path)
    stations = {name: Station("1.6") for name in "ab"}
    for profile in first.profiles:
        send(stations[profile.charge_point], first.summary["guard"])
        send(stations[profile.charge_point], profile.request)
    (tmp_path / "sent.json").write_text(json.dumps(first.summary))
    return stations, run(15, *later, **options)


def allowed_kw(stations):
    return np.array([[each.allowed_kw(1, START + 900 * n, 1) for n in range(1, 200)] for each in stations.values()])


SWAP = ("a", 27.25, 360, 11), ("b", 4, 75, 4)


def test_a_cut_goes_before_a_rise_even_if_it_leaves_more_power(tmp_path):
    _, result = two_runs(tmp_path, SWAP, out=tmp_path)
    assert (powers_now(result), [each.vehicle for each in result.profiles]) == (near([7, 4]), ["a", "b"])


@pytest.mark.parametrize("is_known", [True, False])
def test_after_every_request_the_limit_holds_at_all_later_times(tmp_path, is_known):
    stations, result = two_runs(tmp_path, SWAP, sent=tmp_path / ("sent.json" if is_known else "none.json"))
    for number, each in enumerate([*result.requests.cuts, *reversed(result.profiles)], 1):
        send(stations[each.charge_point], each.request)
        assert allowed_kw(stations).sum(axis=0).max() <= 11 + 1e-9
        if number == len(result.requests.cuts):
            assert allowed_kw(stations)[:, 0] == near([7 * is_known, 0])


def test_a_charger_that_is_offline_keeps_its_profile_and_the_others_make_way(tmp_path):
    _, result = two_runs(tmp_path, SWAP, sent=tmp_path / "sent.json", columns={"control": ["offline", "yes"]})
    assert (powers_now(result), [each.vehicle for each in result.profiles]) == (near([11, 0]), ["b"])
    assert {each["charge_point"] for each in result.summary["allowances"]} == {"a", "b"}


def test_a_default_that_outlives_its_car_is_cut(tmp_path):
    stations, result = two_runs(tmp_path, SWAP[1:], sent=tmp_path / "sent.json", lease_minutes=0)
    for cut in result.requests.cuts:
        send(stations[cut.charge_point], cut.request)
    assert not allowed_kw(stations)[0].any()


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_three_days_and_a_transaction_live_side_by_side(version):
    station = Station(version, transactions={1: 7})
    for day in range(3):
        schedule = purchase([2 + day] * 96, 1440 * day).assign(vehicle="a")
        send(station, evagg.profiles(schedule, ocpp=version, ocpp_unit="W").profiles[0].request)
    for kwh in (6, 7):
        car = plugged(("a", kwh, 60, kwh), transaction="7")
        send(station, evagg.dispatch(purchase([0]), car, at=MIDNIGHT, ocpp=version, ocpp_unit="W").profiles[0].request)
    assert [station.allowed_kw(1, START + 3600 * hour, 1) for hour in (0, 2, 25, 71)] == [7, 2, 3, 4]
    assert len(station.profiles) == 4


def v2g(cars, **options):
    """The first hour is dear, and the others are cheap."""
    tariff = prices("2025-01-01", 16, lambda hour: 500 if hour == 0 else 10)
    options = {"prices": tariff, "timezone": OSLO, "v2g": True, "departures": "real", "depth_kwh": 5, **options}
    return evagg.dispatch(purchase([-2] * 4 + [0] * 12), cars, at=MIDNIGHT, **options)


def test_a_car_sells_what_its_depth_allows_and_buys_it_back():
    cars = plugged(*((name, 6, 240, 7) for name in "abc"), phases=1, level_kwh=[-1, 0, None], discharge_kw=[7, 0, 7])
    result = v2g(cars, min_amps=0, ocpp="2.1")
    sold_kwh = 4 * 0.95**2
    assert [car["discharged_kwh"] for car in result.summary["cars"]] == near([sold_kwh, 0, 0])
    assert [car["energy_kwh"] for car in result.summary["cars"]] == near([6 + 4 - sold_kwh, 6, 6])
    assert result.attention == ["Without a level_kwh, 1 car cannot discharge: c."]


def test_discharge_needs_levels_and_a_version_that_can_ask_for_it():
    with pytest.raises(InputError, match="no column level_kwh"):
        v2g(plugged(("a", 6, 240, 7)))
    with pytest.raises(InputError, match=r"OCPP 2\.0\.1 cannot ask for discharge"):
        v2g(plugged(("a", 6, 240, 7), level_kwh=0), ocpp="2.0.1")
    assert v2g(plugged(("a", 6, 240, 7), level_kwh=0, discharge_kw=0), ocpp="1.6").profiles


def test_a_schedule_that_discharges():
    schedule, station = purchase([-3, -3, 0, 5]).assign(vehicle="a"), Station("2.1")
    with pytest.raises(InputError, match=r"OCPP 1\.6 cannot ask for discharge"):
        evagg.profiles(schedule, ocpp="1.6")
    send(station, evagg.profiles(schedule, ocpp="2.1").profiles[0].request)
    assert [station.allowed_kw(1, START + 900 * period, 1) for period in range(4)] == [-3, -3, 0, 5]
