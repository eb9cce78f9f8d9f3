"""From a snapshot to what the controller is asked: who is planned, over which periods, and under which limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..clock import DAY, HOUR
from ..controller import Cars, Limits, Observation, Setpoints
from ..controller.cars import HORIZON_HOURS
from ..domain.sessions import NO_SITE, Sessions
from ..forecasting.arrivals import arrivals_from_purchase
from ..forecasting.forecaster import Forecast, Forecaster
from ..formulation import Array
from .assurance import keeping, sure_kwh, without_a_need_kwh
from .estimate import MET_KWH, estimated
from .network import Network
from .periods import edges_from
from .snapshot import Memory, Snapshot

OPEN_STAY_SECONDS = 4 * HOUR
"""How long a car is offered power if its departure is past, or not known and not to be learnt."""
LONGEST_STAY_SECONDS = 8 * DAY
"""A car that stays longer is planned to be ready by then, so that one odd date does not swell the run."""
_JUST_COME_SECONDS = 1200
_TOGETHER_SECONDS = 300  # cars that ask within so long of each other lack alike
_MARGIN_HOURS, _MARGIN_SHARE = 0.25, 0.25
_PLENTY_KW = 1e9


class Role(IntEnum):
    PLANNED = 0
    LEFT_OVER = 1
    """Too little is known to plan it. It gets what the others leave."""
    RESTING = 2
    PROBED = 3
    """It seemed full. It is offered its floor again, from what the others leave."""
    UNCONTROLLED = 4


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays and `cars` are by session."""

    network: Network
    snapshot: Snapshot
    memory: Memory
    role: Array
    need_kwh: Array
    departure: Array
    """As far as these two are told and count; else NaN."""
    cars: Cars
    """Over the whole time for which each gets a profile, and with its need as it must be offered."""
    forecast: Forecast
    limits: Limits
    """Less what is reserved."""
    rows: Array
    """The sessions that the controller is asked about."""

    @property
    def edges(self) -> Array:
        return self.forecast.edges

    @property
    def has_overstayed(self) -> Array:
        return np.asarray(self.departure <= self.snapshot.now)

    @cached_property
    def bought_kw(self) -> Array:
        """NaN where no purchase is known."""
        purchase = self.snapshot.purchase
        return np.full(len(self.edges) - 1, np.nan) if purchase is None else purchase.during(self.edges)

    @cached_property
    def uncontrolled(self) -> Setpoints:
        """What those cars may draw; zero for all others."""
        power_kw = np.zeros((len(self.cars), len(self.edges) - 1))
        for row in np.flatnonzero(is_held := self.role == Role.UNCONTROLLED).tolist():
            power_kw[row] = self.snapshot.reserved[self.snapshot.sessions.connector[row]].over(self.edges[:-1])
        hours_left = np.where(is_held, (self.edges[-1] - self.edges[0]) / HOUR, self.cars.hours_left)
        return Setpoints(replace(self.cars, hours_left=hours_left), self.edges, power_kw)

    @cached_property
    def observation(self) -> Observation:
        if not self._is_timed_only.any():
            return self._unbound
        owed_kwh = (self.assured_kwh - self.drawn_kwh) / self.memory.acceptance
        return keeping(self._unbound, np.nan_to_num(owed_kwh[self.rows]), self._sure_kwh)

    @cached_property
    def drawn_kwh(self) -> Array:
        return np.asarray(np.fmax(self.snapshot.sessions.drawn_kwh, 0))

    @cached_property
    def assured_kwh(self) -> Array:
        """What a session with a time and no need will have drawn by then; NaN for the others. Once told, it stands."""
        assured_kwh, memory = np.full(len(self.role), np.nan), self.memory
        if self._is_timed_only.any():
            assured_kwh[self.rows] = np.where(
                self._is_timed_only, without_a_need_kwh(self._unbound, self._sure_kwh), np.nan
            )
        is_told = (memory.assured_by == self.departure) & ~np.isnan(assured_kwh + self.snapshot.sessions.drawn_kwh)
        return np.where(is_told, memory.assured_kwh, self.drawn_kwh + assured_kwh * memory.acceptance)

    @cached_property
    def _is_timed_only(self) -> Array:
        """Of the rows."""
        is_smart = self.forecast.by_price and self.forecast.forecaster.pricing.policy != "plain"
        return np.asarray(np.isnan(self.need_kwh) & (self.departure > self.snapshot.now) & is_smart)[self.rows]

    @cached_property
    def _sure_kwh(self) -> Array:
        return sure_kwh(self._unbound, self.network)

    @cached_property
    def _unbound(self) -> Observation:
        """Without what has been assured."""
        forecast, cars, limits = self.forecast, self._believed(), self.limits.for_cars(self.rows)
        left_kw, building_kw = self._beside_the_uncontrolled()
        if not forecast.by_price:
            left_kw = left_kw if self.snapshot.purchase else np.full(len(left_kw), _PLENTY_KW)
            return Observation(cars, forecast.horizon(left_kw), limits, forecast.terms)
        horizon = forecast.horizon(left_kw, building_kw, self.snapshot.peaks_kw, has_caps=bool(cars.is_vague.any()))
        seen = Observation(cars, horizon, limits, forecast.terms)
        if not len(cars):
            return seen
        expected = arrivals_from_purchase(seen) if forecast.forecaster.history is None else forecast.arrivals()
        return replace(seen, expected=expected.followed_by(forecast.doubt_about_buildings))

    def _believed(self) -> Cars:
        rows, forecast, now = self.rows, self.forecast, self.snapshot.now
        cars, sessions = self.cars.take(rows), self.snapshot.sessions
        # A car that has overstayed may leave at any moment, so it is seen to leave when this period ends.
        hours_left = np.where(self.has_overstayed[rows], (self.edges[1] - now) / HOUR, cars.hours_left)
        cars = replace(cars, hours_left=np.where(np.isnan(self.departure[rows]), np.inf, hours_left))
        is_stated = np.full(len(rows), forecast.by_price and forecast.forecaster.pricing.departures != "real")
        if cars.is_promised.all() and not is_stated.any():
            return cars
        known, arrived = forecast.daily_fit.places_of(sessions.vehicle[rows]), np.fmin(sessions.plugged_at[rows], now)
        return forecast.daily_fit.beliefs.about(cars, known, arrived.astype(np.int64), now, is_stated)

    def _beside_the_uncontrolled(self) -> tuple[Array, Array]:
        """What they leave of the purchase; and the buildings' load with theirs."""
        bought_kw, building_kw = self.bought_kw, self.forecast.building_kw
        if not (self.role == Role.UNCONTROLLED).any():
            return bought_kw, building_kw
        held, building_kw = self.uncontrolled, building_kw.copy()
        np.add.at(building_kw, held.cars.site, held.power_kw * (held.cars.site >= 0)[:, None])
        stated = replace(held, cars=replace(held.cars, need_kwh=np.nan_to_num(held.cars.need_kwh, posinf=0)))
        left_kw = bought_kw - stated.metered_kw
        return np.where(bought_kw < 0, left_kw, np.maximum(left_kw, 0)), building_kw


def observe(network: Network, snapshot: Snapshot, forecaster: Forecaster, memory: Memory) -> Situation:
    sessions, connectors, now, pricing = snapshot.sessions, network.connectors, snapshot.now, forecaster.pricing
    floor_kw, rating_kw = connectors.floor_kw[sessions.connector], connectors.max_kw[sessions.connector]
    rating_kw = np.fmin(rating_kw, np.maximum(sessions.max_kw / sessions.phase_share, floor_kw))
    memory, is_new = memory.recalling(sessions.id)
    memory = estimated(memory, sessions, rating_kw, now)

    need_kwh = np.where(pricing.needs == "unknown", np.nan, sessions.need_kwh)
    is_unsaid = np.isnan(sessions.departure) | (pricing.departures == "unknown")
    departure = np.where(is_unsaid, sessions.ready_by, sessions.departure)
    can_be_planned = ~np.isnan(departure + need_kwh) | (forecaster.history is not None) | (pricing.policy == "plain")
    roles = {
        Role.UNCONTROLLED: ~sessions.is_controlled,
        Role.RESTING: memory.full_until > now,
        Role.PROBED: (memory.rest_seconds > 0) & np.isnan(need_kwh) & (sessions.drawn_kwh > 0),
        Role.LEFT_OVER: ~can_be_planned | connectors.is_unmapped[sessions.connector],
    }
    role = np.select(list(roles.values()), list(roles), Role.PLANNED)

    is_planned, is_ahead, is_open = role == Role.PLANNED, departure > now, np.isnan(need_kwh)
    offer_kwh = np.where(is_open, np.inf, need_kwh / memory.acceptance)
    offer_kwh[(role == Role.RESTING) | (role == Role.PROBED)] = 0
    unsaid_seconds = np.where(is_planned & np.isnan(departure), HORIZON_HOURS * HOUR, OPEN_STAY_SECONDS)
    stay_seconds = np.where(
        is_ahead, np.minimum(departure - now, LONGEST_STAY_SECONDS), unsaid_seconds * (need_kwh != 0)
    )
    drawn_kwh, is_doubted = np.fmax(sessions.drawn_kwh, 0), sessions.is_watched & (pricing.departures != "real")
    may_feed = is_planned & is_ahead & ~is_open & (sessions.at_once_kwh == 0) & ~np.isnan(sessions.level_kwh)
    may_be_slow = is_doubted & ~is_open & ~memory.is_proven & (memory.acceptance == 1)
    cars = Cars(
        need_kwh=offer_kwh,
        max_kw=np.fmin(rating_kw, np.maximum(memory.most_kw, floor_kw)),
        hours_left=stay_seconds / HOUR,
        site=np.maximum(connectors.site[sessions.connector], NO_SITE),
        floor_kw=floor_kw,
        is_on=memory.is_on,
        has_just_come=is_new & (sessions.plugged_at > now - _JUST_COME_SECONDS) & (drawn_kwh == 0),
        at_once_kwh=np.maximum(sessions.at_once_kwh - drawn_kwh, 0) / memory.acceptance,
        priority=_ranks(sessions, memory, need_kwh, departure, now),
        margin_hours=is_doubted * _MARGIN_HOURS,
        margin_kwh=np.where(may_be_slow, _MARGIN_SHARE * offer_kwh, 0.0),
        missing_per_kwh=np.zeros(len(sessions)),
        discharge_kw=sessions.discharge_kw * (may_feed & pricing.v2g),
        level_kwh=np.where(np.isnan(sessions.level_kwh), drawn_kwh, sessions.level_kwh),
        efficiency=sessions.efficiency,
    )

    leaves, longest_seconds = now + stay_seconds.astype(np.int64), forecaster.steady_seconds
    longest_seconds = longest_seconds and max(longest_seconds, snapshot.period_seconds)
    forecast = forecaster.forecast(edges_from(snapshot, leaves, longest_seconds, has_limits=len(network) > 0))
    forecast = forecast.with_readings(snapshot.building_kw)
    limits = _free_limits(network, snapshot, forecast)
    rows = np.flatnonzero(is_planned & cars.is_active)
    return Situation(network, snapshot, memory, role, need_kwh, departure, cars, forecast, limits, rows)


def _ranks(sessions: Sessions, memory: Memory, need_kwh: Array, departure: Array, now: int) -> Array:
    """By priority; and within one, a car that was told that it would be ready goes before those that ask later."""
    was_told = (memory.assured_by == departure) & (memory.assured_kwh >= sessions.drawn_kwh + need_kwh - MET_KWH)
    was_told &= np.fmax(sessions.plugged_at, sessions.asked_at) <= now - _TOGETHER_SECONDS
    return np.asarray(2.0 * np.unique(sessions.priority, return_inverse=True)[1] + was_told)


def _free_limits(network: Network, snapshot: Snapshot, forecast: Forecast) -> Limits:
    edges = forecast.edges
    limits = network.limits(
        network.connection_kw(edges), forecast.building_kw, snapshot.building_amps, snapshot.circuit_loads
    )
    if len(limits) and snapshot.reserved:
        reserved_kw = np.array([each.over(edges[:-1]) for each in snapshot.reserved.values()])
        limits = replace(limits, capacity=limits.for_cars(np.array(list(snapshot.reserved))).less(reserved_kw).capacity)
    return limits.for_cars(snapshot.sessions.connector)
