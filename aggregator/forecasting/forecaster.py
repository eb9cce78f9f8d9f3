"""What the controller may know at a moment. Every step asks this, so a backtest sees no more than a server."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from ..clock import DAY, HOUR, QUARTER_HOUR, Day, market_clock
from ..controller import Arrivals, Horizon, Meters, Terms
from ..controller.cars import NOBODY
from ..domain.grid import Grid
from ..domain.history import History
from ..domain.prices import Prices
from ..domain.tariff import Rates
from ..errors import InputError
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE, Pricing
from .building import BuildingForecast, as_arrivals
from .daily_fit import DailyFit
from .price_outlook import PriceOutlook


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
    _timeline: list[_Timeline] = field(default_factory=list, init=False)

    def day_of(self, moment: int) -> Day:
        return Day.holding(moment, self.zone, QUARTER_HOUR, market_clock(self.zone, self.pricing.market_timezone))

    def daily_fit(self, day: Day) -> DailyFit:
        if day not in self._fits:
            for old in [each for each in self._fits if (day.date - each.date).days > 7]:
                del self._fits[old]
            self._fits[day] = DailyFit(self, day)
        return self._fits[day]

    def forecast(self, edges: Array) -> Forecast:
        """For those periods, as they look at the first of the edges."""
        if not self._timeline or (first := self._timeline[0].place_of(edges)) is None:
            length = edges[-1] - edges[-2]
            is_regular = (np.diff(edges) == length).all()  # then the next steps may well ask for a later part of it
            more = np.arange(edges[-1] + length, edges[-1] + DAY * is_regular + 1, length)
            self._timeline[:], first = [_Timeline(self, np.append(edges, more))], 0
        return Forecast(self._timeline[0], first, first + len(edges) - 1)

    @cached_property
    def steady_seconds(self) -> int | None:
        """The longest period that hides no change in a price or a limit."""
        if self.grid.limits_change_with_time or any(tariff.peaks for tariff in self.grid.tariffs_in_use):
            return QUARTER_HOUR
        if self.prices is None:
            return None
        return HOUR if (self.prices.end - self.prices.start).min() >= HOUR else QUARTER_HOUR

    def rates(self, edges: Array, day_ahead_per_kwh: Array | None) -> list[Rates]:
        """For each site, and last for the cars at none."""
        return self._with_the_fee.rates(edges, day_ahead_per_kwh, strict=False)

    @cached_property
    def _with_the_fee(self) -> Grid:
        return self.grid.with_fee(self.pricing.fee)


class _Timeline:
    """All that is expected, laid on periods. It holds until the next day begins or its prices come out."""

    def __init__(self, forecaster: Forecaster, edges: Array) -> None:
        today = forecaster.day_of(int(edges[0]))
        tomorrow = today.plus(1)
        is_out = int(edges[0]) >= tomorrow.published_at
        self.forecaster, self.edges, self.daily_fit = forecaster, edges, forecaster.daily_fit(today)
        self.known_until = tomorrow.plus(is_out).start
        """Of the prices, and so of the purchase."""
        self._lasts_until = tomorrow.start if is_out else tomorrow.published_at
        self.outlook: PriceOutlook | None = None
        self.by_price, self.fault = forecaster.by_price, ""
        if forecaster.prices is not None and self.by_price:
            try:
                self.outlook = self.daily_fit.price_outlook(forecaster.prices, self.known_until)
            except InputError as error:  # a routine must go on without prices
                self.by_price, self.fault = False, str(error)

    def place_of(self, edges: Array) -> int | None:
        first = int(np.searchsorted(self.edges, edges[0]))
        is_part = edges[0] < self._lasts_until and np.array_equal(self.edges[first : first + len(edges)], edges)
        return first if is_part else None

    @cached_property
    def day_ahead_per_kwh(self) -> Array | None:
        if self.outlook is None:
            return None
        return np.asarray(np.nan_to_num(self.outlook.prices.between(self.edges), nan=self.outlook.mean_per_kwh))

    @cached_property
    def terms(self) -> Terms:
        pricing = self.forecaster.pricing
        usual_per_kwh = self.daily_fit.level.usual_per_kwh if self.by_price else 0.0
        missing_per_kwh = pricing.missing_price or MISSING_PRICE_MULTIPLE * usual_per_kwh
        return Terms(pricing.spread_per_kwh, usual_per_kwh, pricing.depth_kwh, pricing.wear_per_kwh, missing_per_kwh)

    @cached_property
    def rates(self) -> list[Rates]:
        return self.forecaster.rates(self.edges, self.day_ahead_per_kwh)

    @cached_property
    def prices(self) -> Array:
        """Import and export, by site and period."""
        return np.array([[each.import_per_kwh for each in self.rates], [each.export_per_kwh for each in self.rates]])

    @cached_property
    def buildings(self) -> dict[int, BuildingForecast]:
        forecaster, found = self.forecaster, {}
        for row, site in enumerate(forecaster.grid.connections):
            if site.load is not None or site.load_forecast is not None:
                given_kw = site.forecast_load_kw(self.edges)
                if forecaster.knows_later_load and site.load is not None:
                    given_kw = np.where(np.isnan(given_kw), site.known_load_kw(self.edges), given_kw)
                since, country = self.daily_fit.day.start, forecaster.pricing.country
                found[row] = BuildingForecast.of(site, self.edges, given_kw, since, country)
        return found


@dataclass(frozen=True, eq=False)
class Forecast:
    """Some periods, as they look when the first begins."""

    _timeline: _Timeline
    _first: int
    _stop: int
    _readings_kw: Mapping[int, float] = field(default_factory=dict)

    def with_readings(self, building_kw: Mapping[int, float]) -> Forecast:
        """Of the first period, by site. Without one, a site's own series stands in where it has one."""
        return replace(self, _readings_kw=building_kw)

    @property
    def forecaster(self) -> Forecaster:
        return self._timeline.forecaster

    @property
    def daily_fit(self) -> DailyFit:
        return self._timeline.daily_fit

    @property
    def by_price(self) -> bool:
        return self._timeline.by_price

    @property
    def terms(self) -> Terms:
        return self._timeline.terms

    @cached_property
    def edges(self) -> Array:
        return self._timeline.edges[self._first : self._stop + 1]

    @property
    def day_ahead_per_kwh(self) -> Array | None:
        return None if (price := self._timeline.day_ahead_per_kwh) is None else price[self._first : self._stop]

    @property
    def doubt_about_prices(self) -> str:
        """For a person; blank if there is none."""
        timeline = self._timeline
        if timeline.fault:
            is_spot = self.forecaster.pricing.contract == "spot"
            return (
                f"{timeline.fault} Until then, {'cars charge at once' if is_spot else 'dispatch follows the purchase'}."
            )
        if timeline.outlook is None or timeline.outlook.published_until > self.edges[0]:
            return ""
        return f"{timeline.outlook.prices.source} has no price for now, so dispatch goes by a forecast. Fetch them."

    @property
    def building_kw(self) -> Array:
        """By site and period, with a last row of zeros."""
        return self._buildings[0]

    @property
    def doubt_about_buildings(self) -> Arrivals:
        """As if more cars might arrive."""
        doubts = (as_arrivals(row, self.edges, spread_kw) for row, spread_kw in self._buildings[1].items())
        return reduce(Arrivals.followed_by, doubts, NOBODY)

    def horizon(
        self,
        bought_kw: Array,
        building_kw: Array | None = None,
        so_far_kw: Mapping[tuple[int, int], Array] | None = None,
        *,
        has_caps: bool = False,
    ) -> Horizon:
        """With `building_kw` it has prices. `so_far_kw` has each site's and charge's highest intervals until now.

        If it `has_caps`, the peaks that are counted on are those for cars that have said too little.
        """
        timeline, edges, peaks = self._timeline, self.edges, []
        bought_kw = np.where(edges[:-1] < max(timeline.known_until, edges[1]), bought_kw, np.nan)
        if building_kw is None:
            return Horizon(edges, bought_kw)
        fit = self.daily_fit
        for site, rates in enumerate(timeline.rates[:-1]):
            for number, whole in enumerate(rates.peaks):
                peak, highest_kw = whole.during(self._first, self._stop, edges), (so_far_kw or {}).get((site, number))
                peaks.append(fit.peak_price(site, number, peak, highest_kw, has_caps=has_caps))
        imported, exported = timeline.prices[:, :, self._first : self._stop]
        return Horizon(edges, bought_kw, Meters(imported, exported, building_kw, tuple(peaks)))

    def arrivals(self) -> Arrivals:
        forecast = self.daily_fit.arrivals
        return NOBODY if forecast is None else forecast.after(int(self.edges[0]), int(self.edges[-1]))

    @cached_property
    def _buildings(self) -> tuple[Array, dict[int, Array]]:
        """Their load, and its standard deviation where that is known."""
        sites, spreads_kw = self.forecaster.grid.connections, {}
        load_kw = np.zeros((len(sites), self._stop - self._first))
        for row, reading_kw in self._readings_kw.items():
            load_kw[row] = reading_kw
        for row, forecast in self._timeline.buildings.items():
            reading_kw = self._readings_kw.get(row, np.nan)
            if np.isnan(reading_kw) and sites[row].load is not None:
                reading_kw = sites[row].known_load_kw(self.edges[:2])[0]
            load_kw[row], spreads_kw[row] = forecast.ahead_kw(self._first, self._stop, reading_kw)
        return load_kw, spreads_kw


def fees_of(grid: Grid, pricing: Pricing, edges: Array, *, strict: bool = True) -> Array | None:
    return grid.with_fee(pricing.fee).fee_per_kwh(edges, strict=strict)
