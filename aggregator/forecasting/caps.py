"""What a lower peak costs in service, where drivers say too little to plan by: recent weeks, under a range of caps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, QUARTER_HOUR
from ..controller.contention import chance_of_leaving_short
from ..controller.even_shares import Visits, replayed
from ..domain.bill import bill_of, peak_kw
from ..domain.site import Site
from ..domain.tariff import Rates
from ..formulation import Array
from .habits import Habits
from .peaks import filled

_PAST_DAYS = 28
_FEWEST_SESSIONS = 100
_NEAR = 0.8  # of the best cap: even a billing period's last days get so much
_AHEAD = 2  # halves of the rehearsed weeks, from their middle to that of the month ahead
_MOST_GROWTH = 1.5
_DAY_QUARTERS = DAY // QUARTER_HOUR
_CAPS = 24
HEIGHTS = np.linspace(0, 1, _CAPS) ** 2
_HOURS = QUARTER_HOUR / HOUR


class Caps(NamedTuple):
    """By cap, from the lowest to one that holds no car back. Amounts are for a day."""

    missing_kwh: Array
    peak_cost: Array
    peaks_kw: Array
    """By cap and charge."""

    def peak_to_count_on_kw(self, loss_per_kwh: float, charge: int, share_left: float) -> float:
        """A higher peak costs its whole price, and serves only the share of the billing period that is left."""
        for_the_rest_kw, for_all_kw = (self.at(loss_per_kwh * each)[1][charge] for each in (share_left, 1))
        return float(max(for_the_rest_kw, _NEAR * for_all_kw))

    def at(self, loss_per_kwh: float) -> tuple[float, Array]:
        """What is missing, and the peaks, at the cap where one more kW is just worth its price."""
        per_kwh = np.diff(self.peak_cost) / np.maximum(-np.diff(self.missing_kwh), 1e-9)
        between = np.arange(len(per_kwh)) + 0.5
        place = np.interp(np.log(loss_per_kwh), np.log(np.maximum.accumulate(per_kwh).clip(1e-9)), between, 0, _CAPS)
        weights = np.maximum(1 - np.abs(np.arange(_CAPS) - min(place, _CAPS - 1)), 0)
        return float(weights @ self.missing_kwh), weights @ self.peaks_kw


def rehearsed_caps(site: Site, habits: Habits, is_there: Array, until: int) -> Caps | None:
    """`is_there` says which of the history's vehicles are at the site."""
    sessions = habits.sessions
    rows = np.flatnonzero(is_there[sessions.vehicle] & (sessions.start >= until - _PAST_DAYS * DAY))
    if len(rows) < _FEWEST_SESSIONS:
        return None
    days = int(until - sessions.start[rows].min()) // DAY + 1
    edges = np.arange(until - days * DAY, until + 1, QUARTER_HOUR)
    first, stop = (
        np.rint((each[rows] - edges[0]) / QUARTER_HOUR).astype(int) for each in (sessions.start, sessions.end)
    )
    vehicle, arrived, stop = sessions.vehicle[rows], sessions.start[rows], np.maximum(stop, first + 1)
    max_kw, nothing = habits.max_kw[vehicle], np.zeros(len(rows))
    need_kwh = np.minimum(habits.need_kwh(rows), max_kw * _HOURS * (stop - first))
    beliefs = habits.staying(vehicle, arrived, arrived), habits.wanting(vehicle, arrived, nothing)
    # Halfway from even shares to the controller's own, since its cars also wait for prices, and crowd the cap later.
    urgency = np.sqrt(chance_of_leaving_short(*beliefs, max_kw, _DAY_QUARTERS))
    growth = _growth(vehicle, arrived, until)
    visits = Visits(first, stop, growth * need_kwh, growth * max_kw, nothing, nothing.astype(int))
    rates, building_kw = site.rates(edges, np.zeros(len(edges) - 1), strict=False), filled(site.known_load_kw(edges))
    limit_kw = site.import_limit_kw(edges, strict=False)
    room_kw = np.minimum(limit_kw, ceilings_kw(visits, building_kw, rates, _HOURS, HEIGHTS)[1]) - building_kw
    drawn_kwh, missing_kwh = replayed(visits, np.ones((len(rows), 1)), room_kw[:, None], 1, _HOURS, urgency)
    imports_kw = np.maximum(building_kw + drawn_kwh[:, 0] / _HOURS, 0)
    return Caps(
        missing_kwh.sum(axis=1) / days,
        np.array([bill_of(each, rates).peak for each in imports_kw]) / days,
        np.array([[np.nan_to_num(peak_kw(kw, rates.hours, each)).max() for each in rates.peaks] for kw in imports_kw]),
    )


def _growth(vehicle: Array, arrived: Array, until: int) -> float:
    """From those sessions to the weeks ahead, by the drivers who joined in their second half, less those who left.

    The trend of the energy would take every holiday for growth.
    """
    is_late = arrived >= (arrived.min() + until) / 2
    joined, left = (np.isin(vehicle[half], vehicle[~half], invert=True).sum() for half in (is_late, ~is_late))
    return float(np.clip(1 + _AHEAD * (joined - left) / (len(vehicle) / 2), 1, _MOST_GROWTH))


def ceilings_kw(visits: Visits, building_kw: Array, rates: Rates, hours: float, heights: Array) -> tuple[Array, Array]:
    """Caps, and the import that each allows by period. Height 0 is the building's peak, and 1 that on arrival.

    A cap is on the import as the peak charges weigh it, so it does not hold at hours that they leave out.
    """
    weight = np.max([each.weight[each.interval] for each in rates.peaks] or [0 * building_kw], axis=0)
    steps_kw = np.zeros(len(building_kw) + 1)
    ends = np.minimum(visits.first + np.ceil(visits.need_kwh / visits.max_kw / hours - 1e-9).astype(int), len(weight))
    np.add.at(steps_kw, visits.first, visits.max_kw)
    np.add.at(steps_kw, ends, -visits.max_kw)
    alone_kw, most_kw = (max((weight * (building_kw + each)).max(), 0) for each in (0, steps_kw.cumsum()[:-1]))
    caps_kw = alone_kw + (most_kw - alone_kw) * heights
    return caps_kw, np.where(weight > 0, caps_kw[:, None] / np.maximum(weight, 1e-9), np.inf)
