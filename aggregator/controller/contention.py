"""How cars that have stated no need share a limit that is spoken for.

The plan would serve them one after another. But a car that is finished early leaves the limit idle later, while another
is held back by its own rating. Shares keep all of them unfinished, and the larger go to those likelier to leave short.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..formulation import Array
from .cars import Cars
from .even_shares import weighted_shares
from .limits import DRAWING, Limits
from .valuation import chance_of_more

# `docs/controller.md` says how these were chosen.
_CROWDED_SHARE = 0.6  # of its rating: what a car may expect from now on
_RUNNING = 1.3  # a car that is on keeps its floor against one so much likelier to leave short


def shared_by_risk_kw(cars: Cars, limits: Limits, planned_kw: Array) -> Array:
    """The first period's power. Cars that are not vague keep what was planned."""
    if not len(limits) or cars.is_vague.sum() < 2:
        return planned_kw
    room = limits.capacity[DRAWING, :, 0] - limits.used(planned_kw.clip(0))
    weights = limits.weights.toarray()
    is_full = room < (weights * cars.floor_kw[:, None]).max(axis=0) + 1e-6
    if len(rows := np.flatnonzero(cars.is_vague & (weights @ is_full > 0))) < 2:
        return planned_kw
    own, weights, power_kw = cars.take(rows), weights[rows], planned_kw.copy()
    assert own.staying is not None
    assert own.wanting is not None
    risk = chance_of_leaving_short(own.staying, own.wanting, own.max_kw)[:, 0]
    risk *= own.missing_per_kwh / own.missing_per_kwh.min()
    order = np.lexsort((-risk * np.where(own.is_on, _RUNNING, 1), -own.priority))
    room = room + planned_kw[rows] @ weights
    power_kw[rows] = 0
    for priority in np.unique(own.priority)[::-1]:
        most_kw = own.max_kw * (own.priority == priority)
        given_kw = weighted_shares(risk, weights, room, np.zeros(len(rows)), most_kw, order)
        if own.floor_kw.any():
            is_worth_its_floor = (given_kw >= own.floor_kw / 2) | (planned_kw[rows] > 0)
            given_kw = weighted_shares(risk, weights, room, own.floor_kw, most_kw * is_worth_its_floor, order)
        power_kw[rows] += given_kw
        room = room - given_kw @ weights
    return power_kw


def chance_of_leaving_short(staying: Array, wanting: Array, max_kw: Array, quarters: int = 1) -> Array:
    """Cars by so many quarter-hours from now: if each is still here then, and only then begins to charge in a crowd."""
    leaving = np.pad(-np.diff(staying, axis=1, append=0), ((0, 0), (0, quarters - 1)))
    offered_kwh = np.outer(_CROWDED_SHARE * max_kw, np.arange(1, staying.shape[1] + 1) / 4)
    from_then = sliding_window_view(leaving, staying.shape[1], axis=1)
    chance = np.einsum("ctq,cq->ct", from_then, chance_of_more(wanting, offered_kwh))
    return np.asarray(np.maximum(chance / np.maximum(staying[:, :quarters], 1e-12), 1e-3))
