"""The peak that a site will need anyway. Early in a month, the peak so far is far below it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..clock import DAY, HOUR
from ..controller import Horizon, Limits, Meters, PeakPrice, Terms
from ..controller.hindsight import hindsight
from ..controller.stays import Stays, promise_price
from ..domain.bill import peak_kw
from ..domain.prices import Prices
from ..domain.site import Site
from ..domain.tariff import Peak
from ..formulation import Array
from .habits import Habits

_PAST_DAYS = 28
_MOST_SESSIONS = 3000
_SHARE = 0.92
"""Of hindsight's peak. `docs/bill.md` says how it was chosen."""


def needed_peaks_kw(site: Site, habits: Habits, is_there: Array, prices: Prices | None, until: int) -> Array:
    """For each of the site's peak charges, from what hindsight needed in the last weeks, hour by hour.

    `is_there` says which of the history's vehicles are at the site.
    """
    sessions = habits.sessions
    rows = np.flatnonzero(is_there[sessions.vehicle] & (sessions.start >= until - _PAST_DAYS * DAY))
    if not len(rows):
        return np.zeros(len(site.tariff.peaks))
    stride = len(rows) // _MOST_SESSIONS + 1
    rows, edges = rows[::stride], np.arange(until - _PAST_DAYS * DAY, until + 1, HOUR)
    price = np.zeros(len(edges) - 1) if prices is None else prices.between(edges)
    hourly = replace(
        site.tariff, peaks=tuple(replace(each, minutes=max(each.minutes, 60)) for each in site.tariff.peaks)
    )
    rates = hourly.rates(edges, site.zone, filled(price), strict=False)
    building_kw = filled(site.known_load_kw(edges))
    peaks = tuple(in_hindsight(0, peak) for peak in rates.peaks)
    # The second row is for cars at no site.
    imported, exported, load_kw = np.tile(
        np.array([rates.import_per_kwh, rates.export_per_kwh, building_kw])[:, None], (2, 1)
    )
    horizon = Horizon(edges, np.full(len(price), np.nan), Meters(imported, exported, load_kw, peaks))
    arrives, leaves = ((each[rows] - edges[0]) / HOUR for each in (sessions.start, sessions.end))
    stays = Stays.of(
        stride * habits.need_kwh(rows),
        max_kw=stride * habits.max_kw[sessions.vehicle[rows]],
        arrives_hours=arrives,
        leaves_hours=leaves,
        site=0,
        missing_per_kwh=promise_price(horizon),
    )
    charged_kwh = hindsight(stays, horizon, Limits.of([], len(rows), len(price), 1), Terms()).charged_kwh[0]
    import_kw = np.maximum(building_kw + charged_kwh, 0)
    return np.array([_SHARE * np.nan_to_num(peak_kw(import_kw, rates.hours, peak)).max() for peak in rates.peaks])


def in_hindsight(site: int, peak: Peak) -> PeakPrice:
    """Pro rata, and with nothing paid for yet."""
    return PeakPrice(site, peak, peak.charge.price_per_kw * peak.share, np.zeros((len(peak.labels), 0)))


def filled(values: Array) -> Array:
    is_known = ~np.isnan(values)
    return np.where(is_known, values, values[is_known].mean() if is_known.any() else 0.0)
