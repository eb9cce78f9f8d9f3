"""What the controller may know at a moment. `dispatch` and the backtest both ask this, so neither sees more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from ..clock import DAY, QUARTER_HOUR, Day, market_clock
from ..controller import Arrivals, Horizon, Meters, PeakPrice, Terms
from ..controller.cars import NOBODY
from ..domain.fleet import fleet_of, sites_of
from ..domain.grid import Grid
from ..domain.history import History
from ..domain.prices import Prices
from ..domain.tariff import Rates
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE, Pricing
from .arrivals import ArrivalForecast
from .beliefs import Beliefs, Calibration, PriceLevel, Told
from .building import BuildingForecast, as_arrivals
from .days import sessions_of
from .forecast import Outlook
from .habits import Habits
from .peaks import needed_peaks_kw
from .price_outlook import PriceOutlook, price_outlook

_REHEARSED_DAYS = 14


@dataclass(frozen=True, eq=False)
class Forecaster:
    zone: tzinfo
    pricing: Pricing
    prices: Prices | None = None
    history: History | None = None
    grid: Grid = field(default_factory=Grid)
    fleet: pd.DataFrame | None = None
    by_price: bool = True
    """False to follow the purchase."""
    knows_later_load: bool = False
    """Whether a building's series, where it goes on after now, is the user's word rather than the future."""
    _fits: dict[Day, DailyFit] = field(default_factory=dict, init=False)

    def day_of(self, moment: int) -> Day:
        return Day.holding(moment, self.zone, QUARTER_HOUR, market_clock(self.zone, self.pricing.market_timezone))

    def daily_fit(self, day: Day) -> DailyFit:
        if day not in self._fits:
            for old in [each for each in self._fits if (day.date - each.date).days > 7]:
                del self._fits[old]
            self._fits[day] = DailyFit(self, day)
        return self._fits[day]

    def view(self, edges: Array) -> Forecast:
        """At the first of the edges, which are seconds since 1970."""
        today = self.day_of(int(edges[0]))
        tomorrow = today.plus(1)
        is_out = int(edges[0]) >= tomorrow.published_at
        known_until, lasts_until = tomorrow.plus(is_out).start, tomorrow.start if is_out else tomorrow.published_at
        return Forecast(self, self.daily_fit(today), edges, known_until, lasts_until)

    def rates(self, edges: Array, day_ahead_per_kwh: Array | None) -> list[Rates]:
        """For each site, and last for the cars at none."""
        return self.grid.with_fee(self.pricing.fee).rates(edges, day_ahead_per_kwh, strict=False)


@dataclass(eq=False)
class DailyFit:
    """What is learnt once a day, from the sessions that had ended when it began."""

    forecaster: Forecaster
    day: Day
    _places: tuple[pd.Index, Array] | None = None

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

    def places_of(self, vehicles: pd.Index) -> Array:
        """Each vehicle's among those that are known; -1 for a stranger."""
        if self._places is None or self._places[0] is not vehicles:
            self._places = vehicles, self.outlook.history.vehicles.get_indexer(vehicles)
        return self._places[1]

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
        return self._weekly._calibration.multiple_for(told, share)

    @cached_property
    def _calibration(self) -> Calibration:
        edges = np.arange(self.day.edges[-1] - _REHEARSED_DAYS * DAY, self.day.edges[-1] + 1, QUARTER_HOUR)
        price = np.zeros(len(edges) - 1) if self._known_prices is None else self._known_prices.between(edges)
        if np.isnan(price[0]):
            edges, price = edges[len(price) // 2 :], price[len(price) // 2 :]
        price = np.nan_to_num(price, nan=self.level.usual_per_kwh)
        import_per_kwh = np.array([each.import_per_kwh for each in self.forecaster.rates(edges, price)])
        beliefs = replace(self.beliefs, pricing=replace(self.forecaster.pricing, missing_price=0.0, missing_share=None))
        return Calibration(beliefs, edges, import_per_kwh, self.outlook.site_rows)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The periods from some moment on, as they look at that moment."""

    forecaster: Forecaster
    daily_fit: DailyFit
    edges: Array
    known_until: int
    """Of the prices, and so of the purchase."""
    lasts_until: int
    """When the next day begins or its prices come out, and a new view is due."""

    @cached_property
    def outlook(self) -> PriceOutlook | None:
        forecaster = self.forecaster
        if forecaster.prices is None or not forecaster.by_price:
            return None
        return price_outlook(forecaster.prices.until(self.known_until), self.daily_fit.day, forecaster.pricing.country)

    @cached_property
    def day_ahead_per_kwh(self) -> Array | None:
        if self.outlook is None:
            return None
        return np.asarray(np.nan_to_num(self.outlook.prices.between(self.edges), nan=self.outlook.mean_per_kwh))

    @cached_property
    def terms(self) -> Terms:
        pricing = self.forecaster.pricing
        usual_per_kwh = self.daily_fit.level.usual_per_kwh if self.forecaster.by_price else 0.0
        missing_per_kwh = pricing.missing_price or MISSING_PRICE_MULTIPLE * usual_per_kwh
        return Terms(pricing.spread_per_kwh, usual_per_kwh, pricing.depth_kwh, pricing.wear_per_kwh, missing_per_kwh)

    def buildings(self, first: int, stop: int, reading_kw: Array) -> tuple[Array, Arrivals]:
        """Their load by site and period, with a last row of zeros; and the doubt about it, as if more might arrive.

        `reading_kw` is NaN for a site whose meter is not read now.
        """
        load_kw, doubt = np.outer(np.nan_to_num(np.append(reading_kw, 0)), np.ones(stop - first)), NOBODY
        edges = self.edges[first : stop + 1]
        for row, forecast in self._buildings.items():
            load_kw[row], spread_kw = forecast.ahead_kw(first, stop, reading_kw[row])
            doubt = doubt.followed_by(as_arrivals(row, edges, spread_kw))
        return load_kw, doubt

    def horizon(
        self,
        first: int,
        stop: int,
        bought_kw: Array,
        building_kw: Array | None = None,
        so_far_kw: Mapping[tuple[int, int], Array] | None = None,
    ) -> Horizon:
        """With `building_kw` it has prices. `so_far_kw` has each site's and charge's highest intervals until now."""
        edges = self.edges[first : stop + 1]
        bought_kw = np.where(edges[:-1] < max(self.known_until, edges[1]), bought_kw, np.nan)
        if building_kw is None:
            return Horizon(edges, bought_kw)
        peaks = []
        for site, needed_kw in self.daily_fit.needed_peaks_kw.items():
            for number, whole in enumerate(self._rates[site].peaks):
                peak, count = whole.during(first, stop, edges), whole.charge.count
                paid_kw = np.full((len(peak.labels), count), needed_kw[number])
                paid_kw[0] = np.sort(np.append(paid_kw[0], (so_far_kw or {}).get((site, number), [])))[-count:]
                peaks.append(PeakPrice(site, peak, np.full(len(peak.labels), peak.charge.price_per_kw), paid_kw))
        imported, exported = (each[:, first:stop] for each in self._prices)
        return Horizon(edges, bought_kw, Meters(imported, exported, building_kw, tuple(peaks)))

    def arrivals(self, first: int, stop: int) -> Arrivals:
        forecast = self.daily_fit.arrivals
        return NOBODY if forecast is None else forecast.after(int(self.edges[first]), int(self.edges[stop]))

    @cached_property
    def _rates(self) -> list[Rates]:
        return self.forecaster.rates(self.edges, self.day_ahead_per_kwh)

    @cached_property
    def _prices(self) -> tuple[Array, Array]:
        rates = self._rates
        return np.array([each.import_per_kwh for each in rates]), np.array([each.export_per_kwh for each in rates])

    @cached_property
    def _buildings(self) -> dict[int, BuildingForecast]:
        forecaster, found = self.forecaster, {}
        for row, site in enumerate(forecaster.grid.connections):
            if site.load is not None or site.load_forecast is not None:
                given_kw = site.forecast_load_kw(self.edges)
                if forecaster.knows_later_load and site.load is not None:
                    given_kw = np.where(np.isnan(given_kw), site.known_load_kw(self.edges), given_kw)
                found[row] = BuildingForecast.of(
                    site, self.edges, given_kw, self.daily_fit.day.start, forecaster.pricing.country
                )
        return found


def fees_of(grid: Grid, pricing: Pricing, edges: Array, *, strict: bool = True) -> Array | None:
    return grid.with_fee(pricing.fee).fee_per_kwh(edges, strict=strict)
