"""Which days are alike, for prices and for drivers."""

from __future__ import annotations

from collections.abc import Container, Sequence
from datetime import date

import numpy as np

from ..clock import public_holidays
from ..formulation import Array

_SATURDAY, _SUNDAY = 5, 6


def likeness(days: Sequence[date], to: date, country: str | None, same_kind: float, other_kind: float) -> Array:
    """1 for the same weekday, and less for another working day, or another day off. A public holiday is a Sunday."""
    holidays: Container[date] = () if country is None else public_holidays(country)
    *weekdays, wanted = (_SUNDAY if day in holidays else day.weekday() for day in (*days, to))
    is_same, is_off = np.equal(weekdays, wanted), np.greater_equal(weekdays, _SATURDAY)
    return np.where(is_same, 1.0, np.where(is_off == (wanted >= _SATURDAY), same_kind, other_kind))


def is_day_off(days: Array, country: str | None) -> Array:
    """Of days since 1970."""
    is_off = (days + 3) % 7 >= _SATURDAY
    if country is None:
        return np.asarray(is_off)
    distinct = np.unique(days)
    is_holiday = [day in public_holidays(country) for day in distinct.astype("M8[D]").tolist()]
    return np.asarray(is_off | np.isin(days, distinct[np.array(is_holiday, bool)]))
