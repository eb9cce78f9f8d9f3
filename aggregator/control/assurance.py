"""The energy that a driver can count on by their time, and how the controller is held to it.

A stated need is assured as far as the plan has room for it. Without one, it is as much as an even share of every limit
would surely bring: the other sockets may all fill, and what each of those cars wants is not known either.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..controller import Observation
from ..controller.cars import NEEDS_KWH
from ..controller.limits import DRAWING
from ..controller.plan import LookAhead
from ..formulation import Array
from .network import Network

_LIKELY = 0.2  # nothing is assured that is wanted less often
_OF_A_SHARE = 0.5  # the rest of the stay is left for prices to choose from
_SPARE_HOURS = 0.25


def sure_kw(seen: Observation, network: Network) -> Array:
    """By car: the power that it could have throughout its stay, if every socket took as much."""
    cars, limits, meters = seen.cars, seen.limits, seen.horizon.meters
    assert meters is not None
    share_kw = np.tile(cars.max_kw[:, None], len(seen.horizon))
    if len(limits):
        links = limits.weights.tocoo()
        room = limits.capacity[DRAWING, links.col]
        can_start = room >= (links.data * cars.floor_kw[links.row])[:, None]
        np.minimum.at(share_kw, links.row, can_start * room / network.crowd[links.col, None])
    for each in meters.peaks:
        free_kw, is_there = (each.paid_for_kw() - meters.building_kw[each.site]).clip(0), cars.site == each.site
        share_kw[is_there] = np.minimum(share_kw[is_there], free_kw / (network.connectors.site == each.site).sum())
    return np.asarray(share_kw.min(axis=1, where=seen.horizon.presence(cars.hours_left) > 0, initial=np.inf))


def without_a_need_kwh(seen: Observation, share_kw: Array) -> Array:
    """What each can be assured of from now on."""
    cars = seen.cars
    assert cars.wanting is not None
    likely_kwh = NEEDS_KWH[np.minimum((cars.wanting > _LIKELY).sum(axis=1), len(NEEDS_KWH) - 1)]
    pace_kw = np.where(share_kw < cars.max_kw, _OF_A_SHARE * share_kw, cars.max_kw)
    return np.asarray(np.minimum(likely_kwh, pace_kw * (np.minimum(cars.hours_left, 1e3) - _SPARE_HOURS).clip(0)))


def of_the_need_kwh(seen: Observation, plan: LookAhead) -> Array:
    """What the plan has room for. Its margin for a slow car is the first to go without."""
    return np.asarray(np.minimum(seen.cars.need_kwh, plan.need_kwh - plan.unmet_kwh))


def keeping(seen: Observation, owed_kwh: Array, share_kw: Array) -> Observation:
    """What a car is owed, and could no longer get from its share if it waited a period, is wanted at once."""
    cars, hours = seen.cars, seen.horizon.lengths[0]
    later_kwh = share_kw * (np.minimum(cars.hours_left, 1e3) - hours - _SPARE_HOURS).clip(0)
    due_kwh = np.where(owed_kwh > later_kwh + 1e-6, np.minimum(owed_kwh, cars.max_kw * hours), 0)
    return replace(seen, cars=replace(cars, at_once_kwh=np.maximum(cars.at_once_kwh, due_kwh)))
