"""Following a purchase without prices."""

from types import SimpleNamespace

import numpy as np
import pytest
from controller.scenes import cars_of, limit, observed, run
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from support import near


def windows(*rows):
    """Each row: first hour, stop, kW, kWh."""
    first, stop, max_kw, need_kwh = np.array(rows, float).T
    return SimpleNamespace(first=first, cars=cars_of(*zip(need_kwh, max_kw, stop, strict=True)), need_kwh=need_kwh)


def replay(sessions, bought_kw, site_limit_kw=None):
    limits = [] if site_limit_kw is None else [limit(range(len(sessions.first)), site_limit_kw)]
    taken_kwh = run(observed(sessions.cars, bought_kw, None, limits), sessions.first)
    gap_kwh = taken_kwh.sum(axis=1) - bought_kw
    amounts = {"short_kwh": gap_kwh.clip(0), "unused_kwh": (-gap_kwh).clip(0), "by_car_kwh": taken_kwh}
    return SimpleNamespace(delivered_kwh=taken_kwh.sum(axis=1), **amounts)


def test_a_car_waits_for_the_purchase_until_it_must_charge():
    result = replay(windows((1, 5, 4, 9)), np.array([3.0, 0, 2, 0, 0, 3]))
    assert result.short_kwh.tolist() == [0, 0, 0, 3, 4, 0]
    assert result.unused_kwh.tolist() == [3, 0, 0, 0, 0, 3]


def test_least_laxity_goes_first_not_the_earliest_departure():
    result = replay(windows((0, 3, 4, 2), (0, 4, 4, 11)), np.array([4.0, 0, 0, 0]))
    assert result.by_car_kwh[0].tolist() == [0, 4]


def test_under_a_limit_cars_start_early_enough():
    assert replay(windows((0, 3, 4, 4), (0, 3, 4, 4)), np.zeros(3), site_limit_kw=5).delivered_kwh.tolist() == near(
        [0, 3, 5]
    )


STAYS = st.lists(
    st.tuples(st.integers(0, 5), st.integers(1, 6), st.sampled_from([2, 7]), st.floats(0, 1)), min_size=1, max_size=5
)
PURCHASES = st.lists(st.floats(0, 12), min_size=12, max_size=12).map(np.array)


@given(STAYS, PURCHASES)
def test_energy_balances_and_every_car_is_served(stays, bought_kw):
    sessions = windows(*((first, first + hours, kw, kw * hours * share) for first, hours, kw, share in stays))
    result = replay(sessions, bought_kw)
    assert bought_kw.sum() + result.short_kwh.sum() - result.unused_kwh.sum() == near(sessions.need_kwh.sum())
    assert result.by_car_kwh.sum(axis=0).tolist() == near(sessions.need_kwh.tolist())


@given(STAYS, PURCHASES, st.sampled_from([3, 8, 12]))
def test_cars_that_are_all_present_get_as_much_as_any_schedule_could_give(stays, bought_kw, limit_kw):
    sessions = windows(*((0, hours, kw, kw * hours * share) for _, hours, kw, share in stays))
    size = len(stays)
    rows = np.vstack([np.kron(np.eye(size), np.ones(12)), np.tile(np.eye(12), size)])
    bounds = [(0, kw * (hour < hours)) for _, hours, kw, _ in stays for hour in range(12)]
    most_kwh = -linprog(-np.ones(12 * size), rows, [*sessions.need_kwh, *[limit_kw] * 12], bounds=bounds).fun
    result = replay(sessions, bought_kw, limit_kw)
    assert result.delivered_kwh.max() <= limit_kw + 1e-9
    assert result.delivered_kwh.sum() == pytest.approx(most_kwh, abs=1e-5)
