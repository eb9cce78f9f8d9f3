"""A guard that runs out: if runs stop, every car's profile ends, and then each socket gets a fallback current."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..domain.grid import Grid
from ..errors import counted
from ..formulation import Array
from ..inputs.live.sent import Allowance
from ..inputs.live.wiring import Circuit
from .chargers import LiveChargers
from .ocpp import Payload, guard, lease
from .profiles import Offer
from .wiring import every_limit

SKEW_SECONDS = 60
"""By which chargers' clocks may differ: a car's profile ends so long before any fallback begins."""


@dataclass(frozen=True)
class Lease:
    until: int
    fallback_amps: float
    chargers: LiveChargers

    @property
    def _three_phase_kw(self) -> float:
        return 3 * self.fallback_amps * self.chargers.volts / 1000

    def defaults(self, now: int) -> tuple[Payload, Payload]:
        """The fallback, which is sent once, and what holds it off, which is sent with every run."""
        chargers = self.chargers
        limit = self.fallback_amps * (
            1 if chargers.ocpp_unit.upper() == "A" else chargers.volts * (chargers.phases or 3)
        )
        limit = int(10 * limit + 1e-6) / 10
        if chargers.max_stack_level:
            return guard(chargers, now, limit), lease(chargers, now, self.until)
        return (both := guard(chargers, now, limit, self.until)), both

    def within(self, offer: Offer) -> Offer:
        end = min(offer.end, self.until - SKEW_SECONDS)
        return replace(offer, starts=offer.starts[offer.starts < end], tenths=offer.tenths[offer.starts < end], end=end)

    def beside(self, old: Allowance, max_kw: float) -> Allowance:
        """What a charger may draw that cannot be reached, and whose lease may so have ended."""
        return replace(old, power_kw=np.maximum(old.power_kw, min(self._three_phase_kw, max_kw)))

    def checked(
        self,
        cars: pd.DataFrame,
        circuits: dict[str, Circuit],
        grid: Grid,
        room_kw: Array,
        building_kw: Array,
        measured_amps: Mapping[str, Sequence[float]],
    ) -> tuple[list[str], list[str]]:
        """Notes and problems. A run knows only the sockets with a car, and the innermost rows of the circuits."""
        taken = {each.parent for each in circuits.values()} | set(cars["circuit"])
        site = grid.sites[0] if len(grid.sites) == 1 else ""
        free = pd.DataFrame({"circuit": [name for name in circuits if name not in taken]}, dtype="str").assign(
            site=site, has_no_site=not site, lines="", phases=self.chargers.phases or 3
        )
        sockets = pd.concat([cars[free.columns], free], ignore_index=True)
        limits = every_limit(sockets, grid, circuits, self.chargers, room_kw, building_kw, measured_amps)
        phases = sockets["phases"].replace(0, 3).to_numpy(float)
        what = f"A fallback of {self.fallback_amps:g} A at the {counted(len(sockets), 'socket')} that this run knows"
        if limits.allow(np.outer(self._three_phase_kw * phases / 3, np.ones(room_kw.shape[2]))):
            return [f"{what} fits the limits. Check that it does with those that have no car."], []
        return [], [f"{what} does not fit the limits. Send the guard and lease of --fallback-amps 0 to some of them."]


def with_transactions_required(cars: pd.DataFrame) -> pd.DataFrame:
    """A connector's own default would displace a lease, or a guard that has no level above it."""
    lacks = (cars["transaction"] == "") & (cars["control"] == "yes")
    fault = "it has no transaction, which --lease-minutes and --max-stack-level 0 need. Give it."
    return cars.assign(
        control=cars["control"].mask(lacks, "no"), fault=cars["fault"].mask(lacks & (cars["fault"] == ""), fault)
    )
