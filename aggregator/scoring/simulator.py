"""Go through a window in time order, and ask the operator's own controller in every period."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clock import DAY
from ..controller import Limits, Observation, decide
from ..controller.cars import HORIZON_HOURS, gain_kwh
from ..controller.control import WAKE_SECONDS
from ..controller.limits import site_room_kw
from ..domain.bill import highest_kw
from ..domain.fleet import ready_by
from ..forecasting.forecaster import Forecast, Forecaster
from ..formulation import Array
from ..settings import Settings
from .ground_truth import GroundTruth


class Flows(NamedTuple):
    """At the cars' meters. Sites by periods, with a last row for the cars at none."""

    charged_kwh: Array
    discharged_kwh: Array
    missing_kwh: Array
    """By period alone: what the cars that leave at its end go without."""
    outside_kwh: Array | float = 0.0
    """By period alone: what counts for the window but was drawn outside it, less the reverse."""

    @property
    def net_kwh(self) -> Array:
        """Of the whole fleet."""
        return np.asarray((self.charged_kwh - self.discharged_kwh).sum(axis=0))


class Simulator:
    """The state of a window's cars and meters. Each array of energy or counts that is not in `flows` is by session."""

    def __init__(
        self, truth: GroundTruth, settings: Settings, *, by_price: bool, need_kwh: Array | None = None
    ) -> None:
        self._truth, self._settings, inputs = truth, settings, truth.inputs
        sessions, periods = truth.sessions, len(truth.edges) - 1
        self.bought_kw = np.full(periods, np.nan)
        self.level_kwh, self.short_kwh, self.discharged_kwh = np.zeros((3, len(sessions.first)))
        """A period's shortage is laid on those who took energy in it, in proportion."""
        self.starts = np.zeros(len(sessions.first), int)
        self._charged_kwh, self._fed_kwh = np.zeros((2, *truth.building_kw.shape))
        self._is_on, self._is_full = np.zeros((2, len(sessions.first)), bool)
        self.history = inputs.history
        """As the meters have shown it so far."""
        if settings.needs == "unknown":
            stays = truth.stays
            self.history = replace(stays, amount=stays.amount.copy(), was_full=np.ones(len(stays), bool))
        self.forecaster = Forecaster(
            truth.history.zone, settings, inputs.prices, self.history, inputs.grid, inputs.fleet, by_price
        )
        self._cars, self._limits = truth.cars(settings), truth.limits(settings)
        self._cars = self._cars if need_kwh is None else replace(self._cars, need_kwh=need_kwh)
        self._told_stop, self._is_stated = self._departures()
        by_arrival = sessions.first.argsort(kind="stable")
        self._arrivals = np.split(by_arrival, np.searchsorted(sessions.first[by_arrival], np.arange(1, periods)))
        self._plugged, self._period = np.empty(0, int), 0
        self._view: Forecast | None = None

    @property
    def missing_kwh(self) -> Array:
        lacking_kwh = self._truth.sessions.need_kwh - self.level_kwh
        return np.where(lacking_kwh > 1e-6, lacking_kwh, 0.0)

    @property
    def flows(self) -> Flows:
        missing_kwh = np.bincount(self._truth.sessions.stop - 1, self.missing_kwh, len(self.bought_kw))
        return Flows(self._charged_kwh, self._fed_kwh, missing_kwh)

    def run(self, until: int | None = None) -> Simulator:
        """Through all periods that end by that moment."""
        edges, sessions = self._truth.edges, self._truth.sessions
        while self._period < len(self.bought_kw) and (until is None or edges[self._period + 1] <= until):
            here = np.sort(np.concatenate([self._plugged, self._arrivals[self._period]]))
            is_done = self._is_full[here] if self._settings.needs == "unknown" else self._need_kwh(here) <= 1e-12
            self._plugged = here[
                (sessions.stop[here] > self._period) & (~is_done | (self._cars.discharge_kw[here] > 0))
            ]
            if len(self._plugged):
                self._meter(*decide(self._observation()))
            self._period += 1
        return self

    def _need_kwh(self, rows: Array) -> Array:
        return np.asarray(self._cars.need_kwh[rows] - self.level_kwh[rows])

    def _departures(self) -> tuple[Array, Array]:
        """The period at which each car is said to leave, or inf; and whether that is only its driver's word."""
        truth, told = self._truth, self._settings.departures
        sessions, stays = truth.sessions, truth.stays
        names = stays.vehicles[sessions.vehicle]
        ready = ready_by(truth.inputs.fleet, names, stays.start[sessions.record], stays.zone)
        ready_stop = np.nan_to_num((ready - truth.edges[0]) // (truth.edges[1] - truth.edges[0]), nan=np.inf)
        if told == "unknown":
            return ready_stop, np.isfinite(ready_stop)
        if told == "real":
            return np.minimum(sessions.stop, ready_stop), np.zeros(len(ready), bool)
        stop = np.where(np.isnan(sessions.stated_stop), ready_stop, sessions.stated_stop)
        return stop, np.isfinite(stop)

    def _observation(self) -> Observation:
        truth, period, rows = self._truth, self._period, self._plugged
        now, view = int(truth.edges[period]), self._current_view()
        periods_left = np.maximum(self._told_stop[rows] - period, 1)  # a car that overstays may leave at any moment
        cars = replace(
            self._cars.take(rows),
            need_kwh=np.full(len(rows), np.inf) if self._settings.needs == "unknown" else self._need_kwh(rows),
            hours_left=periods_left * truth.step_hours,
            is_on=self._is_on[rows],
            has_just_come=truth.sessions.first[rows] == period,
            at_once_kwh=np.maximum(self._cars.at_once_kwh[rows] - self.level_kwh[rows].clip(0), 0),
            level_kwh=self.level_kwh[rows],
        )
        is_stated = self._is_stated[rows] & view.forecaster.by_price
        if is_stated.any() or np.isinf(cars.hours_left + cars.need_kwh).any():
            known = view.daily_fit.places_of(truth.stays.vehicles)[truth.sessions.vehicle[rows]]
            arrived = np.minimum(truth.stays.start[truth.sessions.record[rows]], now)
            cars = view.daily_fit.beliefs.about(cars, known, arrived, now, is_stated)

        reach = np.where(np.isinf(periods_left) | view.forecaster.by_price, HORIZON_HOURS / truth.step_hours, np.inf)
        first = int(np.searchsorted(view.edges, now))
        stop = min(first + int(np.minimum(periods_left, reach).max()), len(view.edges) - 1)
        limits = self._limits.for_cars(rows).during(period, period + stop - first)
        bought_kw = self.bought_kw[period : period + stop - first]
        if not view.forecaster.by_price:
            return Observation(cars, view.horizon(first, stop, bought_kw), limits, view.terms)
        building_kw, doubt = view.buildings(first, stop, truth.building_kw[:-1, period])
        horizon = view.horizon(first, stop, bought_kw, building_kw, self._peaks_so_far_kw())
        return Observation(
            cars,
            horizon,
            self._as_forecast(limits, building_kw),
            view.terms,
            view.arrivals(first, stop).followed_by(doubt),
        )

    def _current_view(self) -> Forecast:
        edges = self._truth.edges[self._period :]
        if self._view is None or edges[0] >= self._view.lasts_until:
            ahead = edges[edges <= edges[0] + DAY + 3600 * HORIZON_HOURS] if self.forecaster.by_price else edges
            self._view = self.forecaster.view(ahead)
        return self._view

    def _as_forecast(self, limits: Limits, building_kw: Array) -> Limits:
        """What the buildings will leave after this period is not known."""
        truth = self._truth
        if not truth.inputs.grid.loads_kw or not (limits.site >= 0).any():
            return limits
        later = slice(self._period + 1, self._period + building_kw.shape[1])
        room_kw, capacity = (
            site_room_kw(truth.connection_kw[:, :, later], building_kw[:-1, 1:]),
            limits.capacity.copy(),
        )
        capacity[:, limits.site >= 0, 1:] = room_kw[:, limits.site[limits.site >= 0]]
        return replace(limits, capacity=capacity)

    def _peaks_so_far_kw(self) -> dict[tuple[int, int], Array]:
        truth, so_far_kw = self._truth, {}
        for site, rates in enumerate(truth.rates(self._settings.fee)[:-1]):
            for number, peak in enumerate(rates.peaks):
                net_kw = truth.building_kw[site] + (self._charged_kwh - self._fed_kwh)[site] / truth.step_hours
                interval = peak.interval[self._period]
                import_kw = np.maximum(net_kw, 0) * (peak.interval < interval)
                so_far_kw[site, number] = highest_kw(import_kw, rates.hours, peak, peak.billing_period[interval])
        return so_far_kw

    def _meter(self, power_kw: Array, waking_kw: Array) -> None:
        """Each car takes what it is offered, until it is full."""
        rows, period, hours, cars = self._plugged, self._period, self._truth.step_hours, self._cars
        offered_kwh = power_kw * hours + waking_kw * WAKE_SECONDS / 3600
        taken_kwh = np.minimum(offered_kwh, self._need_kwh(rows))
        self.level_kwh[rows] += gain_kwh(taken_kwh, cars.efficiency[rows] ** 2)
        self.starts[rows] += (taken_kwh > 1e-9) & ~self._is_on[rows]
        self._is_on[rows] = power_kw > 0
        self._is_full[rows] = taken_kwh < offered_kwh - 1e-9
        if self.history.was_full is not None and self._settings.needs == "unknown":
            record = self._truth.sessions.record[rows]
            self.history.amount[record] = self._truth.outside_kwh[rows] + self.level_kwh[rows]
            self.history.was_full[record] = self._is_full[rows]

        drawn_kwh, site = np.maximum(taken_kwh, 0), cars.site[rows] % len(self._charged_kwh)
        self._charged_kwh[:, period] = np.bincount(site, drawn_kwh, len(self._charged_kwh))
        self._fed_kwh[:, period] = np.bincount(site, drawn_kwh - taken_kwh, len(self._fed_kwh))
        self.discharged_kwh[rows] += drawn_kwh - taken_kwh
        if (gap_kwh := taken_kwh.sum() - self.bought_kw[period] * hours) > 0 and drawn_kwh.any():
            self.short_kwh[rows] += drawn_kwh * min(gap_kwh / drawn_kwh.sum(), 1)
