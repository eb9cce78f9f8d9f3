"""The charging model, given the truth: every stay of a window in its best periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..formulation import Array
from .indexing import members
from .limits import Limits
from .observation import Horizon, Terms
from .problem_data import ProblemData, is_metered
from .stays import Stays

MAX_CELLS = 2_000_000
"""Session-periods that share a limit or a meter."""
_BATCH_CELLS = 20_000


class Hindsight(NamedTuple):
    charged_kwh: Array
    """Sites by periods, like the next."""
    discharged_kwh: Array
    missing_kwh: Array
    """By stay."""


def hindsight(stays: Stays, horizon: Horizon, limits: Limits, terms: Terms) -> Hindsight:
    assert horizon.meters is not None
    shape = horizon.meters.building_kw.shape
    found = Hindsight(np.zeros(shape), np.zeros(shape), np.zeros(len(stays)))
    meter = np.where(is_metered(horizon.meters, stays.site, stays.discharge_kw)[stays.site], stays.site, -1)
    cells = np.searchsorted(horizon.hours, stays.leaves_hours) - np.searchsorted(horizon.hours, stays.arrives_hours)
    component = limits.components(len(stays), meter)
    if (sizes := np.bincount(component, cells)).max(initial=0) > MAX_CELLS:
        raise InputError(
            f"{sizes.max():,.0f} session-periods share a limit or a meter, and hindsight can plan {MAX_CELLS:,} "
            "together. Give fewer --days, or a longer --step."
        )
    for rows in members((sizes.cumsum() // _BATCH_CELLS)[component]):
        problem = ProblemData(stays.take(rows), horizon, limits.for_cars(rows), terms)
        solved, (stay, period) = problem.solve(), problem.cells
        where = stays.site[rows][stay], period
        np.add.at(found.charged_kwh, where, solved.charge_kw * problem.hours)
        np.add.at(found.discharged_kwh, where, solved.feed_kw * problem.hours)
        found.missing_kwh[rows] = solved.missing_kwh
    return found
