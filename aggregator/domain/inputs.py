"""All that a plan or a backtest is made from, and the account of how it was read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from ..errors import listed
from ..settings import Settings
from .fleet import discharge_of, fleet_of, sites_of
from .grid import Grid
from .history import History
from .imbalance import Imbalance
from .prices import Prices


class Account(Protocol):
    """What a reader says of the rows that it read."""

    subject: str
    notes: list[str]

    def counts(self) -> dict[str, int]: ...
    def describe(self) -> str: ...
    def files(self) -> str: ...
    def rows_not_used(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class Inputs:
    history: History
    prices: Prices
    fleet: pd.DataFrame | None = None
    ledgers: tuple[Account, ...] = ()
    synthetic: bool = False
    grid: Grid = field(default_factory=Grid)
    imbalance: Imbalance | None = None

    def under(self, settings: Settings) -> Inputs:
        """With the dials that change the grid."""
        grid = self.grid.with_fee(settings.fee).with_connection(settings.connection_kw)
        return replace(self, grid=replace(grid, fleet_limit_kw=settings.site_limit_kw))

    def equipment(self, history: History, *, v2g: bool) -> xr.Dataset:
        """The fleet of some of the history, with its sites if there are any, and its ratings for discharge."""
        fleet = fleet_of(history, self.fleet)
        if len(self.grid.sites):
            fleet["site_index"] = ("vehicle", self.grid.index_of(sites_of(history, self.fleet), history.vehicles))
        if v2g:
            fleet["discharge_kw"] = ("vehicle", discharge_of(history, self.fleet, fleet["max_kw"].values))
        return fleet

    def notes(self, first: date, last: date) -> list[str]:
        """What a run over these dates should say of its inputs."""
        zeros = [day for day in self.prices.zero_days() if first <= day <= last]
        return [note for ledger in self.ledgers for note in ledger.notes] + zero_price_notes(zeros)

    def summary(self) -> dict[str, Any]:
        return {ledger.subject.lower(): ledger.counts() for ledger in self.ledgers}


def zero_price_notes(days: Sequence[date]) -> list[str]:
    return [f"Every price is zero on {listed(days)}: the day may be unpublished. Check the source."] if days else []
