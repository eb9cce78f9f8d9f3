"""The limits layer by layer, as least laxity works through them: what fits now, and what can be left for later."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..formulation import Array
from .limits import DRAWING, FEEDING, Limits

_NEGLIGIBLE_KWH = 1e-10


class Layer(NamedTuple):
    """Groups that share no car, such as the sites, or one line of each circuit. Inner layers are listed first."""

    group: Array
    """For each car; -1 for none."""
    capacity: Array
    """Groups by periods."""
    feeding: Array
    """The same for discharging."""
    weight: Array | None = None
    """For each car, the capacity that one kW takes up. By default capacities are in kW."""

    def take(self, cars: Array) -> Layer:
        return Layer(self.group[cars], self.capacity, self.feeding, None if self.weight is None else self.weight[cars])

    def from_period(self, period: int) -> Layer:
        return self._replace(capacity=self.capacity[:, period:], feeding=self.feeding[:, period:])

    def used(self, amounts: Array) -> Array:
        """By group."""
        weighted = amounts if self.weight is None else amounts * self.weight
        return np.bincount(self.group + 1, weighted, len(self.capacity) + 1)[1:]

    def exceeded(self, power_kw: Array, periods: int) -> Array:
        """The cars whose group could not carry those powers in every one of so many periods."""
        is_over = self.used(power_kw) > self.capacity[:, :periods].min(axis=1)
        return np.asarray(np.append(is_over, False)[self.group])


def layers_of(limits: Limits) -> list[Layer]:
    """For cars whose place is known."""
    layers, table = [], limits.weights
    row = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
    for layer in np.unique(limits.layer):
        is_own = limits.layer == layer
        own, group, weight = is_own[table.indices], np.full(table.shape[0], -1), np.ones(table.shape[0])
        group[row[own]], weight[row[own]] = (is_own.cumsum() - 1)[table.indices[own]], table.data[own]
        capacities = limits.capacity[DRAWING, is_own], limits.capacity[FEEDING, is_own]
        layers.append(Layer(group, *capacities, None if (weight == 1).all() else weight))
    return layers


def fitting(wanted_kwh: Array, taken_kwh: Array, hours: float, layers: Sequence[Layer], order: Array) -> Array:
    """As much of what is wanted as fits in the first period beside what is taken, for one car after another."""
    given_kwh = np.zeros(len(order))
    # What one layer gives a car and another takes away is offered again.
    for _ in range(len(layers)):
        offer_kwh = wanted_kwh - given_kwh
        spares = [layer.capacity[:, 0] * hours - layer.used(taken_kwh + given_kwh) for layer in layers]
        for layer, spare in zip(layers, spares, strict=True):
            offer_kwh = offer_kwh * ~np.append(spare <= _NEGLIGIBLE_KWH, False)[layer.group]
        if offer_kwh.max(initial=0) <= _NEGLIGIBLE_KWH:
            break
        for layer, spare in zip(layers, spares, strict=True):
            offer_kwh = _in_turn_by_group(offer_kwh, layer, spare, order)
        given_kwh += offer_kwh
    return given_kwh if layers else wanted_kwh


def _in_turn_by_group(wanted_kwh: Array, layer: Layer, spare: Array, order: Array) -> Array:
    queue = order[layer.group[order].argsort(kind="stable")]
    group, weight = layer.group[queue], 1.0 if layer.weight is None else np.maximum(layer.weight[queue], 1e-12)
    before = np.append(0.0, (wanted_kwh[queue] * weight).cumsum())
    ahead = before[:-1] - before[np.searchsorted(group, group)]
    given_kwh = np.empty(len(queue))
    given_kwh[queue] = np.clip((np.append(spare, np.inf)[group] - ahead) / weight, 0, wanted_kwh[queue])
    return given_kwh


def deferrable(
    wanted_kwh: Array, max_kw: Array, usable_hours: Array, period_hours: Array, layers: Sequence[Layer]
) -> Array:
    """How much of what is wanted fits into later periods. `usable_hours` is cars by periods.

    Periods are filled from the last, each for the cars that have the most hours of charging left. Every car that is
    here now can use all earlier ones, so for one limit no other order places more.
    """
    left_kwh = wanted_kwh.copy()
    for period in np.flatnonzero(usable_hours.any(axis=0))[::-1]:
        given_kwh = np.minimum(left_kwh, max_kw * usable_hours[:, period])
        for layer in layers:
            excess = layer.used(given_kwh) - layer.capacity[:, period] * period_hours[period]
            if excess.max() > _NEGLIGIBLE_KWH:
                given_kwh = given_kwh - _levelled_cut(given_kwh, left_kwh, max_kw, layer, excess)
        left_kwh -= given_kwh
    return np.asarray(wanted_kwh - left_kwh)


def _levelled_cut(given_kwh: Array, left_kwh: Array, max_kw: Array, layer: Layer, excess: Array) -> Array:
    """Take each group's excess from its cars so that their hours of charging left are as even as can be."""
    rows = np.flatnonzero(np.append(excess > _NEGLIGIBLE_KWH, False)[layer.group] & (given_kwh > 0))
    group, kw, kwh = layer.group[rows], max_kw[rows], given_kwh[rows]
    slope = kw if layer.weight is None else kw * layer.weight[rows]
    # A car's cut grows from one level of hours to another. Groups are laid end to end, for one search.
    begins, ends = (left_kwh[rows] - kwh) / kw, left_kwh[rows] / kw
    offset = group * (ends.max() + 1)
    knots = np.concatenate([begins + offset, ends + offset])
    order = knots.argsort()
    slopes = np.maximum(np.concatenate([slope, -slope])[order].cumsum()[:-1], 0)
    cut = np.append(0.0, (slopes * np.diff(knots[order])).cumsum())
    whole = np.bincount(group, slope * (ends - begins), len(excess))
    level = np.interp(whole.cumsum() - whole + np.clip(excess, 0, whole), cut, knots[order])
    cut_kwh = np.zeros(len(given_kwh))
    cut_kwh[rows] = np.clip((level[group] - offset - begins) * kw, 0, kwh)
    return cut_kwh
