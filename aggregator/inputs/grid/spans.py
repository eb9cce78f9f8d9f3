"""The stretch of time for which each row holds: a period of a time series, or the years of a tariff."""

from __future__ import annotations

from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...domain.timetable import ALWAYS
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.ledger import RowFilter, RowStatus
from ..parsing.times import Times, time_cells

_NEVER_ENDS = r"^(2[1-9]|[3-9]\d)\d\d-|[./](2[1-9]|[3-9]\d)\d\d\b"


def read_dates(reader: TableReader, zone: tzinfo) -> tuple[Times, Times, tzinfo]:
    """Each row's start and end as written, and the clock of those that have no offset."""
    table, at = reader.table, reader.at
    start, end = (
        time_cells(table, at[role]) if role in at else pa.repeat("", len(table.lines)) for role in ("start", "end")
    )
    if end.type == pa.string():
        end = pc.if_else(pc.match_substring_regex(end, _NEVER_ENDS), "", end)
    starts, ends = reader.times([start, end], may_be_swapped=False)
    for times, role in ((starts, "start"), (ends, "end")):
        table.refuse(times.unreadable, at.get(role, 0), "is not a date or a time. Write it as 2026-01-31 17:00")
    is_bare = starts.need_a_clock or ends.need_a_clock
    return starts, ends, (reader.own_clock("start" if starts.need_a_clock else "end") if is_bare else None) or zone


def place(
    starts: Times, ends: Times, clock: tzinfo, series: Array, file: str, row_filter: RowFilter
) -> tuple[Array, Array]:
    """As instants. Rows with the same number in `series` follow one another."""
    ends = _with_last_day(starts, ends, row_filter)
    ends = replace(ends, seconds=ends.seconds + (ends.seconds % 60 == 59) + 60 * (ends.seconds % 900 == 840))
    implied = _implied_ends(starts, series)
    is_implied = ends.blank & (implied < ALWAYS[1])
    ends = replace(
        ends,
        seconds=np.where(is_implied, implied, ends.seconds),
        absolute=np.where(is_implied, starts.absolute, ends.absolute),
        valid=ends.valid | is_implied,
    )
    (before, after), (early_end, late_end) = starts.instants(clock, file), ends.instants(clock, file)
    written_seconds = ends.seconds - starts.seconds
    is_short = ends.valid & (written_seconds <= HOUR)
    row_filter.remove((before > after) & is_short, "for a time that the clock skips", RowStatus.SKIPPED)
    # In the autumn hour that happens twice, the order of the rows says which is which.
    twice = np.flatnonzero((before < after) & is_short)
    twins = pd.Series(twice).groupby([series[twice], starts.seconds[twice]])
    second = twice[twins.cumcount().to_numpy() > 0]
    first = twice[(twins.cumcount().to_numpy() == 0) & (twins.transform("size").to_numpy() > 1)]
    start = before.copy()
    start[second] = after[second]
    end = np.where(early_end > start, early_end, late_end)
    end[first] = start[first] + (written_seconds[first] - 1) % HOUR + 1
    return np.where(starts.valid, start, ALWAYS[0]), np.where(ends.valid, end, ALWAYS[1])


def _with_last_day(starts: Times, ends: Times, row_filter: RowFilter) -> Times:
    """An end date is the last day that counts, unless the next row starts on it."""
    written, opening = ends.seconds[ends.valid], starts.seconds[starts.valid]
    if (written % DAY).any() or (opening % DAY).any() or ends.absolute[ends.valid].any():
        return ends
    if np.isin(ends.seconds, opening)[ends.valid & (ends.seconds != starts.seconds)].any():
        return ends
    if ends.has_clock_times and not np.isin(written + DAY, opening).any():
        return ends
    row_filter.mention(ends.valid, "an end date was taken as the last day that counts")
    return ends.plus(1)


def _implied_ends(starts: Times, series: Array) -> Array:
    """A row holds until the next, but a meter's reading is not stretched over a gap, nor past the series' end."""
    ends = np.full(len(series), ALWAYS[1])
    dated = np.flatnonzero(starts.valid)
    for positions in pd.Series(dated).groupby(series[dated]).indices.values():
        rows = dated[positions]
        distinct, codes = np.unique(starts.seconds[rows], return_inverse=True)
        if len(distinct) < 2:
            continue
        steps = np.diff(distinct)
        usual = np.median(steps)
        lengths = np.append(steps, steps[-1])
        if usual <= HOUR:
            lengths = np.minimum(lengths, np.maximum(usual, HOUR * (lengths == HOUR) * _is_repeated(lengths)))
        closing = distinct + lengths.astype(np.int64)
        closing[-1] = closing[-1] if usual <= DAY else ALWAYS[1]
        ends[rows] = closing[codes]
    return ends


def _is_repeated(lengths: Array) -> Array:
    same = lengths[1:] == lengths[:-1]
    return np.asarray(np.append(same, False) | np.append(False, same))
