"""From the files that operators have to a history, a fleet table and prices."""

from __future__ import annotations

from datetime import date

import pandas as pd

from ..domain.history import History
from ..domain.inputs import Inputs
from ..domain.prices import Prices
from .fleet.reader import compare_with, read_fleet
from .history.reader import read_history
from .parsing.ledger import Ledger
from .parsing.reading import Reading, refuse_unused
from .parsing.sources import InMemory, Sources
from .prices.reader import read_prices

__all__ = [
    "History",
    "InMemory",
    "Inputs",
    "Ledger",
    "Prices",
    "Reading",
    "Sources",
    "read_files",
    "read_history",
    "read_inputs",
    "read_prices",
]


def read_inputs(
    history: Sources, prices: Sources, fleet: Sources | None, reading: Reading, dates: tuple[date, int] | None = None
) -> Inputs:
    records, quoted, stated, ledgers = read_files(history, prices, fleet, reading, dates)
    assert quoted is not None
    return Inputs(records, quoted, stated, ledgers)


def read_files(
    history: Sources, prices: Sources | None, fleet: Sources | None, reading: Reading, dates: tuple[date, int] | None
) -> tuple[History, Prices | None, pd.DataFrame | None, tuple[Ledger, ...]]:
    records, ledger = read_history(history, reading, dates=dates)
    quoted, stated, ledgers = None, None, [ledger]
    if prices is not None:
        quoted, ledger = read_prices(prices, reading.on_clock(records.zone))
        ledgers.append(ledger)
    refuse_unused(reading, ledgers)
    if fleet is not None:
        stated, ledger = read_fleet(fleet, reading)
        compare_with(stated, records, ledger)
        ledgers.append(ledger)
    return records, quoted, stated, tuple(ledgers)
