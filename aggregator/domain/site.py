"""A site: its connection, the circuits and chargers behind that, its building's meter and its tariff."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ..formulation import Array
from .circuits import Circuits
from .tariff import Rates, Tariff
from .timetable import Pieces, Timetable

NO_LIMIT = Timetable.constant(np.inf)


class Load(NamedTuple):
    """What passes a meter, beside the cars."""

    kw: float
    amps: tuple[float, ...] | None = None
    """On each line."""


def site_key(name: object) -> str:
    """What all spellings of one site's name have in common."""
    return " ".join(normalize("NFC", str(name)).casefold().split())


@dataclass(frozen=True, eq=False)
class Site:
    """All that is behind one meter. Its methods take the start of each period and the end of the last.

    Where a time series does not cover those, that is an error; with `strict=False` it is continued instead.
    """

    name: str = ""
    zone: tzinfo = UTC
    tariff: Tariff = field(default_factory=Tariff)
    """With --fee, --fees, --peak-price and --export-price in it."""
    import_limit: Timetable = NO_LIMIT
    export_limit: Timetable = NO_LIMIT
    load: Timetable | None = None
    """The building's own kW, without the cars; below zero when it generates. None where there is no building."""
    load_forecast: Timetable | None = None
    """The user's own forecast of that."""
    circuits: Circuits = field(default_factory=dict)
    charger_limit: Timetable = NO_LIMIT
    """From outside, such as the grid operator's: on its chargers together, whatever the building does."""

    @property
    def has_a_limit(self) -> bool:
        return any(
            np.isfinite(each.values).any() for each in (self.import_limit, self.export_limit, self.charger_limit)
        )

    def import_limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        """The connection's own, before the building has taken any of it; inf without a limit."""
        return self._lowest(self.import_limit, edges, strict)

    def export_limit_kw(self, edges: Array, *, strict: bool = True) -> Array:
        return self._lowest(self.export_limit, edges, strict)

    def charger_limit_kw(self, edges: Array) -> Array:
        return self._lowest(self.charger_limit, edges, strict=False)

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
