"""The fleet table: what is known of each vehicle's charger and battery."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...domain.fleet import DEFAULTS, FLOOR_SHARE, READY_BY
from ...domain.history import History
from ...errors import InputError, counted, listed, shown
from ..parsing.headers import KM_PER_UNIT, KWH_PER_UNIT, unit_of, words
from ..parsing.ledger import Ledger, RowFilter, RowStatus
from ..parsing.margins import without_margins
from ..parsing.numbers import required_numbers
from ..parsing.reading import Reading
from ..parsing.roles import assign
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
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
    "min_amps": ("least_current", 0, 100),
}


def read_fleet(sources: Sources, reading: Reading) -> tuple[pd.DataFrame, Ledger]:
    """One row for each vehicle, with NaN for what is not stated."""
    ledger = Ledger("Fleet")
    named = reading.named_columns.get("vehicle")
    found = documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES)
    tables = [read_table(each, lambda cells: len(_positions(cells, named)) > 1) for each in found]
    tables = [without_margins(each, ledger, _positions(each.header, named).get("vehicle")) for each in tables]
    fleet = pd.concat([_stated(table, _positions(table.header, named), reading, ledger) for table in tables])
    if fleet.index.has_duplicates:
        twice = fleet.loc[[fleet.index[fleet.index.duplicated()][0]]]
        raise InputError(
            f"{twice['file'].iloc[1]}, line {twice['line'].iloc[1]}: vehicle '{shown(twice.index[0])}' is also on "
            f"line {twice['line'].iloc[0]}, with other values. Keep one."
        )
    return fleet, ledger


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


def _stated(table: Table, positions: dict[str, int], reading: Reading, ledger: Ledger) -> pd.DataFrame:
    if len(positions) < 2:
        raise InputError(
            f"{table.name} is not a fleet table. Its columns are: {table.columns_found()}. "
            f"It needs vehicle, and any of {', '.join(_COLUMNS)}, ready_by, site."
        )
    table.require_regular()
    if unused := [name for position, name in enumerate(table.header) if name and position not in positions.values()]:
        ledger.note(f"{table.name}: these columns are not used: {listed(unused)}.")
    for name, position in positions.items():
        ledger.served(name, table.header[position])
    names = table.names(positions["vehicle"]).dictionary_decode().to_pandas()
    table.refuse((names == "").to_numpy(), positions["vehicle"], "is blank. Name the vehicle")
    fleet = pd.DataFrame({name: _quantity(table, name, positions.get(name), reading) for name in _COLUMNS})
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
        table.refuse(too_high, positions.get(name, 0), "is more than the battery holds. Lower it, or raise max_kwh")
    sieve = RowFilter(ledger, table.name, table.lines)
    sieve.remove(fleet.assign(vehicle=names).duplicated().to_numpy(), "that repeat another exactly", RowStatus.MERGED)
    sieve.mention((initial < floor).to_numpy(), "the initial charge is below the floor, which was lowered to it")
    fleet = fleet.assign(min_kwh=np.fmin(floor, initial), file=table.name, line=table.lines)
    return fleet.set_axis(pd.Index(names, name="vehicle"))[sieve.kept]


def _ready_by(table: Table, column: int) -> np.ndarray:
    texts = table.names(column).dictionary_decode().to_pylist()
    read = {text: read_ready_by(text) for text in set(texts)}
    table.refuse(np.array([read[text] is None for text in texts]), column, "is no time. Write 07:00, or Mon-Fri 07:00")
    return np.array([read[text] for text in texts], float).reshape(-1, 7)


def _quantity(table: Table, name: str, column: int | None, reading: Reading) -> np.ndarray:
    if column is None:
        return np.full(len(table.lines), np.nan)
    label, unit = table.header[column], unit_of(table.header[column])
    in_thousandths = unit in ("w", "wh")
    percent = name == "efficiency" and (
        "%" in label or any("%" in cell for cell in table.text(column).unique().to_pylist())
    )
    suffix = "%" if percent else unit or name.rpartition("_")[2]
    values = required_numbers(table, column, reading.decimal, suffix, small=not in_thousandths)
    scale = 100 if percent else 1000 if in_thousandths else 1
    values = _kwh_per_km(values, label) if name == "kwh_per_km" else values / scale
    _, lowest, highest = _COLUMNS[name]
    table.refuse(
        (values < lowest) | (values > highest), column, f"is outside {lowest} to {highest:,} for {name}. Check its unit"
    )
    return values


def _kwh_per_km(values: np.ndarray, label: str) -> np.ndarray:
    """From Wh/mi, kWh/100 km, km/kWh and the like."""
    found = words(label.replace("100", " 100 "))
    units = [word for word in found if word in KWH_PER_UNIT or word in KM_PER_UNIT]
    kwh = next((KWH_PER_UNIT[unit] for unit in units if unit in KWH_PER_UNIT), 1.0)
    km = next((KM_PER_UNIT[unit] for unit in units if unit in KM_PER_UNIT), 1.0) * (100 if "100" in found else 1)
    is_range = len(units) > 1 and units[0] in KM_PER_UNIT
    return np.asarray((1 / np.maximum(values, 1e-9) if is_range else values) * kwh / km)
