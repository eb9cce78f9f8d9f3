"""RO-EV against the bilevel problem that it reformulates, by brute force over every availability pattern."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import evagg
from evagg import backends
from evagg.backends.specialised.forms import Form
from evagg.backends.specialised.schedules import Tariff
from evagg.backends.specialised.threshold_search import solve_by_threshold
from evagg.formulation import Problem, check, models
from support import case_data, hourly_case, near, vehicle


def allowed_days(car):
    ranges = (range(low, high + 1) for low, high in zip(car["lower"], car["upper"], strict=True))
    return np.array([pattern for pattern in product(*ranges) if sum(pattern) >= car["min_periods"]])


def required_kwh(car):
    return min(sum(car["drive_kwh"]), car["efficiency"] * car["max_kw"] * allowed_days(car).sum(axis=1).min())


def bilevel_optimum(prices, car, fee=0.0, wear=0.0):
    """For each pattern in turn, the cheapest plan under which no other pattern delivers less.

    The variables are charge, discharge, stored energy, shortfall and surplus, each for every period.
    """
    size, eye, gain, patterns = len(prices), np.eye(len(prices)), car["efficiency"], allowed_days(car)
    most_kw = car.get("discharge_kw", 0)
    charge = [(0, car["max_kw"] * possible) for possible in car["upper"]]
    discharge = [(0, most_kw * sure) for sure in car["lower"]]
    stored = [(car["min_kwh"], car["max_kwh"])] * size
    if car["initial_kwh"] is not None:
        stored[-1] = (car["initial_kwh"],) * 2
    costs = []
    for worst in patterns:
        none_worse = np.pad(worst - patterns, ((0, 0), (0, size)))
        turns = np.hstack([eye / car["max_kw"], eye / (most_kw or 1)])
        rows = np.vstack([none_worse, turns, [*-gain * worst, *[1 / gain] * size]])
        result = linprog(
            [*np.add(prices, fee), *np.subtract(wear, prices), *[0] * size, *[1000] * (2 * size)],
            np.pad(rows, ((0, 0), (0, 3 * size))),
            [*[0] * len(patterns), *[1] * size, -required_kwh(car)],
            np.hstack([-gain * np.diag(worst), eye / gain, eye - np.roll(eye, 1, axis=0), -eye, eye]),
            -np.array(car["drive_kwh"]),
            [*charge, *discharge, *stored, *[(0, None)] * (2 * size)],
        )
        costs.append(result.fun if result.success else np.inf)
    return min(costs)


def tiny_case(seed):
    draw = np.random.default_rng(seed)
    kinds = draw.choice(3, 6, p=[0.15, 0.65, 0.2])
    upper, capacity = (kinds > 0).astype(int), float(draw.choice([1.5, 3, 100]))
    car = vehicle(
        efficiency=0.9,
        max_kwh=capacity,
        initial_kwh=None if draw.random() < 0.6 else capacity / 2,
        lower=(kinds == 2).astype(int).tolist(),
        upper=upper.tolist(),
        min_periods=int(draw.integers(0, upper.sum() + 1)),
        drive_kwh=(draw.random(6) * 2.5 * (draw.random(6) < 0.7)).round(2).tolist(),
    )
    return draw.integers(-2, 8, 6).tolist(), car


@pytest.mark.parametrize("seed", range(40))
def test_the_single_level_model_solves_the_bilevel_problem(seed):
    prices, car = tiny_case(seed)
    data, expected = case_data(hourly_case(prices, car)), bilevel_optimum(prices, car)
    assert backends.solve(models.robust(), data, "highs").objective == near(expected)
    assert backends.solve(models.robust(), data, "auto").objective == near(expected)


@pytest.mark.parametrize("seed", range(100, 160))
def test_the_search_by_threshold_solves_it_too(seed):
    prices, car = tiny_case(seed)
    problem = Problem.bind(models.robust(), case_data(hourly_case(prices, car)))
    form, tariff = Form("robust", guarantees=True), Tariff(np.array([prices]), -np.array([prices]))
    answer = solve_by_threshold(problem, tariff, form, backends.Options(), backends.Stopwatch(), plain_nodes=0)
    verdict = check(problem, answer.values)
    assert verdict.violation < 1e-6
    assert verdict.objective == near(bilevel_optimum(prices, car))


@pytest.mark.parametrize("backend", ["highs", "auto"])
@pytest.mark.parametrize("seed", range(200, 225))
def test_with_discharge_no_allowed_day_leaves_a_battery_short(seed, backend):
    prices, car = tiny_case(seed)
    car["lower"] = [
        max(sure, possible * (period % 2))
        for period, (sure, possible) in enumerate(zip(car["lower"], car["upper"], strict=True))
    ]
    car |= {"discharge_kw": 3, "drive_kwh": [kwh / 3 for kwh in car["drive_kwh"]]}
    plan = evagg.solve(hourly_case(prices, car, fee_per_kwh=[0.2] * 6, wear_per_kwh=0.1), backend=backend)
    assert plan.objective == near(bilevel_optimum(prices, car, fee=0.2, wear=0.1))
    charge_kw, discharge_kw = (plan.by_vehicle[name].values[0] for name in ("charge_kw", "discharge_kw"))
    days = allowed_days(car)
    assert days @ discharge_kw == near([discharge_kw.sum()] * len(days))
    assert (days @ (0.9 * charge_kw - discharge_kw / 0.9)).min() >= required_kwh(car) - 1e-6
