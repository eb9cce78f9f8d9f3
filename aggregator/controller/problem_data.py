"""The charging model's data, from stays, a horizon and limits; and its solution, by stay and period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import backends
from ..errors import NoPlanError
from ..formulation import Array, Model, Problem
from ..formulation.models import charging as m
from .indexing import ragged
from .limits import DRAWING, FEEDING, Limits
from .observation import Horizon, Meters, PeakPrice, Terms
from .stays import Stays

_AMPLE = 1e9
_MOST_STEPS, _USUAL_LACK_KWH = 2000, 20.0
_SCALED_PRICE = 100  # lifts the prices that break ties above the solver's tolerance
SPREAD_SHARES = np.array([0.2, 0.6, 1.0])
"""Later load is uncertain, so the first kWh off its purchase may well bring it nearer. These are the tiers' prices."""


class Solved(NamedTuple):
    """By cell, but for the last two, which are by stay. Prices are NaN if the backend gave no duals."""

    charge_kw: Array
    feed_kw: Array
    shadow_price: Array
    """What the limits, the purchase and the meter add to a kWh."""
    missing_kwh: Array
    marginal_value: Array


@dataclass(frozen=True, eq=False)
class ProblemData:
    stays: Stays
    horizon: Horizon
    limits: Limits
    """With a row for each stay."""
    terms: Terms
    tolerance_kw: Array | float = 0.0
    """By period: how uncertain the fleet's load is."""
    is_fair: bool = False
    """Whether it matters who goes without. That is worth a larger model only in an overload."""

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """Each cell's stay and period."""
        first = np.searchsorted(self.horizon.hours, self.stays.arrives_hours + 1e-9, "right") - 1
        stop = np.searchsorted(self.horizon.hours, self.stays.leaves_hours - 1e-9).clip(first + 1, len(self.horizon))
        return ragged(first, stop)

    @cached_property
    def hours(self) -> Array:
        (stay, period), edges = self.cells, self.horizon.hours
        begins = np.maximum(edges[period], self.stays.arrives_hours[stay])
        return np.asarray(np.minimum(edges[period + 1], self.stays.leaves_hours[stay]) - begins)

    @cached_property
    def data(self) -> dict[str, Any]:
        """By the names of the model's parameters."""
        needs = self._needs()
        of_cars = needs | self._fairness() | self._at_once() | self._discharge(needs)
        return of_cars | self._limits() | self._purchase() | self._meters()

    @property
    def model(self) -> Model:
        return m.charging(m.Parts.of(self.data))

    @property
    def dataset(self) -> xr.Dataset:
        return xr.Dataset({p.name: ([dim.name for dim in p.over], self.data[p.name]) for p in self.model.parameters})

    def solve(self, backend: str | backends.Backend | None = None, options: backends.Options | None = None) -> Solved:
        """Without a backend, by the shortest way to HiGHS: labelling the data would take as long as solving it."""
        values, duals, scale = None, None, 1.0
        if backend is None:
            scale = 10.0 ** np.rint(np.log10(_SCALED_PRICE / (np.abs(self.data["buying_per_kwh"]).mean() + 0.01)))
            answer = backends.solve_small(Problem.of_arrays(_scaled(self.model, scale), self.data))
            values, duals = answer.values, answer.duals
        if values is None:  # the short way can stumble over prices that lie far apart
            solution, scale = backends.solve(self.model, self.dataset, backend or "highs", options), 1.0
            values, duals = (
                None if each is None else {str(name): array.values for name, array in each.items()}
                for each in (solution.values, solution.duals)
            )
        if values is None:
            raise NoPlanError(
                f"The charging model was not solved: {solution.termination}. Check the prices and the limits."
            )
        prices = {name: dual.ravel() / scale for name, dual in (duals or {}).items()}
        charge_kw = values[m.charge_kw.name].ravel()
        return Solved(
            charge_kw,
            values[m.feed_kw.name].ravel() if m.feed_kw.name in values else np.zeros(len(charge_kw)),
            self._shadow_price(prices) if prices else np.full(len(charge_kw), np.nan),
            values[m.missing_kwh.name].ravel(),
            -prices.get("need", np.full(len(self.stays), np.nan)),
        )

    def _shadow_price(self, duals: dict[str, Array]) -> Array:
        data, price = self.data, np.zeros(len(self.hours))
        if "drawing" in duals:
            per_kw = np.bincount(data["cell_of"], data["weight"] * duals["drawing"][data["slot_of"]], len(price))
            price += per_kw / np.maximum(self.hours, 1e-9)
        for row, index in (("purchase", "period_of"), ("meter", "reading_of")):
            if row in duals:
                price += np.append(duals[row], 0)[data[index]]
        return price

    @cached_property
    def _prices(self) -> Meters:
        assert self.horizon.meters is not None
        return self.horizon.meters

    @cached_property
    def _premium(self) -> Array | float:
        return 0.0 if self.stays.premium_per_kwh is None else self.stays.premium_per_kwh[self.cells]

    def _needs(self) -> dict[str, Any]:
        (stay, period), stays = self.cells, self.stays
        price = convex_prices(self._prices)[0][stays.site[stay], period]
        return {
            "stay_of": stay,
            "hours": self.hours,
            "max_kw": stays.max_kw[stay],
            "buying_per_kwh": price * stays.is_likely[stay] + self._premium,
            "need_kwh": stays.need_kwh,
            "missing_per_kwh": stays.missing_per_kwh,
        }

    def _fairness(self) -> dict[str, Any]:
        if not self.is_fair:
            return {}
        stays, steps = self.stays, int(np.clip(_MOST_STEPS // len(self.stays), 4, 64))
        width_kwh = np.repeat(stays.need_kwh[:, None] / steps, steps, axis=1)
        lack_kwh = np.nan_to_num(stays.lost_kwh[:, None] + width_kwh.cumsum(axis=1))
        return {
            "step_kwh": width_kwh,
            "step_per_kwh": 0.1 * stays.missing_per_kwh[:, None] * lack_kwh / (lack_kwh + _USUAL_LACK_KWH),
        }

    def _at_once(self) -> dict[str, Any]:
        (stay, period), stays = self.cells, self.stays
        if not stays.at_once_kwh.any():
            return {}
        left_kwh = stays.at_once_kwh[stay] - stays.max_kw[stay] * self.horizon.hours[period]
        at_once_kw = np.clip(left_kwh / np.maximum(self.hours, 1e-9), 0, stays.max_kw[stay])
        yields_to = (stays.at_once_kwh > 0) | ~np.isnan(stays.lost_kwh)
        return {"at_once_kw": at_once_kw, "late_per_kwh": stays.missing_per_kwh[yields_to].min() * 0.9}

    def _discharge(self, needs: dict[str, Any]) -> dict[str, Any]:
        (stay, period), stays = self.cells, self.stays
        if not stays.discharge_kw.any():
            return {}
        site, (imported, exported) = stays.site[stay], convex_prices(self._prices)
        # Behind a shared meter, discharge first saves import; the meter's own row takes off what is exported.
        price = np.where(self._is_metered[site], imported[site, period], exported[site, period])
        selling, loss = price - self.terms.wear_per_kwh, stays.efficiency[stay] ** -2.0
        spread = self.terms.spread_per_kwh
        return {
            "discharge_kw": stays.discharge_kw[stay],
            "selling_per_kwh": selling + self._premium * loss,
            "level_per_kwh": loss,
            "follows": np.diff(stay, prepend=-1) == 0,
            "lowest_kwh": stays.lowest_kwh[stay],
            "highest_kwh": stays.need_kwh[stay],
            "wasting_pays": selling - spread > (np.minimum(price, exported[site, period]) - spread) * loss,
        }

    def _limits(self) -> dict[str, Any]:
        if not len(self.limits):
            return {}
        (stay, period), table, periods = self.cells, self.limits.weights, len(self.horizon)
        cell, entry = ragged(table.indptr[stay], table.indptr[stay + 1])
        if not len(cell):
            return {}
        slots, slot = np.unique(table.indices[entry].astype(np.int64) * periods + period[cell], return_inverse=True)
        capacity = np.minimum(self.limits.capacity[:, slots // periods, slots % periods], _AMPLE)
        # A car that is here counts with its whole power, however soon it leaves. Others are known only on average.
        share = np.where(self.stays.arrives_hours[stay] > 0, self.hours / self.horizon.lengths[period], 1)
        return {
            "cell_of": cell,
            "slot_of": slot,
            "weight": table.data[entry] * share[cell],
            "may_draw": capacity[DRAWING],
            "may_feed": capacity[FEEDING],
        }

    def _purchase(self) -> dict[str, Any]:
        (stay, period), horizon = self.cells, self.horizon
        is_known = ~np.isnan(horizon.bought_kw)
        if not self.terms.spread_per_kwh or not is_known.any():
            return {}
        tier_kwh = np.outer((self.tolerance_kw * horizon.lengths)[is_known], np.ones(len(SPREAD_SHARES)))
        tier_kwh[:, -1] = _AMPLE
        return {
            "period_of": np.where(is_known[period] & self.stays.is_likely[stay], is_known.cumsum()[period] - 1, -1),
            "bought_kwh": (horizon.bought_kw * horizon.lengths)[is_known],
            "tier_kwh": tier_kwh,
            "spread_per_kwh": self.terms.spread_per_kwh * SPREAD_SHARES,
        }

    @cached_property
    def _is_metered(self) -> Array:
        return is_metered(self._prices, self.stays.site, self.stays.discharge_kw)

    def _meters(self) -> dict[str, Any]:
        (stay, period), periods, sites = self.cells, len(self.horizon), np.flatnonzero(self._is_metered)
        if not len(sites):
            return {}
        first_reading = np.where(self._is_metered, (self._is_metered.cumsum() - 1) * periods, -1)
        site, (imported, exported) = self.stays.site[stay], convex_prices(self._prices)
        peaks = [each for each in self._prices.peaks if self._is_metered[each.site]]
        return {
            "reading_of": np.where(self._is_metered[site], first_reading[site] + period, -1),
            "reading_hours": np.tile(self.horizon.lengths, len(sites)),
            "building_kw": self._prices.building_kw[sites].ravel(),
            "export_loss_per_kwh": (imported - exported)[sites].ravel(),
            **_joined([_peak(each, first_reading[each.site], self.horizon.lengths) for each in peaks]),
        }


def convex_prices(meters: Meters) -> tuple[Array, Array]:
    """Of import and export. Where export pays more, both get the price that applies to the building alone.

    That is the tangent of a concave bill, so it never promises a saving that the bill would not give.
    """
    imported, exported = meters.import_per_kwh, meters.export_per_kwh
    imported = np.where(meters.building_kw < 0, np.maximum(imported, exported), imported)
    return imported, np.minimum(imported, exported)


def is_metered(meters: Meters, site: Array, discharge_kw: Array) -> Array:
    """By site: whether the cars' cost there depends on their sum, through a peak charge or through export."""
    sites = len(meters.building_kw)
    may_export = (meters.building_kw < 0) | (np.bincount(site % sites, discharge_kw, sites) > 0)[:, None]
    matters = np.asarray((may_export & (meters.import_per_kwh > meters.export_per_kwh)).any(axis=1))
    matters[[each.site for each in meters.peaks]] = True
    matters[-1] = False
    return np.asarray(matters & (np.bincount(site % sites, minlength=sites) > 0))


def _peak(priced: PeakPrice, first_reading: int, lengths: Array) -> dict[str, Array]:
    """One charge's data. What is paid for already follows the horizon's intervals, each a candidate of its own."""
    peak, charge, paid_kw = priced.peak, priced.peak.charge, priced.paid_kw
    intervals, bills = len(peak.weight), len(peak.labels)
    keys = peak.day if charge.once_a_day else np.arange(intervals)
    _, firsts, candidate = np.unique(keys, return_index=True, return_inverse=True)
    return {
        "part_reading": first_reading + np.arange(len(lengths)),
        "interval_of": peak.interval,
        "part_share": lengths * (peak.weight / np.bincount(peak.interval, lengths))[peak.interval],
        "paid_kw": np.append(np.zeros(intervals), paid_kw),
        "candidate_of": np.append(candidate, len(firsts) + np.arange(paid_kw.size)),
        "charge_of": np.append(peak.billing_period[firsts], np.repeat(np.arange(bills), paid_kw.shape[1])),
        "count": np.full(bills, charge.count),
        "threshold_kw": np.full(bills, charge.threshold_kw),
        "peak_price_per_kw": priced.price_per_kw,
    }


def _joined(peaks: list[dict[str, Array]]) -> dict[str, Array]:
    """One after another, so each index moves by the length of what it points into."""
    joined = dict(peaks[0]) if peaks else {}
    for peak in peaks[1:]:
        lengths = {"interval_of": "paid_kw", "candidate_of": "charge_of", "charge_of": "count"}
        moved = peak | {index: peak[index] + len(joined[into]) for index, into in lengths.items()}
        joined = {name: np.append(values, moved[name]) for name, values in joined.items()}
    return joined


@cache
def _scaled(model: Model, scale: float) -> Model:
    return replace(model, objective=scale * model.objective)
