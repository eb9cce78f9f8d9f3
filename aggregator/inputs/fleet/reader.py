"""The fleet table: what is known of each vehicle's charger and battery."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...domain.fleet import DEFAULTS, FLOOR_SHARE, READY_BY
from ...domain.history import History
from ...errors import InputError, counted, listed, shown
from ..layouts import Schema, TableReader, open_tables
from ..parsing.contents import Holds, sample
from ..parsing.headers import KM_PER_UNIT, KWH_PER_UNIT, spelled_unit, unit_of, words
from ..parsing.ledger import Ledger, RowStatus
from ..parsing.margins import has_number, without_margins
from ..parsing.reading import Reading
from ..parsing.roles import assign
from ..parsing.sources import Sources
from ..parsing.tables import Table
from .ready_by import read_ready_by

# For each quantity: the roles of its column, and the range in which a value is believable.
_COLUMNS = {
    "max_kw": ("rating drawn_power charger_power", 0.1, 2000),
    "efficiency": ("efficiency", 0.1, 1),
    "min_kwh": ("floor", 0, 2000),
    "max_kwh": ("battery", 0.1, 2000),
    "initial_kwh": ("initial_charge", 0, 2000),
    "kwh_per_km": ("consumption", 0.001, 5),
    "discharge_kw": ("discharge_power v2g", 0, 2000),
    "at_once_kwh": ("at_once", 0, 2000),
    "priority": ("priority", -100, 100),
    "min_amps": ("least_current", 0, 100),
}
_UNITS = {
    "kw": {"kw": 1, "w": 1e-3},
    "kwh": {"kwh": 1, "wh": 1e-3},
    "amps": {"amps": 1.0},
    "efficiency": {"share": 1, "%": 0.01},
    "priority": {"rank": 1.0},
}


def read_fleet(sources: Sources, reading: Reading) -> tuple[pd.DataFrame, Ledger]:
    """One row for each vehicle, with NaN for what is not stated."""
    ledger = Ledger("Fleet")
    fleet = pd.concat(map(_stated, open_tables(sources, schema(reading), reading, ledger)))
    if fleet.index.has_duplicates:
        twice = fleet.loc[[fleet.index[fleet.index.duplicated()][0]]]
        raise InputError(
            f"{twice['file'].iloc[1]}, line {twice['line'].iloc[1]}: vehicle '{shown(twice.index[0])}' is also on "
            f"line {twice['line'].iloc[0]}, with other values. Keep one."
        )
    return fleet, ledger


def schema(reading: Reading) -> Schema:
    """The history's `--columns vehicle=` serves here too, where the table has such a column."""
    named = reading.named_columns.get("vehicle")

    def find(reader: TableReader) -> None:
        reader.use(_positions(reader.table.header, named) | reader.at)
        reader.note_unused()

    return Schema(
        kind="fleet",
        roles=f"vehicle {' '.join(_COLUMNS)} ready_by site",
        units=" ".join(_COLUMNS),
        is_header=lambda cells, _: len(_positions(cells, named)) > 1,
        is_record=has_number,
        tidy=lambda table, ledger: without_margins(table, ledger, _positions(table.header, named).get("vehicle")),
        find=find,
        read=_stated,
        cure=f"A fleet table needs vehicle, and any of {', '.join(_COLUMNS)}, ready_by, site.",
    )


def compare_with(fleet: pd.DataFrame, history: History, ledger: Ledger) -> None:
    """Say which vehicles are in only one of the two."""
    extra, missing = fleet[~fleet.index.isin(history.vehicles)], history.vehicles.difference(fleet.index)
    for file, rows in extra.groupby("file"):
        ledger.record(file, rows["line"].to_numpy(), RowStatus.SKIPPED, "for vehicles that are not in the history")
    for names, fate in ((extra.index, "table but not in the history, and not planned"), (missing, "")):
        if len(names):
            where = f"in the fleet {fate}" if fate else "missing from the fleet table, and given the defaults"
            ledger.note(f"{counted(len(names), 'vehicle')} {where}: {listed(names, len(names))}.")


def _positions(header: Sequence[str], named: str | None) -> dict[str, int]:
    """`named` is the user's name for the column of vehicles."""
    names = ["" if unit_of(name) in ("kw", "w") else name for name in header]  # `Charger (kW)` names nothing
    if "vehicle" not in (found := assign(names, {"vehicle": "vehicle id name charger"}, named)):
        return {}
    free = ["" if position == found["vehicle"] else cell for position, cell in enumerate(header)]
    found |= assign(
        free, {name: roles for name, (roles, _, _) in _COLUMNS.items()} | {"ready_by": "ready_by", "site": "site"}
    )
    if "efficiency" in found and unit_of(header[found["efficiency"]]):  # as in km/kWh
        found.setdefault("kwh_per_km", found.pop("efficiency"))
    return found


def _stated(reader: TableReader) -> pd.DataFrame:
    reader.require("vehicle", "which vehicle a row is for", Holds.TEXT)
    reader.require(f"{' '.join(_COLUMNS)} ready_by site", "what a vehicle can do", Holds.NUMBERS)
    table, positions = reader.table, reader.at
    table.require_regular()
    reader.account_for(*positions)
    names = table.names(positions["vehicle"]).dictionary_decode().to_pandas()
    reader.refuse((names == "").to_numpy(), "vehicle", "is blank. Name the vehicle")
    fleet = pd.DataFrame({name: _quantity(reader, name) for name in _COLUMNS})
    fleet["site"] = table.names(positions["site"]).dictionary_decode().to_pandas() if "site" in positions else ""
    if "ready_by" in positions:
        fleet[READY_BY] = _ready_by(table, positions["ready_by"])
    floor, ceiling, initial = (fleet[name] for name in ("min_kwh", "max_kwh", "initial_kwh"))
    floor, ceiling = (
        floor.fillna(FLOOR_SHARE * ceiling).fillna(DEFAULTS["min_kwh"]),
        ceiling.fillna(DEFAULTS["max_kwh"]),
    )
    for name, value in (("min_kwh", floor), ("initial_kwh", initial)):
        too_high = (value > ceiling).to_numpy()
        reader.refuse(too_high, name, "is more than the battery holds. Lower it, or raise max_kwh")
    reader.rows.merge_repeats(fleet.assign(vehicle=names))
    reader.rows.mention((initial < floor).to_numpy(), "the initial charge is below the floor, which was lowered to it")
    fleet = fleet.assign(min_kwh=np.fmin(floor, initial), file=table.name, line=table.lines)
    return fleet.set_axis(pd.Index(names, name="vehicle"))[reader.rows.kept]


def _ready_by(table: Table, column: int) -> np.ndarray:
    texts = table.names(column).dictionary_decode().to_pylist()
    read = {text: read_ready_by(text) for text in set(texts)}
    table.refuse(np.array([read[text] is None for text in texts]), column, "is no time. Write 07:00, or Mon-Fri 07:00")
    return np.array([read[text] for text in texts], float).reshape(-1, 7)


def _quantity(reader: TableReader, name: str) -> np.ndarray:
    if name not in reader.columns:
        return np.full(len(reader.table.lines), np.nan)
    label, own = reader.table.header[reader.at[name]], name.rpartition("_")[2]
    if name == "kwh_per_km":
        values = _kwh_per_km(reader, reader.stated.get(f"units.{name}", label))
    else:
        scales = _UNITS[own]
        is_percent = name == "efficiency" and "%" in label + "".join(sample(reader.table, reader.at[name]))
        said = "%" if is_percent else unit_of(label)
        unit, scale = reader.unit(name, scales, list(scales)[-1 if said in ("%", "w", "wh") else 0])
        values = reader.required_numbers(name, said or unit, small=scale != 1e-3) / (1 / scale)
    _, lowest, highest = _COLUMNS[name]
    reader.refuse(
        (values < lowest) | (values > highest), name, f"is outside {lowest} to {highest:,} for {name}. Check its unit"
    )
    return values


def _kwh_per_km(reader: TableReader, label: str) -> np.ndarray:
    """From Wh/mi, kWh/100 km, km/kWh and the like."""
    found = words(label.replace("100", " 100 "))
    units = [word for word in found if word in KWH_PER_UNIT or word in KM_PER_UNIT]
    energy = next((unit for unit in units if unit in KWH_PER_UNIT), "kwh")
    distance = next((unit for unit in units if unit in KM_PER_UNIT), "km")
    is_range = len(units) > 1 and units[0] in KM_PER_UNIT
    parts = [spelled_unit(energy), "100 " * ("100" in found) + distance]
    reader.settle("units.kwh_per_km", "/".join(parts[:: -1 if is_range else 1]))
    values = reader.required_numbers("kwh_per_km", unit_of(label) or "km", small=unit_of(label) != "wh")
    km = KM_PER_UNIT[distance] * (100 if "100" in found else 1)
    return np.asarray((1 / np.maximum(values, 1e-9) if is_range else values) * KWH_PER_UNIT[energy] / km)
