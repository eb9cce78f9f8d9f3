"""Many sessions side by side, and their cheapest periods where the prices are only an outlook."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formulation import Array

_BLOCK_CELLS = 100_000  # they fit the processor's cache
_MOST_HALVINGS = 15


class Block(NamedTuple):
    """Sessions of like length, side by side from their first periods."""

    rows: Array
    period: Array
    """Sessions by places. Beyond a session's end, its last period repeats."""
    inside: Array


def blocks(first: Array, stop: Array) -> Iterator[Block]:
    order = np.argsort(stop - first, kind="stable")
    lengths, begin = (stop - first)[order], 0
    while begin < len(order):
        longest = int(1.4 * lengths[begin]) + 8
        end = min(int(np.searchsorted(lengths, longest, "right")), begin + _BLOCK_CELLS // longest + 1)
        rows, places = order[begin:end], np.arange(lengths[end - 1])
        period = first[rows, None] + places
        yield Block(rows, np.minimum(period, stop[rows, None] - 1), period < stop[rows, None])
        begin = end


def likely_cheapest(price: Array, room_kwh: Array, need_kwh: Array, blur: float) -> tuple[Array, Array]:
    """The cheapest places, where prices within `blur` of each other may yet swap. Also each row's marginal price.

    A place is used in full well below the marginal price, not at all well above it, and in part near it.
    """
    blur = max(blur, 1e-4 * float(np.ptp(price)), 1e-9)
    scaled, room = ((price - price.min()) / blur).astype(np.float32), room_kwh.astype(np.float32)
    low, width = scaled.min(axis=1), np.ptp(scaled, axis=1) + np.float32(1.01)
    share = np.empty_like(scaled)

    def used(level: Array) -> Array:
        return np.asarray(np.clip(np.subtract(level[:, None], scaled, out=share), 0, 1, out=share))

    for _ in range(min(int(np.log2(width.max())) + 3, _MOST_HALVINGS)):
        width /= 2
        low += width * (np.einsum("ij,ij->i", used(low + width), room) < need_kwh)
    below_kwh = used(low) * room_kwh
    step_kwh = used(low + width) * room_kwh - below_kwh
    part = np.clip((need_kwh - below_kwh.sum(axis=1)) / np.maximum(step_kwh.sum(axis=1), 1e-30), 0, 1)
    return below_kwh + part[:, None] * step_kwh, price.min() + blur * (low + part * width - 0.5)
