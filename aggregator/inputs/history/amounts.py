"""Each session's energy, or each trip's distance."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import HOUR
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.durations import read_seconds
from ..parsing.headers import KM_PER_UNIT, KWH_PER_UNIT, named_column, unit_of, words
from ..parsing.ledger import RowFilter
from ..parsing.numbers import Numbers, read_numbers
from ..parsing.reading import Reading
from ..parsing.roles import column_for
from ..parsing.tables import Table
from ..parsing.vocabulary import ideas_besides
from .records import Job

MAX_SESSION_KWH = 1000
MAX_TRIP_KM = 3000
_TINY_KWH = 0.1
_ABSURD = 1e12  # set aside later; until then, it must not overflow
_IN_STEPS = re.compile(r"(?i)[(\[] ?(?:in |x ?)?(0[.,]0*1|10+) ?[km]?wh ?[)\]]")  # as in `Energy [0.1 Wh]`
_TARIFF = re.compile(
    r"\b((off|on|mid)?peak|shoulder|standard|normal|day|night|high|low|[hn]t|h[pc]|[tpf][1-6]|pleines|creuses|"
    r"(hoch|nieder)tarif|piek|dal|normaal|punta|llano|valle)\b|[尖峰平谷]"
)


def energy_kwh(table: Table, at: Mapping[str, int], reading: Reading) -> Numbers:
    def read(role: str, usual_unit: str, small: bool) -> Numbers:
        # The flag wins over the header: it is the cure for a column called kWh that holds Wh.
        unit = (reading.energy_unit or _energy_unit(table, at[role]) or usual_unit).lower()
        numbers = read_numbers(table, at[role], reading.decimal, unit, small=small and unit != "wh")
        kwh, unreadable = numbers.values / (1 / KWH_PER_UNIT[unit]), numbers.unreadable
        for other in sorted(KWH_PER_UNIT.keys() - {unit}) if unreadable.any() else ():
            # A cell may state its own unit, as `950 Wh` does among `12.5 kWh`.
            own = read_numbers(table, at[role], reading.decimal, other).values * KWH_PER_UNIT[other]
            kwh, unreadable = np.where(unreadable, own, kwh), unreadable & np.isnan(own)
        steps = None if reading.energy_unit else _IN_STEPS.search(table.header[at[role]])
        return Numbers(kwh * float(steps[1].replace(",", ".")) if steps else kwh, unreadable)

    if "power" in at:  # in kW, until the hours are known
        in_watts = unit_of(table.header[at["power"]]) == "w"
        power = read_numbers(table, at["power"], reading.decimal, "w" if in_watts else "kw", small=not in_watts)
        return Numbers(power.values / (1000 if in_watts else 1), power.unreadable)
    if "energy" in at:
        return read("energy", "kwh", small=True)
    before, after = read("meter_start", "wh", small=False), read("meter_end", "wh", small=False)
    kwh = (after.values - before.values).round(9)
    is_assumed = not (reading.energy_unit or _energy_unit(table, at["meter_end"]))
    if is_assumed and (kwh > 0).sum() > 1 and np.nanmax(kwh) < 2 * _TINY_KWH:
        raise InputError(
            f"{table.name}: the meter readings state no unit, and in Wh no session would take {2 * _TINY_KWH} kWh. "
            "Give --energy-unit kWh or --energy-unit Wh."
        )
    return Numbers(kwh, before.unreadable | after.unreadable)


def over_time(power: Numbers, seconds: Array, table: Table, at: Mapping[str, int], job: Job) -> Numbers:
    """A mean power holds while the car charges, if the table says how long that is."""
    span = "each session's length"
    if "charging" in at:
        seconds = read_seconds(table, at["charging"], job.reading).values
        span = f"'{shown(table.header[at['charging']])}'"
    job.ledger.note(f"{table.name}: the energy is '{shown(table.header[at['power']])}' times {span}.")
    return Numbers((power.values.clip(-_ABSURD, _ABSURD) * seconds.clip(-1, _ABSURD) / HOUR).round(9), power.unreadable)


def with_parts_added(table: Table, job: Job) -> Table:
    """The columns of `energy=A+B`, or else those of each tariff in a table that has no other energy, become one."""
    named, header = job.reading.named_columns, table.header
    if "+" in (name := named.get("energy", "")) and name not in header:
        found = [named_column(header, part.strip()) for part in name.split("+")]
    elif not named.keys() & {"energy", "power", "meter_end", "distance"}:
        amounts = [at for at, cell in enumerate(header) if _is_amount(cell)]
        found = [at if _TARIFF.search(" ".join(words(header[at]))) else None for at in amounts]
    else:
        return table
    parts = [at for at in found if at is not None]
    if len(parts) < max(len(found), 2):
        return table
    units = {_energy_unit(table, at) for at in parts}
    if len(units) > 1:
        raise InputError(f"{table.name}: {listed(header[at] for at in parts)} differ in unit. Add them in the file.")
    unit = (job.reading.energy_unit or units.pop() or "kwh").lower()
    numbers = [read_numbers(table, at, job.reading.decimal, unit, small=unit != "wh") for at in parts]
    total = np.sum(
        [np.where(each.unreadable, np.inf, np.nan_to_num(each.values).clip(-_ABSURD, _ABSURD)) for each in numbers],
        axis=0,
    )
    cells = pa.array(total.round(9), mask=np.all([each.blank for each in numbers], axis=0))
    job.ledger.note(f"{table.name}: the energy is the sum of {listed(header[at] for at in parts)}.")
    return replace(table, header=(*header, name or f"energy [{unit}]"), cells=(*table.cells, cells))


def _is_amount(name: str) -> bool:
    """Not a rate, a reading or a battery's size. A distance counts, since it makes the rows trips."""
    said = ideas_besides(name, "peak")
    is_other = "/" in name or unit_of(name) == "kw" or said & {"money", "price", "start", "end", "attribute", "stated"}
    return ("energy" in said and not is_other) or unit_of(name) in KM_PER_UNIT or "distance" in words(name)


def distance_km(table: Table, column: int, reading: Reading) -> Numbers:
    unit = unit_of(table.header[column]) or ("miles" if "miles" in table.header[column].lower() else "km")
    distance = read_numbers(table, column, reading.decimal, unit, small=unit != "m")
    return Numbers(distance.values * KM_PER_UNIT.get(unit, 1.0), distance.unreadable)


def sift_energy(energy: Numbers, sieve: RowFilter) -> Array:
    too_much = f"with over {MAX_SESSION_KWH:,} kWh (if these are Wh, give --energy-unit Wh)"
    sieve.remove(energy.values > MAX_SESSION_KWH, too_much)
    _keep_positive(energy, "energy", sieve)
    if 2 * (tiny := (energy.values < _TINY_KWH) & sieve.kept).sum() > sieve.kept.sum():
        sieve.mention(tiny, "most sessions took next to nothing; if they are in kWh, see --energy-unit and --decimal")
    return energy.values


def sift_distance(distance: Numbers, sieve: RowFilter) -> Array:
    sieve.remove(distance.values > MAX_TRIP_KM, f"longer than {MAX_TRIP_KM:,} km")
    _keep_positive(distance, "distance", sieve)
    return distance.values


def skip_failed_starts(energy: Numbers, is_open: Array, sieve: RowFilter) -> None:
    """Before their times are judged, which are often odd. Some logs give them neither an end nor any energy."""
    sieve.remove(is_open & energy.blank, "without a plug-out", is_ordinary=True)
    sieve.remove(np.asarray(energy.values == 0), "with zero or negative energy", is_ordinary=True)


def assumed_unit(table: Table, at: Mapping[str, int], reading: Reading) -> str | None:
    """What the energy was taken to be in, where nothing says."""
    role = next((role for role in ("energy", "meter_end") if role in at), None)
    if role is None or reading.energy_unit or _energy_unit(table, at[role]):
        return None
    return "energy in kWh (else give --energy-unit)" if role == "energy" else "readings in Wh (else give --energy-unit)"


def _energy_unit(table: Table, column: int) -> str | None:
    """From the column's name, or else from a column of units."""
    position = column_for(table.header, "unit")
    stated = [] if position is None else pc.utf8_lower(table.text(position)).unique().to_pylist()
    named = [word for word in words(table.header[column]) if word in KWH_PER_UNIT]
    units = set(named[-1:]) or set(stated) & KWH_PER_UNIT.keys()
    if len(units) > 1:
        raise InputError(f"{table.name} mixes {listed(sorted(units))} in its column of units. Keep one.")
    return next(iter(units), None)


def _keep_positive(numbers: Numbers, what: str, sieve: RowFilter) -> None:
    sieve.remove(numbers.blank, f"without {what}")
    sieve.remove(numbers.unreadable, f"whose {what} is not a number")
    sieve.remove(numbers.values <= 0, f"with zero or negative {what}")
