"""The kinds of file that have layouts."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from ..database import is_sqlite
from ..errors import InputError
from .fleet.reader import schema as fleet_schema
from .grid.fees import FEES
from .grid.meters import METER
from .grid.sites import SITES
from .history.reader import HISTORY
from .imbalance.reader import IMBALANCE
from .layouts import Schema
from .layouts.drafting import draft_layout
from .layouts.opening import given_layouts, with_layouts
from .parsing.ledger import Ledger
from .parsing.reading import Reading
from .parsing.sources import Sources, as_sequence
from .prices import entsoe_xml, omie
from .prices.table import PRICES


def _schema(kind: str, reading: Reading) -> Schema:
    return next(
        each for each in (HISTORY, PRICES, METER, IMBALANCE, FEES, SITES, fleet_schema(reading)) if each.kind == kind
    )


def layout_of(kind: str, sources: Sources, reading: Reading) -> str:
    """As TOML."""
    schema = _schema(kind, reading)
    if any(isinstance(each, str | PathLike) and is_sqlite(Path(each)) for each in as_sequence(sources)):
        raise InputError("The server's database is read without a layout.")
    (document, given), *others = with_layouts(sources, schema, reading, Ledger(kind))
    if others:
        raise InputError(f"A layout is printed for one file, and there are {len(others) + 1:,}. Give one of them.")
    if omie.recognises(document) or entsoe_xml.recognises(document):
        raise InputError(f"{document.name} is in its publisher's own format, and is read without a layout.")
    return draft_layout(document, given, schema, reading)


def unused_layouts(kind: str, reading: Reading) -> list[str]:
    is_idle = reading.layout is not None and not given_layouts(_schema(kind, reading), reading)
    return [f'--layout is not used here, since none has kind = "{kind}".'] * is_idle
