"""Sites with their limits, and grid fees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo

from ...domain.grid import Grid
from ...domain.tariff import Tariff
from ...options import Group, option
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import Sources
from .fees import read_fees
from .sites import read_sites

__all__ = ["GridFiles", "read_grid"]


@dataclass(frozen=True, kw_only=True)
class GridFiles(Group):
    sites: Sources | None = option(
        None, "FILE", "Each site's limit, and its building's own load. May be repeated.", repeats=True
    )
    fees: Sources | None = option(None, "FILE", "Grid fees for each kWh: a tariff, or a time series.")


def read_grid(
    sites: Sources | None, fees: Sources | None, reading: Reading, zone: tzinfo, currency: str | None
) -> tuple[Grid, tuple[Ledger, ...]]:
    """`zone` is the fleet's clock, and `currency` that of the prices, if it is known."""
    grid, ledgers = Grid(zone=zone), []
    if sites is not None:
        grid, ledger = read_sites(sites, reading, zone)
        ledgers.append(ledger)
    if fees is not None:
        timetable, ledger = read_fees(fees, reading, zone, currency)
        grid = replace(grid, tariff=Tariff(fees_per_kwh=(timetable,)))
        ledgers.append(ledger)
    return grid, tuple(ledgers)
