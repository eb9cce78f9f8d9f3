"""A guard that runs out: if runs stop, every car's profile ends, and then each socket gets a fallback current."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..control.network import Network
from ..control.observe import Situation
from ..controller.even_shares import even_shares
from ..controller.limits import DRAWING
from ..domain.circuits import leaves, socket_of
from ..domain.grid import Grid
from ..domain.schedule import ChargingSchedule
from ..errors import counted, listed
from .chargers import Address, LiveChargers
from .messages import Payload, fallback
from .profiles import Offer

SKEW_SECONDS = 60
"""By which chargers' clocks may differ: a car's profile ends so long before any fallback begins."""
_MINUTES = 40  # two missed runs change nothing


@dataclass(frozen=True)
class Lease:
    until: int
    fallback_amps: float
    chargers: LiveChargers
    sockets: int = 0
    served: tuple[str, ...] = ()
    unserved: tuple[str, ...] = ()
    """The charge points that are known, by whether their fallbacks fit."""

    @property
    def fits(self) -> bool:
        return not self.unserved

    @property
    def remark(self) -> str:
        what = f"A fallback of {self.fallback_amps:g} A at the {counted(self.sockets, 'socket')} that this run knows"
        if self.fits:
            return f"{what} fits the limits. If you have more, describe them, so that they count too."
        return f"{what} does not fit the limits. If runs stop, no car will charge at: {listed(self.unserved)}."

    def request(self, now: int, charge_point: str | None = None, socket: int = 0) -> Payload:
        """For one charge point, or for all others."""
        chargers = self.chargers
        limit = self.fallback_amps * (self.fits or charge_point in self.served)
        limit *= 1 if chargers.ocpp_unit.upper() == "A" else chargers.volts * (chargers.phases or 3)
        return fallback(chargers, now, int(10 * limit + 1e-6) / 10, self.until, socket)

    def within(self, offer: Offer) -> Offer:
        end = min(offer.end, self.until - SKEW_SECONDS)
        return replace(offer, starts=offer.starts[offer.starts < end], tenths=offer.tenths[offer.starts < end], end=end)

    def beside(self, old: ChargingSchedule, max_kw: float) -> ChargingSchedule:
        """What a charger may draw that cannot be reached, and whose lease may so have ended."""
        fallback_kw = 3 * self.fallback_amps * self.chargers.volts / 1000
        return old.merged(ChargingSchedule(kw=(min(fallback_kw, max_kw),)), max)

    def fitted(self, grid: Grid, cars: pd.DataFrame, earlier: Iterable[Address], situation: Situation) -> Lease:
        """To the sockets that are known: those with a car, those that had one, and the innermost circuits."""
        sockets = {
            (car.charge_point or car.vehicle, car.socket): (car.site, car.circuit, car.lines)
            for car in cars.itertuples()
        }
        taken = set(cars["circuit"])
        known = [(each.charge_point, each.connector) for each in earlier if each.charge_point]
        for name in leaves(grid.circuits):
            if count := grid.circuits[name].sockets:
                known += [(name, number) for number in range(1, count + 1)]
            elif name not in taken:
                known.append(socket_of(name))
        sockets = dict.fromkeys(known, ("", "", "")) | sockets
        places = [grid.place_of(*socket, site, circuit) for socket, (site, circuit, _) in sockets.items()]
        # Whichever car comes next may use all of its charger's phases.
        connectors = grid.connectors_at(places, np.inf, self.chargers.phases or 3, self.fallback_amps)
        network, forecast = Network(grid, connectors), situation.forecast
        limits = network.limits(
            network.connection_kw(forecast.edges), forecast.building_kw, situation.snapshot.building_amps
        )
        names, point = np.unique([name for name, _ in sockets], return_inverse=True)
        weights = np.zeros((len(names), len(limits)))
        np.add.at(weights, point, limits.weights.toarray() * connectors.floor_kw[:, None])
        whole = np.ones(len(names))
        fits = even_shares(weights, limits.capacity[DRAWING].min(axis=1), whole, whole, np.arange(len(names))) > 0
        return replace(self, sockets=len(sockets), served=(*names[fits].tolist(),), unserved=(*names[~fits].tolist(),))


def lease_of(chargers: LiveChargers, now: int) -> Lease | None:
    if chargers.lease_minutes == 0:
        return None
    amps = (chargers.min_amps or LiveChargers.min_amps) if chargers.fallback_amps is None else chargers.fallback_amps
    return Lease(now + 60 * int(chargers.lease_minutes or _MINUTES), amps, chargers)


def with_transactions_required(cars: pd.DataFrame) -> pd.DataFrame:
    """A connector's own default would displace a guard that has no level above it."""
    lacks = (cars["transaction"] == "") & (cars["control"] == "yes")
    fault = "it has no transaction, which --max-stack-level 0 needs. Give it."
    return cars.assign(
        control=cars["control"].mask(lacks, "no"), fault=cars["fault"].mask(lacks & (cars["fault"] == ""), fault)
    )
