"""The yard's synthetic past, stored as if it had been served, so that there is a month to look at from the start."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from ...clock import HOUR
from ...data import synthetic
from ...domain.prices import Prices
from ..clock import QUARTER, quarter_of
from ..models import Session
from ..store import Store
from . import park

_CAR_KW = 11.0
_MARGIN_SECONDS = HOUR


def store(path: Path, site: str, days: Sequence[date], until: int) -> None:
    """The stays that began on those days, and had ended by then."""
    prices, cars_kwh = synthetic.prices([*days, days[-1] + timedelta(1)]), Counter[int]()
    stays = sorted((each for day in days for each in park.stays(day) if each.end < until), key=lambda each: each.start)
    registers_kwh = [0.0] * len(park.DRIVERS)
    with closing(Store(path)) as database, database.writing():
        for number, stay in enumerate(stays, 1):
            drawn_kwh = _cheapest(stay, prices, cars_kwh)
            first_kwh, energy_kwh = registers_kwh[stay.driver], sum(drawn_kwh.values())
            registers_kwh[stay.driver] += energy_kwh
            cars_kwh.update(drawn_kwh)
            place = f"post-{stay.driver // 2 + 1}", 1 + stay.driver % 2
            session = Session(number, *place, str(number), park.card_of(stay.driver), site, stay.start, stay.end)
            session.is_stopped, session.is_full = True, energy_kwh > stay.need_kwh - 0.01
            session.energy_kwh = session.booked_kwh = energy_kwh
            session.first_register_kwh, session.last_register_kwh = first_kwh, first_kwh + energy_kwh
            session.read_at, session.peak_kw = stay.end, _CAR_KW
            database.save(session)
            for row in drawn_kwh.items():
                database.write("INSERT INTO drawn VALUES (?, ?, ?)", number, *row)
        for row in cars_kwh.items():
            database.write("INSERT INTO quarters (site, quarter, cars_kwh) VALUES (?, ?, ?)", site, *row)


def _cheapest(stay: park.Stay, prices: Prices, others_kwh: Counter[int]) -> dict[int, float]:
    """By quarter-hour. A simple rule stands in for the controller, which would take too long over a month."""
    edges = np.arange(quarter_of(stay.start) + QUARTER, stay.end - _MARGIN_SECONDS, QUARTER)
    drawn_kwh, left_kwh = {}, stay.need_kwh
    for quarter in edges[prices.between(edges).argsort(kind="stable")].tolist():
        limit_kw = park.DIMMED_KW if park.is_dimmed(quarter) else park.LIMIT_KW - park.building_kw(quarter)
        if (kwh := min(left_kwh, _CAR_KW / 4, limit_kw / 4 - others_kwh[quarter])) > 0:
            drawn_kwh[quarter], left_kwh = kwh, left_kwh - kwh
        if not left_kwh:
            break
    return drawn_kwh
