"""From the files that operators have to a history, a fleet table and prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from ..errors import listed
from .fleet import compare_with, read_fleet
from .history import History
from .history_reader import read_history
from .ledger import Ledger
from .price_reader import read_prices
from .prices import Prices
from .reading import Reading
from .sources import Sources

__all__ = ["History", "Inputs", "Ledger", "Prices", "Reading", "Sources", "read_history", "read_inputs", "read_prices"]


@dataclass(frozen=True, eq=False)
class Inputs:
    history: History
    prices: Prices
    fleet: pd.DataFrame | None = None
    ledgers: tuple[Ledger, ...] = ()
    synthetic: bool = False

    def notes(self, first: date, last: date) -> list[str]:
        """What a run over these dates should say of its inputs."""
        zeros = [day for day in self.prices.zero_days() if first <= day <= last]
        return [note for ledger in self.ledgers for note in ledger.notes] + zero_price_notes(zeros)

    def summary(self) -> dict[str, Any]:
        return {ledger.subject.lower(): ledger.counts() for ledger in self.ledgers}


def read_inputs(
    history: Sources, prices: Sources, fleet: Sources | None, reading: Reading, dates: tuple[date, int] | None = None
) -> Inputs:
    records, history_ledger = read_history(history, reading, dates=dates)
    quoted, price_ledger = read_prices(prices, reading.on_clock(records.zone))
    if fleet is None:
        return Inputs(records, quoted, None, (history_ledger, price_ledger))
    stated, fleet_ledger = read_fleet(fleet, reading)
    compare_with(stated, records, fleet_ledger)
    return Inputs(records, quoted, stated, (history_ledger, price_ledger, fleet_ledger))


def zero_price_notes(days: Sequence[date]) -> list[str]:
    return [f"Every price is zero on {listed(days)}: the day may be unpublished. Check the source."] if days else []
