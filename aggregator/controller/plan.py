"""What the look-ahead has found for each car."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formulation import Array
from .problem_data import ProblemData, Solved


class LookAhead(NamedTuple):
    need_kwh: Array
    """What each car is planned for: its need, or the expected one."""
    hours: Array
    """For how long."""
    energy_kwh: Array
    """Cars by periods, at the meter."""
    unmet_kwh: Array
    marginal_value: Array
    """What a kWh now spares each car: the cost of the dearest that it would otherwise take."""
    price_now: Array
    """What a kWh now costs it, with the shadow prices."""


def plan_of(problem: ProblemData, solved: Solved, cars: int) -> LookAhead:
    """The first stays are the cars that are here."""
    stays, (stay, period) = problem.stays, problem.cells
    assert stays.premium_per_kwh is not None
    energy_kwh = np.zeros((len(stays), len(problem.horizon)))
    # Doing both in one period is one change of level, at the meter.
    loss = stays.efficiency[stay] ** -2.0
    gain_kw = solved.charge_kw - loss * solved.feed_kw
    energy_kwh[stay, period] = np.where(gain_kw < 0, gain_kw / loss, gain_kw) * problem.hours
    now, premium = np.searchsorted(stay, np.arange(cars)), stays.premium_per_kwh[:cars, 0]
    price_now = (problem.data["buying_per_kwh"] + solved.shadow_price)[now] - premium
    value, unmet_kwh = solved.marginal_value[:cars] - premium, solved.missing_kwh[:cars]
    return LookAhead(stays.need_kwh[:cars], stays.leaves_hours[:cars], energy_kwh[:cars], unmet_kwh, value, price_now)


def padded(plan: LookAhead, periods: int) -> LookAhead:
    energy_kwh = np.zeros((len(plan.hours), periods))
    energy_kwh[:, : plan.energy_kwh.shape[1]] = plan.energy_kwh
    return plan._replace(energy_kwh=energy_kwh)
