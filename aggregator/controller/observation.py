"""All that the controller is told: it has no clock, no files and no memory of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import HOUR
from ..domain.tariff import Peak
from ..formulation import Array
from .cars import NOBODY, Arrivals, Cars
from .limits import Limits


class PeakPrice(NamedTuple):
    site: int
    peak: Peak
    """Laid on the horizon's periods."""
    price_per_kw: Array
    """By billing period."""
    paid_kw: Array
    """By billing period, as many intervals as the charge counts: the highest so far, or those expected anyway."""
    is_cap: bool = False
    """Whether what is paid for has been weighed against the energy that it leaves missing, over weeks."""

    def paid_for_kw(self) -> float:
        """The import in the first period that adds nothing to the charge."""
        weight = self.peak.weight[self.peak.interval[0]]
        return float(max(self.paid_kw[0].min(), self.peak.charge.threshold_kw) / weight) if weight else np.inf


class Meters(NamedTuple):
    """Sites by periods. The last row is for the cars at no site, each of which has a meter to itself."""

    import_per_kwh: Array
    export_per_kwh: Array
    building_kw: Array
    """Read for the first period, and forecast for the rest. Below zero where the site generates."""
    peaks: tuple[PeakPrice, ...] = ()


@dataclass(frozen=True, eq=False)
class Horizon:
    """The periods from now on. Under a limit and without prices, they must reach the last departure."""

    edges: Array
    """Now, then the end of each period, in seconds since 1970."""
    bought_kw: Array
    """NaN where no purchase is known."""
    meters: Meters | None = None
    """None to follow the purchase, whatever it costs."""

    def __len__(self) -> int:
        return len(self.bought_kw)

    @cached_property
    def hours(self) -> Array:
        """The edges, in hours from now."""
        return np.asarray((self.edges - self.edges[0]) / HOUR)

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.hours)

    def periods_within(self, hours: float) -> int:
        return int(np.clip(np.searchsorted(self.hours, hours - 1e-9), 1, len(self)))

    def during(self, first: int, stop: int) -> Horizon:
        edges, periods, meters = self.edges[first : stop + 1], slice(first, stop), self.meters
        if meters is not None:
            peaks = tuple(_during(each, first, stop, edges) for each in meters.peaks)
            imported, exported, building_kw = (each[:, periods] for each in meters[:3])
            meters = Meters(imported, exported, building_kw, peaks)
        return Horizon(edges, self.bought_kw[periods], meters)

    def presence(self, hours_left: Array) -> Array:
        """Cars by periods: the hours of each for which they stay."""
        return np.asarray(np.maximum(np.minimum(hours_left[:, None], self.hours[1:]) - self.hours[:-1], 0))


def _during(priced: PeakPrice, first: int, stop: int, edges: Array) -> PeakPrice:
    peak = priced.peak.during(first, stop, edges)
    begin = priced.peak.labels.index(peak.labels[0])
    billed = slice(begin, begin + len(peak.labels))
    return priced._replace(peak=peak, price_per_kw=priced.price_per_kw[billed], paid_kw=priced.paid_kw[billed])


class Terms(NamedTuple):
    """What things are worth, beside the meters' prices."""

    spread_per_kwh: float = 0.0
    usual_per_kwh: float = 0.1
    """The size of recent prices. Ties and pauses are priced in it, so that no constant is in a currency."""
    depth_kwh: float = 0.0
    wear_per_kwh: float = 0.0
    missing_per_kwh: float = 0.0
    """Of a kWh that a car which is yet to come would find no room for."""


@dataclass(frozen=True, eq=False)
class Observation:
    cars: Cars
    horizon: Horizon
    limits: Limits
    terms: Terms = Terms()
    expected: Arrivals = NOBODY

    def of_cars(self, rows: Array) -> Observation:
        return replace(self, cars=self.cars.take(rows), limits=self.limits.for_cars(rows))

    def head(self, periods: int) -> Observation:
        if periods >= len(self.horizon):
            return self
        return replace(self, horizon=self.horizon.during(0, periods), limits=self.limits.during(0, periods))
