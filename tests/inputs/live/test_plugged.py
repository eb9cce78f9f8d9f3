"""The list of plugged-in cars as back ends export it. Each row is judged alone."""

import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import MIDNIGHT, near, plugged, purchase, write

TWO = ("a", 4, 120, 7.4), ("b", 4, 120, 7.4)


def dispatch(cars, **options):
    return evagg.dispatch(purchase([30] * 8), cars, at=MIDNIGHT, **{"ocpp": "2.0.1", **options})


def profile(result, name="a"):
    request = next(each.request for each in result.profiles if each.vehicle == name)
    return request.get("chargingProfile") or request["csChargingProfiles"]


def schedule(result, name="a"):
    return profile(result, name)["chargingSchedule"][0]


@pytest.mark.parametrize(
    ("column", "cell", "has_profile"),
    [
        ("departure", "", True),
        ("departure", "2205-01-15T07:00Z", True),
        ("departure", "2031-01-15T07:00Z", True),
        ("energy_kwh", "lots", True),
        ("energy_kwh", "-3", True),
        ("max_kw", "1", True),
        ("phases", "4", True),
        ("transaction", "1.23457E+11", True),
        ("transaction", "x" * 37, True),
        ("connector", "left", False),
        ("connector", "1", False),
        ("control", "no", False),
    ],
)
def test_a_bad_row_is_named_and_counted_and_does_not_stop_the_rest(column, cell, has_profile):
    cars = plugged(*TWO, phases=1, charge_point="box", connector=[1, 2], transaction="", control="").astype(str)
    cars.loc[1, column] = cell
    result = dispatch(cars, site_limit_kw=10, ocpp_unit="W")
    assert result.attention[0].startswith("the plugged table, line 2, 'b'")
    assert result.summary["cars"][0]["energy_kwh"] == near(4)
    assert len(result.profiles) == 1 + has_profile
    now_kw = [schedule(result, each.vehicle)["chargingSchedulePeriod"][0]["limit"] / 1000 for each in result.profiles]
    assert 7 < sum(now_kw) + 7.4 * (not has_profile) <= 10 + 1e-9


def test_a_car_beyond_control_and_without_a_rating_counts_as_the_strongest():
    cars = plugged(("a", 30, 120, 22), ("b", 4, 120, None), phases=3, control=["", "no"])
    assert [car["power_kw"] for car in dispatch(cars, site_limit_kw=30).summary["cars"]] == near([8, 22])


def test_a_row_with_too_many_cells_and_a_list_with_no_sound_row(tmp_path):
    rows = "vehicle,energy_kwh,departure\nb,4,5,2025-01-15T02:00+01:00\n"
    with pytest.raises(InputError, match="line 2: the row has more cells"):
        dispatch(write(tmp_path, "cars.csv", rows))
    result = dispatch(write(tmp_path, "cars.csv", rows + "a,4,2025-01-15T02:00+01:00\n"), phases=1)
    assert ([each.vehicle for each in result.profiles], len(result.attention)) == (["a"], 1)


@pytest.mark.parametrize(("version", "key", "numbers"), [("1.6", "connectorId", [1, 2]), ("2.1", "evseId", [2, 3])])
def test_each_version_has_its_own_address(version, key, numbers):
    result = dispatch(plugged(*TWO, charge_point="box", evse_id=[2, 3], connector_id=[1, 2]), ocpp=version)
    assert [each.request[key] for each in result.profiles] == numbers


def test_columns_that_only_share_a_name_are_left_alone():
    cars = plugged(*TWO, phases=1, connector=[1, 2], evse_id="DE*ABC*E1", line="42", control="manual", level="P2")
    result = dispatch(cars)
    assert ([each.request["evseId"] for each in result.profiles], result.attention) == ([1, 2], [])
    assert "evse_id, line, control, level" in result.notes[0]


@pytest.mark.parametrize(("version", "wanted"), [("1.6", 4107), ("2.0.1", "4107")])
def test_a_transaction_saved_as_a_decimal(version, wanted):
    result = dispatch(plugged(*TWO, transaction=["4107.0", "NaN"]), ocpp=version)
    assert [profile(result, name).get("transactionId") for name in "ab"] == [wanted, None]


def test_one_card_may_start_two_cars_and_a_repeated_row_is_one():
    cars = plugged(*[("card", 4, 120, 7.4)] * 3, phases=1, charge_point="box", connector=[1, 2, 2])
    result = dispatch(cars)
    assert [each.vehicle for each in result.profiles] == ["card (box/1)", "card (box/2)"]
    assert (result.summary["delivered_kwh"], result.attention) == (near(8), [])


def test_a_live_power_is_no_rating():
    cars = plugged(("a", 14, 120, 1.4), ("b", 20, 120, 11)).rename(columns={"max_kw": "power_kw"})
    result = dispatch(cars, ocpp=None)
    assert result.summary["missing_kwh"] == 0
    assert "'power_kw' is taken as what each car draws now" in result.notes[0]


@pytest.mark.parametrize(
    ("max_kw", "columns", "phases", "warning"),
    [
        (9.6, {}, 3, "guessed from the rating"),
        (7.4, {"phase": 2}, 1, "The column phase"),
        (7.4, {"phase": "L2"}, 1, None),
        (7.4, {"power_type": "AC_3_PHASE"}, 3, None),
        (22, {"phases": 1}, 1, "over 80 A"),
        (11, {"phases": 1}, 1, "over 32 A"),
        (22, {"current_type": "DC", "phases": 3}, None, None),
        (150, {}, None, "DC is taken"),
    ],
)
def test_phases_are_known_or_named(max_kw, columns, phases, warning):
    result = dispatch(plugged(("a", 8, 120, max_kw), **columns))
    periods = schedule(result)["chargingSchedulePeriod"]
    assert {period.get("numberPhases") for period in periods} == {phases}
    assert schedule(result)["chargingRateUnit"] == ("A" if phases else "W")
    assert not phases or periods[0]["limit"] <= 48
    assert [warning in line for line in result.attention] == [True] * bool(warning)


def test_a_bid_serves_as_the_purchase():
    bid = purchase([0.004, 0.0015]).rename(columns={"power_kw": "power_mw"})
    assert evagg.dispatch(bid, plugged(), at=MIDNIGHT).balance["bought_kwh"].tolist() == near([1, 0.375])


def test_the_days_that_exist_are_found_and_none_is_no_reason_to_stop(tmp_path):
    def run():
        return evagg.dispatch(tmp_path / "{day}.csv", plugged(("a", 9, 1500, 7.4)), at=MIDNIGHT, site_limit_kw=5)

    alone = run().summary
    assert (alone["bought_kwh"], alone["missing_kwh"], alone["peak_kw"] <= 5) == (0, 0, True)
    assert "No purchase covers 2025-01-15 00:00" in alone["attention"][0]
    for day in (-5, 0, 1):
        purchase([4], 1440 * day).to_csv(tmp_path / f"{(MIDNIGHT + pd.Timedelta(days=day)).date()}.csv", index=False)
    assert (run().summary["bought_kwh"], run().attention) == (near(2), [])
    write(tmp_path, "2025-01-16.csv", "start,end\n")
    assert (run().summary["bought_kwh"], "2025-01-16.csv" in run().attention[0]) == (near(1), True)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,b,16,\nb,a,16,", "line 2: the parents of 'a' form a loop"),
        ("", "has no rows"),
        ("a,b,16,", "line 2: the parent 'b' has no row"),
        ("a,,16,\na,,20,", "line 3: 'a' is also in"),
        ("a,,16 or so,", "line 2: limit_amps '16 or so' is not a number"),
        ("a,,16,L1 L1", "line 2: lines 'L1 L1' names no lines"),
    ],
)
def test_a_fault_in_the_circuits_is_an_error(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        dispatch(plugged(*TWO), circuits=write(tmp_path, "circuits.csv", f"name,parent,limit_amps,lines\n{rows}\n"))


@pytest.mark.parametrize(
    ("column", "cell", "limits"),
    [
        ("depot", "north", {"north": 5, "south": 50}),
        ("Standort", "North", {"north": 5, "south": 50}),
        ("location", "Bay 3", {"north": 5}),
    ],
)
def test_a_site_goes_by_the_same_names_as_in_other_tables(column, cell, limits):
    sites = pd.DataFrame({"site": limits.keys(), "limit_kw": limits.values()})
    lists = plugged(*TWO).assign(**{column: cell}), plugged(*TWO).assign(site="north")
    found, plain = (dispatch(cars, sites=sites, ocpp=None).summary["sites"] for cars in lists)
    assert found == plain
    assert 0 < found[0]["power_kw"] <= 5
