"""Intervals and groups as arrays of positions."""

from __future__ import annotations

import numpy as np

from ..formulation import Array


def ragged(first: Array, stop: Array) -> tuple[Array, Array]:
    """Every place that some intervals cover: the interval's position, and the place."""
    lengths = stop - first
    rows = np.repeat(np.arange(len(first)), lengths)
    return rows, (stop - lengths.cumsum())[rows] + np.arange(len(rows))


def members(labels: Array) -> list[Array]:
    """The positions that have each label."""
    order = labels.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
