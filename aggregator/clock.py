"""Time: instants are whole seconds since 1970 in UTC, and a day is whatever the wall clock makes it."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache, cached_property
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from .errors import InputError, shown
from .formulation import Array

HOUR, DAY = 3600, 86400
FIRST_YEAR, LAST_YEAR = 1990, 2100
MAX_RECORD_DAYS = 366
MAX_SPAN_YEARS = 30
BIDS_CLOSE, PRICES_PUBLISHED = time(12), time(13)
"""On the market's clock, on the day before delivery."""
CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")
_TRADING_ON_CENTRAL_EUROPE = """Europe/Lisbon Atlantic/Madeira Atlantic/Canary Portugal Europe/Dublin Eire
    Europe/London GB Europe/Helsinki Europe/Mariehamn Europe/Tallinn Europe/Riga Europe/Vilnius Europe/Bucharest
    Europe/Sofia Europe/Athens""".split()
_EPOCH = datetime(1970, 1, 1)
QUARTER_HOUR = 900  # clocks change only on a quarter-hour


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        wanted = name.strip().lower()
        alike = [known for known in available_timezones() if wanted in (known.lower(), _city(known))]
        example = min(alike, default="Europe/Oslo")
        raise InputError(f"There is no time zone '{shown(name)}'. Give one such as {example}.") from None


def market_clock(fleet: tzinfo, stated: str | None = None) -> tzinfo | None:
    """The clock of the market's day, gate and periods, where it is not the fleet's own."""
    if stated is not None:
        return None if stated == str(fleet) else find_zone(stated)
    return CENTRAL_EUROPE if str(fleet) in _TRADING_ON_CENTRAL_EUROPE else None


@cache
def public_holidays(country: str) -> Container[date]:
    """By a country's code, and after a hyphen a region's."""
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, region or None)
    except (NotImplementedError, AttributeError, TypeError):
        raise InputError(f"--country '{shown(country)}' is not known. Give a code such as DE, NO or DE-BY.") from None


def _city(zone_name: str) -> str:
    return zone_name.lower().rpartition("/")[2]


def as_date(value: date | str, flag: str) -> date:
    try:
        day = date.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"{flag} '{shown(value)}' is not a date. Write it as 2026-01-31.") from None
    if not FIRST_YEAR < day.year < LAST_YEAR:
        raise InputError(f"{flag} must lie between the years {FIRST_YEAR} and {LAST_YEAR}.")
    return date(day.year, day.month, day.day)


def instant(day: date, zone: tzinfo, at: time = time(0)) -> int:
    return int(datetime.combine(day, at, zone).timestamp())


def local_date(moment: int, zone: tzinfo) -> date:
    return datetime.fromtimestamp(int(moment), zone).date()


def local_text(moment: int, zone: tzinfo) -> str:
    return datetime.fromtimestamp(int(moment), zone).isoformat(" ", "minutes")


def to_wall(moments: Array, zone: tzinfo) -> Array:
    """What the zone's clock reads at each instant, as seconds since it read 1970."""
    codes, days = pd.factorize(moments // DAY)
    at_start, at_end = (_offsets((days + later) * DAY, zone) for later in (0, 1))
    offsets = at_start[codes]
    if (changing := np.flatnonzero((at_start != at_end)[codes])).size:
        codes, quarters = pd.factorize(moments[changing] // QUARTER_HOUR)
        offsets[changing] = _offsets(quarters * QUARTER_HOUR, zone)[codes]
    return np.asarray(moments + offsets)


def _offsets(moments: Array, zone: tzinfo) -> Array:
    return np.array([_offset(datetime.fromtimestamp(moment, zone)) for moment in moments.tolist()], dtype=np.int64)


def from_wall(wall: Array, zone: tzinfo) -> tuple[Array, Array]:
    """The instants at which the clock reads `wall`, by the offsets before and after a clock change.

    They are equal as a rule. The first is earlier in an hour that happens twice, and later in one that never does.
    """
    codes, days = pd.factorize(wall // DAY)
    at_start, at_end = (_wall_offsets((days + later) * DAY, zone) for later in (0, 1))
    offsets = at_start[:, codes]
    if (changing := np.flatnonzero(np.ptp([*at_start, *at_end], axis=0)[codes])).size:
        codes, quarters = pd.factorize(wall[changing] // QUARTER_HOUR)
        offsets[:, changing] = _wall_offsets(quarters * QUARTER_HOUR, zone)[:, codes]
    return wall - offsets[0], wall - offsets[1]


def _wall_offsets(wall: Array, zone: tzinfo) -> Array:
    readings = [_EPOCH + timedelta(seconds=int(each)) for each in wall]
    return np.array([[_offset(each.replace(tzinfo=zone, fold=fold)) for each in readings] for fold in (0, 1)], np.int64)


def timestamps(moments: Array, zone: tzinfo) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(moments.astype("datetime64[s]"), tz=UTC).tz_convert(zone)


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())


@dataclass(frozen=True)
class Day:
    """A day of the market cut into periods: 96 quarter-hours, or 92 or 100 when the clock changes."""

    date: date
    zone: tzinfo
    """The fleet's clock, which its drivers keep."""
    step_seconds: int
    market: tzinfo | None = None

    @classmethod
    def holding(cls, moment: int, zone: tzinfo, step_seconds: int, market: tzinfo | None = None) -> Day:
        return cls(local_date(moment, market or zone), zone, step_seconds, market)

    @property
    def clock(self) -> tzinfo:
        """The one on which it runs from midnight to midnight."""
        return self.market or self.zone

    @property
    def start(self) -> int:
        return instant(self.date, self.clock)

    @cached_property
    def edges(self) -> Array:
        """The start of each period, then the end of the last."""
        start, end = self.start, self.plus(1).start
        if (end - start) % self.step_seconds or end == start:
            raise InputError(f"{self.date} in {self.clock} is not a whole number of periods. Use a shorter --step.")
        return np.arange(start, end + 1, self.step_seconds)

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def step_hours(self) -> float:
        return self.step_seconds / HOUR

    @property
    def deadline(self) -> int:
        """When bids for this day close."""
        return instant(self.date - timedelta(1), self.clock, BIDS_CLOSE)

    @property
    def published_at(self) -> int:
        """When this day's prices become known."""
        return instant(self.date - timedelta(1), self.clock, PRICES_PUBLISHED)

    @cached_property
    def slots(self) -> Array:
        """Each period's place on the wall clock. A clock change repeats or skips some."""
        return np.asarray(to_wall(self.edges[:-1], self.zone) % DAY // self.step_seconds)

    def plus(self, days: int) -> Day:
        return Day(self.date + timedelta(days), self.zone, self.step_seconds, self.market)

    def rounded(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Intervals as periods `first` up to `stop` from this midnight: the nearest, and at least one."""
        origin = self.edges[0] - self.step_seconds // 2
        first = (start - origin) // self.step_seconds
        return first, np.maximum((end - origin) // self.step_seconds, first + 1)

    def matching(self, other: Day) -> Array:
        """For each period, the first of the other day's with the same wall clock, or else the one before."""
        slots, first = np.unique(other.slots, return_index=True)
        return np.asarray(first[np.maximum(np.searchsorted(slots, self.slots, side="right") - 1, 0)])

    def spreading(self, other: Day) -> Array:
        """A matrix that moves amounts from the other day's periods to this one's by wall clock, losing none."""
        same = other.slots[:, None] == self.slots
        same[np.arange(other.periods), other.matching(self)] = True
        return np.asarray(same / same.sum(axis=1, keepdims=True))
