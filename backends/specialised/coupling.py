"""The rows that tie vehicles together, over the load of each place: a site, or the vehicles at none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from evagg.formulation import Array, Problem, Values
from evagg.formulation.models import Extras
from evagg.formulation.models import symbols as s

from .schedules import Tariff

_NET, _EXPORT = (1.0, -1.0), (0.0, 1.0)  # what a kW charged and a kW discharged count for


@dataclass(frozen=True, eq=False)
class Coupling:
    """`usage @ load + products @ purchase <= limit_kw`, where the load is by place, direction and period."""

    place: Array
    """Of each vehicle."""
    usage: sparse.csr_array
    limit_kw: Array
    products: sparse.csc_array
    product_cost: Array
    """Of a kW of each product."""
    free_duals: Array
    """The duals if nothing binds."""
    site_rows: dict[str, Array]
    """For each of the model's priced constraints, the row of each site and period; -1 for none."""
    base: Tariff
    step_hours: float

    @classmethod
    def of(cls, problem: Problem, extras: Extras) -> Coupling:
        periods, hours = problem.sizes[s.PERIOD], problem[s.step_hours].item()
        sites = problem.sizes[s.SITE] if extras.sites else 0
        index = problem[s.site_index].ravel().astype(np.intp) if extras.sites else np.full(problem.sizes[s.VEHICLE], -1)
        cells = np.arange((sites + 1) * 2 * periods).reshape(sites + 1, 2, periods)
        limits: list[Array] = [np.empty(0)]
        entries = [(np.empty(0), cells[:0].ravel(), cells[:0].ravel())]

        def add_rows(limit_kw: Array, weights: tuple[float, float], places: Array) -> Array:
            """A row for each finite limit. Limits are by period, for all the places together or for each."""
            exists = np.isfinite(limit_kw)
            rows = np.where(exists, sum(map(len, limits)) + exists.cumsum().reshape(exists.shape) - 1, -1)
            limits.append(limit_kw[exists])
            weight, row, cell = np.broadcast_arrays(np.reshape(weights, (2, 1)), rows[:, None], places)
            used = (row >= 0) & (weight != 0)
            entries.append((weight[used], row[used], cell[used]))
            return rows

        starts, paid, site_rows = np.empty(0, dtype=np.intp), np.empty(0), {}
        if extras.products:
            add_rows(np.zeros((1, periods)), _NET, cells)
            starts = np.flatnonzero(np.append(True, problem[s.continues].ravel()[1:] == 0))
            paid = np.abs(problem[s.price].ravel()) * hours
        for name, weights in [("sites", _NET), ("sites_export", _EXPORT)][: 1 + extras.discharge]:
            if extras.site_limit:
                add_rows(np.full((1, periods), problem[s.site_limit_kw].item(), dtype=float), weights, cells)
            if extras.sites:
                site_rows[name] = add_rows(problem[s.limit_kw][0].T.astype(float), weights, cells[:sites])

        limit_kw = np.concatenate(limits)
        weight, row, cell = map(np.concatenate, zip(*entries, strict=True))
        covering = (-np.ones(len(paid)), np.arange(len(paid)), np.append(starts, len(paid)))
        products = sparse.csc_array(covering, shape=(len(limit_kw), len(starts)))
        free_duals = np.pad(paid, (0, len(limit_kw) - len(paid)))
        return cls(
            place=np.where(index < 0, sites, index),
            usage=sparse.csr_array((weight, (row, cell)), shape=(len(limit_kw), cells.size)),
            limit_kw=limit_kw,
            products=products,
            product_cost=-(free_duals @ products),
            free_duals=free_duals,
            site_rows=site_rows,
            base=Tariff.of(problem, extras),
            step_hours=hours,
        )

    def tariff(self, duals: Array) -> Tariff:
        """The prices at which the vehicles part again."""
        added = (duals @ self.usage).reshape(-1, 2, self.base.charge.shape[1]) / self.step_hours
        return Tariff(
            self.base.charge + added[:, 0], self.base.feed + added[:, 1], self.place if len(added) > 1 else None
        )

    def rows_of(self, places: Array, charge_kw: Array, feed_kw: Array | None) -> sparse.csr_array:
        """For each of some loads, each at one place: what it adds to every row."""
        load_kw = charge_kw if feed_kw is None else np.hstack([charge_kw, feed_kw])
        which, cell = np.nonzero(load_kw)
        cell_of_place = cell + places[which] * 2 * charge_kw.shape[1]
        first = np.searchsorted(which, np.arange(len(places) + 1))
        loads = sparse.csr_array((load_kw[which, cell], cell_of_place, first), shape=(len(places), self.usage.shape[1]))
        return loads @ self._by_cell

    def priced(self, duals: Array) -> Values:
        padded = np.append(duals, 0.0)
        return {name: padded[rows].T[None] for name, rows in self.site_rows.items()}

    def purchase_kw(self, net_kw: Array) -> Array:
        """The least flat purchase that covers the fleet's net power."""
        bounds = self.products.indptr
        return np.repeat(np.maximum.reduceat(net_kw, bounds[:-1]), np.diff(bounds))

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        return self.usage.T.tocsr()
