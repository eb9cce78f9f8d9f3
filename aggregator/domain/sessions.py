"""The sockets of a grid, and the cars that are plugged into them now, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formulation import Array

NO_SITE, ANY_SITE = -1, -2
"""In place of a site's row. A connector whose site is not known counts against every one."""


@dataclass(frozen=True, eq=False)
class Connectors:
    site: Array
    circuit: Array
    """The innermost that it stands behind. With a blank it counts against every one that it could."""
    lines: Array
    """Those that it loads, as a `Circuit` writes them. With a blank it counts against all three."""
    phases: Array
    """That its current flows on; 0 on DC."""
    volts: Array
    max_kw: Array
    floor_kw: Array
    """The least that it gives when it is on."""
    is_unmapped: Array
    """Its place should be known and is not, so its car gets only what the others leave."""

    def __len__(self) -> int:
        return len(self.site)

    @property
    def amps_per_kw(self) -> Array:
        """On each line that it loads."""
        return np.asarray(1000 / self.volts / np.where(self.phases == 0, 3, self.phases))


@dataclass(frozen=True, eq=False)
class Sessions:
    """What is not known is NaN. Times are seconds since 1970. The order settles the last ties."""

    id: Array
    """Tells a session from all others, from one step to the next."""
    connector: Array
    """A row of the connectors."""
    vehicle: Array
    """The name that the history has for it."""
    plugged_at: Array
    drawn_kwh: Array
    is_controlled: Array

    need_kwh: Array
    """What its driver says that it still needs."""
    departure: Array
    ready_by: Array
    """A standing wish, which counts where no departure is stated."""
    at_once_kwh: Array
    """So much of the session is wanted before any waiting."""
    priority: Array
    """Where a limit cannot serve all, the higher goes first."""
    asked_at: Array
    """When its driver last asked for something."""

    max_kw: Array
    """The car's own rating, as stated."""
    earlier_kw: Array
    """The most that it drew in its last sessions."""
    phase_share: Array
    """Of its connector's phases, the share that it is seen to use."""
    reading_kw: Array
    read_at: Array
    offered_kw: Array
    """What had stood for a while when that was read."""
    is_watched: Array
    """Whether the next step will have a reading to hold against this one's offer."""

    discharge_kw: Array
    level_kwh: Array
    """Charged since plug-in, less what was discharged over η²."""
    efficiency: Array

    @classmethod
    def of(cls, id: Any, connector: Any, vehicle: Any, **known: Any) -> Sessions:
        """Each of the others may be one value for all."""
        given = {name: np.full(len(id), known.pop(name, usual), type(usual)) for name, usual in _UNSAID.items()}
        return cls(np.asarray(id), np.asarray(connector, int), np.asarray(vehicle, object), **given, **known)

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Array) -> Sessions:
        return Sessions(*(each[rows] for each in vars(self).values()))


_UNSAID = {
    **dict.fromkeys(("plugged_at", "drawn_kwh", "need_kwh", "departure", "ready_by", "max_kw", "earlier_kw"), np.nan),
    **dict.fromkeys(("reading_kw", "offered_kw", "level_kwh"), np.nan),
    **dict.fromkeys(("at_once_kwh", "priority", "asked_at", "read_at", "discharge_kw"), 0.0),
    **dict.fromkeys(("phase_share", "efficiency"), 1.0),
    "is_controlled": True,
    "is_watched": False,
}
