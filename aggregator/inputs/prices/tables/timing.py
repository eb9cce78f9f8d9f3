"""From the columns that say when to each row's period."""

from __future__ import annotations

import re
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
from ...parsing.clocks import clock_named, offset_remark, own_clock, stated_clock
from ...parsing.contents import RANGE, sample
from ...parsing.durations import read_seconds
from ...parsing.headers import first_match, key
from ...parsing.ledger import Ledger, RowFilter, RowStatus
from ...parsing.margins import skip_margins
from ...parsing.reading import Reading
from ...parsing.roles import column_for
from ...parsing.swapped import unswapped
from ...parsing.tables import Table
from ...parsing.times import Times, read_times, time_cells
from ...parsing.vocabulary import ideas
from ..zones import is_zone
from .columns import When
from .habits import Habits
from .labels import read_labels
from .periods import Labels, place, place_ends, place_in_days, rounded_up, spacing
from .stamps import Stamps

_STEPS = np.array([HOUR, HOUR // 2, HOUR // 4, 300])
_SOME_DAY = datetime(2025, 1, 15)
_EUROPES_OFFSETS = [timedelta(hours=hours) for hours in (0, 1, 2)]


class Periods(NamedTuple):
    start: Array
    end: Array
    clock: tzinfo | None
    """The file's own."""


class Timing:
    def __init__(self, table: Table, when: When, habits: Habits, reading: Reading, sieve: RowFilter) -> None:
        self._table, self._when, self._habits, self._reading, self._sieve = table, when, habits, reading, sieve
        self._stamps = Stamps(table, when.time, reading.stamps or ("end" if when.marks_end else habits.stamps), sieve)
        self._needs_a_clock = False

    def periods(self, price: Array, ledger: Ledger, clock_flag: str) -> Periods:
        found = self._periods(price)
        if self._needs_a_clock and (clock := found.clock or self._reading.clock):
            ledger.took_clock(clock, clock_flag)
        return found

    def _periods(self, price: Array) -> Periods:
        if (stepped := self._in_steps(price)) is not None:
            return stepped
        if self._when.date is not None:
            labels = read_labels(self._table, self._when.time)
            is_read = ~np.isnan(np.fmax(labels[0], labels[1]))
            if 2 * (is_read & self._sieve.kept).sum() > self._sieve.kept.sum():
                return self._by_day(self._when.date, labels, is_read, price)
        return self._by_moment(price)

    def _in_steps(self, price: Array) -> Periods | None:
        """Rows that share one start follow it in their order, each as long as a column of resolutions says."""
        table, when, sieve = self._table, self._when, self._sieve
        column = column_for(table.header, "resolution")
        anchor, position = (when.time, first_match(table.header, ["position", "period"]))
        if when.date is not None:
            anchor, position = when.date, when.time
        if column is None or column == position:
            return None
        codes = table.text(anchor).dictionary_encode().indices.to_numpy()
        is_start = "start" in ideas(table.header[anchor]) and any(":" in cell for cell in sample(table, anchor))
        differ = pd.Series(price[sieve.kept]).groupby(codes[sieve.kept]).nunique() > 1
        if not (is_start or self._is_one_list()) or not differ.mean() > 0.5:
            return None
        seconds = read_seconds(table, column, replace(self._reading, duration_unit="min")).values
        if position is None:
            number = pd.Series(sieve.kept).groupby(codes).cumsum().to_numpy()
        else:
            number = read_labels(table, position)[0]
        if not np.isin(seconds[sieve.kept], _STEPS).all() or np.isnan(number[sieve.kept]).any():
            return None
        (starts,) = self._times(time_cells(table, anchor))
        sieve.remove(~starts.valid, "without a readable time")
        own = self._clock(starts.need_a_clock)
        first = starts.instants(own or self._reading.clock, table.name)[0]
        count = number - min(number[sieve.kept].min(initial=1), 1)
        start, end = (first + np.nan_to_num(each * seconds).astype(np.int64) for each in (count, count + 1))
        return Periods(start, end, own)

    def _is_one_list(self) -> bool:
        """Bare prices under one date. Only records, which have no header, begin on the first line."""
        table, when = self._table, self._when
        is_listed = table.header[when.time] == "period" and table.lines[:1].tolist() == [1]
        return is_listed and when.date is not None and len(table.text(when.date).unique()) == 1

    def _require_one_day(self, count: int, clock: tzinfo) -> None:
        """48 may be today's hours and tomorrow's. No market on the continent has half-hours."""
        offset = clock.utcoffset(_SOME_DAY) or timedelta()
        per_hour = (1, 4, 12) if timedelta() < offset < timedelta(hours=5) else (1, 2, 4, 12)
        if count > 25 and not any(count == hours * each for hours in (23, 24, 25) for each in per_hour):
            raise InputError(
                f"{self._table.name}: {count} prices stand under one date, and nothing says how long each lasts. "
                'Beside the date, add "resolution": "PT60M", or PT30M or PT15M.'
            )

    def _times(self, *cells: pa.Array) -> list[Times]:
        """A publisher's order of day and month holds only while its dates are spelled as it spells them."""
        when = self._when
        dates = sample(self._table, when.time if when.date is None else when.date)[:1]
        spelled = re.match(r"\d\d([./-])\d\d\1\d{4}(?!.*[ap]m)", "".join(dates))
        usual = "dmy" if spelled and spelled[1] in self._habits.day_first else None
        times = read_times(self._table, cells, self._reading.date_order, usual)
        times = times if self._reading.date_order else unswapped(times)
        self._sieve.mention(self._sieve.kept & bool(times[0].remark), times[0].remark)
        return times

    def _clock(self, is_needed: bool) -> tzinfo | None:
        table, when = self._table, self._when
        stated = self._reading.price_tz if is_needed else None
        if is_needed and stated is None:
            stated = stated_clock(table, when.time, when.date, fleet=self._reading.clock)
            if remark := offset_remark(table, stated, "--price-clock"):
                self._sieve.mention(self._sieve.kept, remark)
        self._needs_a_clock |= is_needed and self._reading.price_tz is None
        return stated or self._habits.clock or clock_named(table.header[when.time]) or own_clock(table.cells[when.time])

    def _by_moment(self, price: Array) -> Periods:
        table, sieve = self._table, self._sieve
        starts, ends = self._moments()
        skip_margins(table, starts.valid, sieve)
        own = self._clock(starts.need_a_clock)
        clock = own or self._reading.clock
        wall = (starts.seconds + starts.offset_seconds)[starts.valid & sieve.kept]
        if ends is None and len(wall) > 2 and np.ptp(wall) and not (wall % DAY).any():
            raise InputError(f"{table.name} has one price a day, which is of no use to a plan. Export each hour's.")
        if (late := (starts.seconds % 300 < 30) * (starts.seconds % 300)).any():  # as a logger stamps them
            sieve.mention(late > 0, "a time a few seconds past a period's edge was taken as that edge")
            starts = replace(starts, seconds=starts.seconds - late)
        if ends is None and (only_ends := self._stamps.as_ends(starts, wall, own, self._reading.clock)) is not None:
            return Periods(*place_ends(table, only_ends, price, clock, sieve), own)
        return Periods(*place(table.name, starts, ends, price, clock, sieve), own)

    def _moments(self) -> tuple[Times, Times | None]:
        table, when = self._table, self._when
        if table.cells[when.time].type == pa.string() and when.date is None:
            ranges = pc.extract_regex(table.text(when.time), RANGE)
            if 2 * ranges.null_count < len(ranges):
                first, second = (half.fill_null("") for half in ranges.flatten())
                # The second half may be a clock time alone, and the first a date alone.
                day = pc.replace_substring_regex(first, r"[ T]\d\d?:\d\d.*$", "")
                is_bare = pc.match_substring_regex(second, r"^\d\d?:\d\d(:\d\d)?$")
                starts, ends = self._times(
                    first, pc.if_else(is_bare, pc.binary_join_element_wise(day, second, " "), second)
                )
                if starts.has_clock_times:
                    return starts, _past_midnight(starts, ends) if is_bare.true_count else ends
        cells = [time_cells(table, when.time, when.date)]
        if when.end is not None:
            cells.append(time_cells(table, when.end, when.date if when.end_date is None else when.end_date))
        starts, *rest = self._times(*cells)
        if not starts.has_clock_times:
            raise InputError(
                f"{table.name}: the prices have dates without times. Name the times with --columns price_start=... "
                "If a row holds a day's prices, head them 1, 2 and so on. A day's mean price is of no use to a plan."
            )
        return starts, (rest[0] if when.date is None else _past_midnight(starts, rest[0])) if rest else None

    def _by_day(self, column: int, labels: Array, is_read: Array, price: Array) -> Periods:
        table, sieve = self._table, self._sieve
        (dates,) = self._times(self._filled_down(time_cells(table, column), is_read))
        skip_margins(table, dates.valid & is_read, sieve)
        sieve.remove(~dates.valid & np.isnan(price), "of totals or notes", RowStatus.SKIPPED)
        sieve.remove(~dates.valid, "without a readable date")
        sieve.remove(~is_read, "without a readable time")
        own = self._clock(is_needed=True) or self._market_clock(labels[0])
        clock = own or self._reading.clock
        if clock is None:
            raise InputError(
                f"{table.name}: its times do not say which clock they are on. Give --timezone, such as Europe/Oslo."
            )
        # To the nearest midnight, which a date in UTC may just miss.
        day = (dates.seconds + dates.offset_seconds + 4 * HOUR * dates.absolute) // DAY * DAY
        number, time, until, step = labels
        if self._when.end is not None:
            until = read_labels(table, self._when.end)[1]
        if np.isnan(time[sieve.kept]).all():
            found = self._numbered(day, np.nan_to_num(number).astype(np.int64), step, clock)
        else:
            found = self._clocked(day, np.nan_to_num(np.fmax(time, number * HOUR)).astype(np.int64), until, clock)
        is_given = self._reading.price_tz is not None
        return Periods(*place_in_days(table, found, price, clock, sieve, is_clock_given=is_given), own)

    def _filled_down(self, dates: pa.Array, is_read: Array) -> pa.Array:
        """A spreadsheet may give each date only once, in a cell that spans its day."""
        if dates.type != pa.string():
            return dates
        is_blank = pc.equal(dates, "").to_numpy(zero_copy_only=False)
        if (is_blank & is_read).sum() < 0.9 * is_read.sum():
            return dates
        self._sieve.mention(is_blank & is_read, "a blank date was taken from the row above")
        return pc.fill_null_forward(pc.if_else(is_blank, None, dates)).fill_null("")

    def _market_clock(self, number: Array) -> tzinfo | None:
        """Europe's auction numbers its periods from midnight in Brussels, also for Bucharest and Lisbon."""
        table, kept, fleet = self._table, self._sieve.kept, self._reading.clock
        offset = CENTRAL_EUROPE.utcoffset(_SOME_DAY) if fleet is None else fleet.utcoffset(_SOME_DAY)
        if offset not in _EUROPES_OFFSETS or np.isnan(number[kept]).any() or number[kept].min(initial=2) != 1:
            return None
        firsts = [table.text(at)[int(kept.argmax())].as_py() for at in range(len(table.header))]
        if not any(is_zone(text) for text in (*firsts, self._reading.zone or "") if len(text) > 1):
            return None
        if offset != CENTRAL_EUROPE.utcoffset(_SOME_DAY):
            self._sieve.mention(kept, "the periods were counted from the auction's midnight, in CET; see --price-clock")
        return CENTRAL_EUROPE

    def _clocked(self, day: Array, time: Array, until: Array, clock: tzinfo) -> Labels:
        kept = self._sieve.kept
        stated = rounded_up(np.where(until == 0, DAY, until) - time)
        if np.isnan(until[kept]).all():
            time = _with_midnight_last(day, time, kept)
            if self._stamps.mark_ends((day + time)[kept], bool((time[kept] >= DAY).any()), clock):
                return _up_to(day, time, spacing(-(day + time), kept))
        return Labels(day, time, np.where(stated > 0, stated, spacing(day + time, kept)).astype(np.int64))

    def _numbered(self, day: Array, number: Array, step: Array, clock: tzinfo) -> Labels:
        """Markets count a day's periods from 1, where a clock counts its hours from 0."""
        sieve = self._sieve
        lowest, highest = (number[sieve.kept].min(), number[sieve.kept].max()) if sieve.kept.any() else (0, 0)
        if self._is_one_list():
            self._require_one_day(int(highest), clock)
        are_ends = self._stamps.stated == "end"
        if (lowest, highest) == (0, 23):
            time = _with_midnight_last(day, number * HOUR, sieve.kept)
            are_ends = self._stamps.mark_ends((day + time)[sieve.kept], bool((time == DAY).any()), clock)
            if are_ends:
                return _up_to(day, time, np.full(len(day), HOUR))
        if are_ends or lowest == 1 or (lowest > 1 and (highest > 23 or not np.isnan(step).all())):
            sieve.mention(sieve.kept, "the periods were taken as numbered from 1, the first starting at midnight")
        else:
            number = number + 1
        is_hourly = key(self._table.header[self._when.time]) in ("hour", "hours") and highest <= 25
        seconds = np.where(np.isnan(step), HOUR if is_hourly else _steps(day, number * sieve.kept), step).astype(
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
