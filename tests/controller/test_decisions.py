"""The controller against hand-worked cases, and against linear programmes written apart from it."""

from dataclasses import replace

import numpy as np
import pytest
from controller.scenes import cars_of, limit, observed, run
from scipy.optimize import linprog

from evagg.controller import Arrivals, Reason, decide, schedule
from evagg.controller.cars import QUARTERS
from evagg.controller.cheapest import two_way
from evagg.forecasting.punctuality import CAUTIOUS
from support import near


def now_kw(*arguments, **more):
    return decide(observed(*arguments, **more)).power_kw.tolist()


@pytest.mark.parametrize(
    ("bought_kw", "price", "taken_kwh"),
    [
        ([0, 4], [0.10, 0.20], 4),  # far cheaper now: beyond the purchase
        ([4, 0], [0.20, 0.10], 0),  # far dearer now: the purchase is left
        ([0, 4], [0.10, 0.105], 0),  # within the spread, the purchase decides
        ([4, 0], [0.105, 0.10], 4),
        ([1, 3], [0.10, 0.10], 1),
    ],
)
def test_the_purchase_gives_way_only_to_a_price_beyond_the_spread(bought_kw, price, taken_kwh):
    assert now_kw(cars_of((4, 4, 2)), bought_kw, price, spread_per_kwh=0.02) == near([taken_kwh])


def test_a_fee_counts_as_a_price_and_the_driver_before_both():
    assert now_kw(cars_of((4, 4, 2)), [0, 0], [0.2, 0.1], fee=np.array([0, 0.3])) == [4]
    assert now_kw(cars_of((7, 4, 2)), [0, 0], [9, 0]) == [3]


def test_doubt_takes_a_small_saving_at_the_last_moment_for_none():
    price, staying = [0.11, 0.2, 0.2, 0.10], CAUTIOUS.staying(np.array([4.0]), np.zeros(1), QUARTERS)
    assert now_kw(cars_of((4, 4, 4)), [0] * 4, price) == [0]
    assert now_kw(cars_of((4, 4, 4), staying=staying, missing_per_kwh=0.7), [0] * 4, price) == [4]


@pytest.mark.parametrize("limits", [[], [limit([0, 1], 6)]])
@pytest.mark.parametrize("price", [None, [0.9, 0.9, 0.1, 0.2]])
def test_what_is_asked_for_at_once_does_not_wait_and_the_rest_does(limits, price):
    taken = run(observed(cars_of((9, 4, 4), (1, 4, 4), at_once_kwh=[5, 0]), [0] * 4, price, limits))
    assert taken[:2].tolist() == [near([4, 0]), near([1, 0])]
    assert taken.sum(axis=0).tolist() == near([9, 1])


def test_a_car_makes_way_for_those_that_are_expected():
    """Alone it would wait for the cheap hour, all of which the next car needs."""
    seen = observed(cars_of((4, 4, 3)), [0] * 3, [0.2, 0.3, 0.1], [limit([0], 4)])
    expected = Arrivals(np.array([-1]), *np.array([[2], [3], [4], [4], [0]], float), np.array([True]))
    assert [decide(each).power_kw.tolist() for each in (seen, replace(seen, expected=expected))] == [[0], near([4])]


def test_each_decision_has_its_reason_and_its_prices():
    cars = cars_of((4, 4, 3), (8, 4, 2), (8, 4, 3))
    found = schedule(observed(cars, [0] * 3, [0.2, 0.3, 0.1]))
    assert found.reason.tolist() == [Reason.DEAR, Reason.DUE, Reason.CHEAP]
    assert (found.marginal_value[0], found.price_now[0]) == pytest.approx((0.1, 0.2), abs=1e-4)


def two_way_optimum(price, need, kw, discharge_kw, efficiency, depth, wear):
    hours, loss = len(price), 1 / efficiency**2
    level = np.hstack([np.tri(hours), -loss * np.tri(hours)])
    sharing = np.hstack([np.eye(hours) / kw, np.eye(hours) / discharge_kw])
    bounds = np.concatenate([[need] * hours, [depth] * hours, [1] * hours])
    return linprog([*price, *(wear - price)], np.vstack([level, -level, sharing]), bounds, level[-1:], [need]).fun


@pytest.mark.parametrize("seed", range(40))
def test_discharging_period_by_period_equals_the_lp(seed):
    draw = np.random.default_rng(seed)
    price = draw.integers(-3, 30, hours := draw.integers(2, 14)) / 100
    kw, discharge_kw, depth, efficiency = draw.choice([3, 7]), draw.choice([2, 7]), draw.choice([0, 5, 20]), 0.9
    need = draw.uniform(0, kw * hours)
    cars = cars_of((need, kw, hours), discharge_kw=discharge_kw, efficiency=efficiency)
    taken = run(observed(cars, np.zeros(hours), price, depth_kwh=depth, wear_per_kwh=0.03))[:, 0]
    best = two_way_optimum(price, need, kw, discharge_kw, efficiency, depth, 0.03)
    assert taken @ price - 0.03 * taken.clip(None, 0).sum() == near(best)

    rates = np.full((1, hours), kw * 1.0), np.full((1, hours), discharge_kw / efficiency**2)
    change = two_way(price[None], (price[None] - 0.03) * efficiency**2, *rates, np.array([need]), -depth)[0]
    assert change.clip(0) @ price + efficiency**2 * change.clip(None, 0) @ (price - 0.03) == near(best)


def random_site(seed):
    draw = np.random.default_rng(seed)
    kw, stay = draw.choice([3, 7, 11], 6), draw.integers(1, 9, 6)
    cars = cars_of(*zip(kw * stay * draw.uniform(0, 0.7, 6), kw, stay, strict=True))
    group, capacity = draw.integers(-1, 2, 6), draw.choice([0, 4, 9, 20.0], (2, 8))
    return cars, group, capacity, draw.permutation(8) / 20, draw.uniform(0, 20, 8)


def best_under(cars, group, capacity, price):
    """The most energy that fits, and the least that so much can cost."""
    rows = np.vstack([np.tile(np.eye(6), 8), *(np.kron(np.eye(8), group == each) for each in (0, 1))])
    stays = list(zip(cars.max_kw, cars.hours_left, strict=True))
    bounds = [(0, kw * (hour < left)) for hour in range(8) for kw, left in stays]
    kwh = linprog(np.repeat(price, 6) - 100, rows, [*cars.need_kwh, *capacity.ravel()], bounds=bounds).x
    return kwh.sum(), kwh @ np.repeat(price, 6)


@pytest.mark.parametrize(("by_price", "spread"), [(False, 0), (True, 0), (True, 0.02)])
@pytest.mark.parametrize("seed", range(20))
def test_under_changing_limits_the_cars_get_all_that_any_schedule_could_give(seed, by_price, spread):
    cars, group, capacity, price, bought_kw = random_site(seed)
    limits = [limit(np.flatnonzero(group == each), capacity[each]) for each in (0, 1)]
    taken = run(observed(cars, bought_kw, price if by_price else None, limits, spread_per_kwh=spread))
    most_kwh, least_cost = best_under(cars, group, capacity, price)
    assert all((taken[:, group == each].sum(axis=1) <= capacity[each] + 1e-6).all() for each in (0, 1))
    assert taken.sum() == near(most_kwh)
    if by_price and not spread and most_kwh == near(cars.need_kwh.sum()):
        assert taken.sum(axis=1) @ price == near(least_cost)


def test_under_a_limit_the_cars_spill_into_the_next_cheapest_hours():
    taken = run(observed(cars_of((6, 7, 4), (6, 7, 4)), [0] * 4, [0.2, 0.4, 0.1, 0.3], [limit([0, 1], 5)]))
    assert taken.sum(axis=1).tolist() == near([5, 0, 5, 2])


def test_a_limit_holds_for_discharge_too_and_the_cars_still_leave_full():
    cars = cars_of((1, 7, 3), (1, 7, 3), discharge_kw=7)
    taken = run(observed(cars, [0] * 3, [0.9, 0.1, 0.2], [limit([0, 1], 5)], depth_kwh=10))
    assert taken.sum(axis=1).tolist() == near([-5, 5, 2])
    assert taken.sum(axis=0).tolist() == near([1, 1])
