"""The periods from a snapshot on."""

from __future__ import annotations

import numpy as np

from ..clock import DAY, MAX_RECORD_DAYS
from ..errors import InputError
from ..formulation import Array
from .snapshot import Snapshot

MAX_CELLS = 20_000_000
"""Cars times periods."""
_MOST_CUTS = 100


def edges_from(snapshot: Snapshot, leaves: Array, longest_seconds: int | None, *, has_limits: bool) -> Array:
    """The purchase's periods from now, or else the snapshot's own, continued until the last car `leaves`.

    A limit holds at every moment. Under one, a period also ends where a car leaves, and where a reserve or a limit from
    outside changes.
    """
    now, length = snapshot.now, snapshot.period_seconds
    known = now - now % length + np.array([0, length]) if snapshot.purchase is None else snapshot.purchase.edges
    length, last = int(known[-1] - known[-2]), max(leaves.max(initial=now), min(known[-1], now + MAX_RECORD_DAYS * DAY))
    edges = np.concatenate([[now], known[known > now], np.arange(known[-1] + length, last + length, length)])
    if longest_seconds is not None and np.diff(edges).max() > longest_seconds:
        edges = np.union1d(edges, np.arange(now - now % longest_seconds + longest_seconds, edges[-1], longest_seconds))
    edges = edges[: np.searchsorted(edges, last) + 1]
    if has_limits:
        changing = (*snapshot.reserved.values(), *snapshot.outside_kw.values())
        cuts = np.array([start for each in changing for start in each.starts], np.int64)
        # Among too many departures, a car's power instead counts for the whole of its last period.
        cuts = np.append(cuts, leaves) if len(set(leaves.tolist()) - set(edges.tolist())) <= _MOST_CUTS else cuts
        edges = np.union1d(edges, cuts[(now < cuts) & (cuts < edges[-1])])
    if len(edges) * len(leaves) > MAX_CELLS:
        raise InputError(
            f"The run is past the limit of {MAX_CELLS:,} car-periods. Give a purchase with longer periods."
        )
    return edges
