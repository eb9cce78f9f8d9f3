"""Files that releases wrote, with synthetic content. Each must open, whole, for ever."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import evagg
from evagg import database
from evagg.planning.case_file import read_case
from support import ROOT, near

FORMATS = ROOT / "tests" / "formats"


def test_a_fleets_case_of_format_3_keeps_its_sites_and_parameters():
    case = read_case(FORMATS / "3" / "case.json")
    assert json.loads((FORMATS / "3" / "case.json").read_text())["format"] == 3
    assert case.data["budget_kg"].values.tolist() == [40, 60]
    assert case.data["carbon_per_kwh"].values.tolist() == near([hour / 100 for hour in range(24)])
    assert case.data["limit_kw"].max("period").values.tolist() == [40, 60]
    assert evagg.solve(FORMATS / "3" / "case.json").objective == near(0.9289995)  # as the release found


def test_a_bare_case_of_format_3_is_solved():
    """2 kWh at 3 kW take the first two quarter-hours and a third of the next."""
    by_hand = 0.75 * 0.04169 + 0.75 * 0.04799616 + 0.5 * 0.05649197
    assert evagg.solve(FORMATS / "3" / "charging.json").objective == near(by_hand)


@pytest.mark.parametrize("table", ["chargers", "sessions", "drawn", "quarters"])
def test_a_database_of_version_1_keeps_every_value_through_its_migrations(tmp_path, table):
    path = shutil.copy(FORMATS / "database-1" / "site.db", tmp_path / "site.db")
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        cursor = connection.execute(f"SELECT * FROM {table}")
        before, columns = cursor.fetchall(), ", ".join(each[0] for each in cursor.description)
        before = [tuple("04A1B2" if cell == "04a1b2" else cell for cell in row) for row in before]  # one card, twice
        database.migrate(connection, path)
        assert connection.execute(f"SELECT {columns} FROM {table}").fetchall() == before != []


def test_a_database_of_version_1_is_a_history_as_it_stands(tmp_path):
    path = shutil.copy(FORMATS / "database-1" / "site.db", tmp_path / "site.db")
    assert sorted(evagg.convert("history", path, timezone="Europe/Berlin")["energy_kwh"]) == [3, 5, 8]
