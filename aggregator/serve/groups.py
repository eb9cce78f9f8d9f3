"""Which chargers are decided together, and how they stand in the grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..control.network import Network
from ..domain.circuits import chain
from ..domain.grid import Grid, Place
from ..domain.sessions import ANY_SITE, Connectors
from .models import Charger
from .state import ServerState

Sites = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Group:
    sites: Sites
    sockets: list[tuple[Charger, int]]
    """Each is a row of the network."""
    places: list[Place]
    grid: Grid
    min_amps: float

    @cached_property
    def rows(self) -> dict[Charger, list[int]]:
        rows: dict[Charger, list[int]] = {}
        for row, (charger, _) in enumerate(self.sockets):
            rows.setdefault(charger, []).append(row)
        return rows

    @cached_property
    def connectors(self) -> Connectors:
        max_kw = np.array([charger.max_kw for charger, _ in self.sockets])
        return self.grid.connectors_at(self.places, max_kw, 3, self.min_amps)

    @cached_property
    def network(self) -> Network:
        return Network(self.grid, self.connectors)

    @property
    def alerts(self) -> list[str]:
        unmapped = {
            charger.id: "give it its site." if place.site == ANY_SITE else "add it to the circuits."
            for (charger, _), place in zip(self.sockets, self.places, strict=True)
            if place.site == ANY_SITE or place.lacks_a_circuit
        }
        return [
            f"The place of {name} is not known, so it counts against every limit: {cure}"
            for name, cure in unmapped.items()
        ]


def groups_of(state: ServerState) -> Iterator[Group]:
    """Sites are decided one by one, unless a purchase, a limit or a charger without a place ties them together."""
    grid, sites = state.layout.grid, state.layout.sites
    chargers = sorted(state.chargers.values(), key=lambda each: each.id)
    by_site: dict[str, list[tuple[tuple[Charger, int], Place]]] = {site: [] for site in (*sites, "")}
    owners: dict[str, int] = {}
    is_tied = state.request.is_bidding or grid.fleet_limit_kw is not None
    for charger in chargers:
        for number in range(1, charger.sockets + 1):
            place = grid.place_of(charger.id, number, site := state.site_of(charger))
            place = place._replace(wiring=place.wiring._replace(phases=charger.phases))
            by_site[site].append(((charger, number), place))
            shared = chain(grid.circuits, place.circuit)[-1:] or grid.circuits_at(place.site)
            is_tied |= not site or any(owners.setdefault(each, place.site) != place.site for each in shared)
    for names in [tuple(sites)] if is_tied else [(site,) for site in sites]:
        members = sorted((each for site in (*names, "") for each in by_site[site]), key=lambda each: each[0][0].id)
        sockets, places = [socket for socket, _ in members], [place for _, place in members]
        yield Group(names, sockets, places, grid, state.request.min_amps)
