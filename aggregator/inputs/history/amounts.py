"""Each session's energy, or each trip's distance."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from ...clock import HOUR
from ...errors import InputError, listed
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.headers import KM_PER_UNIT, KWH_PER_UNIT, unit_of, words
from ..parsing.ledger import RowFilter
from ..parsing.numbers import Numbers
from ..parsing.roles import column_for
from .stays import read_length

MAX_SESSION_KWH = 1000
MAX_TRIP_KM = 3000
_TINY_KWH = 0.1
_MANY_SESSIONS = 20
_ABSURD = 1e12  # set aside later; until then, it must not overflow
_IN_STEPS = re.compile(r"(?i)[(\[] ?(?:in |x ?)?((?:0[.,]0*1|10+) ?[km]?wh) ?[)\]]")  # as in `Energy [0.1 Wh]`


def energy_kwh(reader: TableReader) -> Numbers:
    """For a mean power, in kW until the hours are known."""
    if "power" in reader.columns:
        said = "w" if unit_of(reader.table.header[reader.at["power"]]) == "w" else "kw"
        unit, scale = reader.unit("power", {"kw": 1.0, "w": 1e-3}, said)
        power = reader.numbers("power", unit, small=unit == "kw")
        return Numbers(power.values / (1 / scale), power.unreadable)
    if "energy" in reader.columns:
        return _kwh(reader, "energy", "kwh")
    before, after = _kwh(reader, "meter_start", "wh"), _kwh(reader, "meter_end", "wh")
    return Numbers((after.values - before.values).round(9), before.unreadable | after.unreadable)


def _kwh(reader: TableReader, role: str, usual_unit: str) -> Numbers:
    unit, scale = reader.unit(role, KWH_PER_UNIT, _energy_unit(reader, role), usual_unit)
    values, unreadable, _ = reader.numbers(role, unit, small=role == "energy" and unit != "wh")
    kwh = values / (1 / scale)
    for other in sorted(KWH_PER_UNIT.keys() - {unit}) if unreadable.any() else ():
        # A cell may state its own unit, as `950 Wh` does among `12.5 kWh`.
        own = reader.numbers(role, other).values * KWH_PER_UNIT[other]
        kwh, unreadable = np.where(unreadable, own, kwh), unreadable & np.isnan(own)
    return Numbers(kwh.round(9) if len(reader.columns[role]) > 1 else kwh, unreadable)


def over_time(power: Numbers, seconds: Array, reader: TableReader) -> Numbers:
    """A mean power holds while the car charges, if the table says how long that is."""
    span = "each session's length"
    if "charging" in reader.columns:
        seconds, span = read_length(reader, "charging").values, f"'{reader.name('charging')}'"
    reader.note(f"the energy is '{reader.name('power')}' times {span}")
    return Numbers((power.values.clip(-_ABSURD, _ABSURD) * seconds.clip(-1, _ABSURD) / HOUR).round(9), power.unreadable)


def distance_km(reader: TableReader) -> Numbers:
    name = reader.table.header[reader.at["distance"]]
    said = unit_of(name) if unit_of(name) in KM_PER_UNIT else "miles" if "miles" in name.lower() else None
    unit, scale = reader.unit("distance", KM_PER_UNIT, said, "km")
    distance = reader.numbers("distance", unit, small=unit != "m")
    return Numbers(distance.values * scale, distance.unreadable)


def sift_energy(energy: Numbers, reader: TableReader) -> Array:
    role = next(role for role in ("energy", "meter_end", "power") if role in reader.columns)
    rows, key = reader.rows, f"units.{role}"
    too_much = f"with over {MAX_SESSION_KWH:,} kWh (if these are Wh, give {reader.cure(key, 'Wh')})"
    rows.remove(energy.values > MAX_SESSION_KWH, too_much)
    _keep_positive(energy, "energy", rows)
    kwh = energy.values[rows.kept]
    if key not in reader.stated and 2 * (kwh < _TINY_KWH).sum() > len(kwh):
        problem = f"in {reader.layout[key]}, most sessions take next to nothing"
        if len(kwh) >= (2 if key in reader.doubts else _MANY_SESSIONS):
            raise reader.refusal(key, problem, ["kW", "W"] if role == "power" else ["kWh", "Wh"])
        rows.mention(rows.kept, f"{problem}; see {reader.cure(key)} and --decimal")
    return energy.values


def sift_distance(distance: Numbers, rows: RowFilter) -> Array:
    rows.remove(distance.values > MAX_TRIP_KM, f"longer than {MAX_TRIP_KM:,} km")
    _keep_positive(distance, "distance", rows)
    return distance.values


def skip_failed_starts(energy: Numbers, is_open: Array, rows: RowFilter) -> None:
    """Before their times are judged, which are often odd. Some logs give them neither an end nor any energy."""
    rows.remove(is_open & energy.blank, "without a plug-out", is_ordinary=True)
    rows.remove(np.asarray(energy.values == 0), "with zero or negative energy", is_ordinary=True)


def _energy_unit(reader: TableReader, role: str) -> str | None:
    """From the columns' names, or else from a column of units."""
    table, units = reader.table, set[str]()
    for name in (table.header[at] for at in reader.columns[role]):
        steps = _IN_STEPS.search(name)
        units |= {steps[1]} if steps else set([word for word in words(name) if word in KWH_PER_UNIT][-1:])
    if not units and (position := column_for(table.header, "unit")) is not None:
        cells = pc.utf8_lower(table.text(position).filter(reader.rows.kept))
        units = set(cells.unique().to_pylist()) & KWH_PER_UNIT.keys()
    if len(units) > 1 and f"units.{role}" not in reader.stated:
        raise InputError(f"{table.name} mixes {listed(sorted(units))} in its {role}. Keep one.")
    return next(iter(units), None)


def _keep_positive(numbers: Numbers, what: str, rows: RowFilter) -> None:
    rows.remove(numbers.blank, f"without {what}")
    rows.remove(numbers.unreadable, f"whose {what} is not a number")
    rows.remove(numbers.values <= 0, f"with zero or negative {what}")
