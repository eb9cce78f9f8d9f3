"""What a case may add to the paper's models."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace

from . import symbols as s


@dataclass(frozen=True)
class Extras:
    """Each adds its own terms and rows, so a case pays only for what it uses."""

    site_limit: bool = False
    sites: bool = False
    products: bool = False
    fee: bool = False
    discharge: bool = False
    wear: bool = False
    windows: bool = False
    """Whether the robust model has a count for each window of the day."""

    @classmethod
    def of(cls, names: Container[object]) -> Extras:
        """Those for which there are data, by the names of the parameters."""
        discharge = s.max_discharge_kw.name in names
        return cls(
            site_limit=s.site_limit_kw.name in names,
            sites=s.limit_kw.name in names and s.site_index.name in names,
            products=s.continues.name in names,
            fee=s.fee.name in names,
            discharge=discharge,
            wear=discharge and s.wear.name in names,
            windows=s.window_periods.name in names,
        )

    @property
    def apart(self) -> Extras:
        """Without those that tie vehicles together."""
        return replace(self, site_limit=False, sites=False, products=False)


NO_EXTRAS = Extras()
