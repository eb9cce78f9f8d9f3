"""What follows a decision if no other comes: each car's power until it leaves, what it can expect, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..clock import HOUR
from ..controller import Limits, Reason, Schedule, Setpoints
from ..controller.control import WAKE_SECONDS
from ..controller.limits import DRAWING, Room
from ..formulation import Array
from .observe import Role, Situation

SAME_PER_KWH = 0.0005
"""Prices that are closer are written alike."""
_NEGLIGIBLE_KWH = 1e-6
_REASONS = {Role.LEFT_OVER: Reason.LEFT_OVER, Role.UNCONTROLLED: Reason.UNCONTROLLED}


@dataclass(frozen=True, eq=False)
class Projection:
    """By session."""

    situation: Situation
    setpoints: Setpoints
    """What is offered. A car that is woken has a short first period of its own."""
    periods: Array
    """For each of those periods, the situation's that it lies in."""
    need_kwh: Array
    """As stated, or as expected; 0 where there is neither."""
    reason: Array
    marginal_value: Array
    price_now: Array
    """These two are for each kWh, with the shadow prices; NaN without prices."""

    @property
    def limits(self) -> Limits:
        """On its own periods."""
        limits = self.situation.limits
        return replace(limits, capacity=limits.capacity[:, :, self.periods])

    @cached_property
    def energy_kwh(self) -> Array:
        """Sessions by periods: what each is expected to draw of what it is offered."""
        energy_kwh = self._until_full.energy_kwh
        return np.where(energy_kwh > 0, energy_kwh * self.situation.memory.acceptance[:, None], energy_kwh)

    @cached_property
    def expected_kwh(self) -> Array:
        """What each gains until its departure, or in all where that is not known."""
        in_time = ~(self.setpoints.edges[:-1] >= self.situation.departure[:, None])
        gained_kwh = (np.diff(self._until_full.gained_kwh, axis=1, prepend=0) * in_time).sum(axis=1)
        return np.asarray(gained_kwh * self.situation.memory.acceptance)

    @cached_property
    def missing_kwh(self) -> Array:
        """Of a stated need, at a stated departure."""
        is_promised = ~np.isnan(self.situation.need_kwh + self.situation.departure)
        lacking_kwh = self.need_kwh - self.expected_kwh
        return np.where(is_promised & (lacking_kwh > _NEGLIGIBLE_KWH), lacking_kwh, 0.0)

    @cached_property
    def assured_kwh(self) -> Array:
        """What each driver can count on from now until their departure. Without a need, that may be nothing."""
        situation, cars = self.situation, self.situation.cars
        reachable_kwh = cars.max_kw * cars.hours_left * situation.memory.acceptance
        owed_kwh = np.nan_to_num(situation.assured_kwh - situation.drawn_kwh).clip(0, reachable_kwh)
        return np.where(np.isnan(situation.need_kwh), owed_kwh, self.expected_kwh)

    @cached_property
    def complete_at(self) -> Array:
        """When each has its need; NaN if it gets nothing. What the plan leaves follows at the plan's last power."""
        edges, is_on = self.setpoints.edges, self.energy_kwh > _NEGLIGIBLE_KWH
        last = is_on.shape[1] - 1 - is_on[:, ::-1].argmax(axis=1)
        rows = np.arange(len(last))
        last_kw = np.where(is_on.any(axis=1), self.setpoints.power_kw[rows, last], np.nan)
        left_kwh = self.need_kwh - self.energy_kwh.sum(axis=1) + self.energy_kwh[rows, last]
        return np.asarray(edges[last] + left_kwh / (last_kw * self.situation.memory.acceptance) * HOUR)

    @cached_property
    def paid_per_kwh(self) -> tuple[Array, Array]:
        """The tariff's price now, and its mean over what each draws later. NaN where a price is not out yet."""
        forecaster, edges = self.situation.forecast.forecaster, self.setpoints.edges
        if not forecaster.by_price or forecaster.prices is None:
            return np.full(len(self.reason), np.nan), np.full(len(self.reason), np.nan)
        published = forecaster.prices.between(edges)
        by_site = np.array([each.import_per_kwh for each in forecaster.rates(edges, np.nan_to_num(published))])
        per_kwh = np.where(np.isnan(published), np.nan, by_site[self.setpoints.cars.site])
        later_kwh = self.energy_kwh[:, 1:].clip(0)
        paid = np.where(later_kwh > _NEGLIGIBLE_KWH, later_kwh * per_kwh[:, 1:], 0).sum(axis=1)
        return per_kwh[:, 0], paid / np.where(later_kwh.sum(axis=1) > _NEGLIGIBLE_KWH, later_kwh.sum(axis=1), np.nan)

    @cached_property
    def cause(self) -> Array:
        """The `reason`, but a period that only a shadow price makes dear is put down to what casts the shadow."""
        now_per_kwh, later_per_kwh = self.paid_per_kwh
        is_shadowed = (self.price_now > now_per_kwh + SAME_PER_KWH) & ~(later_per_kwh < now_per_kwh - SAME_PER_KWH)
        cause = self.reason.copy()
        has_bought = self.situation.snapshot.purchase is not None
        cause[(cause == Reason.DEAR) & is_shadowed] = Reason.NOT_BOUGHT if has_bought else Reason.LIMITED
        return cause

    @cached_property
    def cannot_start(self) -> Array:
        """The cars that the limits keep under their floor throughout their stay, even if no other charges."""
        points = self.setpoints
        alone, cannot_start = (
            Room(self.limits, np.zeros_like(points.power_kw)),
            np.asarray(~points.power_kw.any(axis=1)),
        )
        for row in np.flatnonzero(cannot_start).tolist():
            most_kw = alone.ceilings_kw(row)[DRAWING].max(initial=0, where=points.hours[row] > 0)
            cannot_start[row] = most_kw < points.cars.floor_kw[row] - 1e-9
        return cannot_start

    @cached_property
    def _until_full(self) -> Setpoints:
        offer_kwh = self.need_kwh / self.situation.memory.acceptance
        return replace(self.setpoints, cars=replace(self.setpoints.cars, need_kwh=offer_kwh))


def projected(situation: Situation, whole: Schedule | None, now_kw: Array, waking_kw: Array) -> Projection:
    """`whole` is the controller's, for the cars that it was asked about."""
    held, rows, role, edges = situation.uncontrolled, situation.rows, situation.role, situation.edges
    power_kw, (value, price_now) = np.zeros(held.power_kw.shape), np.full((2, len(role)), np.nan)
    need_kwh = np.nan_to_num(situation.cars.need_kwh, posinf=0)
    reason = np.array([_REASONS.get(each, Reason.FULL) for each in role.tolist()], object)
    if whole is not None:
        power_kw[rows], need_kwh[rows] = whole.setpoints.power_kw, whole.setpoints.cars.need_kwh
        reason[rows], value[rows], price_now[rows] = whole.reason, whole.marginal_value, whole.price_now
    reason[(reason == Reason.AT_ONCE) & (situation.cars.at_once_kwh == 0)] = Reason.DUE  # what it was assured of
    reason[(reason == Reason.PROMISED) & (situation.cars.at_once_kwh == 0)] = Reason.LIMITED
    if situation.snapshot.purchase is None:
        reason[reason == Reason.BOUGHT] = Reason.UNPRICED
    reason[(role == Role.PROBED) & (now_kw > 0)], reason[waking_kw > 0] = Reason.PROBED, Reason.WAKING
    power_kw[:, 0] = now_kw
    power_kw = held.power_kw + _with_what_is_left(replace(held, power_kw=power_kw), situation)
    periods = np.arange(len(edges) - 1)
    if waking_kw.any() and edges[1] > edges[0] + WAKE_SECONDS:
        edges, periods = np.insert(edges, 1, edges[0] + WAKE_SECONDS), np.append(0, periods)
    power_kw = power_kw[:, periods]
    power_kw[:, 0] += waking_kw
    setpoints, need_kwh = Setpoints(held.cars, edges, power_kw), need_kwh * situation.memory.acceptance
    return Projection(situation, setpoints, periods, need_kwh, reason, value, price_now)


def _with_what_is_left(planned: Setpoints, situation: Situation) -> Array:
    """After the first period, serve as early as the limits allow the cars that are not planned, or not to their end.

    One whose need is not known goes on being offered power once its expected need is met, should no step follow.
    """
    cars, room, role = planned.cars, Room(situation.limits, planned.power_kw), situation.role
    is_open = (role == Role.PLANNED) & (situation.has_overstayed | np.isinf(cars.need_kwh))
    is_over = (planned.power_kw != 0)[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    is_over[:, 0] = False
    for row in np.flatnonzero(is_open | (role == Role.LEFT_OVER)).tolist():
        hours, floor_kw = planned.hours[row] * is_over[row], cars.floor_kw[row]
        ceiling_kw = np.minimum(cars.max_kw[row], room.ceilings_kw(row)[DRAWING])
        most_kwh = ceiling_kw * hours * (ceiling_kw >= floor_kw - 1e-9)
        lacking_kwh = cars.need_kwh[row] - planned.gained_kwh[row, -1]
        given_kwh = np.clip(lacking_kwh - (most_kwh.cumsum() - most_kwh), 0, most_kwh)
        power_kw = np.maximum(given_kwh / np.maximum(hours, 1e-9), floor_kw)
        room.give(row, np.where(given_kwh > 1e-9, power_kw, planned.power_kw[row]))
    return room.power_kw
