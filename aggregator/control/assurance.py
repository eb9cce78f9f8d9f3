"""The energy that a driver can count on by their time, and how the controller is held to it.

A stated need is assured as far as the plan has room for it. Without one, it is as much as an even share of every limit
would surely bring: the other sockets may all fill, and what each of those cars wants is not known either.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..controller import Observation
from ..controller.limits import DRAWING
from ..controller.plan import LookAhead
from ..controller.valuation import likely_need_kwh
from ..formulation import Array
from .network import Network

_LIKELY = 0.2  # nothing is assured that is wanted less often
_OF_A_SHARE = 0.5  # the rest of the stay is left for prices to choose from
_SPARE_HOURS = 0.25


def sure_kwh(seen: Observation, network: Network) -> Array:
    """Cars by periods: what each could have before its time, if every socket took as much."""
    cars, limits, meters = seen.cars, seen.limits, seen.horizon.meters
    assert meters is not None
    share_kw = np.tile(cars.max_kw[:, None], len(seen.horizon))
    if len(limits):
        links = limits.weights.tocoo()
        room = limits.capacity[DRAWING, links.col]
        can_start = room >= (links.data * cars.floor_kw[links.row])[:, None]
        np.minimum.at(share_kw, links.row, can_start * room / network.crowd[links.col, None])
    for each in meters.peaks:
        is_there, sockets = cars.site == each.site, max((network.connectors.site == each.site).sum(), 1)
        free_kw = (each.paid_for_kw() - meters.building_kw[each.site]).clip(0) / sockets
        # Under a limit cars take turns at their floors. Under a peak charge they would lift the peak.
        share_kw[is_there] = np.minimum(share_kw[is_there], free_kw * (free_kw >= cars.floor_kw[is_there, None]))
    return np.asarray(share_kw * seen.horizon.presence(cars.hours_left - _SPARE_HOURS))


def without_a_need_kwh(seen: Observation, share_kwh: Array) -> Array:
    """What each can be assured of from now on."""
    cars = seen.cars
    assert cars.wanting is not None
    likely_kwh = likely_need_kwh(cars.wanting, _LIKELY)
    alone_kwh = cars.max_kw * seen.horizon.presence(cars.hours_left - _SPARE_HOURS).sum(axis=1)
    all_kwh = share_kwh.sum(axis=1)
    return np.asarray(np.minimum(likely_kwh, np.where(all_kwh < alone_kwh - 1e-6, _OF_A_SHARE, 1) * all_kwh))


def of_the_need_kwh(seen: Observation, plan: LookAhead) -> Array:
    """What the plan has room for. Its margin for a slow car is the first to go without."""
    return np.asarray(np.minimum(seen.cars.need_kwh, plan.need_kwh - plan.unmet_kwh))


def keeping(seen: Observation, owed_kwh: Array, share_kwh: Array) -> Observation:
    """What a car is owed, and could not get from its later shares, is wanted at once: as far as this share goes."""
    cars = seen.cars
    due_kwh = (owed_kwh - share_kwh[:, 1:].sum(axis=1)).round(6).clip(0, share_kwh[:, 0])
    return replace(seen, cars=replace(cars, at_once_kwh=np.maximum(cars.at_once_kwh, due_kwh)))
