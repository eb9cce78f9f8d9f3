"""What a missing kWh must be worth for the share that was asked to go missing, and no more."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ..clock import DAY, HOUR
from ..controller import Cars
from ..controller.cars import QUARTERS
from ..controller.cheapest import in_order
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE
from .beliefs import Beliefs, Told, planned_kwh
from .caps import Caps
from .habits import Habits

_STEP = 900
_MULTIPLES = np.geomspace(1.5, 150, 17).tolist()  # of the usual price: the worths that are tried
_MOST_SESSIONS, _BATCH = 1500, 100
_PAST_DAYS = 56
_USUAL_SHARE, _USUAL_SESSIONS = 0.021, 50
"""What usually goes missing at the default worth; and for how many sessions that counts, since a few prove little."""
_MAKING_UP_DAYS, _UNDER_CAPS_DAYS = 14, 56  # a cap that is raised in haste is paid for all month
_LEAST_AIM, _MOST_AIM = 0.2, 1.5  # of the share that was asked
_Batch: TypeAlias = tuple[Cars, Array, Array, Array]
"""Cars; by quarter-hour their prices, and whether each is still there; and their needs."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Recent sessions, each charged as if the controller had known only the others; and under the sites' caps.

    How much goes missing depends on how far prices swing. So all sessions meet the latest prices, over and over.
    """

    beliefs: Beliefs
    edges: Array
    import_per_kwh: Array
    """Vehicles' sites by the quarter-hours of `edges`."""
    site: Array
    """By vehicle."""
    caps: Mapping[int, Caps]
    _sessions: dict[Told, list[_Batch]] = field(default_factory=dict)
    _shares: dict[tuple[Told, float], float] = field(default_factory=dict)

    def multiple_for(self, told: Told, share: float) -> float:
        """The missing price, in usual prices, at which that share of the energy would have gone missing."""
        if told not in self._sessions:
            self._sessions[told] = list(self._batches(told))
        enough = bisect_left(
            _MULTIPLES, True, 1, len(_MULTIPLES) - 1, key=lambda each: self._share(told, each) <= share
        )
        around = _MULTIPLES[enough], _MULTIPLES[enough - 1]
        return float(np.interp(share, [self._share(told, each) for each in around], around))

    def _share(self, told: Told, multiple: float) -> float:
        """What goes missing by waiting, and by holding the peaks down."""
        if (told, multiple) not in self._shares:
            level, missing_kwh, needed_kwh = self.beliefs.level, 0.0, 1e-9
            worth = level.times(multiple)
            for cars, price, is_there, need_kwh in self._sessions[told]:
                offered_kwh = planned_kwh(replace(cars, missing_per_kwh=np.full(len(cars), worth)), price) * is_there
                missing_kwh += (need_kwh - in_order(offered_kwh, need_kwh).sum(axis=1)).sum()
                needed_kwh += need_kwh.sum()
            capped_kwh = sum(
                each.at(level.loss_per_kwh(worth))[0] - each.missing_kwh[-1] for each in self.caps.values()
            )
            daily_kwh = _daily_kwh(self.beliefs.habits, int(self.edges[-1]) - DAY)
            usual = _USUAL_SHARE * (MISSING_PRICE_MULTIPLE / multiple) ** 2
            trust = 1 - _USUAL_SESSIONS / (_USUAL_SESSIONS + sum(len(cars) for cars, *_ in self._sessions[told]))
            waiting = trust * missing_kwh / needed_kwh + (1 - trust) * usual
            self._shares[told, multiple] = waiting + capped_kwh / daily_kwh
        return self._shares[told, multiple]

    def _batches(self, told: Told) -> Iterator[_Batch]:
        habits = self.beliefs.habits
        sessions = habits.sessions
        rows = np.flatnonzero(sessions.start >= self.edges[-1] - _PAST_DAYS * DAY)
        rows = rows[np.linspace(0, len(rows), min(len(rows), _MOST_SESSIONS), endpoint=False).astype(int)]
        for batch in np.array_split(rows, len(rows) // _BATCH + 1) if len(rows) else []:
            vehicle, start, end = sessions.vehicle[batch], sessions.start[batch], sessions.end[batch]
            max_kw, stay = habits.max_kw[vehicle], np.rint((end - start) / _STEP).clip(1, None)
            need_kwh = np.minimum(habits.need_kwh(batch), max_kw / 4 * np.minimum(stay, QUARTERS))
            said_hours = np.nan_to_num(np.maximum(sessions.stated_ends(batch) - start, _STEP) / HOUR, nan=np.inf)
            hours_left = {"real": stay / 4, "stated": said_hours, "unknown": np.inf}
            cars = Cars.of(need_kwh if told.need else np.full(len(batch), np.inf), max_kw, hours_left[told.departure])
            first = (start + _STEP // 2 - self.edges[0]) // _STEP
            quarter = (first[:, None] + np.arange(QUARTERS)) % (len(self.edges) - 1)
            cars = self.beliefs.about(cars, vehicle, start, start, np.full(len(batch), told.departure == "stated"))
            yield (
                cars,
                self.import_per_kwh[self.site[vehicle, None], quarter],
                np.arange(QUARTERS) < stay[:, None],
                need_kwh,
            )


def corrected(share: float, habits: Habits, now: int, *, has_caps: bool) -> float:
    """The share to aim at, to make up for what has gone missing lately, as far as the meters show it.

    Of a car that left before it was full, they show only that. It counts with what such cars usually want more.
    """
    sessions = habits.sessions
    is_short = (habits.lacked_kwh > 0) & (sessions.end > now - _PAST_DAYS * DAY)
    if not is_short.any():
        return share
    rows = np.flatnonzero(sessions.end >= sessions.end[is_short].min())
    owed_kwh = habits.lacked_kwh[rows].sum() - share * (sessions.amount + habits.lacked_kwh)[rows].sum()
    aim = share - owed_kwh / ((_UNDER_CAPS_DAYS if has_caps else _MAKING_UP_DAYS) * _daily_kwh(habits, now))
    return float(np.clip(aim, _LEAST_AIM * share, _MOST_AIM * share))


def _daily_kwh(habits: Habits, now: int) -> float:
    sessions = habits.sessions
    is_recent = sessions.start >= now - _PAST_DAYS * DAY
    days = (now - sessions.start[is_recent].min(initial=now)) // DAY + 1
    return float(max(sessions.amount[is_recent].sum() / days, 1e-9))
