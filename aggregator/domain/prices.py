"""Prices over time, at whatever resolution the market had."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo

import numpy as np
import pandas as pd

from ..clock import DAY, HOUR, Day, local_date, local_text, timestamps, to_wall
from ..errors import InputError
from ..formulation import Array

DECIMALS = 12  # rounding keeps equal prices equal, whatever arithmetic they went through
_CLOCKS_APART = 2 * HOUR


@dataclass(frozen=True, eq=False)
class Prices:
    """Sorted periods that do not overlap. There may be gaps."""

    start: Array
    end: Array
    per_kwh: Array
    currency: str
    zone: tzinfo
    source: str
    is_european: bool = False
    """Whether they are known to be from Europe's coupled auction, whose day is Central Europe's."""

    @classmethod
    def none(cls, zone: tzinfo) -> Prices:
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), "", zone, "")

    def during(self, day: Day) -> Array:
        return self.between(day.edges)

    def between(self, edges: Array) -> Array:
        """The mean price of each period, NaN where any part of it has none."""
        rows = slice(np.searchsorted(self.end, edges[0], "right"), np.searchsorted(self.start, edges[-1]))
        start, end, price = self.start[rows], self.end[rows], self.per_kwh[rows]
        if not len(start):
            return np.full(len(edges) - 1, np.nan)
        cuts = np.unique(np.clip(np.concatenate([edges, start, end]), edges[0], edges[-1]))
        row, period = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (start, edges))
        pieces = np.where((row >= 0) & (cuts[:-1] < end[row]), price[row], np.nan)
        return np.bincount(period, pieces * (np.diff(cuts) / np.diff(edges)[period])).round(DECIMALS)

    def published_before(self, day: Day, earlier: Day) -> Array:
        """Which periods of an earlier day had a price when bids for the day closed."""
        return np.asarray(earlier.edges[1:] <= day.edges[0])

    def until(self, moment: int) -> Prices:
        """Without the prices of later periods."""
        rows = slice(np.searchsorted(self.start, moment))
        return replace(self, start=self.start[rows], end=np.minimum(self.end[rows], moment), per_kwh=self.per_kwh[rows])

    def fringe(self, day: Day) -> Array:
        """The periods that the series just misses, having been cut at midnight on another clock than the day's."""
        edges, early, late = day.edges, self.start[0] - day.edges[0], day.edges[-1] - self.end[-1]
        before, after = edges[:-1] < self.start[0], edges[1:] > self.end[-1]
        return np.asarray((before & (early <= _CLOCKS_APART)) | (after & (late <= _CLOCKS_APART)))

    def covers(self, day: Day) -> bool:
        return not np.isnan(self.during(day)).any()

    def required(self, day: Day, purpose: str, cure: str = "", wanted: Array | bool = True) -> Array:
        """Zero in the periods that are not wanted."""
        prices = np.where(wanted, self.during(day), 0.0)
        if (gaps := np.flatnonzero(np.isnan(prices))).size:
            stop = gaps[0] + np.append(np.diff(gaps) > 1, True).argmax() + 1
            first, last = local_date(self.start[0], day.zone), local_date(self.end[-1] - 1, day.zone)
            raise InputError(
                f"{self.source} has no price from {local_text(day.edges[gaps[0]], day.zone)} to "
                f"{local_text(day.edges[stop], day.zone)}, which {purpose} needs. "
                f"Its prices run from {first} to {last}. {cure or 'Add the missing ones.'}"
            )
        return prices

    def zero_days(self) -> list[date]:
        """Whole days priced at zero, which is how some sources show a day that is not yet published."""
        days, codes = np.unique(to_wall(self.start, self.zone) // DAY, return_inverse=True)
        is_whole = np.bincount(codes, self.end - self.start) >= 0.9 * DAY
        is_zero = np.bincount(codes, self.per_kwh != 0) == 0
        return [date(1970, 1, 1) + timedelta(int(day)) for day in days[is_whole & is_zero]]

    def to_frame(self) -> pd.DataFrame:
        times = {"start": timestamps(self.start, self.zone), "end": timestamps(self.end, self.zone)}
        return pd.DataFrame({**times, "price_per_kwh": self.per_kwh, "currency": self.currency})
