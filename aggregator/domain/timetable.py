"""Quantities that change in steps, and how they are laid on periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np

from ..clock import DAY, QUARTER_HOUR, from_wall, local_text, public_holidays, to_wall
from ..errors import InputError
from ..formulation import Array

ALWAYS = (-(2**40), 2**40)
"""The start and end of what has neither."""
CALENDAR_DAYS = 12 * 31
SUNDAY, HOLIDAY = 6, 7
"""Kinds of day. The others are the weekdays, from 0 for Monday."""


def calendar_day(month: int, day: int) -> int:
    """A date's place in any year."""
    return 31 * (month - 1) + day - 1


@dataclass(frozen=True, eq=False)
class Moments:
    """Instants, and how the wall clock and the calendar show them."""

    at: Array
    zone: tzinfo

    @cached_property
    def wall(self) -> Array:
        return to_wall(self.at, self.zone)

    @cached_property
    def weekday(self) -> Array:
        return np.asarray((self.wall // DAY + 3) % 7)

    def kind_of_day(self, country: str | None) -> Array:
        if country is None:
            return self.weekday
        days, codes = np.unique(self.wall // DAY, return_inverse=True)
        is_holiday = np.array([day in public_holidays(country) for day in days.astype("M8[D]").tolist()], dtype=bool)
        return np.where(is_holiday[codes], HOLIDAY, self.weekday)

    @cached_property
    def calendar_day(self) -> Array:
        days = (self.wall // DAY).astype("M8[D]")
        months = days.astype("M8[M]")
        return np.asarray(31 * (months.astype(int) % 12) + (days - months).astype(int))


@dataclass(frozen=True, eq=False)
class Timetable:
    """A quantity that changes in steps: by date, by season, by weekday, by time of day, or not at all."""

    values: Array
    """By span, season, kind of day, and slot of the day. An axis that makes no difference has length one."""
    subject: str = ""
    """For messages: `sites.csv has no limit for site 'A'`."""
    start: Array = field(default_factory=lambda: np.array(ALWAYS[:1]))
    end: Array = field(default_factory=lambda: np.array(ALWAYS[1:]))
    """The spans are sorted and do not overlap. There may be gaps."""
    season: Array = field(default_factory=lambda: np.zeros(CALENDAR_DAYS, dtype=np.int16))
    """Of each calendar day."""
    slot_start: Array = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    """Seconds from midnight on the wall clock."""
    country: str | None = None
    """Whose public holidays are a kind of day of their own."""

    @classmethod
    def constant(cls, value: float) -> Timetable:
        return cls(np.full((1, 1, 1, 1), float(value)))

    @classmethod
    def series(cls, start: Array, end: Array, values: Array, subject: str = "") -> Timetable:
        return cls(values.reshape(-1, 1, 1, 1), subject, start, end)

    @property
    def is_constant(self) -> bool:
        return self.values.size == 1 and (self.start[0], self.end[0]) == ALWAYS

    def at(self, moments: Moments) -> Array:
        """NaN outside the spans."""
        span = np.searchsorted(self.start, moments.at, "right") - 1
        _, seasons, weekdays, slots = self.values.shape
        values = self.values[
            span,
            self.season[moments.calendar_day] if seasons > 1 else 0,
            moments.kind_of_day(self.country) if weekdays > 1 else 0,
            np.searchsorted(self.slot_start, moments.wall % DAY, "right") - 1 if slots > 1 else 0,
        ]
        return np.where((span >= 0) & (moments.at < self.end[span]), values, np.nan)

    def continued(self, moments: Moments) -> Array:
        """For moments outside the spans: the same time of the last known week, or day, or else the last value."""
        span = np.searchsorted(self.start, moments.at, "right") - 1
        nearest = np.where(span < 0, self.start[0], self.end[span] - 1)
        values, beyond = self.at(Moments(nearest, moments.zone)), moments.wall - to_wall(nearest, moments.zone)
        for cycle in (DAY, 7 * DAY):
            wall = moments.wall - np.sign(beyond) * -(-np.abs(beyond) // cycle) * cycle
            repeated = self.at(Moments(from_wall(wall, moments.zone)[0], moments.zone))
            values = np.where(np.isnan(repeated), values, repeated)
        return values

    def first_gap(self, start: int, end: int) -> tuple[int, int] | None:
        opens = np.maximum(np.append(ALWAYS[0], self.end), start)
        closes = np.minimum(np.append(self.start, ALWAYS[1]), end)
        first = (opens < closes).argmax()
        return (int(opens[first]), int(closes[first])) if opens[first] < closes[first] else None


class Pieces:
    """Periods cut so finely that none of the timetables changes within a piece.

    Where a time series does not cover them, that is an error; unless `strict`, the series is continued instead.
    """

    def __init__(self, edges: Array, timetables: Sequence[Timetable], zone: tzinfo, strict: bool) -> None:
        self._edges = np.asarray(edges, dtype=np.int64)
        first, last = int(self._edges[0]), int(self._edges[-1])
        cuts, offsets = [self._edges], set[int]()
        for each in timetables:
            if each.is_constant:
                continue
            bounds = np.append(each.start, each.end)
            cuts.append(bounds[(first < bounds) & (bounds < last)])
            offsets.update((each.slot_start % QUARTER_HOUR).tolist())
            if gap := each.first_gap(first, last):
                if strict:
                    hours = " to ".join(local_text(moment, zone) for moment in gap)
                    raise InputError(f"{each.subject} from {hours}. Add rows for those hours.")
                offsets.update(np.unique(bounds[np.abs(bounds) < ALWAYS[1]] % QUARTER_HOUR).tolist())
        # Clocks differ by whole quarter-hours, so a time of day always has the same place within one.
        cuts += [np.arange(first + (offset - first) % QUARTER_HOUR, last, QUARTER_HOUR) for offset in offsets]
        self._cuts = np.unique(np.concatenate(cuts))
        self._moments = Moments(self._cuts[:-1], zone)
        self._first_of_period = np.searchsorted(self._cuts, self._edges[:-1])

    def values(self, timetable: Timetable) -> Array | float:
        if timetable.is_constant:
            return float(timetable.values.item())
        values = timetable.at(self._moments)
        if (unknown := np.isnan(values)).any():
            values[unknown] = timetable.continued(Moments(self._moments.at[unknown], self._moments.zone))
        return values

    def known(self, timetable: Timetable) -> Array:
        """NaN outside its spans."""
        return timetable.at(self._moments)

    def lowest(self, values: Array | float) -> Array | float:
        return values if isinstance(values, float) else np.minimum.reduceat(values, self._first_of_period)

    def mean(self, values: Array | float) -> Array:
        return np.asarray(np.add.reduceat(values * np.diff(self._cuts), self._first_of_period) / np.diff(self._edges))
