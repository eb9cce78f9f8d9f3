"""The cheapest schedule when batteries are ignored: a continuous knapsack for each vehicle.

Its cost is a lower bound on the full model's. Without discharge all vehicles of a site rank the periods alike, so
one sort serves them: the arrays then have their periods sorted by price, and count energy in periods at full power.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagg.formulation import Array, Problem
from evagg.formulation.models import symbols as s

from .forms import Form
from .schedules import Schedule, Steps, Tariff


def cheapest(problem: Problem, tariff: Tariff, form: Form) -> Schedule:
    if form.discharge:
        return _guaranteed_both_ways(problem, tariff, form) if form.is_robust else _expected_both_ways(problem, tariff)
    return _guaranteed(problem, tariff, form) if form.is_robust else _expected(problem, tariff)


def block_price(problem: Problem, tariff: Tariff) -> Array:
    """For each vehicle, the least that a kWh guaranteed in unsure periods can cost; infinite if there is none."""
    return _Hull.of(problem, _ByPrice(tariff), False).block_price


class _ByPrice:
    """Puts each vehicle's periods in the order of its prices, and back."""

    def __init__(self, tariff: Tariff) -> None:
        order = np.argsort(tariff.charge, axis=1, kind="stable")
        self.price = tariff.spread(np.take_along_axis(tariff.charge, order, axis=1))
        self._order, self._back = tariff.spread(order), tariff.spread(np.argsort(order, axis=1))
        if tariff.row is not None:
            first_cell = np.arange(0, self._order.size, order.shape[1])[:, None]
            self._order, self._back = self._order + first_cell, self._back + first_cell

    def sort(self, array: Array) -> Array:
        return _reordered(array, self._order)

    def unsort(self, array: Array) -> Array:
        return _reordered(array, self._back)


def _reordered(array: Array, order: Array) -> Array:
    return array.take(order[0], axis=1) if len(order) == 1 else array.take(order)


class _Hull(NamedTuple):
    """What can be guaranteed, and at what price.

    The worst case removes the `lost` largest charges among the unsure periods. So an even layer over the
    m cheapest of them guarantees m - `lost` periods. The best such layer is the block; once it is full,
    each further unsure period counts in full, as a sure one does.
    """

    gifts: Array
    """Periods that pay us and that the worst case removes anyway. They are bought in full, for their own sake."""
    block: Array
    block_price: Array
    """Infinite where there is no block."""
    block_periods: Array
    single: Array
    past_block: Array

    @classmethod
    def of(cls, problem: Problem, by_price: _ByPrice, buy_when_away: bool) -> _Hull:
        price = by_price.price
        sure, possible = (by_price.sort(problem[each].astype(bool, copy=False)) for each in (s.sure, s.possible))
        unsure = possible & ~sure
        rank = unsure.cumsum(axis=1, dtype=np.int16)
        kept = np.maximum(problem[s.min_periods] - sure.sum(axis=1, keepdims=True), 0)
        lost = (rank[:, -1:] - kept).astype(np.int16)

        gifts = unsure & (price < 0) & (rank <= lost)
        layer_periods = rank - lost
        layer_cost = ((unsure & ~gifts) * price).cumsum(axis=1)
        layer_price = np.full(rank.shape, np.inf)
        np.divide(layer_cost, layer_periods, out=layer_price, where=unsure & (layer_periods > 0))
        top = layer_price.argmin(axis=1, keepdims=True)
        best_price = np.take_along_axis(layer_price, top, axis=1)
        block_rank = np.where(np.isfinite(best_price), np.take_along_axis(rank, top, axis=1), rank[:, -1:])
        past_block = rank > block_rank
        if buy_when_away:
            gifts |= ~possible & (price < 0)
        return cls(gifts, unsure & ~past_block, best_price, block_rank - lost, sure | (unsure & past_block), past_block)


def _expected(problem: Problem, tariff: Tariff) -> Schedule:
    """Fill the cheapest periods, each up to its expected availability."""
    by_price, need = _ByPrice(tariff), _need(problem)
    room = by_price.sort(problem[s.expected]).astype(float, copy=False)
    filled = room.cumsum(axis=1)
    wanted = _wanted(need, problem[s.penalty] * problem[s.efficiency], False, (by_price.price, room))
    share = np.clip(wanted - (filled - room), 0.0, room)
    return _one_way(problem, by_price.unsort(share), need - np.minimum(wanted, filled[:, -1:]))


def _guaranteed(problem: Problem, tariff: Tariff, form: Form) -> Schedule:
    """Fill the sure periods and the edges of the unsure periods' convex hull, cheapest first."""
    by_price, need = _ByPrice(tariff), _need(problem)
    hull = _Hull.of(problem, by_price, form.strict)
    items = (by_price.price, hull.single), (np.where(hull.block_periods > 0, hull.block_price, 0), hull.block_periods)
    wanted = _wanted(need, problem[s.penalty] * problem[s.efficiency], form.guarantees, *items)

    after_block = hull.past_block | (by_price.price >= hull.block_price)
    singles_so_far = hull.single.cumsum(axis=1, dtype=np.int16)
    share = wanted - (singles_so_far - 1 + after_block * hull.block_periods)
    np.clip(share, 0.0, 1.0, out=share)
    share *= hull.single

    left_for_block = wanted - (hull.single & ~after_block).sum(axis=1, keepdims=True)
    height = np.clip(left_for_block / np.maximum(hull.block_periods, 1), 0.0, 1.0) * (hull.block_periods > 0)
    share += hull.block * height
    share[hull.gifts] = 1.0
    got = np.minimum(wanted, singles_so_far[:, -1:] + hull.block_periods)
    return _one_way(problem, by_price.unsort(share), need - got)


def _expected_both_ways(problem: Problem, tariff: Tariff) -> Schedule:
    steps = Steps.of(problem, tariff, problem[s.expected], problem[s.expected])
    return steps.schedule(*_fill(problem, steps.price, steps.size_kwh, steps.demand_kwh(problem), False))


def _guaranteed_both_ways(problem: Problem, tariff: Tariff, form: Form) -> Schedule:
    """The block is one more step. It comes first, so that it is taken before a period past it of the same price."""
    by_price = _ByPrice(tariff)
    hull = _Hull.of(problem, by_price, form.strict)
    steps = Steps.of(problem, tariff, by_price.unsort(hull.single), problem[s.sure])
    layer_price = np.where(hull.block_periods > 0, hull.block_price, 0.0) / problem[s.efficiency]
    block_kwh = hull.block_periods * _full_period_kwh(problem)
    charge_price = steps.price[:, problem.sizes[s.PERIOD] :]
    np.maximum(charge_price, layer_price, out=charge_price, where=problem[s.sure] == 0)

    prices, sizes = np.hstack([layer_price, steps.price]), np.hstack([block_kwh, steps.size_kwh])
    taken_kwh, imbalance_kwh = _fill(problem, prices, sizes, steps.demand_kwh(problem), form.guarantees)
    schedule = steps.schedule(taken_kwh[:, 1:], imbalance_kwh)
    height = np.minimum(taken_kwh[:, :1] / np.maximum(block_kwh, 1e-30), 1.0)
    schedule.charge_kw[:] += by_price.unsort(np.where(hull.gifts, 1.0, hull.block * height)) * problem[s.max_kw]
    return schedule


def _fill(
    problem: Problem, price: Array, size_kwh: Array, demand_kwh: Array, at_any_price: bool
) -> tuple[Array, Array]:
    """How much of each item is taken, and the imbalance that is left."""
    need_kwh = demand_kwh.sum(axis=1, keepdims=True)
    wanted_kwh = _wanted(need_kwh, problem[s.penalty], at_any_price, (price, size_kwh))
    cells = np.argsort(price, axis=1, kind="stable") + np.arange(0, price.size, price.shape[1])[:, None]
    room = size_kwh.take(cells)
    filled = room.cumsum(axis=1)
    taken_kwh = np.empty(price.size)
    taken_kwh[cells] = np.clip(wanted_kwh - (filled - room), 0.0, room)
    return taken_kwh.reshape(price.shape), np.abs(need_kwh - np.minimum(wanted_kwh, filled[:, -1:])).ravel()


def _wanted(need: Array, penalty: Array, at_any_price: bool, *items: tuple[Array, Array]) -> Array:
    """The need, unless a price outweighs the penalty. Each kind of item is given by its prices and its sizes."""
    if all(np.abs(price).max() <= penalty.min() for price, _ in items):
        return need
    least = sum(((price < -penalty) * size).sum(axis=1, keepdims=True) for price, size in items)
    most = sum(((price <= penalty) * size).sum(axis=1, keepdims=True) for price, size in items)
    return np.asarray(np.clip(need, least, None if at_any_price else most))


def _full_period_kwh(problem: Problem) -> Array:
    # The floor spares a vehicle with no charger a division by zero; all of its need then goes missing.
    return np.asarray(np.maximum(problem[s.step_hours] * problem[s.efficiency] * problem[s.max_kw], 1e-30))


def _need(problem: Problem) -> Array:
    return np.asarray(problem[s.drive_kwh].sum(axis=1, keepdims=True) / _full_period_kwh(problem))


def _one_way(problem: Problem, share: Array, uncovered: Array) -> Schedule:
    share *= problem[s.max_kw]
    return Schedule(share, None, (np.abs(uncovered) * _full_period_kwh(problem)).ravel())
