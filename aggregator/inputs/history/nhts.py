"""Trip files of the US National Household Travel Survey.

The survey follows each household for one day. A fleet's weeks are built by drawing, for each vehicle and date,
one surveyed vehicle-day of the same weekday.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from ...clock import DAY, HOUR, from_wall
from ...errors import InputError, counted
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.headers import KM_PER_UNIT, key
from ..parsing.ledger import Ledger
from ..parsing.numbers import read_numbers
from .records import Records, Who

DEFAULT_DATES = (date(2017, 1, 2), 56)
_DEFAULT_VEHICLES = 100
_REQUIRED = {"houseid", "vehid", "strttime", "endtime", "trpmiles", "travday"}
_OTHER_VEHICLE = 97
_TRAVEL_DAY_START = 4 * HOUR


def recognises(header: Sequence[str]) -> bool:
    return set(map(key, header)) >= _REQUIRED


def read(readers: Sequence[TableReader], dates: tuple[date, int] | None) -> list[Records]:
    tables, reading, ledger = [each.table for each in readers], readers[0].reading, readers[0].ledger
    trips = pd.concat(map(_driven_trips, readers))
    ledger.require_mostly_sound(reading.tolerate)
    if trips.empty:
        raise InputError(f"{tables[0].name} has no trip that a driver made in a household vehicle. Give the trip file.")
    if reading.clock is None:
        raise InputError(f"{tables[0].name}: a survey has no clock. Give the fleet's as --timezone.")
    trips = trips.sort_values(["weekday", "household", "car", "start"], ignore_index=True)
    heads = np.flatnonzero(~trips.duplicated(["weekday", "household", "car"]))
    lengths, weekdays = np.diff(heads, append=len(trips)), trips["weekday"].to_numpy()[heads]
    size = reading.survey_vehicles or min(_DEFAULT_VEHICLES, len(heads))
    first, days = dates or DEFAULT_DATES

    drawn = []
    for day in (first + timedelta(offset) for offset in range(days)):
        # Seeded by date, so that a day is the same in every window that holds it.
        picks = np.random.default_rng([reading.seed, day.toordinal()]).choice(_pool(weekdays, day, ledger), size)
        counts = lengths[picks]
        rows = np.repeat(heads[picks] - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        midnight = (day - date(1970, 1, 1)).days * DAY
        drawn.append((np.repeat(np.arange(size), counts), rows, np.full(len(rows), midnight)))
    vehicle, rows, midnights = map(np.concatenate, zip(*drawn, strict=True))
    leaves, returns, km = (trips[name].to_numpy()[rows] for name in ("start", "end", "km"))
    start, _ = from_wall(midnights + leaves, reading.clock)
    end = start + returns - leaves
    ledger.note(
        f"The fleet is sampled: {counted(size, 'vehicle')} over {days} days from {first}, drawn by weekday "
        f"from {counted(len(heads), 'surveyed vehicle-day')} with --seed {reading.seed}."
    )
    names = pa.array([f"survey-{number:0{len(str(size))}}" for number in range(1, size + 1)])
    who = Who(pa.DictionaryArray.from_arrays(vehicle, names), np.zeros(len(rows), dtype=bool))
    return [Records(tables[0].name, "trips", reading.clock, who, rows, start, end, km, is_sampled=True)]


def _pool(weekdays: Array, day: date, ledger: Ledger) -> Array:
    if day.weekday() in weekdays:
        return np.flatnonzero(weekdays == day.weekday())
    ledger.note(f"The survey has no {day:%A}; other days stand in for it.")
    alike = (weekdays >= 5) == (day.weekday() >= 5)
    return np.flatnonzero(alike) if alike.any() else np.arange(len(weekdays))


def _driven_trips(reader: TableReader) -> pd.DataFrame:
    table, rows = reader.table, reader.rows
    position = {key(name): column for column, name in enumerate(table.header)}

    def numbers(name: str) -> Array:
        return read_numbers(table, position[name], reader.reading.decimal).values

    rows.remove(table.overlong, "with more cells than the header")
    car, miles, travel_day = numbers("vehid"), numbers("trpmiles"), numbers("travday")
    is_own = (car > 0) & (car != _OTHER_VEHICLE) & (numbers("trphhveh") == 1 if "trphhveh" in position else True)
    rows.skip(~is_own, "not in a household vehicle")
    if "drvrflg" in position:
        rows.skip(numbers("drvrflg") != 1, "not made as the driver")
    elif {"whodrove", "personid"} <= position.keys():
        rows.skip(numbers("whodrove") != numbers("personid"), "not made as the driver")
    else:
        raise InputError(f"{table.name} has no column DRVR_FLG, which tells drivers from passengers. Keep it in.")
    start, end = _seconds(numbers("strttime")), _seconds(numbers("endtime"))
    rows.remove(np.isnan(start + end) | ~np.isin(travel_day, range(1, 8)), "with a missing time or weekday")
    rows.remove(~(miles > 0) | (miles > 2000), "with a missing, zero or impossible distance")
    runs_past_the_day = (end < start) & (start >= DAY - 4 * HOUR) & (end + DAY - start <= 12 * HOUR)
    end = end + DAY * runs_past_the_day
    rows.remove(end <= start, "that end no later than they start")
    columns = {"household": table.text(position["houseid"]).to_pandas(), "car": car, "start": start, "end": end}
    # The survey counts weekdays from Sunday = 1.
    trips = pd.DataFrame(columns | {"weekday": (travel_day + 5) % 7, "km": miles * KM_PER_UNIT["mi"]})
    rows.merge_repeats(trips)
    return trips[rows.kept].astype({"start": int, "end": int, "weekday": int})


def _seconds(hhmm: Array) -> Array:
    """Since the travel day's midnight. The day runs from 04:00, so earlier times are the next morning's."""
    seconds = np.where((hhmm >= 0) & (hhmm <= 2400) & (hhmm % 100 < 60), hhmm // 100 * HOUR + hhmm % 100 * 60, np.nan)
    return np.asarray(seconds + DAY * (seconds < _TRAVEL_DAY_START))
