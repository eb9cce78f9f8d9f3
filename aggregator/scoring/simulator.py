"""Go through a window in time order: take a step of control in every period, and let the cars answer it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR
from ..control.estimate import NOTHING_KW
from ..control.snapshot import NOTHING_LEARNT, Snapshot
from ..control.step import Decision, step
from ..controller.cars import gain_kwh
from ..controller.control import WAKE_SECONDS
from ..controller.even_shares import even_shares
from ..controller.limits import DRAWING
from ..domain.bill import highest_kw
from ..domain.purchase import Purchase
from ..forecasting.forecaster import Forecaster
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


class Simulation(NamedTuple):
    """All but the first two are by session."""

    flows: Flows
    bought_kw: Array
    missing_kwh: Array
    short_kwh: Array
    """A period's shortage is laid on those who took energy in it, in proportion."""
    discharged_kwh: Array
    starts: Array
    assured_kwh: Array
    """What its driver was first told to count on; NaN if nothing, or if it left before its time."""
    in_time_kwh: Array
    """What it had by that time."""


class Simulator:
    """The state of a window's cars and meters."""

    def __init__(self, truth: GroundTruth, settings: Settings, *, by_price: bool) -> None:
        self._truth, self._settings, inputs = truth, settings, truth.inputs
        first, periods = truth.sessions.first, len(truth.edges) - 1
        self.bought_kw = np.full(periods, np.nan)
        self._level_kwh, self._short_kwh, self._discharged_kwh, self._starts = np.zeros((4, len(first)))
        self._reading_kw, self._offered_kw = np.full((2, len(first)), np.nan)
        self._assured_kwh, self._assured_by, self._in_time_kwh = np.full((3, len(first)), np.nan)
        self._charged_kwh, self._fed_kwh = np.zeros((2, *truth.building_kw.shape))
        self.history = inputs.history
        """As the meters have shown it so far."""
        if settings.needs == "unknown":
            stays = truth.stays
            self.history = replace(stays, amount=stays.amount.copy(), was_full=np.ones(len(stays), bool))
        self.forecaster = Forecaster(
            truth.history.zone, settings, inputs.prices, self.history, inputs.grid, inputs.fleet, by_price
        )
        self._network, self._told, self._memory = truth.network(settings), truth.as_told(settings), NOTHING_LEARNT
        by_arrival = first.argsort(kind="stable")
        self._arrivals = np.split(by_arrival, np.searchsorted(first[by_arrival], np.arange(1, periods)))
        self._plugged, self._period = np.empty(0, int), 0
        self._peaks: dict[tuple[int, int], tuple[int, int, Array]] = {}

    @property
    def result(self) -> Simulation:
        lacking_kwh = self._truth.sessions.need_kwh - self._level_kwh
        lacking_kwh[lacking_kwh <= 1e-6] = 0
        missing_kwh = np.bincount(self._truth.sessions.stop - 1, lacking_kwh, len(self.bought_kw))
        flows = Flows(self._charged_kwh, self._fed_kwh, missing_kwh)
        has_stayed = self._truth.edges[self._truth.sessions.stop] >= self._assured_by
        told = np.where(has_stayed, self._assured_kwh, np.nan), self._in_time_kwh
        return Simulation(
            flows, self.bought_kw, lacking_kwh, self._short_kwh, self._discharged_kwh, self._starts, *told
        )

    def run(self, until: int | None = None) -> Simulator:
        """Through all periods that end by that moment."""
        edges = self._truth.edges
        while self._period < len(self.bought_kw) and (until is None or edges[self._period + 1] <= until):
            self._plugged = self._still_open(np.sort(np.concatenate([self._plugged, self._arrivals[self._period]])))
            if len(self._plugged):
                decision, self._memory = step(self._network, self._snapshot(), self.forecaster, self._memory)
                self._meter(self._managed(decision.power_kw), decision.waking_kw)
                self._note_what_was_told(decision)
            self._period += 1
        return self

    def _note_what_was_told(self, decision: Decision) -> None:
        rows = self._plugged
        is_first = np.isnan(self._assured_kwh[rows])
        self._assured_kwh[rows[is_first]] = decision.assured_kwh[is_first]
        self._assured_by[rows[is_first]] = decision.situation.departure[is_first]
        in_time = rows[self._truth.edges[self._period] < self._assured_by[rows]]
        self._in_time_kwh[in_time] = self._level_kwh[in_time]

    def _lacking_kwh(self, rows: Array) -> Array:
        return np.asarray(self._truth.sessions.need_kwh[rows] - self._level_kwh[rows])

    def _still_open(self, rows: Array) -> Array:
        """A car that is known to be full changes no other's setpoints, and draws nothing whatever it is offered."""
        is_done = (self._lacking_kwh(rows) <= 1e-12) & (self._told.discharge_kw[rows] == 0)
        if self._settings.needs == "unknown":
            is_done = (self._lacking_kwh(rows) <= 1e-12) & (self._offered_kw[rows] > 2 * NOTHING_KW)
        return np.asarray(rows[(self._truth.sessions.stop[rows] > self._period) & ~is_done])

    def _snapshot(self) -> Snapshot:
        truth, period, rows = self._truth, self._period, self._plugged
        now, seconds, level_kwh = int(truth.edges[period]), truth.days[0].step_seconds, self._level_kwh[rows]
        sessions = replace(
            self._told.take(rows),
            drawn_kwh=level_kwh,
            level_kwh=level_kwh,
            need_kwh=self._lacking_kwh(rows).clip(0),
            reading_kw=self._reading_kw[rows],
            offered_kw=self._offered_kw[rows],
            read_at=np.full(len(rows), now),
        )
        bought_kw = self.bought_kw[period : period + 2 * DAY // seconds]
        bought_kw = bought_kw[~np.isnan(bought_kw)]
        return Snapshot(
            now,
            sessions,
            building_kw={site: truth.building_kw[site, period] for site in truth.sites_with_a_building},
            peaks_kw=self._peaks_so_far_kw(),
            purchase=Purchase(truth.edges[period : period + len(bought_kw) + 1], bought_kw) if len(bought_kw) else None,
            period_seconds=seconds,
        )

    def _peaks_so_far_kw(self) -> dict[tuple[int, int], Array]:
        """They are counted again only when an interval may have joined them."""
        truth, now = self._truth, self._period
        for site, rates in enumerate(truth.rates[:-1]):
            for number, peak in enumerate(rates.peaks):
                interval, billed = peak.interval[now], peak.billing_period[peak.interval[now]]
                since, was_billed, so_far_kw = self._peaks.get((site, number), (0, -1, np.zeros(0)))
                first = int(np.searchsorted(peak.interval, interval))
                has_room = was_billed != billed or len(so_far_kw) < peak.charge.count
                lately_kw = self._import_kw(site, slice(since, first)) * peak.weight[peak.interval[since:first]]
                if has_room or lately_kw.max(initial=0) > so_far_kw.min():
                    import_kw = self._import_kw(site, slice(None)) * (peak.interval < interval)
                    so_far_kw = highest_kw(import_kw, rates.hours, peak, billed)
                self._peaks[site, number] = first, billed, so_far_kw
        return {charge: so_far_kw for charge, (*_, so_far_kw) in self._peaks.items()}

    def _import_kw(self, site: int, periods: slice) -> Array:
        cars_kwh = self._charged_kwh[site, periods] - self._fed_kwh[site, periods]
        return np.asarray(np.maximum(self._truth.building_kw[site, periods] + cars_kwh / self._truth.step_hours, 0))

    def _managed(self, power_kw: Array) -> Array:
        """Load management, for a building that rises above its mean within the period."""
        if not (self._truth.sites_with_a_building and len(self._network)):
            return power_kw
        connector, drawn_kw = self._told.connector[self._plugged], power_kw.clip(0)
        limits = self._truth.limits.for_cars(self._plugged)
        floor_kw, room = self._network.connectors.floor_kw[connector], limits.capacity[DRAWING, :, self._period]
        if (limits.used(drawn_kw) <= room + 1e-7).all():
            return power_kw
        order = np.arange(len(connector))
        return np.asarray(even_shares(limits.weights.toarray(), room, floor_kw, drawn_kw, order) + power_kw - drawn_kw)

    def _meter(self, power_kw: Array, waking_kw: Array) -> None:
        """Each car takes what it is offered, as fast as it can, until it is full."""
        truth, rows, period, hours = self._truth, self._plugged, self._period, self._truth.step_hours
        max_kw, was_on = truth.sessions.max_kw[rows], self._reading_kw[rows] > 0
        offered_kwh = np.minimum(power_kw, max_kw) * hours + np.minimum(waking_kw, max_kw) * WAKE_SECONDS / HOUR
        taken_kwh = np.minimum(offered_kwh, self._lacking_kwh(rows))
        self._level_kwh[rows] += gain_kwh(taken_kwh, self._told.efficiency[rows] ** 2)
        self._starts[rows] += (taken_kwh > 1e-9) & ~was_on
        is_full = self._lacking_kwh(rows) <= 1e-12
        self._offered_kw[rows] = power_kw
        self._reading_kw[rows] = np.minimum(power_kw, max_kw) * ~is_full
        if self.history.was_full is not None and self._settings.needs == "unknown":
            record = truth.sessions.record[rows]
            self.history.amount[record] = truth.outside_kwh[rows] + self._level_kwh[rows]
            self.history.was_full[record] = is_full & (offered_kwh > 0)
        drawn_kwh, site = np.maximum(taken_kwh, 0), truth.site[rows] % len(self._charged_kwh)
        self._charged_kwh[:, period] = np.bincount(site, drawn_kwh, len(self._charged_kwh))
        self._fed_kwh[:, period] = np.bincount(site, drawn_kwh - taken_kwh, len(self._fed_kwh))
        self._discharged_kwh[rows] += drawn_kwh - taken_kwh
        if (gap_kwh := taken_kwh.sum() - self.bought_kw[period] * hours) > 0 and drawn_kwh.any():
            self._short_kwh[rows] += drawn_kwh * min(gap_kwh / drawn_kwh.sum(), 1)
