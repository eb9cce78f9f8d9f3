"""How long a car will stay, and how much it wants: from its driver's like sessions, and from the fleet's.

Only what a meter shows is used. Of a car that left before it was full, that is a lower bound on its need.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, to_wall
from ..controller.cars import NEEDS_KWH, QUARTERS
from ..controller.valuation import chance_of_more
from ..domain.history import History
from ..formulation import Array
from .calendars import is_day_off

PAST_DAYS = 84
_STEP = 900
_LONGEST = 4 * 96  # quarter-hours; a car that has stayed longer is taken to leave at the cautious rate
_OWN_SESSIONS, _FLEET_SESSIONS = 60, 3000
# `docs/controller.md` says how these were chosen.
_FLEET_STAYS, _FLEET_NEEDS = 1.0, 0.5  # in sessions of the driver's own
_HALVING_DAYS = 28
_ARRIVAL_HOURS = 1.7  # by so much apart, two arrivals are about half alike
_UNLIKE = 0.03
_ANY_NEED = 0.15  # a need depends less on the arrival than a stay does
_STAY_SHARE = 0.3  # by so much longer, two stays are about half alike
_OTHER_KIND = 0.3
_KEEPS_THE_CLOCK_HOURS = 6  # a longer stay ends at its usual time of day, and a shorter one after its usual length
_BLUR_QUARTERS = 2.5
_BLUR_SHARE = 0.15
_CAUTIOUS_HOURS, _CAUTIOUS_KWH, _CAUTIOUS_WEIGHT = 4.0, 25.0, 0.5
_REALLY_LACKED = 0.9  # of what a driver usually wants more: many leave because the car is nearly full
_SATURATED = 0.97  # of its rating throughout: such a car was still charging when it left


class _Arrival(NamedTuple):
    hour_of_day: Array
    kind: Array
    """From 0 to 3: whether the day is a day off, and whether the next is."""


@dataclass(frozen=True, eq=False)
class Habits:
    sessions: History
    """Those that have ended."""
    max_kw: Array
    """By vehicle."""
    country: str | None = None

    def staying(self, vehicle: Array, arrived: Array, now: Array | int) -> Array:
        """Cars by `QUARTERS` from now. `vehicle` is a position in the history's, or -1 for a stranger."""
        arrival, (rows, is_own) = self._arrival(arrived), self._own(vehicle, arrived)
        leaving = self._leaving(arrival, rows, is_own * self._likeness(arrival, rows) * self._freshness[rows])
        leaving = leaving @ _time_blur() + _FLEET_STAYS * self._fleet_leaving[_bin(arrival)]
        longer = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
        quarter = np.maximum(now // _STEP - arrived // _STEP, 0)[:, None] + np.arange(1, QUARTERS + 1)
        staying = np.take_along_axis(longer, np.minimum(quarter, _LONGEST), axis=1)
        overdue = quarter - np.maximum(quarter[:, :1], _LONGEST)
        return np.asarray(staying / staying[:, :1] * np.exp(-np.maximum(overdue, 0) / 4 / _CAUTIOUS_HOURS))

    def wanting(self, vehicle: Array, arrived: Array, drawn_kwh: Array) -> Array:
        """Cars by `NEEDS_KWH`, on top of what each has drawn."""
        arrival, (rows, is_own) = self._arrival(arrived), self._own(vehicle, arrived)
        return self._more(arrival, rows, is_own * (self._likeness(arrival, rows) + _ANY_NEED), drawn_kwh)

    def need_kwh(self, rows: Array) -> Array:
        """Of past sessions. One that was not full is taken to have wanted what its driver does in so long a stay."""
        sessions, hours, need_kwh = self.sessions, self._hours, self.sessions.amount[rows].astype(float)
        bound = rows[is_bound := ~self.was_full[rows]]
        vehicle, arrived, drawn_kwh = sessions.vehicle[bound], sessions.start[bound], need_kwh[is_bound]
        others, is_own = self._own(vehicle, arrived)
        likeness = _UNLIKE + np.exp(-0.5 * (np.log((1 + hours[others]) / (1 + hours[bound, None])) / _STAY_SHARE) ** 2)
        wanting = self._more(self._arrival(arrived), others, is_own * likeness, drawn_kwh)
        time_left_kwh = self.max_kw[vehicle] * hours[bound] - drawn_kwh
        in_time_kwh = np.clip(time_left_kwh[:, None] - NEEDS_KWH[:-1], 0, NEEDS_KWH[1])
        need_kwh[is_bound] += (in_time_kwh * (wanting[:, :-1] + wanting[:, 1:]) / 2).sum(axis=1)
        return need_kwh

    @cached_property
    def lacked_kwh(self) -> Array:
        """By session: what it is taken to have left without, though it had the time."""
        rows, lacked_kwh = np.flatnonzero(~self.was_full & self.could_be_full), np.zeros(len(self.sessions))
        lacked_kwh[rows] = _REALLY_LACKED * (self.need_kwh(rows) - self.sessions.amount[rows])
        return lacked_kwh

    def lacked_share(self, vehicle: Array) -> Array:
        """Of each driver's recent need; zero for a stranger."""
        return np.asarray(self._lacked_shares[vehicle])

    @cached_property
    def _lacked_shares(self) -> Array:
        sessions = self.sessions
        weight = (sessions.end > self._since) * (not sessions.is_anonymous)
        lacked_kwh, drawn_kwh = (
            np.bincount(sessions.vehicle, weight * each, len(sessions.vehicles) + 1)
            for each in (self.lacked_kwh, sessions.amount)
        )
        return np.asarray(lacked_kwh / (lacked_kwh + drawn_kwh + _CAUTIOUS_KWH))

    @cached_property
    def was_full(self) -> Array:
        """By session. Unless the history says, cars are taken to have charged from their arrival."""
        return self.could_be_full if self.sessions.was_full is None else self.could_be_full & self.sessions.was_full

    @cached_property
    def could_be_full(self) -> Array:
        """By session: whether it had time to spare at its rating."""
        return np.asarray(self.sessions.amount < _SATURATED * self.max_kw[self.sessions.vehicle] * self._hours)

    @cached_property
    def recent(self) -> Array:
        """A sample of the fleet's sessions."""
        end = self.sessions.end
        rows = np.flatnonzero(end > end.max(initial=0) - PAST_DAYS * DAY)
        return rows[:: len(rows) // _FLEET_SESSIONS + 1]

    def _own(self, vehicle: Array, arrived: Array) -> tuple[Array, Array]:
        """Each driver's latest sessions, and which of those places count. A session is no evidence of itself."""
        sessions = self.sessions
        if not len(sessions) or sessions.is_anonymous:
            return np.zeros((len(vehicle), 0), int), np.zeros((len(vehicle), 0), bool)
        rows = np.searchsorted(sessions.vehicle, vehicle, "right")[:, None] - 1 - np.arange(_OWN_SESSIONS)
        is_own, rows = rows >= 0, np.maximum(rows, 0)
        is_own &= (sessions.vehicle[rows] == vehicle[:, None]) & (sessions.end[rows] > self._since)
        return rows, is_own & (np.abs(sessions.start[rows] - arrived[:, None]) > HOUR)

    @cached_property
    def _since(self) -> int:
        return int(self.sessions.end.max(initial=0)) - PAST_DAYS * DAY

    @cached_property
    def _hours(self) -> Array:
        return np.asarray((self.sessions.end - self.sessions.start) / HOUR)

    @cached_property
    def _freshness(self) -> Array:
        end = self.sessions.end
        return np.asarray(0.5 ** ((end.max(initial=0) - end) / DAY / _HALVING_DAYS))

    def _arrival(self, moments: Array) -> _Arrival:
        day, second = np.divmod(to_wall(moments, self.sessions.zone), DAY)
        return _Arrival(second / HOUR, 2 * is_day_off(day, self.country) + is_day_off(day + 1, self.country))

    @cached_property
    def _arrivals(self) -> _Arrival:
        return self._arrival(self.sessions.start)

    def _hours_later(self, arrival: _Arrival, rows: Array) -> Array:
        return np.asarray((arrival.hour_of_day[:, None] - self._arrivals.hour_of_day[rows] + 12) % 24 - 12)

    def _likeness(self, arrival: _Arrival, rows: Array) -> Array:
        by_kind = np.array([1, _OTHER_KIND, _OTHER_KIND, _OTHER_KIND**2])[
            arrival.kind[:, None] ^ self._arrivals.kind[rows]
        ]
        return np.asarray((_UNLIKE + np.exp(-0.5 * (self._hours_later(arrival, rows) / _ARRIVAL_HOURS) ** 2)) * by_kind)

    def _leaving(self, arrival: _Arrival, rows: Array, weight: Array) -> Array:
        """The weight of each length of stay, in quarter-hours. The last stands for all that are longer.

        A stay counts for more if more energy was at stake in it.
        """
        at_stake = weight * np.sqrt(self.sessions.amount[rows] + 1e-9)
        weight = at_stake * weight.sum(axis=1, keepdims=True) / np.maximum(at_stake.sum(axis=1, keepdims=True), 1e-12)
        hours = self._hours[rows]
        moved = hours - self._hours_later(arrival, rows) * (hours > _KEEPS_THE_CLOCK_HOURS)
        quarters = np.rint(4 * np.where(moved > 0, moved, hours)).clip(1, _LONGEST)
        return _histogram(quarters.astype(int), weight, _LONGEST + 1)

    def _more(self, arrival: _Arrival, rows: Array, weight: Array, drawn_kwh: Array) -> Array:
        """By `NEEDS_KWH`: the chance of wanting more than that on top, by those own sessions and the fleet's."""
        needs = self._needs(rows, weight) + _FLEET_NEEDS * self._fleet_needs[_bin(arrival)]
        total_kwh = drawn_kwh[:, None] + NEEDS_KWH
        more = chance_of_more(needs[:, ::-1].cumsum(axis=1)[:, ::-1], total_kwh)
        return np.asarray(more / more[:, :1] * (total_kwh <= np.maximum(NEEDS_KWH[-1], drawn_kwh[:, None])))

    def _needs(self, rows: Array, weight: Array) -> Array:
        """The weight of each need, from one point of the grid to the next."""
        place, was_full, size = self._place[rows], self.was_full[rows], len(NEEDS_KWH)
        known, bounded = (_histogram(place, weight * each, size) for each in (was_full, ~was_full))
        return np.asarray(known @ _need_blur() + bounded @ self._beyond)

    @cached_property
    def _place(self) -> Array:
        return np.asarray(np.minimum(self.sessions.amount // NEEDS_KWH[1], len(NEEDS_KWH) - 1).astype(int))

    @cached_property
    def _beyond(self) -> Array:
        """For each lower bound, the fleet's needs above it, by Kaplan and Meier's estimate."""
        place, size = self._place[self.recent], len(NEEDS_KWH)
        prior = _CAUTIOUS_WEIGHT * _exponential(_CAUTIOUS_KWH / NEEDS_KWH[1], size)
        ended = np.bincount(place, self.was_full[self.recent], size) + prior
        hazard = ended / (np.bincount(place, minlength=size) + prior)[::-1].cumsum()[::-1]
        needs = hazard * np.append(1, np.cumprod(1 - hazard)[:-1]) @ _need_blur()
        above = np.triu(np.ones((size, size))) * (needs + 1e-12)
        return np.asarray(above / above.sum(axis=1, keepdims=True))

    @cached_property
    def _fleet_rows(self) -> tuple[Array, Array]:
        rows = np.broadcast_to(self.recent, (len(_BINS.kind), len(self.recent)))
        # The fleet has sessions enough to be choosier than a driver can be.
        return rows, self._likeness(_BINS, rows) ** 2

    @cached_property
    def _fleet_leaving(self) -> Array:
        leaving = self._leaving(_BINS, *self._fleet_rows) @ _time_blur()
        return _shares(leaving + _CAUTIOUS_WEIGHT * _exponential(4 * _CAUTIOUS_HOURS, _LONGEST + 1))

    @cached_property
    def _fleet_needs(self) -> Array:
        prior = _CAUTIOUS_WEIGHT * _exponential(_CAUTIOUS_KWH / NEEDS_KWH[1], len(NEEDS_KWH))
        return _shares(self._needs(*self._fleet_rows) + prior)


_BINS = _Arrival(np.tile(np.arange(48) / 2 + 0.125, 4), np.repeat(np.arange(4), 48))


def _bin(arrival: _Arrival) -> Array:
    return np.asarray(48 * arrival.kind + (2 * arrival.hour_of_day).astype(int))


def _histogram(place: Array, weight: Array, size: int) -> Array:
    cells = place + size * np.arange(len(place))[:, None]
    return np.bincount(cells.ravel(), weight.ravel(), size * len(place)).reshape(len(place), size).astype(float)


def _shares(weights: Array) -> Array:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _exponential(mean: float, size: int) -> Array:
    return _shares(np.exp(-np.arange(size) / mean))


@cache
def _time_blur() -> Array:
    quarters = np.arange(_LONGEST + 1)
    return _shares(np.exp(-np.abs(quarters - quarters[:, None]) / _BLUR_QUARTERS).round(9))


@cache
def _need_blur() -> Array:
    width_kwh = 0.5 + _BLUR_SHARE * NEEDS_KWH[:, None]
    return _shares(np.exp(-0.5 * ((NEEDS_KWH - NEEDS_KWH[:, None]) / width_kwh) ** 2).round(9))
