"""The load that the fleet will draw when it is dispatched by price: recent days' sessions, charged by the outlook."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..controller import Cars
from ..controller.cars import HORIZON_HOURS, QUARTERS
from ..controller.cheapest import in_order, two_way
from ..controller.valuation import best_offers, chunks_kwh, risk_per_kwh
from ..formulation import Array
from ..settings import Settings
from .beliefs import Told
from .charging import Block, blocks, likely_cheapest
from .daily_fit import DailyFit
from .forecast import Outlook
from .forecaster import Forecaster, fees_of
from .like_days import PAST_DAYS, LikeDays, like_days
from .price_outlook import price_outlook
from .typical_day import middle_weights, weekday_weights

_BLUR = 0.55  # in mean errors of the price outlook
_ROUNDS = 60  # of making room under limits, at most; under a tight one, each fills only a few periods
_FULL = 1.01


class Load(NamedTuple):
    """Of the planned day."""

    price_per_kwh: Array
    fleet_kw: Array
    site_kw: Array
    """Sites by periods."""
    site_value_per_kw: Array


def expected_load(outlook: Outlook, settings: Settings) -> Load:
    day = outlook.day
    edges = np.arange(day.plus(-1).start, day.plus(2).start + 1, day.step_seconds)
    today = slice(at := int(np.searchsorted(edges, day.start)), at + day.periods)
    prices = price_outlook(outlook.prices, day, settings.country)
    price, fee = prices.prices.between(edges), fees_of(outlook.grid, settings, edges, strict=False)
    departures = settings.departures or ("real" if outlook.history.stated_end is None else "stated")
    forecaster = Forecaster(day.zone, settings, outlook.prices, outlook.history, outlook.grid, outlook.stated)
    rehearsal = _LikeDaysCharged(
        outlook,
        like_days(outlook, edges, settings.country),
        edges,
        today,
        price,
        np.zeros(len(price)) if fee is None else fee,
        settings,
        Told(departures, settings.needs != "unknown"),
        forecaster.daily_fit(forecaster.day_of(day.deadline)),
        blur=0.0 if prices.published_until >= day.edges[-1] else _BLUR * prices.error_per_kwh,
    )
    limit_kw = np.vstack([outlook.grid.limit_kw(edges, strict=False), np.full(len(price), np.inf)])
    fleet_limit_kw = np.inf if settings.site_limit_kw is None else settings.site_limit_kw
    shunned = rehearsal.unusable_products(settings.market_step * 60 // day.step_seconds)
    site_kw, worth = rehearsal.within(limit_kw, fleet_limit_kw, shunned)
    value_per_kw = worth[:-1, today].sum(axis=1) * day.step_hours
    return Load(price[today], site_kw[:, today].sum(axis=0).round(9), site_kw[:-1, today].round(9), value_per_kw)


class _Taken(NamedTuple):
    """By some of the sessions, in each period of their stay."""

    rows: Array
    period: Array
    kwh: Array
    saving_per_kwh: Array | float

    def add(self, amounts: Array, totals: Array, group: Array) -> None:
        """`totals` is groups by periods, and `group` has each session's."""
        cell = group[self.rows, None] * totals.shape[1] + self.period
        totals += np.bincount(cell.ravel(), amounts.ravel(), totals.size).reshape(totals.shape)


@dataclass(frozen=True, eq=False)
class _LikeDaysCharged:
    """Arrays by site have one more row, for the cars at none."""

    outlook: Outlook
    sample: LikeDays
    edges: Array
    today: slice
    price: Array
    fee: Array
    settings: Settings
    told: Told
    daily_fit: DailyFit
    """Of the day on which the bid is made."""
    blur: float

    def within(self, limit_kw: Array, fleet_limit_kw: float, surcharge: Array) -> tuple[Array, Array]:
        """The load, and what more room would save on a kWh. Cars that pass a limit are slowed, and look again."""
        speed = np.ones(limit_kw.shape)
        for _ in range(_ROUNDS):
            load_kw, worth = self.load(speed, surcharge)
            slowed = np.minimum(limit_kw / np.maximum(np.abs(load_kw), 1e-12), 1)
            slowed *= np.minimum(fleet_limit_kw / np.maximum(np.abs(load_kw * slowed).sum(axis=0), 1e-12), 1)
            if slowed.min() * _FULL >= 1:
                break
            speed *= slowed
        return load_kw * slowed, worth * (speed * slowed < 1) * (np.abs(load_kw) * _FULL**3 >= limit_kw)

    def unusable_products(self, periods: int) -> Array:
        """A surcharge on the market's products in part of which the cars could not take what they would want."""
        if periods <= 1 or len(self.price) % periods:
            return np.zeros(len(self.price))
        sample = self.sample
        kw = self._rating("max_kw") * sample.scale * sample.day_weight[sample.day]
        steps_kw = np.bincount(sample.first, kw, len(self.edges)) - np.bincount(sample.stop, kw, len(self.edges))
        steady_kw = steps_kw.cumsum()[:-1].reshape(-1, periods).min(axis=1)
        speed, surcharge = np.ones((len(self.outlook.grid.sites) + 1, len(self.price))), np.zeros(len(self.price))
        for _ in range(2):  # the load that leaves one product may go to another such
            wanted_kw = self.load(speed, surcharge)[0].sum(axis=0).reshape(-1, periods).mean(axis=1)
            surcharge[np.repeat(wanted_kw > steady_kw + 1e-6, periods)] = (
                np.ptp(self.price + self.fee) + self.blur + 1e-3
            )
        return surcharge

    def load(self, speed: Array, surcharge: Array) -> tuple[Array, Array]:
        """A typical day's, in kW; and how far each period's price lies under the dearest that its cars must pay."""
        sample, periods = self.sample, len(self.price)
        parts = [*self._by_price(speed, surcharge), *self._after_the_stated_time(self._told_stop)]
        by_day_kwh, (load_kwh, saved) = np.zeros((len(sample.ages), periods)), np.zeros((2, *speed.shape))
        for part in parts:
            part.add(part.kwh, by_day_kwh, sample.day)
        weight = self._weights(by_day_kwh)
        for part in parts:
            kwh = part.kwh * weight[sample.day[part.rows, None], part.period]
            part.add(kwh, load_kwh, self._site)
            if len(speed) > 1:
                part.add(np.maximum(kwh, 0) * part.saving_per_kwh, saved, self._site)
        return load_kwh / self.outlook.day.step_hours, saved / np.maximum(np.abs(load_kwh), 1e-12)

    def _weights(self, by_day_kwh: Array) -> Array:
        weight = weekday_weights(by_day_kwh[:, self.today], self.sample.day_weight, self.sample.ages)
        if "discharge_kw" in self.outlook.fleet:  # each day saw other prices, and only the mean blurs them
            return np.broadcast_to(weight[:, None], by_day_kwh.shape)
        return middle_weights(by_day_kwh, weight, self.today)

    def _by_price(self, speed: Array, surcharge: Array) -> Iterator[_Taken]:
        sample = self.sample
        for block, cars, risk in self._believed:
            doubt = risk + surcharge[block.period]
            buying = (self.price + self.fee)[block.period] + doubt
            hours = block.inside * self.outlook.day.step_hours * speed[self._site[block.rows, None], block.period]
            room_kwh = self._rating("max_kw")[block.rows, None] * hours
            need_kwh = np.minimum(sample.need_kwh[block.rows], room_kwh.sum(axis=1))
            if cars is not None and cars.wanting is not None:
                gain = (cars.missing_per_kwh[:, None] - buying - self._noise_in(block)) * block.inside
                offers = best_offers(gain, chunks_kwh(cars.wanting, cars.max_kw * self.outlook.day.step_hours))
                taken_kwh = in_order(offers * room_kwh, need_kwh)
                marginal = np.where(taken_kwh > 0, buying, buying.min()).max(axis=1)
            elif "discharge_kw" in self.outlook.fleet:
                taken_kwh = self._both_ways(block, doubt, room_kwh, hours, need_kwh)
                marginal = np.where(taken_kwh > 0, buying, buying.min()).max(axis=1)
            else:
                taken_kwh, marginal = likely_cheapest(buying, room_kwh, need_kwh, self.blur)
            taken_kwh *= sample.scale[block.rows, None] * (block.period < sample.stop[block.rows, None])
            saving = np.maximum(marginal[:, None] - buying, 0) if len(speed) > 1 else 0.0  # only sites report it
            yield _Taken(block.rows, block.period, taken_kwh, saving)

    def _after_the_stated_time(self, stop: Array) -> Iterator[_Taken]:
        """What cannot fit before it is taken at full power by a car that stays on."""
        sample, period_kwh = self.sample, self._rating("max_kw") * self.outlook.day.step_hours
        left_kwh = sample.need_kwh - period_kwh * (stop - sample.first)
        late = np.flatnonzero((left_kwh > 0) & (sample.stop > stop))
        for block in blocks(stop[late], sample.stop[late]):
            rows = late[block.rows]
            taken_kwh = in_order(period_kwh[rows, None] * block.inside, left_kwh[rows]) * sample.scale[rows, None]
            yield _Taken(rows, block.period, taken_kwh, 0.0)

    def _both_ways(self, block: Block, doubt: Array, up_kwh: Array, hours: Array, need_kwh: Array) -> Array:
        round_trip = self._rating("efficiency")[block.rows, None] ** 2
        price = self.price[block.period] + self._noise_in(block)
        buying, selling = (
            price + self.fee[block.period] + doubt,
            (price - self.settings.wear_per_kwh) * round_trip + doubt,
        )
        down_kwh = self._rating("discharge_kw")[block.rows, None] * hours / round_trip
        rough = (each.astype(np.float32) for each in (buying, np.minimum(selling, buying), up_kwh, down_kwh))
        buying, selling, up_kwh, down_kwh = rough  # twice as quick
        change_kwh = two_way(buying, selling, up_kwh, down_kwh, need_kwh, -self.settings.depth_kwh)
        return np.asarray(np.where(change_kwh < 0, change_kwh * round_trip, change_kwh))

    @cached_property
    def _told_stop(self) -> Array:
        sample, horizon = self.sample, round(HORIZON_HOURS / self.outlook.day.step_hours)
        unsaid = np.minimum(sample.first + horizon, len(self.price))
        told = sample.stop if self.told.departure == "real" else sample.stated_stop
        return np.where(self._is_unsaid, unsaid, told).astype(np.int64)

    @cached_property
    def _is_unsaid(self) -> Array:
        is_blank = np.isnan(self.sample.stated_stop) & (self.told.departure == "stated")
        return np.asarray(is_blank | (self.told.departure == "unknown"))

    @cached_property
    def _believed(self) -> list[tuple[Block, Cars | None, Array]]:
        """The sessions as the controller would see them on arrival, and what the risk of leaving adds to each price."""
        sample, step_hours, found = self.sample, self.outlook.day.step_hours, []
        places = self.daily_fit.places_of(self.outlook.sessions.vehicles.tolist())
        for block in blocks(sample.first, np.maximum(self._told_stop, sample.first + 1)):
            rows, cars, risk = block.rows, None, np.zeros((1, 1))
            if self.told != Told("real", need=True):
                hours_left = np.where(self._is_unsaid[rows], np.inf, block.inside.sum(axis=1) * step_hours)
                need_kwh = sample.need_kwh[rows] if self.told.need else np.full(len(rows), np.inf)
                cars = Cars.of(need_kwh, self._rating("max_kw")[rows], hours_left)
                known = places[sample.vehicle[rows]]
                arrived, is_stated = self.edges[sample.first[rows]], np.full(len(rows), self.told.departure == "stated")
                cars = self.daily_fit.beliefs.about(cars, known, arrived, arrived, is_stated)
            if cars is not None and cars.staying is not None:
                quarter = np.minimum(np.arange(block.period.shape[1]) * round(4 * step_hours), QUARTERS - 1)
                price = (self.price + self.fee)[block.period]
                risk = risk_per_kwh(cars.staying[:, quarter], price, cars.missing_per_kwh[:, None])
            found.append((block, cars, risk))
        return found

    def _noise_in(self, block: Block) -> Array:
        return np.asarray(self._noise[self.sample.ages[self.sample.day[block.rows, None]], block.period])

    def _rating(self, name: str) -> Array:
        return np.asarray(self.outlook.fleet[name].values[self.sample.vehicle])

    @cached_property
    def _site(self) -> Array:
        return np.asarray(self.outlook.site_rows[self.sample.vehicle])

    @cached_property
    def _noise(self) -> Array:
        """Cars that discharge, or whose need is unknown, blur their choice by seeing other prices on each day."""
        draws = np.random.default_rng(0).uniform(-0.5, 0.5, (PAST_DAYS + 1, len(self.price)))
        return draws * max(self.blur, 1e-4 * np.ptp(self.price))
