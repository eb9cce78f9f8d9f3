"""`dispatch` beside the schedulers of Caltech's ACN-Sim, whose network, batteries and score these are.

The simulator models the JPL car park; its transformers are made small, so that they bind. The sessions are synthetic.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import evagg
from support import OSLO, days, prices, sessions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
with warnings.catch_warnings(action="ignore"):
    from acnportal import acnsim, algorithms
    from acnportal.acnsim.models.battery import Linear2StageBattery, batt_cap_fn

VOLTS, MAX_KW, QUARTER = 208, 6.656, pd.Timedelta(minutes=15)
DAY = pd.Timestamp("2025-03-04", tz=OSLO)
PRICES = prices(by_hour=lambda hour: 30 + 10 * min(abs(hour - 13), 7))
PAIRS = {30: "L1-L2", -90: "L2-L3", 150: "L3-L1"}


def car_park():
    return acnsim.sites.jpl_acn(first_transformer_cap=24, third_fourth_transformer_cap=66)


def stays(seed):
    """Each station's first and last quarter-hour, and its need."""
    random = np.random.default_rng(seed)
    for station in car_park().station_ids:
        first, length = int(random.normal(32, 5)), int(random.integers(16, 42))
        yield station, first, first + length, min(random.gamma(3, 6), 0.7 * MAX_KW * length / 4)


def circuits():
    net = car_park()
    members = net.constraints_as_df().astype(float) != 0
    amps = dict(zip(members.index, net.magnitudes, strict=True))
    transformers = {"first": "First Floor", "upper": "Third/Fourth Floor"}
    panels = {"First Floor SP1": "first", "First Floor SP2": "first"}
    panels |= {"Third Floor Panel": "upper", "Fourth Floor Panel": "upper"}
    rows = [(name, "", amps[f"{floor} Transformer Secondary A"], "") for name, floor in transformers.items()]
    rows += [(name, parent, amps[f"{name} I_a"], "") for name, parent in panels.items()]
    for station, degrees in net.phase_angles.items():
        around = (name for name in panels if any(members.loc[f"{name} I_{line}", station] for line in "abc"))
        rows.append((station, next(around, "first"), None, PAIRS[round(degrees)]))
    return pd.DataFrame(rows, columns=["name", "parent", "limit_amps", "lines"])


class Dispatcher(algorithms.BaseAlgorithm):
    def __init__(self):
        super().__init__()
        self.max_recompute, self.offered_amps = 1, {}
        history = [
            (station, pd.Timestamp(day) + first * QUARTER, pd.Timestamp(day) + stop * QUARTER, kwh)
            for seed, day in enumerate(days("2025-02-11", 21), 1)
            for station, first, stop, kwh in stays(seed)
        ]
        self.options = {"history": sessions(*history), "circuits": circuits(), "prices": PRICES, "timezone": OSLO}
        self.options |= {"contract": "spot", "departures": "real", "phases": 1, "volts": VOLTS}

    def row(self, car):
        return {
            "vehicle": car.station_id,
            "charge_point": car.station_id,
            "max_kw": MAX_KW,
            "energy_kwh": car.remaining_demand,
            "drawn_kwh": car.energy_delivered,
            "departure": (DAY + car.departure * QUARTER).isoformat(),
            "power_kw": self.interface.last_actual_charging_rate.get(car.session_id, 0) * VOLTS / 1000,
            "offered_kw": self.offered_amps.get(car.station_id, 0) * VOLTS / 1000,
        }

    def schedule(self, active):
        if not active:
            return {}
        at = DAY + self.interface.current_time * QUARTER
        cars = evagg.dispatch(plugged=pd.DataFrame(map(self.row, active)), at=at, **self.options).cars
        self.offered_amps = dict(zip(cars["vehicle"], (cars["power_kw"] * 1000 / VOLTS + 1e-3) // 1, strict=True))
        return {station: [amps] for station, amps in self.offered_amps.items()}


def simulated(scheduler):
    """The share that is served, its mean price, and the highest current as a share of its limit."""
    events, net = [], car_park()
    for station, first, stop, kwh in stays(0):
        battery = Linear2StageBattery(*batt_cap_fn(kwh, stop - first, VOLTS, 15), MAX_KW)
        events.append(acnsim.PluginEvent(first, acnsim.EV(first, stop, kwh, station, station, battery)))
    run = acnsim.Simulator(net, scheduler, acnsim.EventQueue(events), DAY.to_pydatetime(), period=15, verbose=False)
    run.run()
    power_kw = acnsim.aggregate_power(run)
    price = np.average(PRICES["price_eur_mwh"].to_numpy()[np.arange(len(power_kw)) // 4], weights=power_kw)
    fullest = (np.abs(net.constraint_current(run.charging_rates)) / net.magnitudes[:, None]).max()
    return acnsim.proportion_of_energy_delivered(run), price, fullest


def test_it_serves_more_than_the_best_scheduler_at_no_higher_a_price_and_within_every_limit():
    orders = algorithms.least_laxity_first, algorithms.earliest_deadline_first
    peers = [*map(algorithms.SortedSchedulingAlgo, orders), algorithms.RoundRobin(algorithms.first_come_first_served)]
    best_share, best_price, _ = max(map(simulated, peers))
    share, price, fullest = simulated(Dispatcher())
    assert best_share < 0.95
    assert (share > best_share, price <= best_price, fullest <= 1 + 1e-6) == (True, True, True), (share, best_share)
