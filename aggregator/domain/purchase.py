"""What was bought ahead."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formulation import Array


class Purchase(NamedTuple):
    edges: Array
    """The start of each period and the end of the last, in seconds since 1970."""
    power_kw: Array
    """A sale is negative."""

    def during(self, edges: Array) -> Array:
        """At the start of each of those periods; NaN after its own last."""
        return np.asarray(np.append(self.power_kw, np.nan)[np.searchsorted(self.edges, edges[:-1], "right") - 1])
