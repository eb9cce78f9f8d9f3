"""Place a series' rows in time: which edge a time marks, clock changes, and periods that state no end."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....clock import CENTRAL_EUROPE, DAY, HOUR, from_wall, to_wall
from ....formulation import Array
from ...layouts import TableReader
from ...parsing.times import Times
from ...parsing.vocabulary import ideas
from .columns import names_an_end

_LATE = "the times run to the end of a day and not from its start"


def place(
    reader: TableReader, starts: Times, ends: Times | None, price: Array, clock: tzinfo | None
) -> tuple[Array, Array]:
    """The start and end of each row's period."""
    file = reader.table.name
    reader.rows.remove(~starts.valid, "without a readable time")
    before, after = starts.instants(clock, file)
    _leave_out(before > after, price, reader)
    start = np.where(_is_second_pass(starts.seconds, price, (before < after) & reader.rows.kept), after, before)
    seconds = spacing(start, reader.rows.kept)
    if ends is not None:
        on_the_clock = ends.seconds + ends.offset_seconds - starts.seconds - starts.offset_seconds
        on_the_clock = np.where((on_the_clock <= HOUR) & ~(starts.absolute & ends.absolute), on_the_clock, 0)
        # Around a clock change, an end can be read in several ways. The shortest period is the one meant.
        readings = np.array([*(end - start for end in ends.instants(clock, file)), on_the_clock], dtype=float)
        stated = np.where((readings > 0) & ends.valid, readings, np.inf).min(axis=0)
        reader.rows.mention(
            np.isinf(stated), "an end that is missing or not after its start was taken from the rows around"
        )
        seconds = np.where(np.isinf(stated), seconds, rounded_up(stated)).astype(np.int64)
    return start, start + seconds


def place_ends(reader: TableReader, ends: Times, price: Array, clock: tzinfo | None) -> tuple[Array, Array]:
    """The same, where each time marks its period's end."""
    reader.rows.remove(~ends.valid, "without a readable time")
    end = ends.instants(clock, reader.table.name)[0]
    if clock is None or ends.absolute[reader.rows.kept].any():
        return end - spacing(-end, reader.rows.kept), end
    seconds = spacing(-ends.seconds, reader.rows.kept)
    day, since = np.divmod(ends.seconds - seconds, DAY)
    return place_in_days(reader, Labels(day * DAY, since, seconds), price, clock)


class Labels(NamedTuple):
    """For each row: its day's midnight on the wall clock, how long after that it seems to start, and its length."""

    day: Array
    since: Array
    seconds: Array
    are_counted: bool = False
    """Whether the periods are numbered. On the day of a clock change, numbers may run on where the clock does not."""


def place_in_days(reader: TableReader, labels: Labels, price: Array, clock: tzinfo) -> tuple[Array, Array]:
    """Publishers label the day of a clock change in many ways, but a whole day's prices come in their order."""
    table = reader.table
    day, since, seconds = labels.day, labels.since, labels.seconds.copy()
    midnight, next_midnight = (from_wall(day + days * DAY, clock)[0] for days in (0, 1))
    before, after = from_wall(day + since, clock)
    start = np.where(_is_second_pass(day + since, price, (before < after) & reader.rows.kept), after, before)
    never, priced = before > after, reader.rows.kept & ~np.isnan(price)
    for each in np.unique(midnight[priced & (next_midnight - midnight != DAY)]):
        rows = np.flatnonzero(priced & (midnight == each))
        seconds[rows] = step = np.quantile(seconds[rows], 0.5, method="lower")
        whole = np.arange(each, next_midnight[rows[0]], step)
        if not never[rows].any() and np.array_equal(np.unique(start[rows]), whole):
            continue
        if len(rows) == len(whole) and (order := _in_order(since[rows])) is not None:
            start[rows[order]], never[rows] = whole, False
        elif labels.are_counted and never[rows].any() and since[rows].max() + step == DAY:
            if "clock" not in reader.stated and not _are_fillers(price[rows], never[rows]):
                problem = (
                    f"the day of line {table.lines[rows[-1]]} has more periods than its clock, which skips an hour. "
                    "The file may keep one time all year; or fill each day up to 24 hours, and that one is left out"
                )
                raise reader.refusal("clock", problem, ("UTC+1", str(clock)))
        elif labels.are_counted and since[rows].max() + step != DAY and (never[rows].any() or len(whole) * step > DAY):
            start[rows], never[rows] = each + since[rows], False
    _leave_out(never, price, reader)
    past = priced & reader.rows.kept & (start >= next_midnight) & labels.are_counted
    reader.rows.skip(past & (price == 0), "for a period that the day does not have")
    if (past := past & reader.rows.kept).any():
        raise reader.refusal("clock", f"the period in line {table.lines[past.argmax()]} lies past the day's end", ())
    return start, start + seconds


def _in_order(since: Array) -> Array | None:
    """By the labels where they differ; else as in the file, which goes back once at most."""
    if len(np.unique(since)) == len(since):
        return np.argsort(since)
    order = np.arange(len(since))[:: 1 if since[0] < since[-1] else -1]
    return order if (np.diff(since[order]) < 0).sum() <= 1 else None


def _are_fillers(price: Array, never: Array) -> bool:
    """Whether the hour that does not exist holds a zero, a neighbour's price, or the mean of the two."""
    at = np.flatnonzero(never)
    before, after = price[np.maximum(at - len(at), 0)], price[np.minimum(at + len(at), len(price) - 1)]
    return any(np.allclose(price[at], filler, atol=0.006) for filler in (0, before, after, (before + after) / 2))


def _leave_out(never: Array, price: Array, reader: TableReader) -> None:
    remark = f"a value for a time that the clock skips in spring was left out; see {reader.cure('clock')}"
    reader.rows.mention(never & ~np.isnan(price), remark)
    reader.rows.skip(never, "for a time that the clock skips")


def hours_among_blanks(start: Array, end: Array, price: Array, kept: Array, clock: tzinfo) -> Array:
    """The ends, where all day long an hour's price stands in its first part and the other parts are blank."""
    is_part, is_priced = kept & (end - start < HOUR), ~np.isnan(price)
    if not (is_part & ~is_priced).any():
        return end
    _, day = np.unique(to_wall(start, clock) // DAY, return_inverse=True)
    is_first = start % HOUR == 0
    firsts, others = (np.bincount(day, is_part & is_priced & each) for each in (is_first, ~is_first))
    has_blanks = np.isin(start // HOUR, start[is_part & ~is_priced] // HOUR)
    return np.where(is_part & is_priced & has_blanks & ((firsts >= 3) & (others == 0))[day], start + HOUR, end)


def _is_second_pass(wall: Array, price: Array, twice: Array) -> Array:
    """In the autumn hour that happens twice, the order of the rows says which is which."""
    second = np.zeros(len(wall), dtype=bool)
    newest_first = (np.diff(wall) < 0).sum() > (np.diff(wall) > 0).sum()
    rows = np.flatnonzero(twice)[:: -1 if newest_first else 1]
    for _, group in pd.Series(rows).groupby(wall[rows]):
        same_label = group.to_numpy()
        differs = ~np.isclose(price[same_label], price[same_label[0]], rtol=0, atol=0, equal_nan=True)
        second[same_label[differs] if differs.any() else same_label[1:]] = True
    return second


def spacing(start: Array, kept: Array) -> Array:
    """A period lasts until the next begins, unless that would stretch it over a gap."""
    distinct = np.unique(start[kept])
    if len(distinct) < 2:
        return np.full(len(start), HOUR)
    gaps = np.diff(distinct)
    following, preceding = np.append(gaps, gaps[-1]), np.append(gaps[0], gaps)
    is_regular = following == np.append(following[1:], following[-1])
    seconds = np.minimum(np.where(is_regular, following, np.minimum(following, preceding)), HOUR)
    return np.asarray(seconds[np.minimum(np.searchsorted(distinct, start), len(distinct) - 1)])


def rounded_up(seconds: Array) -> Array:
    """00:00 to 00:59 is an hour."""
    steps = np.array([300, 900, 1800, HOUR])
    return np.asarray(seconds + np.isin(seconds, steps - 1) + 60 * np.isin(seconds, steps - 60))


class Stamps:
    def __init__(self, reader: TableReader) -> None:
        self._reader, self._rows = reader, reader.rows
        is_headed_end = "end" not in reader.columns and names_an_end(reader.name("time"))
        self.stated = reader.stated.get("stamps", "end" if is_headed_end else reader.usual.get("stamps"))
        """By the user, the header or the publisher."""
        self._is_headed_start = "start" in ideas(reader.name("time"))

    def _settled(self, are_ends: bool, doubt: str = "") -> bool:
        reader, (edge, other) = self._reader, ("end", "start") if are_ends else ("start", "end")
        if reader.layout.get("stamps") != "end":  # one series may show what another of its file does not
            reader.layout["stamps"] = edge
        if doubt and reader.is_given:
            raise reader.refusal("stamps", doubt, (edge, other))
        if doubt:
            reader.doubts["stamps"] = doubt
            cure = f"if they are {other}s, give {reader.cure('stamps', other)}"
            self._rows.mention(self._rows.kept, f"{doubt}, and were taken to mark the periods' {edge}s; {cure}")
        return are_ends

    def as_ends(self, times: Times, wall: Array, own: tzinfo | None, fleet: tzinfo | None) -> Times | None:
        """None if they are starts."""
        if len(wall) > 1 and (wall % 900 >= 840).all() and self.stated != "start":
            self._settled(True, "" if self.stated else "the times lie just before the periods' edges")
            return replace(times, seconds=times.seconds // 60 * 60 + 60)
        return times if self._are_ends(times, own, fleet) else None

    def _are_ends(self, times: Times, own: tzinfo | None, fleet: tzinfo | None) -> bool:
        rows = times.valid & self._rows.kept
        wall, has_day_end = (times.seconds + times.offset_seconds)[rows], bool(np.any(times.is_day_end & rows))
        if times.need_a_clock or not rows.any():
            clock = own or fleet
        else:
            clock = timezone(timedelta(seconds=int(times.offset_seconds[rows][wall.argmin()])))
        if self.mark_ends(wall, has_day_end, clock, are_bare=times.need_a_clock):
            return True
        # Times in UTC are also judged by the fleet's midnight.
        is_utc = own is UTC or not (times.need_a_clock or times.offset_seconds.any())
        return is_utc and fleet is not None and self.mark_ends(to_wall(wall, fleet), False, None)

    def mark_ends(self, wall: Array, has_day_end: bool, clock: tzinfo | None, *, are_bare: bool = True) -> bool:
        """No period starts at 24:00, and no series at 00:15. Hours from 01:00 are judged only on a known clock."""
        if self.stated is not None or len(wall) < 2:
            return self._settled(self.stated == "end")
        first, step = wall.min() % DAY, np.diff(np.unique(wall)[:2]).sum()
        runs_late = wall.max() % DAY == 0 and first == step and np.ptp(wall) + step >= DAY
        if (has_day_end and first > 0) or (runs_late and step < HOUR):
            return self._settled(True, _LATE)
        if clock is None or self._is_headed_start:
            return self._settled(False)
        opening = from_wall(wall.min(keepdims=True), clock)[0]
        is_auctions_day, is_utc_day = (not (to_wall(opening, each) % DAY).any() for each in (CENTRAL_EUROPE, UTC))
        if not (runs_late and step == HOUR):
            # Ends whose last day is cut short show only in how they begin.
            begins_late = first == step and np.ptp(wall) >= DAY and are_bare and not (runs_late or is_auctions_day)
            return self._settled(False, "the times begin one period past midnight" if begins_late else "")
        # Starts also run from 01:00 to midnight, where whole days were cut on a clock that is an hour behind.
        if is_utc_day and are_bare:
            problem = "the hours run from 01:00 to midnight. If the first is from 00:00 to 01:00, a time marks its end"
            raise self._reader.refusal("stamps", problem, ("end", "start"))
        if is_utc_day or is_auctions_day:
            return self._settled(False, "the times run from 01:00 to midnight" if is_utc_day or are_bare else "")
        return self._settled(True, _LATE)
