"""Plain load management, which is what a site would buy instead: a fixed cap on its import, shared evenly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..controller.even_shares import Visits, replayed
from ..controller.limits import DRAWING
from ..forecasting.caps import HEIGHTS, ceilings_kw
from ..formulation import Array
from ..settings import Settings
from .baselines import Baselines
from .settlement import standing
from .simulator import Flows

_MOST_CELLS = 10_000_000  # of the caps that are replayed at once: by site or limit, and by period
_FEW_LIMITS = 32  # for which a dense table is the quicker


class Capped(NamedTuple):
    cap_kw: float | None
    """None where there are only limits. Several sites' caps rise together, and this is their sum."""
    missing_share: float
    bill: float
    """With what is missing counted, as in a method's saving."""
    height: float
    """From 0, for the buildings' own peaks, to 1 for those on arrival."""


@dataclass(frozen=True, eq=False)
class Plain:
    baselines: Baselines
    settings: Settings

    @property
    def applies(self) -> bool:
        truth = self.baselines.truth
        return bool(len(truth.sessions.first) and (len(truth.limits) or self._sites_with_peaks))

    @cached_property
    def curve(self) -> list[Capped]:
        """From the lowest cap to the highest."""
        return self._under(HEIGHTS if self._sites_with_peaks else HEIGHTS[-1:])

    def at_equal_service(self, missing_share: float) -> dict[str, Any]:
        """The totals under the cheapest cap that leaves no more missing; or else under the one that serves best."""
        baselines, tried = self.baselines, self.curve
        missing_share = max(missing_share, min(each.missing_share for each in tried))
        if first := next(place for place, each in enumerate(tried) if each.missing_share <= missing_share):
            tried = tried + self._under(np.linspace(HEIGHTS[first - 1], HEIGHTS[first], len(HEIGHTS)))
        best = min((each for each in tried if each.missing_share <= missing_share), key=lambda each: each.bill)
        _, flows = next(self._replayed(np.array([best.height])))
        cost = baselines.cost(flows)
        return {
            "cap_kw": best.cap_kw,
            "market_cost": float(cost.sum()),
            "missing_kwh": float(flows.missing_kwh.sum()),
            "missing_share": best.missing_share,
            **baselines.account.summary(flows),
            **standing(baselines, {"market_cost": cost, "spread_cost": 0 * cost}, flows),
            "curve": [
                {"cap_kw": each.cap_kw, "missing_share": each.missing_share, "bill": each.bill} for each in self.curve
            ],
        }

    @cached_property
    def _sites_with_peaks(self) -> list[int]:
        truth = self.baselines.truth
        return [row for row, rates in enumerate(truth.rates[:-1]) if rates.peaks and (truth.site == row).any()]

    def _under(self, heights: Array) -> list[Capped]:
        baselines, truth = self.baselines, self.baselines.truth
        at_once = max(_MOST_CELLS // (truth.building_kw.size + truth.limits.capacity[DRAWING].size), 1)
        found = chain.from_iterable(map(self._replayed, np.array_split(heights, -(-len(heights) // at_once))))
        return [
            Capped(
                cap_kw if self._sites_with_peaks else None,
                float(flows.missing_kwh.sum() / max(truth.sessions.need_kwh.sum(), 1e-9)),
                float(baselines.judged(baselines.cost(flows), flows).sum()),
                height,
            )
            for height, (cap_kw, flows) in zip(heights.tolist(), found, strict=True)
        ]

    def _replayed(self, heights: Array) -> Iterator[tuple[float, Flows]]:
        """For each height, the sum of the caps, and what the cars then get."""
        truth, capped = self.baselines.truth, self._sites_with_peaks
        sessions, limits, (sites, periods) = truth.sessions, truth.limits, truth.building_kw.shape
        floor_kw = truth.network(self.settings).connectors.floor_kw[truth.as_told(self.settings).connector]
        visits = Visits(sessions.first, sessions.stop, sessions.need_kwh, sessions.max_kw, floor_kw, truth.site % sites)
        room, caps_kw = [np.tile(limits.capacity[DRAWING], (len(heights), 1, 1))], np.zeros(len(heights))
        for site in capped:
            own, building_kw = Visits(*(each[truth.site == site] for each in visits)), truth.building_kw[site]
            own_kw, import_kw = ceilings_kw(own, building_kw, truth.rates[site], truth.step_hours, heights)
            caps_kw += own_kw
            room.append((import_kw - building_kw)[:, None])
        at_site = scipy.sparse.eye_array(sites, format="csr")[visits.site][:, capped]
        weights = scipy.sparse.hstack([limits.weights, at_site], format="csr") if len(limits) else at_site
        weights = weights.toarray() if weights.shape[1] <= _FEW_LIMITS else weights
        found = replayed(visits, weights, np.hstack(room), sites, truth.step_hours)
        for cap_kw, drawn_kwh, missing_kwh in zip(caps_kw.tolist(), *found, strict=True):
            yield cap_kw, Flows(drawn_kwh, 0 * drawn_kwh, np.bincount(sessions.stop - 1, missing_kwh, periods))
