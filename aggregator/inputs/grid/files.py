"""The options that describe the grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...options import BY_SITE, Section, about, option, site_and_path
from ...settings import Connection
from ..parsing.sources import Source, Sources

METER_IN_DOUBT = (
    "Say whether --meter counted the cars too. If it did, give --meter-includes-cars; if it shows only the building, "
    "give --no-meter-includes-cars."
)


@dataclass(frozen=True, kw_only=True)
class GridFiles(Connection):
    section = Section.GRID

    sites: Sources | None = option(
        None, "FILE", "Each site's limits, and its building's own load. May be repeated.", repeats=True
    )
    site: Mapping[str, Mapping[str, Any]] | None = field(
        default=None,
        hash=False,
        metadata=about(None, "The `[site.NAME]` tables of a configuration file.", is_flag=False),
    )
    circuits: Sources | None = option(None, "FILE", "Nested limits in kW or amperes, and each charger's wiring.")
    export_limit_kw: float | None = option(
        None, "KW", "The most that a site may feed in, where --sites does not say.", between=(0, 1e9)
    )
    dimming: Sources | None = option(
        None, "FILE", "When a site's chargers are limited from outside, and to what. May be repeated.", repeats=True
    )
    meter: Sources | Mapping[str, Sources] | None = option(
        None, BY_SITE, "A site's meter, as its grid company exports it. May be repeated.", repeats=True
    )
    meter_includes_cars: bool | None = option(
        None,
        None,
        "The meter counted the cars, so take their charging off; or --no-meter-includes-cars.",
    )
    site_load_forecast: Sources | Mapping[str, Sources] | None = option(
        None, BY_SITE, "Your own forecast of a building's load, laid out like a meter. May be repeated.", repeats=True
    )
    tariff: Sources | Mapping[str, Sources] | None = option(
        None, BY_SITE, "A TOML file of what a site pays, or all do. May be repeated.", repeats=True
    )
    fees: Sources | None = option(
        None, "FILE", "Grid fees for each kWh: a timetable, or a time series. Several add up.", repeats=True
    )
    peak_price: float | None = option(
        None, "X", "For each kW of a site's highest quarter-hour of import in a month.", between=(0, 1e6)
    )
    export_price: float | None = option(
        None, "X", "What a kWh fed in earns. Default: the day-ahead price.", between=(-1e6, 1e6)
    )

    @property
    def lists_the_sites(self) -> bool:
        """Otherwise they are those that the cars name."""
        return self.sites is not None or bool(self.site)


def by_site(given: Sources | Mapping[str, Sources] | None) -> list[tuple[str, Source]]:
    """Each source, with the site that it was given for, or a blank."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(site), source) for site, sources in given.items() for _, source in by_site(sources)]
    sources = given if isinstance(given, list | tuple) else [given]
    return [site_and_path(source) if isinstance(source, str) else ("", source) for source in sources]
