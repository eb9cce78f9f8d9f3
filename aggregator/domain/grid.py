"""The grid that a fleet stands on: each site's connection, its building and its tariff."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, timedelta, tzinfo
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..clock import instant
from ..errors import InputError, listed, shown
from ..formulation import Array
from .prices import Prices
from .tariff import Rates, Tariff
from .timetable import Pieces, Timetable

NO_LIMIT = Timetable.constant(np.inf)


def site_key(name: object) -> str:
    """What all spellings of one site's name have in common."""
    return " ".join(normalize("NFC", str(name)).casefold().split())


@dataclass(frozen=True, eq=False)
class Site:
    """All that is behind one meter. Its methods take the start of each period and the end of the last.

    Where a time series does not cover those, that is an error; with `strict=False` it is continued instead.
    """

    name: str
    zone: tzinfo
    tariff: Tariff
    import_limit: Timetable = NO_LIMIT
    export_limit: Timetable = NO_LIMIT
    load: Timetable | None = None
    """The building's own kW, without the cars; below zero when it generates. None where there is no building."""
    load_forecast: Timetable | None = None
    """The user's own forecast of that."""

    def import_limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """The connection's own, before the building has taken any of it; inf without a limit."""
        return self._lowest(self.import_limit, edges, strict)

    def export_limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        return self._lowest(self.export_limit, edges, strict)

    def load_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """The mean of each period; zero without a building."""
        load = self.load or Timetable.constant(0)
        pieces = Pieces(edges, [load], self.zone, strict)
        return pieces.mean(pieces.values(load))

    def known_load_kw(self, edges: Array) -> Array:
        """The same, but NaN where the meter has no reading."""
        return self._known(self.load or Timetable.constant(0), edges)

    def forecast_load_kw(self, edges: Array) -> Array:
        """NaN where the user's own forecast says nothing."""
        return self._known(self.load_forecast or Timetable.constant(np.nan), edges)

    def rates(self, edges: Array, day_ahead_per_kwh: Array | None, *, strict: bool = True) -> Rates:
        return self.tariff.rates(edges, self.zone, day_ahead_per_kwh, strict=strict)

    def _lowest(self, timetable: Timetable, edges: Array, strict: bool) -> Array:
        pieces = Pieces(edges, [timetable], self.zone, strict)
        return np.full(len(edges) - 1, pieces.lowest(pieces.values(timetable)))

    def _known(self, timetable: Timetable, edges: Array) -> Array:
        pieces = Pieces(edges, [timetable], self.zone, strict=False)
        return pieces.mean(pieces.known(timetable))


@dataclass(frozen=True, eq=False)
class Grid:
    """`Grid()` has no sites, and buys and sells at the day-ahead price. `edges` and `strict` are as for a `Site`."""

    limits_kw: Mapping[str, Timetable] = field(default_factory=dict)
    """On import. Every site is here, and each of the other mappings has those sites of which it is known."""
    loads_kw: Mapping[str, Timetable] = field(default_factory=dict)
    tariff: Tariff = field(default_factory=Tariff)
    """Of every site that has none of its own, with --fee, --fees, --peak-price and --export-price in it."""
    zone: tzinfo = UTC
    sites_source: str = ""
    tariffs: Mapping[str, Tariff] = field(default_factory=dict)
    export_limits_kw: Mapping[str, Timetable] = field(default_factory=dict)
    load_forecasts_kw: Mapping[str, Timetable] = field(default_factory=dict)
    home: str = ""
    """The site of the cars that name none, if there is only one that they can be at."""

    @cached_property
    def sites(self) -> pd.Index:
        return pd.Index(list(self.limits_kw), dtype=object, name="site")

    @cached_property
    def connections(self) -> tuple[Site, ...]:
        """One for each of `sites`, and a last without a name for the cars at none, so that `index_of` indexes it."""
        return tuple(
            Site(
                name,
                self.zone,
                self.tariffs.get(name, self.tariff),
                self.limits_kw.get(name, NO_LIMIT),
                self.export_limits_kw.get(name, NO_LIMIT),
                self.loads_kw.get(name),
                self.load_forecasts_kw.get(name),
            )
            for name in (*self.limits_kw, "")
        )

    @property
    def tariffs_in_use(self) -> list[Tariff]:
        return list(dict.fromkeys(site.tariff for site in self.connections[:-1] or self.connections))

    @property
    def needs_prices(self) -> bool:
        return any(tariff.needs_prices for tariff in self.tariffs_in_use)

    @property
    def has_fees(self) -> bool:
        return any(tariff.fees_per_kwh or tariff.flat_fee_per_kwh for tariff in self.tariffs_in_use)

    @property
    def changes_with_time(self) -> bool:
        by_site = (self.limits_kw, self.loads_kw, self.export_limits_kw, self.load_forecasts_kw)
        timetables = [each for mapping in by_site for each in mapping.values()]
        timetables += [each for tariff in self.tariffs_in_use for each in tariff.timetables]
        return not all(each.is_constant for each in timetables)

    def own_prices(self, first: date, last: date) -> Prices:
        """A fixed or time-of-use tariff's energy price, for what looks at day-ahead prices, well around the dates."""
        if self.needs_prices:
            raise InputError("Give the day-ahead prices as --prices, or a --tariff whose prices are all fixed.")
        margin, tariff = timedelta(weeks=10), self.tariffs_in_use[0]
        edges = np.arange(instant(first - margin, self.zone), instant(last + margin, self.zone) + 1, 900)
        per_kwh = replace(tariff, peaks=()).rates(edges, self.zone, None, strict=False).energy_per_kwh
        return Prices(edges[:-1], edges[1:], per_kwh, tariff.currency or "", self.zone, "The tariff")

    def beyond_one_price(self, *, v2g: bool) -> list[str]:
        """What a model cannot plan for if it knows only one price and one fee for each period."""
        tariffs = self.tariffs_in_use
        sells_otherwise = not all(each.sells_as_it_buys for each in tariffs)
        generates = any(load.values.min() < 0 for load in self.loads_kw.values())
        found = {
            "peak charges": any(each.peaks for each in tariffs),
            "sites with different tariffs": len(tariffs) > 1,
            "netting against a site's own generation": generates and (sells_otherwise or self.has_fees),
            "a price of its own for export": v2g and sells_otherwise,
            "a limit on export": v2g and bool(self.export_limits_kw),
        }
        return [part for part, is_there in found.items() if is_there]

    def with_fee(self, per_kwh: float) -> Grid:
        """With this in place of --fee, in every tariff."""
        own = {site: replace(tariff, flat_fee_per_kwh=per_kwh) for site, tariff in self.tariffs.items()}
        return replace(self, tariff=replace(self.tariff, flat_fee_per_kwh=per_kwh), tariffs=own)

    def connection_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """Import and export, by site and period: the connections' own limits; inf where there is none."""
        limits = [each for site in self.connections[:-1] for each in (site.import_limit, site.export_limit)]
        pieces, lowest_kw = Pieces(edges, limits, self.zone, strict), np.empty((len(limits), len(edges) - 1))
        for row, limit in enumerate(limits):
            lowest_kw[row] = pieces.lowest(pieces.values(limit))
        return lowest_kw.reshape(-1, 2, len(edges) - 1).swapaxes(0, 1)

    def rates(self, edges: Array, day_ahead_per_kwh: Array | None, *, strict: bool = True) -> list[Rates]:
        """For each of the `connections`. The cars at no site share no meter, and so no peak."""
        tariffs = [site.tariff for site in self.connections]
        if self.limits_kw and tariffs[-1].needs_prices and day_ahead_per_kwh is None:
            tariffs[-1] = tariffs[0]
        laid = {each: each.rates(edges, self.zone, day_ahead_per_kwh, strict=strict) for each in set(tariffs)}
        return [*(laid[each] for each in tariffs[:-1]), replace(laid[tariffs[-1]], peaks=())]

    def limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """By site and period: the least that is left for the cars within the period; inf without a limit."""
        pieces = Pieces(edges, [*self.limits_kw.values(), *self.loads_kw.values()], self.zone, strict)
        lowest_kw = np.empty((len(self.limits_kw), len(edges) - 1))
        for row, (site, limit) in enumerate(self.limits_kw.items()):
            load_kw = pieces.values(self.loads_kw[site]) if site in self.loads_kw else 0.0
            lowest_kw[row] = pieces.lowest(pieces.values(limit) - load_kw)
        return np.maximum(lowest_kw, 0)

    def fee_per_kwh(self, edges: Array, *, strict: bool = True) -> Array | None:
        """The mean of each period, for what knows only one tariff."""
        if not self.has_fees:
            return None
        return self.tariffs_in_use[0].rates(edges, self.zone, np.zeros(len(edges) - 1), strict=strict).fee_per_kwh

    def spelled(self, site_names: Iterable[object]) -> Array:
        """The names as `sites` has them, whatever their case. A blank is `home`, and an unknown name stays."""
        codes, distinct = pd.factorize(np.array(list(site_names), dtype=object))
        known = {site_key(name): name for name in self.limits_kw} | {"": self.home}
        names = [known.get(site_key(name), str(name).strip()) for name in distinct]
        return np.asarray(np.array([*names, self.home], dtype=object)[codes])

    def index_of(self, site_names: Iterable[object], vehicles: Iterable[object]) -> Array:
        """Each vehicle's place in `sites`, or -1 if it is at none. Without sites, no name matters."""
        names = self.spelled(site_names)
        places = self.sites.get_indexer(names)
        if self.limits_kw and (unknown := (places < 0) & (names != "")).any():
            row = unknown.argmax()
            raise InputError(
                f"Vehicle '{shown(list(vehicles)[row])}' is at site '{shown(names[row])}', which is not in "
                f"{self.sites_source or 'the sites'}. Add the site there, with a blank limit if it has none, or mend "
                f"its name. The sites are: {listed(self.sites)}."
            )
        return np.asarray(places, dtype=np.int64)
