"""The files and the database, read as `dispatch` reads its own: again each day, and when the prices change."""

from __future__ import annotations

import gc
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ... import database
from ...api.control_options import read_forecaster
from ...clock import DAY, local_date
from ...dispatching.purchases import covering
from ...domain.bill import highest_kw
from ...domain.grid import Grid
from ...domain.history import History
from ...domain.purchase import Purchase
from ...domain.site import Site
from ...domain.timetable import Timetable
from ...errors import InputError
from ...forecasting.forecaster import Forecaster
from ...formulation import Array
from ...inputs import Ledger, Reading
from ...inputs.fleet.reader import read_fleet
from ...inputs.grid.reader import ONLY_SITE
from ...inputs.live.periods import read_purchase
from ..clock import QUARTER, quarter_of
from ..request import ServeRequest
from .messages import Layout

_LEARNT_DAYS = 35


def each_of(sources: Any) -> list[Any]:
    return [] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]


class InputCache:
    def __init__(self, request: ServeRequest, now: int) -> None:
        self.request, self.zone, reading = request, request.fleet_clock, request.part(Reading)
        self.fleet = None if request.fleet is None else read_fleet(request.fleet, reading)[0]
        self.fleet_spellings = {} if self.fleet is None else {each.casefold(): each for each in self.fleet.index}
        """The case of a card's id does not count."""
        self._sites: Grid | None = None
        self._stamp, self._peaks_kw = self._stamp_at(now), dict[tuple[int, int], dict[tuple[int, int], Array]]()
        self._read(now)

    @property
    def layout(self) -> Layout:
        kwh_per_km = {} if self.fleet is None else self.fleet["kwh_per_km"].dropna().rename(str.casefold).to_dict()
        grid, sites = self.stated_grid, list(self.stated_grid.sites)
        rows = {site: row for row, site in enumerate(sites)}
        return Layout(grid, sites, rows, self.zone, kwh_per_km, self.alerts + self._notes, self.version)

    def forecaster_at(self, now: int) -> Forecaster:
        """Without a price for now, it goes by none."""
        prices = self.forecaster.prices
        return (
            self.plain if prices is None or np.isnan(prices.between(np.array([now, now + 1]))[0]) else self.forecaster
        )

    def refresh(self, now: int) -> None:
        if (stamp := self._stamp_at(now)) != self._stamp:
            self._stamp = stamp
            try:
                self._read(now)
            except InputError as error:
                self.alerts = [f"{error} Until then, the files count as they were last read."]
            gc.collect()  # what was learnt the day before is large, and refers to itself

    def histories(self) -> list[Any]:
        """The files that were given, and the database once it has something to tell."""
        path = self.request.path
        given = [
            each
            for each in each_of(self.request.history)
            if not (isinstance(each, str | PathLike) and Path(each).resolve() == path.resolve())
        ]
        with database.reading(path) as connection:
            has_any = connection.execute(f"SELECT 1 FROM sessions WHERE {database.WORTH_LEARNING}").fetchone()
        return [*given, path] if has_any else given

    def purchase(self, now: int) -> tuple[Purchase | None, list[str]]:
        """With its problems."""
        request, at = self.request, datetime.fromtimestamp(now, self.zone)
        if not request.is_bidding:
            return None, []
        files = request.purchase or str(request.bid_folder / "{day}" / "bid.csv")
        bought = read_purchase(files, request.part(Reading).on_clock(self.zone), Ledger("Purchase"), at.date())
        return covering(bought, at, is_dated=True)

    def metered_kw(self, site: str, edges: Array) -> tuple[Array, Array]:
        """The building's and the cars' mean power in each quarter-hour. The building's is NaN where none was read."""
        found = np.array([np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)])
        with database.reading(self.request.path) as connection:
            query = "SELECT quarter, building_kw, cars_kwh * 4 FROM quarters WHERE site = ? AND quarter BETWEEN ? AND ?"
            rows = np.array(connection.execute(query, (site, int(edges[0]), int(edges[-2]))).fetchall(), float)
        if len(rows):
            found[:, np.searchsorted(edges, rows[:, 0])] = rows[:, 1:].T
        return found[0], found[1]

    def peaks_so_far_kw(self, sites: Sequence[str], now: int) -> dict[tuple[int, int], Array]:
        quarter = quarter_of(now)
        found: dict[tuple[int, int], Array] = {}
        self._peaks_kw = {key: kw for key, kw in self._peaks_kw.items() if key[1] == quarter}
        for row, site in enumerate(self.forecaster.grid.connections[:-1]):
            if site.name in sites and site.tariff.peaks:
                if (row, quarter) not in self._peaks_kw:
                    edges = np.arange(quarter - 366 * DAY, quarter + QUARTER + 1, QUARTER)
                    building_kw, cars_kw = self.metered_kw(site.name, edges)
                    building_kw = np.where(np.isnan(building_kw), site.known_load_kw(edges), building_kw)
                    import_kw = np.maximum(np.nan_to_num(building_kw) + cars_kw, 0)
                    rates = site.rates(edges, np.zeros(len(import_kw)), strict=False)
                    self._peaks_kw[row, quarter] = {
                        (row, number): highest_kw(
                            import_kw * (peak.interval < peak.interval[-1]), rates.hours, peak, len(peak.labels) - 1
                        )
                        for number, peak in enumerate(rates.peaks)
                    }
                found |= self._peaks_kw[row, quarter]
        return found

    def _stamp_at(self, now: int) -> list[object]:
        stamp: list[object] = [local_date(now, self.zone)]
        for each in each_of(self.request.prices):
            with suppress(OSError, TypeError):
                stamp.append(Path(each).stat().st_mtime_ns)
        return stamp

    def _read(self, now: int) -> None:
        """Faulty prices, or a faulty history, must not keep the limits from being read."""
        request, self.alerts = self.request, list[str]()
        is_priced = (
            request.prices is not None
            or request.tariff is not None
            or any("tariff" in each for each in (request.site or {}).values())
        )
        whole = replace(request, history=self.histories() or None, contract="bid" if request.is_bidding else "spot")
        whole = replace(whole, meter_includes_cars=bool(request.meter_includes_cars))
        unpriced: dict[str, Any] = {"prices": None, "source": None, "contract": "bid"}
        ways = [whole, replace(whole, history=None)] if is_priced else []
        ways += [replace(whole, **unpriced), replace(whole, history=None, **unpriced)]
        for way in ways:
            try:
                today, has_purchase = local_date(now, self.zone), way.contract == "bid"
                forecaster, self._notes = read_forecaster(
                    way, self.zone, today, self.fleet, [], has_purchase=has_purchase
                )
                break
            except InputError as error:
                if way is ways[-1]:
                    raise
                self.alerts = self.alerts or [str(error)]
        grid = forecaster.grid
        if self._sites is not None and not grid.sites.equals(self._sites.sites) and request.lists_the_sites:
            raise InputError("The list of sites has changed. Restart the server.")
        if not request.lists_the_sites:  # the sites must not come and go with the history
            names = self._sites.sites if self._sites else grid.sites if len(grid.sites) else [ONLY_SITE]
            found, root = {site.name: site for site in grid.connections}, grid.connections[-1]
            sites = (found.get(name) or Site(name, root.zone, root.tariff) for name in names)
            grid = replace(grid, connections=(*sites, root))
        self._sites = self.stated_grid = grid
        self.version = str(self._stamp[0])
        grid = grid.having(load=self._learnt_loads(grid, now))
        history = History.empty(self.zone) if forecaster.history is None else forecaster.history
        self.forecaster: Forecaster = replace(forecaster, grid=grid, history=history)
        self.plain: Forecaster = replace(self.forecaster, by_price=False)

    def _learnt_loads(self, grid: Grid, now: int) -> dict[str, Timetable]:
        edges, loads = np.arange(quarter_of(now) - _LEARNT_DAYS * DAY, quarter_of(now) + 1, QUARTER), {}
        for site in (each.name for each in grid.connections[:-1] if each.load is None):
            load_kw, _ = self.metered_kw(site, edges)
            if (is_read := ~np.isnan(load_kw)).any():
                loads[site] = series(edges[:-1][is_read], load_kw[is_read])
        return loads


def series(quarters: Array, values: Array) -> Timetable:
    return Timetable(values.reshape(-1, 1, 1, 1), "The live meter has no reading", quarters, quarters + QUARTER)
