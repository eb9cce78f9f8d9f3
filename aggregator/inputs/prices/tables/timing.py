"""From the columns that say when to each row's period."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....clock import CENTRAL_EUROPE, DAY, HOUR
from ....errors import InputError
from ....formulation import Array
from ...layouts import TableReader
from ...parsing.clocks import clock_named, own_clock
from ...parsing.contents import Holds, holds
from ...parsing.durations import read_seconds
from ...parsing.headers import key
from ...parsing.margins import skip_margins
from ...parsing.reading import zone_or_offset
from ...parsing.times import Times, no_clock, time_cells
from ..zones import is_zone
from .columns import is_one_list
from .labels import read_labels
from .periods import Labels, Stamps, place, place_ends, place_in_days, rounded_up, spacing

_STEPS = np.array([HOUR, HOUR // 2, HOUR // 4, 300])
_MANY_PERIODS = 20
_SOME_DAY = datetime(2025, 1, 15)
_EUROPES_OFFSETS = [timedelta(hours=hours) for hours in (0, 1, 2)]


class Periods(NamedTuple):
    start: Array
    end: Array
    clock: tzinfo | None
    """The file's own."""


def read_periods(reader: TableReader, value: Array) -> Periods:
    """Of a series of prices or readings. `value` is NaN where a row has none."""
    reader.rows.remove(reader.table.overlong, "with more cells than the header")
    return _Timing(reader).periods(value)


def require_times(reader: TableReader) -> None:
    reader.require("time", "when each period is", Holds.MOMENTS, Holds.CLOCK_TIMES)


def require_coverage(reader: TableReader, start: Array, end: Array, value: Array) -> None:
    """A column that is mostly blank is the wrong one. Before and after a day or more of values, blanks do not count."""
    if (is_blank := np.isnan(value)).all() or not is_blank.any():
        return
    edges = np.unique([start, end])
    covered = np.zeros(len(edges), dtype=np.int64)
    for moments, step in ((start, 1), (end, -1)):
        covered += step * np.bincount(np.searchsorted(edges, moments[~is_blank]), minlength=len(edges))
    is_lost = is_blank & (covered.cumsum() == 0)[np.searchsorted(edges, start)]
    first, last = start[~is_blank].min(), end[~is_blank].max()
    counts = (start >= first) & (start < last) if last - first >= 23 * HOUR else np.ones(len(start), dtype=bool)
    lost, all_ = (len(np.unique(start[rows])) for rows in (is_lost & counts, counts))
    if all_ >= _MANY_PERIODS and 100 * lost > max(reader.reading.tolerate, 50) * all_:
        cure = f"Check the column with {reader.drafting}. To go on, give --tolerate {-(-100 * lost // all_)}"
        raise reader.error(f"{lost:,} of {all_:,} periods have no value. {cure}")


class _Timing:
    def __init__(self, reader: TableReader) -> None:
        self._reader, self._table, self._at, self._rows = reader, reader.table, reader.at, reader.rows
        self._fleet, self._stamps = reader.reading.clock, Stamps(reader)

    def periods(self, price: Array) -> Periods:
        if "resolution" in self._at and (stepped := self._in_steps(price)) is not None:
            return stepped
        if "date" in self._at:
            labels = read_labels(self._table, self._at["time"])
            is_read = ~np.isnan(np.fmax(labels[0], labels[1]))
            if 2 * (is_read & self._rows.kept).sum() > self._rows.kept.sum():
                return self._by_day(labels, is_read, price)
        return self._by_moment(price)

    def _in_steps(self, price: Array) -> Periods | None:
        """Rows that share one start follow it in their order, each as long as its resolution says."""
        table, at, kept = self._table, self._at, self._rows.kept
        anchor = at.get("date", at["time"])
        codes = table.text(anchor).dictionary_encode().indices.to_numpy()
        if not (pd.Series(price[kept]).groupby(codes[kept]).nunique() > 1).mean() > 0.5:
            return None
        seconds = read_seconds(table, at["resolution"], "min").values
        number = (
            read_labels(table, at["position"])[0]
            if "position" in at
            else pd.Series(kept).groupby(codes).cumsum().to_numpy()
        )
        if not np.isin(seconds[kept], _STEPS).all() or np.isnan(number[kept]).any():
            return None
        (starts,) = self._reader.times([time_cells(table, anchor)])
        self._rows.remove(~starts.valid, "without a readable time")
        own = self._clock(starts.need_a_clock)
        first = starts.instants(own or self._fleet, table.name)[0]
        count = number - min(number[kept].min(initial=1), 1)
        start, end = (first + np.nan_to_num(each * seconds).astype(np.int64) for each in (count, count + 1))
        return Periods(start, end, own)

    def _require_one_day(self, count: int, clock: tzinfo) -> None:
        """48 may be today's hours and tomorrow's. No market on the continent has half-hours."""
        offset = clock.utcoffset(_SOME_DAY) or timedelta()
        per_hour = (1, 4, 12) if timedelta() < offset < timedelta(hours=5) else (1, 2, 4, 12)
        if count > 25 and not any(count == hours * each for hours in (23, 24, 25) for each in per_hour):
            raise InputError(
                f"{self._table.name}: {count} prices stand under one date, and nothing says how long each lasts. "
                'Beside the date, add "resolution": "PT60M", or PT30M or PT15M.'
            )

    def _clock(self, is_needed: bool, market: tzinfo | None = None) -> tzinfo | None:
        """Times that have their offsets need none, but are shown on it."""
        reader, at = self._reader, self._at["time"]
        if is_needed:
            return reader.own_clock("time", market)
        if usual := (reader.stated if reader.is_given else reader.usual).get("clock"):
            reader.settle("clock", usual)
        return zone_or_offset(usual) or clock_named(self._table.header[at]) or own_clock(self._table.cells[at])

    def _by_moment(self, price: Array) -> Periods:
        reader, table, rows = self._reader, self._table, self._rows
        starts, *rest = reader.times([reader.time_cells(role) for role in ("time", "end") if role in self._at])
        ends = next(iter(rest), None)
        if ends is not None and reader.date_column("end") is not None:
            ends = _past_midnight(starts, ends)
        skip_margins(table, starts.valid, rows)
        wall = (starts.seconds + starts.offset_seconds)[starts.valid & rows.kept]
        if not starts.has_clock_times or (ends is None and len(wall) > 2 and np.ptp(wall) and not (wall % DAY).any()):
            problem = "there are dates without times, and one value a day is of no use to a plan"
            others = [at for at in reader.unused() if holds(table, at) in (Holds.CLOCK_TIMES, Holds.NUMBERS)]
            raise reader.unknown(problem, role="time", candidates=others)
        own = self._clock(starts.need_a_clock)
        clock = own or self._fleet
        if (late := (starts.seconds % 300 < 30) * (starts.seconds % 300)).any():  # as a logger stamps them
            rows.mention(late > 0, "a time a few seconds past a period's edge was taken as that edge")
            starts = replace(starts, seconds=starts.seconds - late)
        if ends is None and (only_ends := self._stamps.as_ends(starts, wall, own, self._fleet)) is not None:
            return Periods(*place_ends(reader, only_ends, price, clock), own)
        return Periods(*place(reader, starts, ends, price, clock), own)

    def _by_day(self, labels: Array, is_read: Array, price: Array) -> Periods:
        table, rows = self._table, self._rows
        (dates,) = self._reader.times([self._filled_down(time_cells(table, self._at["date"]), is_read)])
        skip_margins(table, dates.valid & is_read, rows)
        rows.skip(~dates.valid & np.isnan(price), "of totals or notes")
        rows.remove(~dates.valid, "without a readable date")
        rows.remove(~is_read, "without a readable time")
        market = None if self._reader.is_given else self._market_clock(labels[0])
        own = self._clock(True, market)
        if (clock := own or self._fleet) is None:
            raise no_clock(table.name)
        if clock is market and clock.utcoffset(_SOME_DAY) != (self._fleet or clock).utcoffset(_SOME_DAY):
            rows.mention(rows.kept, "the periods were counted from the auction's midnight, in CET; see --price-clock")
        # To the nearest midnight, which a date in UTC may just miss.
        day = (dates.seconds + dates.offset_seconds + 4 * HOUR * dates.absolute) // DAY * DAY
        number, time, until, step = labels
        if "end" in self._at:
            until = read_labels(table, self._at["end"])[1]
        if np.isnan(time[rows.kept]).all():
            found = self._numbered(day, np.nan_to_num(number).astype(np.int64), step, clock)
        else:
            found = self._clocked(day, np.nan_to_num(np.fmax(time, number * HOUR)).astype(np.int64), until, clock)
        return Periods(*place_in_days(self._reader, found, price, clock), own)

    def _filled_down(self, dates: pa.Array, is_read: Array) -> pa.Array:
        """A spreadsheet may give each date only once, in a cell that spans its day."""
        if dates.type != pa.string():
            return dates
        is_blank = pc.equal(dates, "").to_numpy(zero_copy_only=False)
        if (is_blank & is_read).sum() < 0.9 * is_read.sum():
            return dates
        self._rows.mention(is_blank & is_read, "a blank date was taken from the row above")
        return pc.fill_null_forward(pc.if_else(is_blank, None, dates)).fill_null("")

    def _market_clock(self, number: Array) -> tzinfo | None:
        """Europe's auction numbers its periods from midnight in Brussels, also for Bucharest and Lisbon."""
        table, kept, fleet = self._table, self._rows.kept, self._fleet
        offset = CENTRAL_EUROPE.utcoffset(_SOME_DAY) if fleet is None else fleet.utcoffset(_SOME_DAY)
        if offset not in _EUROPES_OFFSETS or np.isnan(number[kept]).any() or number[kept].min(initial=2) != 1:
            return None
        firsts = [table.text(at)[int(kept.argmax())].as_py() for at in range(len(table.header))]
        if not any(is_zone(text) for text in (*firsts, self._reader.reading.zone or "") if len(text) > 1):
            return None
        return CENTRAL_EUROPE

    def _clocked(self, day: Array, time: Array, until: Array, clock: tzinfo) -> Labels:
        kept = self._rows.kept
        stated = rounded_up(np.where(until == 0, DAY, until) - time)
        if np.isnan(until[kept]).all():
            time = _with_midnight_last(day, time, kept)
            if self._stamps.mark_ends((day + time)[kept], bool((time[kept] >= DAY).any()), clock):
                return _up_to(day, time, spacing(-(day + time), kept))
        return Labels(day, time, np.where(stated > 0, stated, spacing(day + time, kept)).astype(np.int64))

    def _numbered(self, day: Array, number: Array, step: Array, clock: tzinfo) -> Labels:
        """Markets count a day's periods from 1, where a clock counts its hours from 0."""
        rows = self._rows
        lowest, highest = (number[rows.kept].min(), number[rows.kept].max()) if rows.kept.any() else (0, 0)
        if is_one_list(self._reader):
            self._require_one_day(int(highest), clock)
        are_ends = self._stamps.stated == "end" and self._stamps.mark_ends(day, False, clock)
        if (lowest, highest) == (0, 23):
            time = _with_midnight_last(day, number * HOUR, rows.kept)
            are_ends = self._stamps.mark_ends((day + time)[rows.kept], bool((time == DAY).any()), clock)
            if are_ends:
                return _up_to(day, time, np.full(len(day), HOUR))
        if are_ends or lowest == 1 or (lowest > 1 and (highest > 23 or not np.isnan(step).all())):
            rows.mention(rows.kept, "the periods were taken as numbered from 1, the first starting at midnight")
        else:
            number = number + 1
        is_hourly = key(self._table.header[self._at["time"]]) in ("hour", "hours") and highest <= 25
        seconds = np.where(np.isnan(step), HOUR if is_hourly else _steps(day, number * rows.kept), step).astype(
            np.int64
        )
        return Labels(day, (number - 1) * seconds, seconds, are_counted=True)


def _with_midnight_last(day: Array, time: Array, kept: Array) -> Array:
    """Midnight, after 23:00 and under the same date, is that day's end."""
    rows, time = np.flatnonzero(kept), time.copy()
    is_last = np.append(False, (np.diff(day[rows]) == 0) & (np.diff(time[rows]) <= HOUR - DAY))
    if is_last.sum() == (time[rows] == 0).sum():
        time[rows[is_last]] = DAY
    return time


def _up_to(day: Array, end: Array, seconds: Array) -> Labels:
    return Labels(day - DAY * (end < seconds), end - seconds + DAY * (end < seconds), seconds)


def _steps(day: Array, number: Array) -> Array:
    """By how many periods a day has. One that is cut short, as the last may be, goes by the days around it."""
    last = pd.Series(number).groupby(day).max()
    own = pd.Series(_STEPS[np.searchsorted(25 * HOUR // _STEPS, last.clip(upper=300))], last.index)
    is_whole = (last * own >= 23 * HOUR) & ((last.index < last.index.max()) | (own <= own.shift().fillna(HOUR)))
    steps = np.minimum(own.where(is_whole).ffill().bfill().fillna(own), own)
    return np.asarray(pd.Series(steps).reindex(day).to_numpy())


def _past_midnight(starts: Times, ends: Times) -> Times:
    at_midnight = (ends.seconds <= starts.seconds) & ((ends.seconds + ends.offset_seconds) % DAY == 0)
    return ends.plus(at_midnight)
