"""Plain load management, which is what a site would buy instead: a fixed cap on its import, shared evenly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..controller.even_shares import Visits, replayed
from ..controller.limits import DRAWING
from ..forecasting.caps import ceilings_kw
from ..formulation import Array
from ..settings import Settings
from .baselines import Baselines
from .settlement import standing
from .simulator import Flows

_HEIGHTS = np.linspace(0, 1, 24) ** 2


class Capped(NamedTuple):
    cap_kw: float | None
    """None where there are only limits. Several sites' caps rise together, and this is their sum."""
    missing_share: float
    bill: float
    """With what is missing counted, as in a method's saving."""
    flows: Flows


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
        return self._under(_HEIGHTS if self._sites_with_peaks else _HEIGHTS[-1:])

    def at_equal_service(self, missing_share: float) -> dict[str, Any]:
        """The totals under the cheapest cap that leaves no more missing; or else under the one that serves best."""
        baselines, tried = self.baselines, self.curve
        missing_share = max(missing_share, min(each.missing_share for each in tried))
        if first := next(place for place, each in enumerate(tried) if each.missing_share <= missing_share):
            tried = tried + self._under(np.linspace(_HEIGHTS[first - 1], _HEIGHTS[first], len(_HEIGHTS)))
        best = min((each for each in tried if each.missing_share <= missing_share), key=lambda each: each.bill)
        cost = baselines.cost(best.flows)
        return {
            "cap_kw": best.cap_kw,
            "market_cost": float(cost.sum()),
            "missing_kwh": float(best.flows.missing_kwh.sum()),
            "missing_share": best.missing_share,
            **baselines.account.summary(best.flows),
            **standing(baselines, {"market_cost": cost, "spread_cost": 0 * cost}, best.flows),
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
        sessions, limits, (sites, periods) = truth.sessions, truth.limits, truth.building_kw.shape
        floor_kw = truth.network(self.settings).connectors.floor_kw[truth.as_told(self.settings).connector]
        visits = Visits(sessions.first, sessions.stop, sessions.need_kwh, sessions.max_kw, floor_kw, truth.site % sites)
        weights = [limits.weights.toarray() if len(limits) else np.zeros((len(floor_kw), 0))]
        room, caps_kw = [np.tile(limits.capacity[DRAWING], (len(heights), 1, 1))], np.zeros(len(heights))
        for site in self._sites_with_peaks:
            own, building_kw = Visits(*(each[truth.site == site] for each in visits)), truth.building_kw[site]
            own_kw, import_kw = ceilings_kw(own, building_kw, truth.rates[site], truth.step_hours, heights)
            caps_kw += own_kw
            weights.append((truth.site == site)[:, None])
            room.append((import_kw - building_kw)[:, None])

        def capped(cap_kw: float, drawn_kwh: Array, missing_kwh: Array) -> Capped:
            flows = Flows(drawn_kwh, 0 * drawn_kwh, np.bincount(sessions.stop - 1, missing_kwh, periods))
            share = float(missing_kwh.sum() / max(sessions.need_kwh.sum(), 1e-9))
            bill = float(baselines.judged(baselines.cost(flows), flows).sum())
            return Capped(cap_kw if self._sites_with_peaks else None, share, bill, flows)

        found = replayed(visits, np.hstack(weights), np.hstack(room), sites, truth.step_hours)
        return list(map(capped, caps_kw.tolist(), *found))
