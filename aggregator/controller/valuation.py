"""What a kWh is worth to a car under its belief. The controller, the bid and the rehearsal all ask here.

`formulation/models/valuation.py` states the same as a model.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..formulation import Array
from .cars import NEEDS_KWH

_UNLIKELY = 0.01  # a chunk that is wanted less often is not planned for
_MOST_CHUNKS = 96


def risk_per_kwh(staying: Array, price: Array, missing_per_kwh: Array) -> Array:
    """What leaving a kWh until each period adds to its price: if the car has gone, it is missing and not paid for."""
    return np.asarray((1 - staying) * np.maximum(missing_per_kwh - price, 0))


def chunks_kwh(wanting: Array, period_kwh: Array) -> Array:
    """Cars by chunks: the energy that each is expected to take from one period's offer after another."""
    counts = np.ceil(likely_need_kwh(wanting, _UNLIKELY) / period_kwh).clip(1, _MOST_CHUNKS)
    chunk = np.arange(counts.max(initial=1))
    chance = chance_of_more(wanting, (chunk + 0.5) * period_kwh[:, None])
    return np.asarray(np.maximum(chance, _UNLIKELY) * period_kwh[:, None] * (chunk < counts[:, None]))


def likely_need_kwh(wanting: Array, chance: float) -> Array:
    """For each row, the need that is exceeded with no more than that chance."""
    return np.asarray(NEEDS_KWH[np.minimum((wanting > chance).sum(axis=1), len(NEEDS_KWH) - 1)])


def chance_of_more(wanting: Array, kwh: Array) -> Array:
    """For each row, between the points of the grid."""
    place = np.minimum(kwh / NEEDS_KWH[1], len(NEEDS_KWH) - 1 - 1e-9)
    below, row = place.astype(np.intp), np.arange(len(wanting))[:, None]
    return np.asarray(wanting[row, below] + (place - below) * (wanting[row, below + 1] - wanting[row, below]))


def reservation_price(gain: Array, chunks: Array, missing_per_kwh: Array) -> Array:
    """The price at which charging in the first period and waiting are equally good.

    `gain` is cars by periods: the chance that the car is still there, times a kWh's worth less its price.
    """
    order = _most_chunks_first(chunks)
    with_one_taken, with_none_taken = np.zeros((2, len(gain)))
    for worth in _worths(gain[order], chunks[order]):
        with_one_taken, with_none_taken = with_none_taken, np.zeros(len(gain))
        with_none_taken[order[: len(worth)]] = worth[:, -2]
    return np.asarray(missing_per_kwh - (with_none_taken - with_one_taken) / chunks[:, 0])


def best_offers(gain: Array, chunks: Array) -> Array:
    """Cars by periods: where to offer a chunk. Beyond the last that is likely, wherever anything is gained."""
    order, periods = _most_chunks_first(chunks), gain.shape[1]
    offers, earliest = np.zeros((len(gain), periods + 1), bool), np.zeros(len(gain), int)
    for worth in reversed(list(_worths(gain[order].astype(np.float32), chunks[order].astype(np.float32)))):
        # The worth stays level for as long as waiting loses nothing.
        cars = order[: len(worth)]
        last = periods - (worth >= worth[np.arange(len(cars)), periods - earliest[cars], None]).argmax(axis=1)
        offers[cars, last], earliest[cars] = True, np.minimum(last + 1, periods)
    return np.asarray(offers[:, :-1] | ((np.arange(periods) >= earliest[:, None]) & (gain > 0)))


def _most_chunks_first(chunks: Array) -> Array:
    return np.argsort(-np.count_nonzero(chunks, axis=1), kind="stable")


def _worths(gain: Array, chunks: Array) -> Iterator[Array]:
    """From the last chunk to the first: the worth of it and all later ones, by the number of periods that are left.

    Each has rows only for the cars that may take so many chunks, which come first.
    """
    backwards, worth = np.ascontiguousarray(gain[:, ::-1]), np.zeros((0, gain.shape[1] + 1), gain.dtype)
    for chunk_kwh in chunks.T[::-1]:
        cars, later = np.count_nonzero(chunk_kwh), worth
        worth = np.zeros((cars, later.shape[1]), gain.dtype)
        np.multiply(backwards[:cars], chunk_kwh[:cars, None], out=worth[:, 1:])
        worth[: len(later), 1:] += later[:, :-1]
        yield np.maximum.accumulate(worth, axis=1, out=worth)
