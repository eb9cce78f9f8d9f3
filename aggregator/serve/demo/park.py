"""A synthetic yard: vans that stay the night, commuters who stay the day, and a building with a roof."""

from __future__ import annotations

import math
from datetime import date, datetime, timedelta
from random import Random
from typing import NamedTuple

from ...clock import HOUR, instant
from ...data.synthetic import ZONE

DRIVERS = ["Van 1", "Van 2", "Van 3", "Van 4", "Van 5", "Ana", "Ben", "Carla", "Dani", "Elif"]
"""Each has a socket of their own, two to a post."""
LIMIT_KW, FEE = 62, 0.04
DIMMED_KW, _DIMMED_HOUR = 25, 18


class Stay(NamedTuple):
    driver: int
    start: int
    end: int
    need_kwh: float


def card_of(driver: int) -> str:
    return f"DEMO{driver + 1:02}"


def stays(day: date) -> list[Stay]:
    """Those that begin on that day."""
    random, found = Random(day.toordinal()), []
    for driver, name in enumerate(DRIVERS):
        comes, leaves, kwh = (17.3, 31.2, 32) if name.startswith("Van") else (8.3, 18.2, 18)
        start, end = (instant(day, ZONE) + int((hour + random.uniform(-0.7, 0.7)) * HOUR) for hour in (comes, leaves))
        found.append(Stay(driver, start, end, round(kwh * random.uniform(0.7, 1.3), 1)))
    return found


def days(first: date, count: int) -> list[date]:
    return [first + timedelta(ahead) for ahead in range(count)]


def is_dimmed(moment: int) -> bool:
    """By the synthetic grid operator, once a day."""
    return datetime.fromtimestamp(moment, ZONE).hour == _DIMMED_HOUR


def building_kw(moment: int) -> float:
    local = datetime.fromtimestamp(moment, ZONE)
    hour = local.hour + local.minute // 15 / 4
    roof_kw = 34 * Random(local.toordinal()).uniform(0.7, 1) * max(math.sin((hour - 8) / 11 * math.pi), 0) ** 2
    return round(7 + 11 * math.exp(-(((hour - 13.5) / 6) ** 4)) - roof_kw * (8 < hour < 19), 1)
