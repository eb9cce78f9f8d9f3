"""The numbers in a case file, and their ranges. `docs/cases.md` explains them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formulation import Array

FORMAT = 3
"""The newest."""
MAX_PERIODS = 3000


class Field(NamedTuple):
    by_period: bool
    lowest: float
    highest: float
    whole: bool = False
    blank: float | None = None
    """What null stands for, where it is allowed."""


CASE_FIELDS = {
    "step_hours": Field(False, 1 / 3600, 24),
    "penalty_per_kwh": Field(False, 0, 1e9),
    "site_limit_kw": Field(False, 0, 1e9),
    "shortfall_price_per_kwh": Field(False, 0, 1e7),
    "price_per_kwh": Field(True, -1e6, 1e6),
    "fee_per_kwh": Field(True, -1e6, 1e6),
    "wear_per_kwh": Field(False, 0, 1e6),
    "bought_kw": Field(True, 0, 1e9),
    "uncontrolled_kw": Field(True, 0, 1e9),
}
VEHICLE_FIELDS = {
    "max_kw": Field(False, 0, 1e6),
    "efficiency": Field(False, 0.01, 1),
    "min_kwh": Field(False, 0, 1e6),
    "max_kwh": Field(False, 0, 1e6),
    "initial_kwh": Field(False, 0, 1e6, blank=np.nan),
    "discharge_kw": Field(False, 0, 1e6, blank=0.0),
    "min_periods": Field(False, 0, MAX_PERIODS, whole=True),
    "drive_kwh": Field(True, 0, 1e6),
    "expected": Field(True, 0, 1),
    "lower": Field(True, 0, 1, whole=True),
    "upper": Field(True, 0, 1, whole=True),
    "available": Field(True, 0, 1),
}
REQUIRED = ("step_hours", "max_kw", "efficiency", "min_kwh", "max_kwh", "drive_kwh")
LIMIT = Field(True, 0, 1e9, blank=np.inf)
RESERVED = {
    *(*CASE_FIELDS, *VEHICLE_FIELDS, "limit_kw", "site_index", "session_site", "weight", "need_kwh", "window_kw"),
    *("vehicle", "period", "site", "scenario", "session"),
}
"""The names that `forecast` may not hold."""
FORECAST_DIMS = ((), ("period",), ("site", "period"))
"""Those of a method's own data that format 2 can hold."""


def continues(periods: int, step_hours: float, market_step_minutes: float) -> Array:
    """1 where a period is in the same market product as the one before. The first product starts with the day."""
    return (np.arange(periods) % round(market_step_minutes / 60 / step_hours) > 0).astype(float)
