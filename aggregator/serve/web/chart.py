"""A site's past and planned power under its limit, and the prices below, as the shapes of a picture."""

from __future__ import annotations

import math
from datetime import datetime
from typing import Any

import numpy as np

from ...formulation import Array
from ..clock import QUARTER, quarter_of
from ..planner.messages import SiteChart
from ..state import ServerState

LEFT, RIGHT = 46, 712
_POWER, _PRICE = (14, 164), (192, 238)
"""The top and bottom of each panel."""


def chart(state: ServerState, site: str, course: SiteChart) -> dict[str, Any]:
    now, quarters = state.clock.now(), course.quarters
    is_past = quarters < quarter_of(now)
    building_kw, cars_kw, would_kw = (
        course.building_kw.copy(),
        course.cars_kw * ~is_past,
        np.full(len(quarters), np.nan),
    )
    for quarter, building, cars_kwh, planned in state.store.rows(
        "SELECT quarter, building_kw, cars_kwh, planned_kw FROM quarters "
        "WHERE site = ? AND quarter >= ? AND quarter < ?",
        *(site, int(quarters[0]), min(quarter_of(now), int(quarters[-1]))),
    ):
        at = (quarter - quarters[0]) // QUARTER
        cars_kw[at], would_kw[at] = 4 * cars_kwh, planned
        building_kw[at] = building_kw[at] if building is None else building
    total_kw, limit_kw = building_kw + cars_kw, np.where(np.isinf(course.limit_kw), np.nan, course.limit_kw)
    power, price = (
        _Scale(np.concatenate([total_kw, building_kw, limit_kw]), *_POWER),
        _Scale(course.price_per_kwh, *_PRICE),
    )
    x = np.linspace(LEFT, RIGHT, len(quarters) + 1).round(1)
    hours = (datetime.fromtimestamp(each, state.layout.zone) for each in quarters.tolist())
    return {
        "building": _band(x, power.y(0 * building_kw), power.y(building_kw)),
        "drawn": _band(x, power.y(building_kw), power.y(building_kw + cars_kw * is_past)),
        "planned": _band(x, power.y(building_kw), power.y(building_kw + cars_kw * ~is_past)),
        "would": _line(x, power.y(building_kw + would_kw)) if state.request.observe else "",
        "limit": _line(x, power.y(limit_kw)),
        "price": _line(x, price.y(course.price_per_kwh)),
        "ticks": [*power.ticks(4), *(price.ticks(2) if np.isfinite(course.price_per_kwh).any() else ())],
        "hours": [(x[at], f"{each:%H:%M}") for at, each in enumerate(hours) if each.hour % 6 == 0 and not each.minute],
        "now": round(float(np.interp(now, quarters, x[:-1])), 1),
        "currency": course.currency,
    }


class _Scale:
    def __init__(self, values: Array, top: int, bottom: int) -> None:
        known = values[np.isfinite(values)]
        self._low, self._top, self._bottom = float(known.min(initial=0)), top, bottom
        self._high = 1.05 * float(known.max(initial=0)) or 1.0

    def y(self, values: Array) -> Array:
        return np.asarray(np.interp(values, [self._low, self._high], [self._bottom, self._top]).round(1))

    def ticks(self, count: int) -> list[tuple[float, str]]:
        rough = (self._high - self._low) / (count + 0.5)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(each * decade for each in (1, 2, 5, 10) if each * decade >= rough)
        values = np.arange(math.ceil(self._low / step), self._high / step) * step
        return [(y, f"{value:zg}") for y, value in zip(self.y(values).tolist(), values, strict=True)]


def _line(x: Array, y: Array) -> str:
    """In steps, with a gap where it is not known."""
    parts, before = [], math.nan
    for left, right, level in zip(x.tolist(), x[1:].tolist(), y.tolist(), strict=False):
        if not math.isnan(level):
            parts.append(f"M{left} {level}H{right}" if math.isnan(before) else f"V{level}H{right}")
        before = level
    return "".join(parts)


def _band(x: Array, lower: Array, upper: Array) -> str:
    bars = zip(x.tolist(), x[1:].tolist(), lower.tolist(), upper.tolist(), strict=False)
    return "".join(f"M{left} {low}V{high}H{right}V{low}Z" for left, right, low, high in bars if low != high)
