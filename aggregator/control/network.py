"""Which connectors count against which limits of a grid, and what the buildings leave of each."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from ..controller import Limit, Limits
from ..controller.limits import DRAWING, site_room_kw
from ..domain.circuits import chain, is_between_lines, leaves, wiring_at
from ..domain.grid import Grid
from ..domain.sessions import ANY_SITE, Connectors
from ..domain.site import NO_LIMIT, Load
from ..formulation import Array

_FACET_DEGREES = 10  # chords of this arc lie within 0.4 % of their circle
_NO_LIMIT_KW = 1e6  # while a limit that comes and goes is gone: the controller sums capacities, and subtracts the sums
_LAYERS_A_LINE = 60 // _FACET_DEGREES


class Network:
    """The rows are found once. Only their capacities change from one step to the next."""

    def __init__(self, grid: Grid, connectors: Connectors) -> None:
        self.grid, self.connectors = grid, connectors
        self._is_delta = np.array([is_between_lines(each) for each in connectors.lines], bool)
        # A building is taken to load three lines evenly, each at its voltage to the star point.
        self._star_volts = float((connectors.volts[self._is_delta] / math.sqrt(3)).min(initial=grid.volts))
        self._building_rows: list[tuple[int, int, list[int]]] = []
        """A limit, a site whose building counts against it, and on which lines."""
        self._circuit_rows: list[tuple[int, str, list[int]]] = []
        """A limit, its circuit, and its lines; none if it is in kW."""
        rows = [*self._of_circuits(), *self._of_sites()]
        self._limits = Limits.of(rows, len(connectors), 1, len(grid.sites))
        self._site_rows = np.flatnonzero(self._limits.site >= 0)

    def __len__(self) -> int:
        return len(self._limits)

    def connection_kw(self, edges: Array, *, strict: bool = False) -> Array:
        """Import, export and the limit from outside, by period, for each site that `limits` has a row for."""
        sites = self._limits.site[self._site_rows]
        outside_kw = np.full((1, len(sites), len(edges) - 1), np.inf)
        for at, row in enumerate(sites.tolist()):
            if (site := self.grid.connections[row]).charger_limit is not NO_LIMIT:
                outside_kw[0, at] = site.charger_limit_kw(edges)
        return np.concatenate([self.grid.connection_kw(edges, sites, strict=strict), outside_kw])

    @cached_property
    def weights(self) -> Array:
        """Connectors by limits."""
        return np.asarray(self._limits.weights.toarray())

    @cached_property
    def crowd(self) -> Array:
        """By limit: what a kW at every connector would count for."""
        return np.asarray(self._limits.weights.sum(axis=0))

    def limits(
        self,
        connection_kw: Array,
        building_kw: Array,
        building_amps: Mapping[int, tuple[float, ...]],
        circuit_loads: Mapping[str, Load] | None = None,
    ) -> Limits:
        """With a row for each connector. A fleet's limit that the sites' own keep out of reach would only tie them."""
        capacity = self.capacity(connection_kw, building_kw, building_amps, circuit_loads)
        fleet_kw = self.grid.fleet_limit_kw
        capacity[DRAWING, np.isinf(capacity[DRAWING])] = _NO_LIMIT_KW
        is_whole = fleet_kw is not None and len(self._site_rows) == len(self.grid.sites) > 0
        if is_whole and (self.connectors.site >= 0).all() and capacity[:, self._site_rows].sum(1).max() <= fleet_kw:
            return replace(self._without_the_fleets, capacity=capacity[:, :-1])
        return replace(self._limits, capacity=capacity)

    def capacity(
        self,
        connection_kw: Array,
        building_kw: Array,
        building_amps: Mapping[int, tuple[float, ...]],
        circuit_loads: Mapping[str, Load] | None = None,
    ) -> Array:
        """By direction, limit and period. `building_kw` is by site and period; its amperes are those of the first."""
        capacity = np.repeat(self._limits.capacity, building_kw.shape[1], axis=2)
        room_kw = site_room_kw(connection_kw[:2], building_kw[self._limits.site[self._site_rows]])
        room_kw[DRAWING] = np.minimum(room_kw[DRAWING], connection_kw[2])
        capacity[:, self._site_rows] = room_kw
        for row, site, lines in self._building_rows:
            capacity[DRAWING, row] -= self._building_amps(building_kw[site], building_amps.get(site))[lines].max(axis=0)
        if circuit_loads:
            self._make_room_for(circuit_loads, capacity[DRAWING])
        return np.asarray(np.maximum(capacity, 0))

    def _make_room_for(self, loads: Mapping[str, Load], capacity: Array) -> None:
        """A circuit's own meter says all about it. One without carries at least what is metered behind it."""
        carried: dict[str, Array] = {}
        for name, load in loads.items():
            own = np.append(self._building_amps(np.array([load.kw]), load.amps), max(load.kw, 0))
            for each in (name, *takewhile(lambda outer: outer not in loads, chain(self.grid.circuits, name)[1:])):
                carried[each] = carried.get(each, 0) + own
        for row, name, lines in self._circuit_rows:
            if name in carried:
                left = self._limits.capacity[DRAWING, row] - carried[name][lines or [-1]].max()
                capacity[row] = left if name in loads else np.minimum(capacity[row], left)

    def _building_amps(self, building_kw: Array, measured_amps: tuple[float, ...] | None) -> Array:
        """Lines by periods. Later changes in the load fall evenly on the lines. Generation makes no room on a fuse."""
        even_amps = np.tile(building_kw * 1000 / self._star_volts / 3, (3, 1))
        if measured_amps is None:
            return np.asarray(np.maximum(even_amps, 0) * (1 + self.grid.line_margin))
        return np.asarray(np.maximum(np.array(measured_amps)[:, None] + even_amps - even_amps[:, :1], 0))

    @cached_property
    def _without_the_fleets(self) -> Limits:
        return self._limits.only(np.arange(len(self)) < len(self) - 1)

    def _of_sites(self) -> Iterator[Limit]:
        """The fleet's limit is the last."""
        grid, site = self.grid, self.connectors.site
        order, anywhere = site.argsort(kind="stable"), np.flatnonzero(site == ANY_SITE)
        for row, own in enumerate(np.split(order, np.searchsorted(site[order], np.arange(len(grid.sites))))[1:]):
            if grid.connections[row].has_a_limit and (len(own) or len(anywhere) or grid.fleet_limit_kw is not None):
                yield Limit(np.append(own, anywhere), 1.0, np.inf, np.inf, sites=[row], site=row)
        if (limit_kw := grid.fleet_limit_kw) is not None:
            yield Limit(np.arange(len(site)), 1.0, limit_kw, limit_kw, 1, np.arange(len(grid.sites) + 1))

    def _of_circuits(self) -> list[Limit]:
        circuits, rows = self.grid.circuits, list[Limit]()
        if not circuits:
            return rows
        members, buildings, arriving = self._members(), self._buildings(), self._arriving()
        for name, circuit in circuits.items():
            if not (behind := np.array(members[name], int)).size:
                continue
            layer, sites = -4 * _LAYERS_A_LINE * len(chain(circuits, name)), list(arriving.get(name, ()))
            shares = np.array([arriving[name][site] for site in sites])
            if not np.isnan(circuit.limit_kw):
                self._circuit_rows.append((len(rows), name, []))
                rows.append(Limit(behind, 1.0, circuit.limit_kw, circuit.limit_kw, layer, sites, shares))
            for lines, cars, facets in self._on_lines(behind) if circuit.limit_amps >= 0 else ():
                for number, weights in enumerate(facets, _LAYERS_A_LINE * (lines[0] + 1)):
                    self._building_rows += [(len(rows), site, lines) for site in buildings.get(name, ())]
                    self._circuit_rows.append((len(rows), name, lines))
                    amps, later = circuit.limit_amps, shares * 1000 / self._star_volts / 3
                    rows.append(Limit(cars, weights, amps, amps, layer + number, sites, later))
        return rows

    def _on_lines(self, behind: Array) -> Iterator[tuple[list[int], Array, Array]]:
        """Lines that carry the same, the connectors on them, and rows of amperes a kW that bound their current.

        A charger between two lines draws 30° ahead of the one, and 30° behind the other. So a line's current is the
        length of a sum of phasors, and is held within a polygon inside its circle. An unknown angle counts in full.
        """
        alike: dict[bytes, tuple[list[int], Array]] = {}
        for line, (own, ahead) in enumerate(zip("123", "231", strict=True)):
            degrees = np.array([_degrees(lines, own, ahead) for lines in self.connectors.lines[behind]])
            alike.setdefault(degrees.tobytes(), ([], degrees))[0].append(line)
        for lines, degrees in alike.values():
            cars, degrees = behind[~np.isinf(degrees)], degrees[~np.isinf(degrees)]
            known, facets = degrees[~np.isnan(degrees)], np.ones((1, len(cars)))
            if len(known) and np.ptp(known):
                middles = np.arange(known.min() + _FACET_DEGREES / 2, known.max(), _FACET_DEGREES)
                chords = np.cos(np.radians(degrees - middles[:, None])) / math.cos(math.radians(_FACET_DEGREES / 2))
                facets = np.nan_to_num(chords, nan=1.0)
            if len(cars):
                yield lines, cars, facets * self.connectors.amps_per_kw[cars]

    def _members(self) -> dict[str, list[int]]:
        grid, members = self.grid, {name: list[int]() for name in self.grid.circuits}
        for row, (innermost, site) in enumerate(zip(self.connectors.circuit, self.connectors.site, strict=True)):
            for name in chain(grid.circuits, innermost) or grid.circuits_at(site):
                members[name].append(row)
        return members

    def _roots(self, site: int) -> set[str]:
        """The outermost circuits that its connectors are known to stand behind."""
        circuits, innermost = self.grid.circuits, set(self.connectors.circuit[self.connectors.site == site])
        return {chain(circuits, name)[-1] for name in innermost if name}

    def _buildings(self) -> dict[str, list[int]]:
        """The sites whose building is behind each circuit: that of the site's name, or else its cars' outermost."""
        found: dict[str, list[int]] = {}
        for site in np.unique(self.connectors.site[self.connectors.site >= 0]).tolist():
            name, circuits = self.grid.sites[site], self.grid.circuits
            could_be = {each for each in self.grid.circuits_at(site) if not circuits[each].parent}
            for fuse in chain(circuits, name) if name in circuits else self._roots(site) or could_be:
                if not circuits[fuse].sockets:
                    found.setdefault(fuse, []).append(site)
        return found

    def _arriving(self) -> dict[str, dict[int, float]]:
        """By circuit and site, the share of the cars yet to come for which it should keep room.

        That is its share of the leaves, and one standard deviation more, since cars do not come evenly to its lines.
        """
        circuits, sites, found = self.grid.circuits, np.unique(self.connectors.site), dict[str, dict[int, float]]()
        chains = {name: chain(circuits, name) for name in leaves(circuits)}
        for site in sites[sites != ANY_SITE].tolist():
            own, roots = self.grid.circuits_at(site), self._roots(site)
            is_clear = len(self.grid.sites) <= 1 or all(circuits[name].site for name in own)
            pool = [name for name in own if name in chains and (is_clear or chains[name][-1] in roots)]
            behind, on_a_line = Counter[str](), defaultdict[str, float](float)
            for leaf in pool:
                lines = len(wiring_at(circuits, leaf).lines.replace("-", "")) or 3
                for name in chains[leaf][len(pool) > 1 :]:  # a leaf's own fuse is no newcomer's while a car is there
                    behind[name], on_a_line[name] = behind[name] + 1, on_a_line[name] + lines / 3
            for name, count in on_a_line.items():
                unevenness = math.sqrt(max(1 - count / len(pool), 0) / count)
                found.setdefault(name, {})[site] = behind[name] / len(pool) * (1 + unevenness)
        return found


def _degrees(lines: str, own: str, ahead: str) -> float:
    """Of a connector's current on one line; NaN if its lines are not known, and inf if it is not on that one."""
    if own not in lines:
        return np.inf if lines else np.nan
    return (30.0 if ahead in lines else -30.0) if is_between_lines(lines) else 0.0
