"""Whether a row's time marks the start of its period, or the end."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from ....clock import CENTRAL_EUROPE, DAY, HOUR, from_wall, to_wall
from ....formulation import Array
from ...layouts import TableReader
from ...parsing.times import Times
from ...parsing.vocabulary import ideas

_LATE = "the times run to the end of a day and not from its start"


class Stamps:
    def __init__(self, reader: TableReader) -> None:
        self._reader, self._rows = reader, reader.rows
        self.stated = reader.stated.get("stamps", "start" if reader.is_given else reader.usual.get("stamps"))
        """By the user, the header or the publisher."""
        self._is_headed_start = "start" in ideas(reader.name("time"))

    def _settled(self, are_ends: bool, doubt: str = "") -> bool:
        reader, (edge, other) = self._reader, ("end", "start") if are_ends else ("start", "end")
        if reader.layout.get("stamps") != "end":  # one series may show what another of its file does not
            reader.layout["stamps"] = edge
        if doubt:
            reader.doubts["stamps"] = doubt
            cure = f"if they are {other}s, give {reader.cure('stamps', other)}"
            self._rows.mention(self._rows.kept, f"{doubt}, and were taken to mark the periods' {edge}s; {cure}")
        return are_ends

    def as_ends(self, times: Times, wall: Array, own: tzinfo | None, fleet: tzinfo | None) -> Times | None:
        """None if they are starts."""
        if len(wall) > 1 and (wall % 900 >= 840).all() and self.stated != "start":
            self._settled(True, "the times lie just before the periods' edges")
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
