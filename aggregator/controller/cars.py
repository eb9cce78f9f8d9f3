"""The cars that are plugged in, what is believed of them, and those that are expected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..formulation import Array

HORIZON_HOURS = 48
"""Prices further off play no part."""
QUARTERS = 4 * HORIZON_HOURS + 1
"""The quarter-hours of the clock that the horizon touches."""
NEEDS_KWH = np.arange(0.0, 161)
"""The grid on which a need is believed."""


@dataclass(frozen=True, eq=False)
class Cars:
    """One entry for each, in the order of their names, which settles the last ties."""

    need_kwh: Array
    """What it still needs, at the meter; inf if that is not known."""
    max_kw: Array
    hours_left: Array
    """Until its real or stated departure; inf if that is not known."""
    site: Array
    """The row of its meter; -1 for a car at no site."""
    floor_kw: Array
    """The least that its charger gives when it is on."""
    is_on: Array
    """Whether it has been charging until now, so that stopping would be a pause."""
    has_just_come: Array
    at_once_kwh: Array
    """What its driver wants before any waiting."""
    priority: Array
    """Where a limit cannot serve all, the higher goes first."""
    margin_hours: Array
    """How early it should finish, in case a request is lost."""
    margin_kwh: Array
    """How much more it should have room for, in case it proves slower than its rating."""
    missing_per_kwh: Array
    """The worth of a kWh that it leaves without, where its need or its departure is in doubt."""
    discharge_kw: Array
    level_kwh: Array
    """Metered kWh since plug-in. Giving a kWh to the grid takes 1 / η² from it."""
    efficiency: Array
    staying: Array | None = None
    """Cars by `QUARTERS`: the chance that it is still here when each begins. None if every departure is certain."""
    wanting: Array | None = None
    """Cars by `NEEDS_KWH`: the chance that it would take more than that. Only rows without a known need count."""

    @classmethod
    def of(cls, need_kwh: Any, max_kw: Any, hours_left: Any, **more: Any) -> Cars:
        """Each of the others may be one value for all. By default they have no site, no floor and no discharge."""
        beliefs = {name: more.pop(name, None) for name in ("staying", "wanting")}
        given = {**_DEFAULTS, "need_kwh": need_kwh, "max_kw": max_kw, "hours_left": hours_left, **more}
        kinds = {name: type(_DEFAULTS.get(name, 0.0)) for name in given}
        return cls(**{name: np.full(len(need_kwh), each, kinds[name]) for name, each in given.items()}, **beliefs)

    def __len__(self) -> int:
        return len(self.need_kwh)

    def take(self, rows: Array) -> Cars:
        every = vars(self).values()
        return Cars(*(each if each is None else each[rows] for each in every))  # type: ignore[arg-type]

    @property
    def is_active(self) -> Array:
        return np.asarray((self.hours_left > 0) & ((self.need_kwh > 1e-12) | (self.discharge_kw > 0)))

    @property
    def is_promised(self) -> Array:
        return np.asarray(np.isfinite(self.need_kwh + self.hours_left))

    @property
    def is_vague(self) -> Array:
        """Neither its need nor its departure is certain, so nothing has been promised to it."""
        may_leave = np.zeros(len(self), bool) if self.staying is None else self.staying[:, -1] < 1
        return np.asarray(np.isinf(self.need_kwh) & may_leave & (self.at_once_kwh == 0))

    @property
    def laxity_hours(self) -> Array:
        """For how long it can still wait."""
        return np.asarray(self.hours_left - self.need_kwh / self.max_kw)

    def least_laxity_first(self) -> Array:
        return np.lexsort((self.hours_left.round(9), self.laxity_hours.round(9)))

    def due_within(self, hours: float) -> Array:
        """The energy that cannot wait until later than that."""
        return np.asarray(np.maximum(self.need_kwh - self.max_kw * np.maximum(self.hours_left - hours, 0), 0))

    def room_kwh(self, hours: float) -> Array:
        """The most that each can take in so long."""
        return np.asarray(np.minimum(self.need_kwh, self.max_kw * self.hours_left.clip(0, hours)))

    def spare_kwh(self, hours: float, depth_kwh: float) -> Array:
        """The most by which each level can fall in so long."""
        rated_kwh = self.discharge_kw / self.efficiency**2 * self.hours_left.clip(0, hours)
        return np.asarray(np.clip(self.level_kwh + depth_kwh, 0, rated_kwh))

    def after(self, metered_kwh: Array, hours: float) -> Cars:
        gained_kwh = np.minimum(gain_kwh(metered_kwh, self.efficiency**2), self.need_kwh)
        return replace(
            self,
            need_kwh=self.need_kwh - gained_kwh,
            hours_left=self.hours_left - hours,
            level_kwh=self.level_kwh + gained_kwh,
            at_once_kwh=np.maximum(self.at_once_kwh - gained_kwh.clip(0), 0),
        )


_DEFAULTS = {
    "site": -1,
    "priority": 0.0,
    "is_on": False,
    "has_just_come": False,
    "efficiency": 1.0,
    **dict.fromkeys(
        ("floor_kw", "at_once_kwh", "margin_hours", "margin_kwh", "missing_per_kwh", "discharge_kw", "level_kwh"), 0.0
    ),
}


def gain_kwh(metered_kwh: Array, round_trip: Array | float) -> Array:
    """By how much a level rises. A kWh that is discharged takes more than a kWh to put back."""
    return np.where(metered_kwh < 0, metered_kwh / round_trip, metered_kwh)


class Arrivals(NamedTuple):
    """Cars that are yet to come, in groups. Times are in hours from now."""

    site: Array
    arrives_hours: Array
    leaves_hours: Array
    max_kw: Array
    need_kwh: Array
    """On a usual day."""
    spread: Array
    """The standard deviation of that need from day to day, as a share."""
    is_cars: Array
    """False where it only stands for the doubt about a building's load, whose forecast is counted already."""

    def take(self, rows: Array) -> Arrivals:
        return Arrivals(*(each[rows] for each in self))

    def after(self, hours: float) -> Arrivals:
        arrives_hours, leaves_hours = np.maximum(self.arrives_hours - hours, 1e-6), self.leaves_hours - hours
        return self._replace(arrives_hours=arrives_hours, leaves_hours=leaves_hours).take(leaves_hours > 1e-3)

    def followed_by(self, others: Arrivals) -> Arrivals:
        return Arrivals(*map(np.concatenate, zip(self, others, strict=True)))


NOBODY = Arrivals(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))
