"""Observations by the hour, and the controller run through them."""

from dataclasses import replace

import numpy as np

from evagg.controller import Cars, Horizon, Limit, Limits, Meters, Observation, Terms, decide


def cars_of(*rows, **more):
    """Each row: kWh, kW, hours left."""
    return Cars.of(*np.array(rows, dtype=float).T, **more)


def limit(cars, most):
    return Limit(np.array(cars, int), 1.0, most, most, sites=[-1])


def observed(cars, bought_kw, price=None, limits=(), fee=0.0, step=3600, **terms):
    bought_kw, meters = np.array(bought_kw, float), None
    if price is not None:
        price = np.array([price], float)
        meters = Meters(price + fee, price, np.zeros(price.shape))
    horizon = Horizon(step * np.arange(len(bought_kw) + 1), bought_kw, meters)
    return Observation(cars, horizon, Limits.of(limits, len(cars), len(bought_kw)), Terms(**terms))


def run(seen, arrives=0):
    """Periods by cars, in kWh. A car is seen from the period in which it `arrives`."""
    cars, periods, hours = seen.cars, len(seen.horizon), seen.horizon.lengths[0]
    taken = np.zeros((periods, len(cars)))
    for period in range(periods):
        now = replace(seen, cars=cars, horizon=seen.horizon.during(period, periods), limits=seen.limits.during(period))
        if len(rows := np.flatnonzero(cars.is_active & (arrives <= period))):
            taken[period, rows] = np.minimum(decide(now.of_cars(rows)).power_kw * hours, cars.need_kwh[rows])
        cars = replace(cars.after(taken[period], hours), is_on=taken[period] > 0)
    return taken
