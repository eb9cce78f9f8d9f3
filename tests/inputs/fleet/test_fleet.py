import pandas as pd
import pytest

from evagg import InputError
from evagg.domain.fleet import discharge_of, fleet_of, sites_of
from evagg.inputs import InMemory, Reading, read_fleet, read_inputs
from support import OSLO, days, nightly, prices, sessions, write

SOUND = nightly("a", days("2025-01-01", 40))


def fleet(history, table=None):
    inputs = read_inputs(sessions(*history), prices(count=1), table, Reading(timezone=OSLO))
    return fleet_of(inputs.history, inputs.fleet).to_dataframe(), inputs


def test_30_kwh_in_an_hour_raises_an_unstated_rating_only():
    history = [(name, "2025-01-01 10:00", "2025-01-01 11:00", 30) for name in "ab"]
    table, _ = fleet(
        [*history, ("c", "2025-01-01 10:00", "2025-01-01 11:00", 3)], pd.DataFrame({"vehicle": ["a"], "max_kw": [7]})
    )
    assert table["max_kw"].tolist() == [7, 30, 7.4]


def test_a_fleet_table_is_matched_by_name():
    history = [row for name in "abc" for row in nightly(name, days("2025-01-01", 1))]
    table, inputs = fleet(history, pd.DataFrame({"User ID": ["z", "c", "a"], "Battery capacity (kWh)": [1, 80, 40]}))
    assert table[["min_kwh", "max_kwh"]].values.tolist() == [[8, 40], [10, 51], [16, 80]]
    assert [note[-2] for note in inputs.ledgers[-1].notes] == ["z", "b"]


def test_an_initial_charge_below_the_floor_lowers_it_aloud():
    table, inputs = fleet(SOUND, pd.DataFrame({"vehicle": ["a"], "initial_kwh": [4]}))
    assert table["min_kwh"].tolist() == [4]
    assert "below the floor" in inputs.ledgers[-1].notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vehicle,max_kw\na,7400", "line 2: max_kw '7400' is outside"),
        ("vehicle,efficiency\na,high", "line 2: efficiency 'high' is not a number"),
        ("vehicle,max_kw\na,7\na,11", "line 3: vehicle 'a' is also on line 2"),
        ("vehicle,min_kwh,max_kwh\na,30,20", "line 2: min_kwh '30' is more than the battery holds"),
        ("name,colour\na,red", "A fleet table needs vehicle"),
    ],
)
def test_a_faulty_fleet_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        fleet(SOUND, write(tmp_path, "fleet.csv", text))


def test_one_absurd_row_sets_no_rating_and_is_named():
    table, inputs = fleet([("a", "2025-01-01 10:00", "2025-01-01 10:05", 45), *SOUND])
    assert table["max_kw"].tolist() == [7.4]
    assert "line 1: 'a' has 45 kWh in 0.083 hours" in inputs.ledgers[0].notes[0]


def test_a_car_that_often_charges_fast_keeps_its_rating():
    table, inputs = fleet(nightly("a", days("2025-01-01", 9), "10:00", "10:30", 45))
    assert (table["max_kw"].tolist(), inputs.ledgers[0].notes) == ([90], [])


def test_absurd_energy_in_a_long_stay_is_named():
    _, inputs = fleet([*SOUND, ("b", "2025-01-01 10:00", "2025-01-06 10:00", 950)])
    assert "line 41: 'b' has 950 kWh" in inputs.ledgers[0].notes[0]


def test_the_fleet_table_goes_before_the_latest_site_and_the_charging_rating():
    history = sessions(*(row for name in "abc" for row in nightly(name, days("2025-01-01", 3))))
    history["site"] = ["old", "new", "", "x", "x", "x", "", "", ""]
    stated = pd.DataFrame({"vehicle": ["b", "c"], "site": ["given", ""], "discharge_kw": [0, None]})
    inputs = read_inputs(history, prices(count=1), stated, Reading(timezone=OSLO))
    assert sites_of(inputs.history, inputs.fleet).tolist() == ["new", "given", ""]
    assert discharge_of(inputs.history, inputs.fleet, [7, 8, 9]).tolist() == [7, 0, 9]


def test_a_row_of_units_is_read_but_a_vehicle_without_numbers_is_none():
    def read(text):
        return read_fleet([InMemory("fleet.csv", text.encode())], Reading())[0]

    assert read("vehicle,power\n,W\na,11000")["max_kw"].to_dict() == {"a": 11}
    assert list(read("vehicle,power\nBus H,\na,11").index) == ["Bus H", "a"]


@pytest.mark.parametrize("last", ["Total,29,", "SUMME:,29,", "Total (3 cars),29,", "Fleet total,29,"])
def test_a_row_of_totals_is_no_vehicle(last):
    text = f"vehicle,max_kw,remark\nMax,7,\nTotal 2,11,\nb,11,total\n{last}\n"
    table, ledger = read_fleet([InMemory("fleet.csv", text.encode())], Reading())
    assert table["max_kw"].to_dict() == {"Max": 7, "Total 2": 11, "b": 11}
    assert (ledger.counts()["read"], ledger.counts()["skipped"]) == (4, 1)
    assert "line 5" in ledger.notes[0]


@pytest.mark.parametrize(
    "header",
    [
        "Kennzeichen;Standort;Max. Ladeleistung [kW];Batteriekapazität [kWh];Motorleistung [kW]",
        "Immatriculation;Dépôt;Puissance de charge (kW);Capacité batterie (kWh);Puissance moteur (kW)",
        "Vehicle ID;Home depot;Max AC power (kW);Usable battery (kWh);Solar power (kW)",
    ],
)
def test_columns_are_known_by_their_words(tmp_path, header):
    fleet, _ = read_fleet(write(tmp_path, "fleet.csv", f"{header}\na;north;11;77;150\n"), Reading())
    assert fleet.loc["a", ["site", "max_kw", "max_kwh"]].tolist() == ["north", 11, 77]


def test_a_row_of_units_may_repeat_those_of_the_header():
    table = [InMemory("fleet.csv", b"vehicle,max_kw,max_kwh\n,-,kWh\na,11,77\n")]
    assert read_fleet(table, Reading())[0].loc["a", ["max_kw", "max_kwh"]].tolist() == [11, 77]
