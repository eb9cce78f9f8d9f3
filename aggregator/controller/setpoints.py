"""Power for each car over time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..clock import HOUR
from ..formulation import Array
from .cars import Cars, gain_kwh


@dataclass(frozen=True, eq=False)
class Setpoints:
    cars: Cars
    edges: Array
    power_kw: Array
    """Cars by periods. Discharge is negative."""

    @classmethod
    def of_energy(cls, cars: Cars, edges: Array, energy_kwh: Array) -> Setpoints:
        hours = cls(cars, edges, energy_kwh).hours
        is_on = (np.abs(energy_kwh) > 1e-10) & (hours > 0)
        power_kw = np.divide(energy_kwh, hours, out=np.zeros_like(energy_kwh), where=is_on)
        return cls(cars, edges, np.minimum(power_kw, cars.max_kw[:, None]))

    def take(self, rows: Array) -> Setpoints:
        return Setpoints(self.cars.take(rows), self.edges, self.power_kw[rows])

    @cached_property
    def hours(self) -> Array:
        """Cars by periods: how much of each period lies before the car's departure."""
        ends = np.minimum(self.edges[1:], self.edges[0] + np.rint(self.cars.hours_left[:, None] * HOUR))
        return np.asarray(np.maximum(ends - self.edges[:-1], 0) / HOUR)

    @cached_property
    def gained_kwh(self) -> Array:
        """Each car's level at the end of each period, counted from now. A full car stops, whatever it is offered."""
        offered_kwh = gain_kwh(self.power_kw * self.hours, self.cars.efficiency[:, None] ** 2).cumsum(axis=1)
        beyond_kwh = np.maximum(offered_kwh - self.cars.need_kwh[:, None], 0)
        return np.asarray(offered_kwh - np.maximum.accumulate(beyond_kwh, axis=1))

    @cached_property
    def energy_kwh(self) -> Array:
        """What the meters count."""
        steps_kwh = np.diff(self.gained_kwh, axis=1, prepend=0)
        return np.where(self.power_kw < 0, self.power_kw * self.hours, np.maximum(steps_kwh, 0))

    @property
    def metered_kw(self) -> Array:
        """Of all cars together, for each period."""
        return np.asarray(self.energy_kwh.sum(axis=0) / np.diff(self.edges) * HOUR)
