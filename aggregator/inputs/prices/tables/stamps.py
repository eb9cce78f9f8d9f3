"""Whether a price's time marks the start of its period, or the end."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from ....clock import CENTRAL_EUROPE, DAY, HOUR, from_wall, to_wall
from ....errors import InputError
from ....formulation import Array
from ...parsing.ledger import RowFilter
from ...parsing.tables import Table
from ...parsing.times import Times
from ...parsing.vocabulary import ideas

_AS_ENDS = "were taken to mark the periods' ends; if they are starts, give --stamps start"


class Stamps:
    def __init__(self, table: Table, column: int, stated: str | None, sieve: RowFilter) -> None:
        self.stated = stated
        """By the user, the header or the publisher's habit."""
        self._name, self._sieve = table.name, sieve
        self._is_headed_start = "start" in ideas(table.header[column])

    def as_ends(self, times: Times, wall: Array, own: tzinfo | None, fleet: tzinfo | None) -> Times | None:
        """None if they are starts."""
        if len(wall) > 1 and (wall % 900 >= 840).all() and self.stated != "start":
            self._sieve.mention(self._sieve.kept, f"the times lie just before the periods' edges, so they {_AS_ENDS}")
            return replace(times, seconds=times.seconds // 60 * 60 + 60)
        return times if self._are_ends(times, own, fleet) else None

    def _are_ends(self, times: Times, own: tzinfo | None, fleet: tzinfo | None) -> bool:
        rows = times.valid & self._sieve.kept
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
            return self.stated == "end"
        sieve, first = self._sieve, wall.min() % DAY
        step = np.diff(np.unique(wall)[:2]).sum()
        runs_late = wall.max() % DAY == 0 and first == step and np.ptp(wall) + step >= DAY
        if (has_day_end and first > 0) or (runs_late and step < HOUR):
            are_ends = True
        else:
            are_ends = runs_late and step == HOUR and clock is not None and self._end_hours(wall, clock, are_bare)
        if first == step and np.ptp(wall) >= DAY and are_bare and clock and not (runs_late or are_ends):
            self._doubt_late_start(from_wall(wall.min(keepdims=True), clock)[0])
        if are_ends:
            sieve.mention(sieve.kept, f"the times run to the end of a day and not from its start, so they {_AS_ENDS}")
        return bool(are_ends)

    def _doubt_late_start(self, first: Array) -> None:
        """Ends whose last day is cut short show only in how they begin."""
        if to_wall(first, CENTRAL_EUROPE)[0] % DAY and not self._is_headed_start:
            doubt = "the times begin one period past midnight; if they mark ends, give --stamps end"
            self._sieve.mention(self._sieve.kept, doubt)

    def _end_hours(self, wall: Array, clock: tzinfo, are_bare: bool) -> bool:
        """Starts also run from 01:00 to midnight, where whole days were cut on a clock that is an hour behind."""
        if self._is_headed_start:
            return False
        first, sieve = from_wall(wall.min(keepdims=True), clock)[0], self._sieve
        is_auctions_day, is_utc_day = (not (to_wall(first, each) % DAY).any() for each in (CENTRAL_EUROPE, UTC))
        if is_utc_day and are_bare:
            raise InputError(
                f"{self._name}: the hours run from 01:00 to midnight, so a time may mark either edge of its "
                "hour. If the first price is for 00:00 to 01:00, give --stamps end; else give --stamps start. "
                "In imbalance prices, call the column 'end' or 'start'."
            )
        if is_utc_day or (is_auctions_day and are_bare):
            sieve.mention(sieve.kept, "the times run from 01:00 to midnight; if they mark ends, give --stamps end")
        return not (is_auctions_day or is_utc_day)
