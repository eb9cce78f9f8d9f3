"""The cars that are yet to come: those that came on recent like days, in groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..clock import DAY, HOUR
from ..controller import Arrivals, Observation
from ..controller.balancing import TURNOVER_HOURS
from ..controller.stays import planned_hours
from ..formulation import Array
from .forecast import Outlook
from .like_days import like_days

# `docs/controller.md` says how these were chosen.
_ARRIVING_HOURS = 2
_LEAST_SHARE = 0.01
_STAYING_HOURS = (5, 16)  # part the short stays from the day's or the night's, and those from the long ones


@dataclass(frozen=True, eq=False)
class ArrivalForecast:
    """Past sessions, moved onto the coming days and sorted by their arrival."""

    start: Array
    group: Array
    amounts: Array
    """Rows to add up by group, each weighted by its day: need, rating, and the need times the start and the end."""
    day_cell: Array
    """Its past day, and its site's row."""
    need_kwh: Array
    group_site: Array
    sites: int

    @classmethod
    def of(cls, outlooks: Sequence[Outlook], country: str | None) -> ArrivalForecast:
        """Each outlook is of one of the days."""
        parts = np.concatenate([_moved(each, country) for each in outlooks], axis=1)
        start, end, need_kwh, max_kw, weight, site, age = parts[:, parts[0].argsort(kind="stable")]
        stay = np.searchsorted(_STAYING_HOURS, (end - start) / HOUR)
        keys = (start // (_ARRIVING_HOURS * HOUR) * 4 + stay) * (site.max(initial=0) + 1) + site
        _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
        sites, amounts = len(outlooks[0].grid.sites) + 1, weight * [need_kwh, max_kw, need_kwh * start, need_kwh * end]
        return cls(start, group, amounts, (age * sites + site).astype(int), need_kwh, site[firsts].astype(int), sites)

    def after(self, now: int, until: int) -> Arrivals:
        rows = slice(*np.searchsorted(self.start, [now + 1, min(until, now + DAY)]))
        sums = np.array([np.bincount(self.group[rows], each, len(self.group_site)) for each in self.amounts[:, rows]])
        # The smallest groups would be most of the model. The others stand for them.
        site_kwh = np.bincount(self.group_site, sums[0], self.sites)[self.group_site]
        is_kept = sums[0] > _LEAST_SHARE * site_kwh + 1e-6
        kept, kept_kwh = np.flatnonzero(is_kept), np.bincount(self.group_site, sums[0] * is_kept, self.sites)
        sums = sums * site_kwh / np.maximum(kept_kwh[self.group_site], 1e-9)
        (need_kwh, max_kw, start, end), site = sums[:, kept], self.group_site[kept]
        spread = self._upward_spread(rows)[site]
        arrives_hours, leaves_hours = (np.rint((each / need_kwh - now) / 900).clip(1) / 4 for each in (start, end))
        leaves_hours = np.maximum(leaves_hours, arrives_hours + np.ceil(4 * need_kwh / max_kw) / 4)
        return Arrivals(
            np.where(site == self.sites - 1, -1, site),
            arrives_hours,
            leaves_hours,
            max_kw,
            need_kwh,
            spread,
            np.ones(len(site), bool),
        )

    def _upward_spread(self, rows: slice) -> Array:
        """By site: the standard deviation of the days' energy, as a share, judged by the days above the mean."""
        cells = self.day_cell[rows]
        size = (cells.max(initial=0) // self.sites + 1) * self.sites
        day_kwh, weighted_kwh = (
            np.bincount(cells, kwh, size).reshape(-1, self.sites)
            for kwh in (self.need_kwh[rows], self.amounts[0, rows])
        )
        mean_kwh, weight = weighted_kwh.sum(axis=0), weighted_kwh / np.maximum(day_kwh, 1e-9)
        variance = 2 * (weight * np.maximum(day_kwh - mean_kwh, 0) ** 2).sum(axis=0)
        return np.asarray(np.sqrt(variance) / np.maximum(mean_kwh, 1e-9))


def arrivals_from_purchase(seen: Observation) -> Arrivals:
    """Without a history, all that tells of other cars is the part of the purchase that these do not need."""
    horizon = seen.horizon.during(0, seen.horizon.periods_within(planned_hours(seen.cars).max()))
    hour = horizon.hours[:-1].astype(int)
    bought_kwh = np.bincount(hour, np.fmax(horizon.bought_kw, 0) * horizon.lengths)
    begins = np.arange(len(bought_kwh), dtype=float)
    others_kwh = bought_kwh * -np.expm1(-(begins + 0.5) / TURNOVER_HOURS)
    surplus_kwh = bought_kwh.sum() - np.nan_to_num(seen.cars.need_kwh, posinf=0).sum()
    others_kwh = np.minimum(others_kwh * max(surplus_kwh, 0) / max(others_kwh.sum(), 1e-9), bought_kwh)
    sites, cars = np.unique(seen.cars.site, return_counts=True)
    site, when = np.nonzero(np.outer(cars, others_kwh) > 1e-9)
    need_kwh, arrives = others_kwh[when] * cars[site] / cars.sum(), np.maximum(begins[when], horizon.hours[1])
    return Arrivals(
        sites[site], arrives, arrives + 1, need_kwh, need_kwh, np.zeros(len(site)), np.ones(len(site), bool)
    )


def _moved(outlook: Outlook, country: str | None) -> Array:
    day = outlook.day
    edges = np.arange(day.plus(-1).start, day.plus(2).start + 1, day.step_seconds)
    sample = like_days(outlook, edges, country)
    start, max_kw = edges[sample.first], outlook.fleet["max_kw"].values[sample.vehicle] * sample.scale
    need_kwh = np.minimum(sample.need_kwh * sample.scale, max_kw * (sample.stop - sample.first) * day.step_hours)
    weight, site = sample.day_weight[sample.day], outlook.site_rows[sample.vehicle]
    columns = np.array([start, edges[sample.stop], need_kwh, max_kw, weight, site, sample.ages[sample.day]], float)
    return np.asarray(columns[:, (day.start <= start) & (start < day.edges[-1])])
