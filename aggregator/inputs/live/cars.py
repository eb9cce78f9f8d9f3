"""The cars that are plugged in, and their chargers. A faulty row stays in the list, with its fault."""

from __future__ import annotations

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...errors import InputError
from ...formulation import Array
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from .sheet import Sheet, require_few
from .wiring import read_lines

UNREADABLE = -1
"""In place of a connector's or an EVSE's number."""
_CHARGER = {
    "vehicle": "vehicle id",
    "max_kw": "rating drawn_power",
    "min_amps": "least_current",
    **{role: role for role in "phases lines phase current_type charge_point connector evse circuit site".split()},
}
_STAY = {
    "drawn_kwh": "drawn",
    "at_once_kwh": "at_once",
    "offered_kw": "offered_power",
    "energy_kwh": "need",
    "level_kwh": "level",
    "discharge_kw": "discharge_power",
    # In a live list, a bare power is what the car draws now, and so perhaps only what it was last allowed.
    "max_kw": "rating",
    "reading_kw": "drawn_power",
    **{role: role for role in ("plugged_at", "departure", "transaction", "control", "priority")},
}
_CURRENT_TYPES = re.compile(r"(?P<dc>DC|CCS|CHADEMO|MCS)|AC\D?((?P<phases>[123])\D?PH)?")
_CONTROLS = {"": "yes", "yes": "yes", "true": "yes", "offline": "offline", "no": "no", "false": "no"}


def read_plugged(sources: Sources, reading: Reading, ledger: Ledger, clock: tzinfo | None) -> pd.DataFrame:
    """One row for each car, sorted by name. What is blank or faulty is NaN, or empty text."""
    frames = []
    for document in documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES):
        sheet = Sheet(document, reading, ledger, _CHARGER | _STAY, ["vehicle"], lenient=True)
        # A list that states needs and departures may have other things under the newer columns' names.
        if sheet.columns.keys() >= {"energy_kwh", "departure"}:
            sheet.ignore_unless("plugged_at", r".*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\D+\d{1,2}[:.]\d\d.*|\d{10,13}(\.0+)?")
            for role in ("drawn_kwh", "offered_kw", "at_once_kwh"):
                sheet.ignore_unless(role, r"-?\d[\d.,\s]*(k?wh?)?")
        if "plugged_at" not in sheet.columns:
            sheet.require("vehicle", "energy_kwh", "departure", instead="plugged_at and drawn_kwh")
        if "reading_kw" in sheet.columns and "max_kw" not in sheet.columns:
            ledger.note(
                f"{document.name}: '{sheet.header('reading_kw')}' is taken as what each car draws now. "
                "If it is the rating, call it max_kw."
            )
        departure, plugged_at = (sheet.stated_instants(role, clock) for role in ("departure", "plugged_at"))
        sheet.ignore_unless("control", "|".join(_CONTROLS))
        sheet.ignore_unless("priority", r"-?\d{1,3}([.,]\d+)?")
        control = np.array([_CONTROLS.get(text.lower(), "") for text in sheet.stated("control")], dtype=object)
        sheet.fault(control == "", "control", "must be yes, offline or no. Mend it")
        stay = {
            "need_kwh": sheet.numbers("energy_kwh", 0, 2000),
            "departure": departure,
            "plugged_at": plugged_at,
            "drawn_kwh": sheet.numbers("drawn_kwh", 0, 2000),
            "at_once_kwh": sheet.numbers("at_once_kwh", 0, 2000),
            "priority": sheet.numbers("priority", -100, 100),
            "offered_kw": sheet.numbers("offered_kw", -2000, 2000),
            "transaction": _transactions(sheet),
            "control": np.where(control == "", "no", control),
            "level_kwh": sheet.numbers("level_kwh", -2000, 2000),
            "has_levels": "level_kwh" in sheet.columns,
            "discharge_kw": sheet.numbers("discharge_kw", 0, 2000),
            "reading_kw": sheet.numbers("reading_kw", -2000, 2000),
        }
        frames.append(_rows(sheet, stay))
    return _joined(frames, ledger)


def read_chargers(sources: Sources, reading: Reading, ledger: Ledger) -> pd.DataFrame:
    """Each vehicle's own charger."""
    found = documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES)
    sheets = (Sheet(each, reading, ledger, _CHARGER, ["vehicle"], lenient=True) for each in found)
    cars = pd.concat([_rows(sheet, {}) for sheet in sheets], ignore_index=True)
    require_few(cars, len(cars))
    if (twice := cars["vehicle"].duplicated()).any():
        again = cars[twice].iloc[0]
        first = cars[cars["vehicle"] == again.vehicle].iloc[0]
        raise InputError(f"{again.file}, line {again.line}: this vehicle is also on line {first.line}. Keep one row.")
    return cars


def _rows(sheet: Sheet, stay: dict[str, object]) -> pd.DataFrame:
    vehicle = sheet.texts("vehicle")
    sheet.fault(vehicle == "", "vehicle", "is blank. Name the vehicle")
    if "connector" in sheet.columns:
        sheet.ignore_unless("evse", r"\d{1,4}([.,]0+)?")  # a roaming id, such as DE*ABC*E1, is not OCPP's number
    sheet.ignore_unless("lines", r"(l?[123]\W*){1,3}|[rstabc]{1,3}")
    sheet.note_unused()
    kinds = [_CURRENT_TYPES.match(text.upper()) for text in sheet.stated("current_type")]
    columns = {
        "vehicle": np.where(vehicle == "", [f"line {line}" for line in sheet.table.lines], vehicle),
        "charge_point": _without_point_zero(sheet.texts("charge_point")),
        "connector": _number(sheet, "connector"),
        "evse": _number(sheet, "evse"),
        "max_kw": sheet.numbers("max_kw", 0.1, 2000),
        "min_amps": sheet.numbers("min_amps", 0, 100),
        **_phases(sheet, np.array([kind["phases"] if kind else None for kind in kinds], float)),
        "current_type": np.array([("DC" if kind["dc"] else "AC") if kind else "" for kind in kinds], dtype=object),
        "circuit": _without_point_zero(sheet.stated("circuit")),
        "site": _without_point_zero(sheet.stated("site")),
        "site_may_be_bay": "site" in sheet.columns and "locat" in sheet.header("site").lower(),
    }
    return pd.DataFrame({**columns, **stay, "fault": sheet.faults, **sheet.places()})


def _number(sheet: Sheet, role: str) -> Array:
    values = sheet.numbers(role, 1, 9999, whole=True)
    return np.where(sheet.table.overlong | (np.isnan(values) & (sheet.stated(role) != "")), UNREADABLE, values)


def _phases(sheet: Sheet, by_type: Array) -> dict[str, object]:
    """A column called `phase` names lines, unless it holds bare numbers: those could as well be counts."""
    phases, lines = sheet.numbers("phases", 1, 3, whole=True), read_lines(sheet)
    stated = sheet.stated("phase")
    if "lines" not in sheet.columns and all(re.match("(?i)$|l[123]|[rstabc]{1,3}$", text) for text in stated):
        lines = read_lines(sheet, "phase")
    unclear = (stated != "") & (lines == "")
    return {"phases": np.where(np.isnan(phases), by_type, phases), "lines": lines, "unclear_phase": unclear}


def _transactions(sheet: Sheet) -> Array:
    # A column of whole numbers with a blank in it is often saved as decimals.
    stated = np.array([re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) for text in sheet.stated("transaction")], dtype=object)
    rounded = np.array([bool(re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text)) for text in stated], bool)
    sheet.fault(rounded, "transaction", "has lost digits. Save the column as text")
    return np.where(rounded | sheet.table.overlong, "", stated)


def _without_point_zero(names: Array) -> Array:
    if all(re.fullmatch(r"(\d+\.0)?", name) for name in names):
        return np.array([name.removesuffix(".0") for name in names], dtype=object)
    return names


def _joined(frames: list[pd.DataFrame], ledger: Ledger) -> pd.DataFrame:
    everything = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    require_few(everything, len(everything))
    everything = everything.assign(twin=False, stated_name=everything["vehicle"])
    if not everything["vehicle"].duplicated().any():
        return everything.sort_values("vehicle", kind="stable", ignore_index=True)
    address = ["charge_point", "evse", "connector", "transaction"]
    has_address = (everything[address].notna() & everything[address].ne("")).any(axis=1)
    repeated = everything.duplicated(everything.columns.difference(["file", "line"])) & has_address
    if repeated.any():
        ledger.note(f"{repeated.sum():,} rows of the plugged-in cars repeat another exactly, and count once.")
    cars = everything[~repeated].copy()
    # One card may start several cars: a charge is known by where it is.
    cars["twin"] = cars.duplicated(["vehicle", *address])
    first_line = cars.groupby("vehicle")["line"].transform("first").astype(str)
    cars.loc[cars["twin"], "fault"] = "this vehicle is also on line " + first_line + ". Keep one row."
    shared = cars["vehicle"].duplicated(keep=False)
    cars.loc[shared, "vehicle"] = [_told_apart(car) for _, car in cars[shared].iterrows()]
    return cars.sort_values("vehicle", kind="stable", ignore_index=True)


def _told_apart(car: pd.Series) -> str:
    numbers = [f"{number:.0f}" for number in (car.evse, car.connector) if number > 0]
    where = "/".join(filter(None, [car.charge_point, *numbers, car.transaction]))
    where = f"line {car.line}" if car.twin else where
    return f"{car.vehicle} ({where})" if where else str(car.vehicle)
