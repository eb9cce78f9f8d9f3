"""All the sites of a fleet, under its own limit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..clock import instant
from ..errors import InputError, listed, shown
from ..formulation import Array
from .circuits import Circuit, Circuits, circuit_name, leaves, loaded_lines, phases_of, row_of, socket_of, wiring_at
from .fleet import VOLTS, floor_kw
from .history import History
from .prices import Prices
from .schedule import ChargingSchedule
from .sessions import ANY_SITE, NO_SITE, Connectors
from .site import NO_LIMIT, Site, site_key
from .tariff import Rates, Tariff
from .timetable import ALWAYS, Pieces, Timetable

LINE_MARGIN = 0.2


class Place(NamedTuple):
    """Where a socket is."""

    site: int
    circuit: str
    wiring: Circuit
    lacks_a_circuit: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    """`Grid()` has no sites, and buys and sells at the day-ahead price. `edges` and `strict` are as for a `Site`."""

    connections: tuple[Site, ...] = (Site(),)
    """Each site; and last the root, without a name: the cars at no site, and the circuits that name none."""
    sites_source: str = ""
    home: str = ""
    """The site of the cars that name none, if there is only one that they can be at."""
    fleet_limit_kw: float | None = None
    """On all cars together, above all sites."""
    volts: float = VOLTS
    """Across each phase of a charger that states none."""
    line_margin: float = LINE_MARGIN
    """Added to a building's even share of each line, where its amperes are not known."""

    @cached_property
    def sites(self) -> pd.Index:
        return pd.Index([site.name for site in self.connections[:-1]], dtype=object, name="site")

    @property
    def zone(self) -> tzinfo:
        return self.connections[-1].zone

    @cached_property
    def circuits(self) -> Circuits:
        return {name: circuit for site in self.connections for name, circuit in site.circuits.items()}

    def having(self, **by_site: Mapping[str, Any]) -> Grid:
        """With these values for those fields of the sites; "" is the root. A new site has the root's tariff."""
        sites, root = {site.name: site for site in self.connections}, self.connections[-1]
        for attribute, values in by_site.items():
            for name, value in values.items():
                sites[name] = replace(sites.get(name) or Site(name, root.zone, root.tariff), **{attribute: value})
        root = sites.pop("")
        return replace(self, connections=(*sites.values(), root))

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
    def limits_change_with_time(self) -> bool:
        return not all(each.is_constant for each in self._limits_and_loads)

    @property
    def changes_with_time(self) -> bool:
        others = (each for site in self.connections for each in (site.export_limit, site.load_forecast) if each)
        timetables = [*self._limits_and_loads, *others]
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
        generates = any(site.load and site.load.values.min() < 0 for site in self.connections)
        found = {
            "peak charges": any(each.peaks for each in tariffs),
            "sites with different tariffs": len(tariffs) > 1,
            "netting against a site's own generation": generates and (sells_otherwise or self.has_fees),
            "a price of its own for export": v2g and sells_otherwise,
            "a limit on export": v2g and any(site.export_limit is not NO_LIMIT for site in self.connections),
        }
        return [part for part, is_there in found.items() if is_there]

    def with_connection(self, limit_kw: float | None) -> Grid:
        """With this in place of every site's limit on import."""
        if limit_kw is None:
            return self
        return self.having(import_limit=dict.fromkeys(self.sites, Timetable.constant(limit_kw)))

    def under(self, outside_kw: Mapping[int, ChargingSchedule]) -> Grid:
        """With these limits on the chargers of the sites in those rows."""
        sites = list(self.connections)
        for row, limit in outside_kw.items():
            edges = np.array([ALWAYS[0], *limit.starts[1:], ALWAYS[1]])
            sites[row] = replace(sites[row], charger_limit=Timetable.series(edges[:-1], edges[1:], np.array(limit.kw)))
        return replace(self, connections=tuple(sites)) if outside_kw else self

    def with_fee(self, per_kwh: float) -> Grid:
        """With this in place of --fee, in every tariff."""
        changed = {site.tariff: replace(site.tariff, flat_fee_per_kwh=per_kwh) for site in self.connections}
        return replace(self, connections=tuple(replace(site, tariff=changed[site.tariff]) for site in self.connections))

    @property
    def has_limits(self) -> bool:
        is_connected = self.sites_source or any(site.has_a_limit for site in self.connections)
        return self.fleet_limit_kw is not None or bool(self.circuits or is_connected)

    def place_of(self, charge_point: str, socket: float, site: str, circuit: str = "") -> Place:
        """By the grid's own description of the charger, and else by the `site` and the `circuit` that are given."""
        qualified = circuit_name(site or self.home or next(iter(self.sites), ""), circuit)
        name = row_of(self.circuits, charge_point, socket, qualified if qualified in self.circuits else circuit)
        site = (name and self.circuits[name].site) or site
        row = 0 if len(self.sites) == 1 and not site else self._rows.get(site, ANY_SITE if len(self.sites) else NO_SITE)
        own = {} if name else {each: self.circuits[each] for each in self.circuits_at(row)}
        if any(each.limit_kw >= 0 or each.limit_amps >= 0 for each in own.values()):
            # Where a described site has one chain of fuses, there is only one place to be.
            ends = leaves({key: each for key, each in own.items() if not each.sockets})
            if len(ends) != 1 or not own[ends[0]].site:
                return Place(row, "", Circuit(), lacks_a_circuit=True)
            name = ends[0]
        return Place(row, name, wiring_at(self.circuits, name))

    def located(self, history: History) -> History:
        """With each session's site, where only the description of its charger says which that is."""
        if history.site is not None or not any(each.sockets for each in self.circuits.values()):
            return history
        codes, sockets = pd.factorize(
            history.sockets(np.arange(len(history)), history.vehicles[history.vehicle].to_numpy())
        )
        sites = np.array([self.place_of(*socket_of(each), "").wiring.site for each in sockets], object)
        return replace(history, site=pd.Categorical(sites[codes]))

    def connectors_at(
        self, places: Sequence[Place], max_kw: Array | float, phases: Array | int, min_amps: Array | float
    ) -> Connectors:
        """`max_kw` and `phases` are what a car could use there, were it not for the wiring."""
        wired = np.array([(each.wiring.rating_kw, each.wiring.phases, each.wiring.volts) for each in places])
        rating_kw, own_phases, volts = wired.reshape(-1, 3).T
        most = np.array([phases_of(each.wiring.lines) or 3 for each in places], int)
        phases = np.minimum(np.where(np.isnan(own_phases), phases, own_phases), most).astype(int)
        volts, max_kw = np.nan_to_num(volts, nan=self.volts), np.fmin(rating_kw, max_kw)
        # Which of its charger's lines a car uses is known only where its phases are.
        lines = [
            loaded_lines(each.wiring.lines, own) if own in (each.wiring.phases, limit) else ""
            for each, own, limit in zip(places, phases.tolist(), most.tolist(), strict=True)
        ]
        return Connectors(
            np.array([each.site for each in places], int),
            np.array([each.circuit for each in places], object),
            np.array(lines, object),
            phases,
            volts,
            max_kw,
            np.minimum(floor_kw(min_amps, phases, volts), max_kw),
            np.array([each.lacks_a_circuit or each.site == ANY_SITE for each in places], bool),
        )

    @property
    def _limits_and_loads(self) -> list[Timetable]:
        sites = self.connections[:-1]
        return [each for site in sites for each in (site.import_limit, site.charger_limit, site.load) if each]

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.sites)}

    def circuits_at(self, site: int) -> list[str]:
        """Those that a charger at the site of that row could stand behind; all, for a site that is not known."""
        return [name for name, each in self.circuits.items() if site < 0 or each.site in ("", self.sites[site])]

    def connection_kw(self, edges: Array, sites: Iterable[int] | None = None, *, strict: bool = True) -> Array:
        """Import and export, by site and period: the connections' own limits; inf where there is none."""
        chosen = self.connections[:-1] if sites is None else [self.connections[row] for row in sites]
        limits = [each for site in chosen for each in (site.import_limit, site.export_limit)]
        if all(each.is_constant for each in limits):
            constant_kw = np.array([each.values.item() for each in limits]).reshape(-1, 2, 1)
            return np.repeat(constant_kw.swapaxes(0, 1), len(edges) - 1, axis=2)
        pieces, lowest_kw = Pieces(edges, limits, self.zone, strict), np.empty((len(limits), len(edges) - 1))
        for row, limit in enumerate(limits):
            lowest_kw[row] = pieces.lowest(pieces.values(limit))
        return lowest_kw.reshape(-1, 2, len(edges) - 1).swapaxes(0, 1)

    def rates(self, edges: Array, day_ahead_per_kwh: Array | None, *, strict: bool = True) -> list[Rates]:
        """For each of the `connections`. The cars at no site share no meter, and so no peak."""
        tariffs = [site.tariff for site in self.connections]
        if len(self.sites) and tariffs[-1].needs_prices and day_ahead_per_kwh is None:
            tariffs[-1] = tariffs[0]
        laid = {each: each.rates(edges, self.zone, day_ahead_per_kwh, strict=strict) for each in set(tariffs)}
        return [*(laid[each] for each in tariffs[:-1]), replace(laid[tariffs[-1]], peaks=())]

    def limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """By site and period: the least that is left for the cars within the period; inf without a limit."""
        pieces = Pieces(edges, self._limits_and_loads, self.zone, strict)
        lowest_kw = np.empty((len(self.sites), len(edges) - 1))
        for row, site in enumerate(self.connections[:-1]):
            left_kw = pieces.values(site.import_limit) - (pieces.values(site.load) if site.load else 0.0)
            lowest_kw[row] = np.minimum(pieces.lowest(left_kw), pieces.lowest(pieces.values(site.charger_limit)))
        return np.maximum(lowest_kw, 0)

    def fee_per_kwh(self, edges: Array, *, strict: bool = True) -> Array | None:
        """The mean of each period, for what knows only one tariff."""
        if not self.has_fees:
            return None
        return self.tariffs_in_use[0].rates(edges, self.zone, np.zeros(len(edges) - 1), strict=strict).fee_per_kwh

    def spelled(self, site_names: Iterable[object]) -> Array:
        """The names as `sites` has them, whatever their case. A blank is `home`, and an unknown name stays."""
        codes, distinct = pd.factorize(np.array(list(site_names), dtype=object))
        known = {site_key(name): name for name in self.sites} | {"": self.home}
        names = [known.get(site_key(name), str(name).strip()) for name in distinct]
        return np.asarray(np.array([*names, self.home], dtype=object)[codes])

    def index_of(self, site_names: Iterable[object], vehicles: Iterable[object]) -> Array:
        """Each vehicle's place in `sites`, or -1 if it is at none. Without sites, no name matters."""
        names = self.spelled(site_names)
        places = self.sites.get_indexer(names)
        if len(self.sites) and (unknown := (places < 0) & (names != "")).any():
            row = unknown.argmax()
            raise InputError(
                f"Vehicle '{shown(list(vehicles)[row])}' is at site '{shown(names[row])}', which is not in "
                f"{self.sites_source or 'the sites'}. Add the site there, with a blank limit if it has none, or mend "
                f"its name. The sites are: {listed(self.sites)}."
            )
        return np.asarray(places, dtype=np.int64)
