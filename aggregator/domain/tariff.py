"""What a site pays for its electricity: the terms as a bill states them, and the same laid on periods."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Literal

import numpy as np

from ..clock import DAY, HOUR, from_wall
from ..errors import InputError
from ..formulation import Array
from .prices import DECIMALS
from .timetable import Moments, Pieces, Timetable


@dataclass(frozen=True, eq=False)
class Price:
    """For each kWh: a share of the day-ahead price, plus a fixed part. `Price()` is the day-ahead price."""

    spot_share: float = 1.0
    fixed_per_kwh: Timetable = field(default_factory=lambda: Timetable.constant(0))

    @classmethod
    def fixed(cls, per_kwh: float) -> Price:
        return cls(0.0, Timetable.constant(per_kwh))


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """In each month or year, the mean of the `count` highest intervals of import, each times its weight."""

    price_per_kw: float
    """For a whole billing period."""
    each: Literal["month", "year"] = "month"
    minutes: int = 15
    count: int = 1
    once_a_day: bool = False
    weight: Timetable = field(default_factory=lambda: Timetable.constant(1))
    threshold_kw: float = 0.0
    bills_threshold: bool = False
    """A minimum billed peak is paid for whether or not it is reached. Of contracted power, only the excess is."""
    name: str = "peak"

    def laid_on(self, edges: Array, zone: tzinfo) -> Peak:
        seconds, starts = 60 * self.minutes, Moments(edges[:-1], zone)
        # Intervals keep to the wall clock, but the autumn hour that happens twice is two of them.
        _, first, interval = np.unique(starts.at - starts.wall % seconds, return_index=True, return_inverse=True)
        day = starts.wall[first] // DAY
        unit = "M8[M]" if self.each == "month" else "M8[Y]"
        billed, billing_period = np.unique(day.astype("M8[D]").astype(unit), return_inverse=True)
        opens, closes = (from_wall(each.astype("M8[s]").astype(np.int64), zone)[0] for each in (billed, billed + 1))
        return Peak(
            charge=self,
            interval=interval,
            weight=self.weight.at(Moments(starts.at[first], zone)),
            day=day,
            billing_period=billing_period,
            labels=tuple(map(str, billed)),
            opens=opens,
            closes=closes,
            share=_covered(opens, closes, edges),
        )


@dataclass(frozen=True, eq=False)
class Peak:
    """A peak charge laid on periods. An interval's kW is the mean import of its periods, by their lengths."""

    charge: PeakCharge
    """Its terms, with VAT in the price."""
    interval: Array
    """By period, counted from 0."""
    weight: Array
    """By interval; 0 outside the charge's window."""
    day: Array
    """By interval: its date on the wall clock, in days since 1970."""
    billing_period: Array
    """By interval, counted from 0."""
    labels: tuple[str, ...]
    """By billing period, like all that follow: `2024-07`, or `2024`."""
    opens: Array
    closes: Array
    share: Array
    """How much of it the periods cover, and so how much of its charge is due."""

    def during(self, first: int, stop: int, edges: Array) -> Peak:
        """On some of the periods, whose edges are given."""
        interval = self.interval[first:stop]
        intervals = slice(interval[0], interval[-1] + 1)
        billing_period = self.billing_period[intervals]
        billed = slice(billing_period[0], billing_period[-1] + 1)
        return Peak(
            charge=self.charge,
            interval=interval - interval[0],
            weight=self.weight[intervals],
            day=self.day[intervals],
            billing_period=billing_period - billing_period[0],
            labels=self.labels[billed],
            opens=self.opens[billed],
            closes=self.closes[billed],
            share=_covered(self.opens[billed], self.closes[billed], edges),
        )


def _covered(opens: Array, closes: Array, edges: Array) -> Array:
    return np.asarray((np.minimum(closes, edges[-1]) - np.maximum(opens, edges[0])) / (closes - opens))


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff laid on periods. What import pays includes VAT."""

    edges: Array
    """The start of each period and the end of the last, in seconds since 1970."""
    energy_per_kwh: Array
    fee_per_kwh: Array
    export_per_kwh: Array
    peaks: tuple[Peak, ...] = ()

    @property
    def hours(self) -> Array:
        return np.asarray(np.diff(self.edges) / HOUR)

    @property
    def import_per_kwh(self) -> Array:
        return np.asarray(self.energy_per_kwh + self.fee_per_kwh)

    def during(self, first: int, stop: int) -> Rates:
        """On the periods from `first` up to `stop`."""
        edges, periods = self.edges[first : stop + 1], slice(first, stop)
        peaks = tuple(peak.during(first, stop, edges) for peak in self.peaks)
        return Rates(
            edges, self.energy_per_kwh[periods], self.fee_per_kwh[periods], self.export_per_kwh[periods], peaks
        )


@dataclass(frozen=True, eq=False)
class Tariff:
    """`Tariff()` buys and sells at the day-ahead price. Prices are stated before VAT."""

    energy: Price = field(default_factory=Price)
    fees_per_kwh: tuple[Timetable, ...] = ()
    """They add up."""
    flat_fee_per_kwh: float = 0.0
    """That of --fee, which stands apart so that a sweep can replace it."""
    export: Price | None = None
    """None for the day-ahead price, or nothing where that is not known."""
    peaks: tuple[PeakCharge, ...] = ()
    vat: float = 0.0
    """A share, on energy, fees and peaks."""
    currency: str | None = None

    @property
    def needs_prices(self) -> bool:
        return bool(self.energy.spot_share or (self.export and self.export.spot_share))

    @property
    def sells_as_it_buys(self) -> bool:
        """At the bare day-ahead price, fees aside."""
        prices = self.energy, self.export or Price()
        return not self.vat and all(each.spot_share == 1 and not each.fixed_per_kwh.values.any() for each in prices)

    @property
    def timetables(self) -> list[Timetable]:
        prices = [each.fixed_per_kwh for each in (self.energy, self.export) if each is not None]
        return [*prices, *self.fees_per_kwh, *(peak.weight for peak in self.peaks)]

    def rates(self, edges: Array, zone: tzinfo, day_ahead_per_kwh: Array | None, *, strict: bool = True) -> Rates:
        """Each period gets its mean price. Unless `strict`, a time series that ends too soon is continued."""
        if day_ahead_per_kwh is None and self.needs_prices:
            raise InputError("The tariff follows the day-ahead price. Give --prices.")
        edges = np.asarray(edges, dtype=np.int64)
        pieces, gross = Pieces(edges, self.timetables, zone, strict), 1 + self.vat

        def per_kwh(price: Price) -> Array:
            fixed = pieces.mean(pieces.values(price.fixed_per_kwh))
            if day_ahead_per_kwh is None or not price.spot_share:
                return fixed
            return np.asarray(fixed + price.spot_share * day_ahead_per_kwh)

        fees = pieces.mean(sum((pieces.values(each) for each in self.fees_per_kwh), self.flat_fee_per_kwh))
        return Rates(
            edges,
            (gross * per_kwh(self.energy)).round(DECIMALS),
            (gross * fees).round(DECIMALS),
            per_kwh(self.export or Price()).round(DECIMALS),
            tuple(replace(peak, price_per_kw=gross * peak.price_per_kw).laid_on(edges, zone) for peak in self.peaks),
        )
