"""The two marks between which a method lies: charging on arrival, and with perfect hindsight.

Both know the real needs and departures, are under the same limits and tariffs as the methods, and miss no purchase.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..controller import Horizon, Limits, Meters, Observation, Terms, laxity
from ..controller.cheapest import cheapest, in_order, two_way
from ..controller.hindsight import Hindsight, hindsight
from ..controller.problem_data import convex_prices, is_metered
from ..controller.stays import Stays, promise_price
from ..forecasting.charging import blocks
from ..forecasting.peaks import in_hindsight
from ..formulation import Array
from ..settings import Settings
from .account import Account
from .ground_truth import GroundTruth
from .simulator import Flows

_PLENTY_KW = 1e12


@dataclass(frozen=True, eq=False)
class Baselines:
    truth: GroundTruth
    settings: Settings

    @cached_property
    def account(self) -> Account:
        return Account(self.truth, self.settings)

    def cost(self, flows: Flows) -> Array:
        """By period."""
        return np.asarray(self.account.cost(flows).sum(axis=0))

    @cached_property
    def costs(self) -> dict[str, float]:
        return {
            "arrival_cost": float(self.cost(self.arrival).sum()),
            "hindsight_cost": float(self.cost(self.hindsight).sum()),
        }

    def judged(self, cost: Array, flows: Flows) -> Array:
        """So that leaving cars short earns nothing, a missing kWh counts at the mean price of charging on arrival."""
        charged_kwh = self.arrival.charged_kwh.sum() + np.sum(self.arrival.outside_kwh)
        mean_price = self.costs["arrival_cost"] / charged_kwh if charged_kwh else self._meters.import_per_kwh.mean()
        return np.asarray(cost + max(mean_price, 0.0) * flows.missing_kwh)

    @cached_property
    def arrival(self) -> Flows:
        """As it really would have drawn: a car that came before the window has been charging since."""
        truth, need_kwh = self.truth, self.truth.warmed_up_kwh
        sessions, periods = truth.sessions, len(truth.edges) - 1
        drawn_kwh = np.minimum(need_kwh, sessions.max_kw * (sessions.stop - sessions.first) * truth.step_hours)
        if len(self._limits):
            flows, level_kwh = self._least_laxity_first(need_kwh)
        else:
            flows, level_kwh = self._each_alone(drawn_kwh, by_price=False), drawn_kwh
        later_kwh = sessions.max_kw * (truth.whole_sessions.stop - sessions.stop) * truth.step_hours
        missing_kwh = np.clip(need_kwh - later_kwh - level_kwh, 0, sessions.need_kwh)
        missing_kwh[missing_kwh < 1e-6] = 0
        edge = np.where(truth.whole_sessions.first < 0, 0, periods - 1)
        return flows._replace(
            missing_kwh=np.bincount(sessions.stop - 1, missing_kwh, periods),
            outside_kwh=np.bincount(edge, (sessions.need_kwh - missing_kwh - level_kwh).round(6), periods),
        )

    @cached_property
    def hindsight(self) -> Flows:
        if self._together is None:
            return self._each_alone(self.truth.sessions.need_kwh, by_price=True)
        return self._flows(self._together)

    @property
    def unservable_kwh(self) -> Array:
        """By session: what the limits keep from it even with hindsight."""
        return np.zeros(len(self.truth.site)) if self._together is None else self._together.missing_kwh

    @cached_property
    def site_value_per_kw(self) -> list[float | None]:
        """What one more kW at each site would have saved hindsight. None where it would have served more cars."""
        sites, limits = len(self.truth.limit_kw), self._limits
        if self._together is None or not (limits.site >= 0).any():
            return [0.0] * sites
        # Sites that share nothing can all be raised at once.
        raised = self._solve(replace(limits, capacity=limits.capacity + (limits.site >= 0)[:, None]))
        gained_kwh = self._together.missing_kwh - raised.missing_kwh
        serves_more = np.bincount(self.truth.site + 1, gained_kwh, sites + 1)[1:] > 1e-3
        saved = (self.account.cost(self.hindsight) - self.account.cost(self._flows(raised))).sum(axis=1)[:-1]
        return [
            None if more else max(round(float(each), 6), 0.0) for each, more in zip(saved, serves_more, strict=True)
        ]

    @cached_property
    def _meters(self) -> Meters:
        rates = self.truth.rates
        peaks = tuple(in_hindsight(site, peak) for site, own in enumerate(rates[:-1]) for peak in own.peaks)
        imported, exported = [each.import_per_kwh for each in rates], [each.export_per_kwh for each in rates]
        return Meters(np.array(imported), np.array(exported), self.truth.building_kw, peaks)

    @cached_property
    def _limits(self) -> Limits:
        """Those that the cars could exceed."""
        sessions, cars, limits = (
            self.truth.sessions,
            self.truth.cars(self.settings),
            self.truth.limits,
        )
        links, steps = limits.weights.tocoo(), np.zeros((2, len(limits), len(self.truth.edges)))
        for way, rating_kw in zip(steps, (cars.max_kw, cars.discharge_kw), strict=True):
            np.add.at(way, (links.col, sessions.first[links.row]), links.data * rating_kw[links.row])
            np.add.at(way, (links.col, sessions.stop[links.row]), -links.data * rating_kw[links.row])
        return limits.only(np.asarray((steps.cumsum(axis=2)[:, :, :-1] > limits.capacity + 1e-9).any(axis=(0, 2))))

    @cached_property
    def _together(self) -> Hindsight | None:
        """None where each session's cheapest periods are the optimum."""
        cars, (imported, exported) = self.truth.cars(self.settings), convex_prices(self._meters)
        efficiencies = np.unique(cars.efficiency[cars.discharge_kw > 0])
        wasting_pays = any(
            ((exported - self.settings.wear_per_kwh) * each**2 > imported).any() for each in efficiencies
        )
        is_tied = len(self._limits) or is_metered(self._meters, cars.site, cars.discharge_kw).any()
        return self._solve(self._limits) if len(cars) and (is_tied or wasting_pays) else None

    def _each_alone(self, needs_kwh: Array, *, by_price: bool) -> Flows:
        truth, sessions, cars = self.truth, self.truth.sessions, self.truth.cars(self.settings)
        (imported, exported), shape = convex_prices(self._meters), truth.building_kw.shape
        flows = Flows(np.zeros(shape), np.zeros(shape), np.zeros(shape[1]))
        for rows, period, inside in blocks(sessions.first, sessions.stop):
            hours, where = truth.step_hours * inside, (cars.site[rows, None] % shape[0], period)
            room_kwh, need_kwh = cars.max_kw[rows, None] * hours, needs_kwh[rows]
            round_trip = cars.efficiency[rows, None] ** 2
            if not by_price:
                taken_kwh = in_order(room_kwh, need_kwh)
            elif not self.settings.v2g:
                taken_kwh = cheapest(imported[where], room_kwh, need_kwh)
            else:
                selling = np.minimum((exported[where] - self.settings.wear_per_kwh) * round_trip, imported[where])
                down_kwh = cars.discharge_kw[rows, None] * hours / round_trip
                taken_kwh = two_way(imported[where], selling, room_kwh, down_kwh, need_kwh, -self.settings.depth_kwh)
            cell = np.ravel_multi_index(where, shape).ravel()
            for total, kwh in ((flows.charged_kwh, taken_kwh), (flows.discharged_kwh, -taken_kwh * round_trip)):
                total += np.bincount(cell, kwh.clip(0).ravel(), total.size).reshape(shape)
        return flows

    def _least_laxity_first(self, need_kwh: Array) -> tuple[Flows, Array]:
        """All that the limits allow, at once. Also what each session gets."""
        truth, sessions, level_kwh = self.truth, self.truth.sessions, np.zeros(len(need_kwh))
        cars, charged_kwh = truth.cars(replace(self.settings, v2g=False)), np.zeros(truth.building_kw.shape)
        by_arrival, rows = sessions.first.argsort(kind="stable"), np.zeros(0, int)
        arrivals = np.split(by_arrival, np.searchsorted(sessions.first[by_arrival], np.arange(1, len(truth.edges) - 1)))
        for period, arriving in enumerate(arrivals):
            rows = np.sort(np.append(rows, arriving))
            if len(rows := rows[(sessions.stop[rows] > period) & (need_kwh[rows] - level_kwh[rows] > 1e-12)]):
                stop, hours_left = sessions.stop[rows].max(), (sessions.stop[rows] - period) * truth.step_hours
                here = replace(cars.take(rows), need_kwh=need_kwh[rows] - level_kwh[rows], hours_left=hours_left)
                horizon = Horizon(truth.edges[period : stop + 1], np.full(stop - period, _PLENTY_KW))
                taken_kwh = laxity.first_period_kwh(
                    Observation(here, horizon, self._limits.for_cars(rows).during(period, stop))
                )
                level_kwh[rows] += taken_kwh
                np.add.at(charged_kwh[:, period], here.site, taken_kwh)
        return Flows(charged_kwh, 0 * charged_kwh, np.zeros(len(arrivals))), level_kwh

    def _solve(self, limits: Limits) -> Hindsight:
        truth, sessions, cars = self.truth, self.truth.sessions, self.truth.cars(self.settings)
        horizon = Horizon(truth.edges, np.full(len(truth.edges) - 1, np.nan), self._meters)
        stays = Stays.of(
            cars.need_kwh,
            max_kw=cars.max_kw,
            arrives_hours=horizon.hours[sessions.first],
            leaves_hours=horizon.hours[sessions.stop],
            site=cars.site,
            missing_per_kwh=promise_price(horizon),
            discharge_kw=cars.discharge_kw,
            lowest_kwh=-self.settings.depth_kwh,
            efficiency=cars.efficiency,
        )
        return hindsight(stays, horizon, limits, Terms(wear_per_kwh=self.settings.wear_per_kwh))

    def _flows(self, found: Hindsight) -> Flows:
        missing_kwh = np.bincount(self.truth.sessions.stop - 1, found.missing_kwh, len(self.truth.edges) - 1)
        return Flows(found.charged_kwh, found.discharged_kwh, missing_kwh)
