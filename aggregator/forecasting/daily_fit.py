"""What is learnt from the past: habits and arrivals each day, and the caps and the missing price each week."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..clock import DAY, QUARTER_HOUR, Day
from ..controller import PeakPrice
from ..domain.fleet import fleet_of, sites_of
from ..domain.history import History
from ..domain.prices import Prices
from ..domain.tariff import Peak
from ..formulation import Array
from .arrivals import ArrivalForecast
from .beliefs import Beliefs, PriceLevel, Told
from .calibration import Calibration, corrected
from .caps import Caps, rehearsed_caps
from .days import sessions_of
from .forecast import Outlook
from .habits import Habits
from .peaks import needed_peaks_kw
from .price_outlook import PriceOutlook, price_outlook

if TYPE_CHECKING:
    from .forecaster import Forecaster

_REHEARSED_DAYS = 28
_WEEK_QUARTERS = 7 * DAY // QUARTER_HOUR
_FOR_UNKNOWN_NEEDS = 0.35  # of the way from hindsight's peak to the cap, where departures are certain


@dataclass(eq=False)
class DailyFit:
    """From the sessions that had ended when it began."""

    forecaster: Forecaster
    day: Day
    _price_outlooks: dict[int, PriceOutlook] = field(default_factory=dict)
    _multiples: dict[tuple[Told, float], float] = field(default_factory=dict)

    @cached_property
    def outlook(self) -> Outlook:
        forecaster = self.forecaster
        known = (
            History.empty(forecaster.zone)
            if forecaster.history is None
            else forecaster.history.known_at(self.day.start)
        )
        fleet, names = fleet_of(known, forecaster.fleet), forecaster.grid.spelled(sites_of(known, forecaster.fleet))
        # An old session's unknown site must not stop a run. If there is one site and none is named, all are at it.
        is_implied = len(forecaster.grid.sites) == 1 and not (names != "").any()
        fleet["site_index"] = ("vehicle", forecaster.grid.sites.get_indexer(names) + is_implied)
        return Outlook(
            sessions_of(known, fleet, self.day.start), fleet, self.day, 1, Prices.none(forecaster.zone), forecaster.grid
        )

    @cached_property
    def habits(self) -> Habits:
        return Habits(self.outlook.history, self.outlook.fleet["max_kw"].values, self.forecaster.pricing.country)

    def places_of(self, vehicles: Iterable[str]) -> Array:
        """Each vehicle's among those that are known; -1 for a stranger."""
        return np.array([self._places.get(name, -1) for name in vehicles], int)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.outlook.history.vehicles.tolist())}

    def price_outlook(self, prices: Prices, known_until: int) -> PriceOutlook:
        if known_until not in self._price_outlooks:
            country = self.forecaster.pricing.country
            self._price_outlooks[known_until] = price_outlook(prices.until(known_until), self.day, country)
        return self._price_outlooks[known_until]

    @cached_property
    def level(self) -> PriceLevel:
        prices = self._known_prices
        recent = np.zeros(0) if prices is None else prices.per_kwh[prices.end > self.day.start - 28 * DAY]
        edges = np.arange(self.day.start, self.day.start + 7 * DAY + 1, QUARTER_HOUR)
        rates = self.forecaster.rates(edges, np.full(len(edges) - 1, np.abs(recent).mean() if len(recent) else 0.0))
        usual, fee = (
            float(np.mean([np.abs(getattr(each, part)).mean() for each in rates[:-1] or rates]))
            for part in ("energy_per_kwh", "fee_per_kwh")
        )
        return PriceLevel(max(usual, fee / 10, 1e-3), fee)

    @cached_property
    def beliefs(self) -> Beliefs:
        return Beliefs(self.habits, self.forecaster.pricing, self.level, self._multiple_for)

    @cached_property
    def arrivals(self) -> ArrivalForecast | None:
        if not len(self.outlook.history):
            return None
        days = [replace(self.outlook, day=self.day.plus(ahead)) for ahead in (0, 1)]
        return ArrivalForecast.of(days, self.forecaster.pricing.country)

    @cached_property
    def needed_peaks_kw(self) -> Mapping[int, Array]:
        """By site, for each of its peak charges."""
        if self._weekly is not self:
            return self._weekly.needed_peaks_kw
        sites, site_rows = (
            self.forecaster.grid.with_fee(self.forecaster.pricing.fee).connections[:-1],
            self.outlook.site_rows,
        )
        return {
            row: needed_peaks_kw(site, self.habits, site_rows == row, self._known_prices, self.day.start)
            for row, site in enumerate(sites)
            if site.tariff.peaks
        }

    def peak_price(self, site: int, number: int, peak: Peak, highest_kw: Array | None, *, has_caps: bool) -> PeakPrice:
        """One of a site's charges, with the peak that it has paid for so far, or is expected to need anyway."""
        charge, highest_kw = peak.charge, np.zeros(0) if highest_kw is None else highest_kw
        told = Told.by(self.forecaster.pricing)
        if (caps := self._weekly._caps.get(site) if has_caps or not told.need else None) is None:
            now_kw = later_kw = self.needed_peaks_kw[site][number]
        else:
            loss = self.level.loss_per_kwh(self.beliefs.missing_per_kwh(told))
            later_kw = caps.at(loss)[1][number]
            if not has_caps:
                needed_kw = self.needed_peaks_kw[site][number]
                now_kw = later_kw = needed_kw + _FOR_UNKNOWN_NEEDS * max(later_kw - needed_kw, 0)
            else:
                share_left = (peak.closes[0] - self.day.start) / (peak.closes[0] - peak.opens[0])
                now_kw = caps.peak_to_count_on_kw(loss, number, share_left)
        counted_kw = np.full((len(peak.labels), charge.count), later_kw)
        counted_kw[0] = np.sort(np.append(np.full(charge.count, now_kw), highest_kw))[-charge.count :]
        return PeakPrice(
            site, peak, np.full(len(peak.labels), charge.price_per_kw), counted_kw, has_caps and caps is not None
        )

    @cached_property
    def _caps(self) -> Mapping[int, Caps]:
        return {
            row: caps
            for row, site in enumerate(self.forecaster.grid.connections[:-1])
            if site.tariff.peaks
            and (caps := rehearsed_caps(site, self.habits, self.outlook.site_rows == row, self.day.start))
        }

    @cached_property
    def _weekly(self) -> DailyFit:
        """What takes seconds to learn is learnt on Mondays, once the history is two weeks old."""
        monday, history = self.day.plus(-self.day.date.weekday()), self.forecaster.history
        is_young = history is None or not len(history) or history.start.min() > monday.start - 14 * DAY
        return self if is_young or monday == self.day else self.forecaster.daily_fit(monday)

    @cached_property
    def _known_prices(self) -> Prices | None:
        return self.forecaster.prices and self.forecaster.prices.until(self.day.edges[-1])

    def _multiple_for(self, told: Told, share: float) -> float:
        if (told, share) not in self._multiples:
            aim = corrected(share, self.habits, self.day.start, has_caps=bool(self._weekly._caps))
            self._multiples[told, share] = self._weekly._calibration.multiple_for(told, aim)
        return self._multiples[told, share]

    @cached_property
    def _calibration(self) -> Calibration:
        edges = np.arange(self.day.edges[-1] - _REHEARSED_DAYS * DAY, self.day.edges[-1] + 1, QUARTER_HOUR)
        price = np.zeros(len(edges) - 1) if self._known_prices is None else self._known_prices.between(edges)
        while np.isnan(price[0]) and len(price) > _WEEK_QUARTERS:
            edges, price = edges[_WEEK_QUARTERS:], price[_WEEK_QUARTERS:]
        price = np.nan_to_num(price, nan=self.level.usual_per_kwh)
        import_per_kwh = np.array([each.import_per_kwh for each in self.forecaster.rates(edges, price)])
        beliefs = replace(self.beliefs, pricing=replace(self.forecaster.pricing, missing_price=0.0, missing_share=None))
        return Calibration(beliefs, edges, import_per_kwh, self.outlook.site_rows, self._caps)
