"""Grid fees for each kWh: a time series, a tariff, or the price list of Energinet's DataHub."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from ...clock import HOUR
from ...domain.prices import DECIMALS
from ...domain.timetable import Timetable
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.headers import first_match, key, words
from ..parsing.ledger import Ledger, RowFilter, RowStatus
from ..parsing.margins import without_margins
from ..parsing.numbers import read_numbers, required_numbers
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
from ..prices.quotes import parse_unit
from .conditions import Pattern, read_conditions
from .timetables import build_timetable

MAX_FEE_PER_KWH = 1000
_FEE_WORDS = "fee tarif entgelt nettleie energiledd avgift peaje".split()
_OTHER_WORDS = "price pris preis prix rate charge cost value".split()
CROWNS = ("DKK", "NOK", "SEK")
_DATAHUB_HOURS = [f"price{hour}" for hour in range(1, 25)]
_DATAHUB_TARIFF = "D03"


def read_fees(
    sources: Sources, reading: Reading, zone: tzinfo, currency: str | None, ledger: Ledger
) -> tuple[Timetable, ...]:
    """Sources that cover the same times are fees that add up. Those that follow one another are one fee."""
    each = list(sources) if isinstance(sources, list | tuple) else [sources]
    paths = [Path(source).resolve() for source in each if isinstance(source, str | Path)]
    if len(set(paths)) < len(paths):
        raise InputError("--fees names one file twice. Give it once.")
    fees: list[pd.DataFrame] = []
    for rows in (_rows_of(source, reading, zone, currency, ledger) for source in each or [[]]):
        at = next((at for at, earlier in enumerate(fees) if not _share_times(earlier, rows)), None)
        if at is None:
            fees.append(rows)
        else:
            fees[at] = pd.concat([fees[at], rows], ignore_index=True)
    if len(fees) > 1:
        ledger.took(f"the sum of {listed(rows['file'].iloc[0] for rows in fees)}")
    for rows in fees:
        if (is_default := rows["is_default"]).any() and not is_default.all():  # it may be meant as a base to add to
            ledger.note(f"{rows['file'][is_default.idxmax()]}: a row without times holds only where no other does.")
    return tuple(build_timetable(rows, "fee", zone, ledger) for rows in fees)


def _share_times(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """For most of the shorter one's time: the exports of two months may well share a day."""
    starts, ends = (one["start"].min(), other["start"].min()), (one["end"].max(), other["end"].max())
    shared_seconds = min(ends) - max(starts)
    if 2 * shared_seconds <= min(ends[0] - starts[0], ends[1] - starts[1]):
        return False
    return any(mine.meets(theirs) for mine in set(one["pattern"]) for theirs in set(other["pattern"]))


def _rows_of(source: Sources, reading: Reading, zone: tzinfo, currency: str | None, ledger: Ledger) -> pd.DataFrame:
    if isinstance(source, str | Path) and re.fullmatch(r"\d*\.?\d+", str(source)) and not Path(source).exists():
        raise InputError(f"--fees takes a file. For one flat fee, give --fee {shown(source)}.")
    parts = []
    for document in documents(source, ledger, reading.encoding, SMALL_FILE_BYTES):
        table = read_table(document, _is_header)
        if not _is_header(table.header):  # one flat fee needs no second column
            table = read_table(document, lambda cells: _is_header(cells, 1))
        if not _is_header(table.header, 1):
            raise InputError(
                f"{table.name} is not a table of fees. Its columns are: {table.columns_found()}. "
                "It needs fee_per_kwh, and may have from, to, days and months, or start and end."
            )
        table = without_margins(table, ledger)
        table.require_regular()
        if len(table.lines):
            read = _datahub_rows if set(_DATAHUB_HOURS) <= set(map(key, table.header)) else _plain_rows
            parts.append(read(table, reading, zone, currency, ledger))
    if not sum(map(len, parts)):
        raise InputError(f"{table.name} holds no fee for a kWh. Add a row with one.")
    return pd.concat(parts, ignore_index=True)


def _is_header(cells: Sequence[str], least_columns: int = 2) -> bool:
    """A title may speak of fees too, but it stands alone."""
    filled = [cell for cell in cells if cell]
    has_figures = any(re.fullmatch(r"[\d.,: -]+", cell) for cell in filled)
    return len(filled) >= least_columns and bool(_named_like_fees(cells)) and not has_figures


def _named_like_fees(header: Sequence[str]) -> list[int]:
    """Those that state a unit for each kWh come first, then those that are called fees."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        is_rate = parse_unit(name).to_per_kwh is not None
        return is_rate, any(word in key(name) for word in _FEE_WORDS), any(word in key(name) for word in _OTHER_WORDS)

    ranks = {position: rank(name) for position, name in enumerate(header)}
    return sorted((position for position in ranks if any(ranks[position])), key=ranks.__getitem__, reverse=True)


def _plain_rows(table: Table, reading: Reading, zone: tzinfo, currency: str | None, ledger: Ledger) -> pd.DataFrame:
    column = _fee_column(table)
    beside = [at for name in ("currency", "unit") if (at := first_match(table.header, [name])) is not None]
    for position in beside:
        cells = table.text(position).to_numpy(zero_copy_only=False)
        table.refuse(cells != cells[0], position, "differs from the rows above. Give all fees in one unit")
    statements = [table.header[column], *(table.text(position)[0].as_py() for position in beside)]
    stated = " ".join(statements if parse_unit(" ".join(statements)).to_per_kwh else [*statements, *table.titles])
    unit = parse_unit(stated)
    is_crowns = bool({"ore", "kr"} & set(words(stated)))
    _require_currency(table, [unit.currency] if unit.currency else CROWNS if is_crowns else [], currency)
    is_small = (unit.to_per_kwh or 1) >= 0.01
    fee = required_numbers(table, column, reading.decimal, (unit.currency or "").lower(), small=is_small)
    table.refuse(np.isnan(fee), column, "is blank. Write 0 where there is no fee")
    if unit.to_per_kwh is None:
        # Below 1, neither hundredths nor a price for each MWh would be believable.
        if np.abs(fee).max() >= 1 or {"kw", "month", "year", "day"} & set(words(stated)):
            raise InputError(
                f"{table.name} does not say that '{shown(table.header[column])}' is for each kWh, or in what unit. "
                "Name the column fee_per_kwh, or such as fee (ct/kWh)."
            )
        ledger.note(f"{table.name} states no unit: its fees were taken as {currency or 'whole units'} for each kWh.")
    sieve = RowFilter(ledger, table.name, table.lines)
    rows = read_conditions(table, [column, *beside], np.zeros(len(fee), dtype=np.int64), reading, zone, ledger, sieve)
    rows["value"] = _believable(table, column, fee * (unit.to_per_kwh or 1))
    sieve.remove(rows.drop(columns="line").duplicated().to_numpy(), "that repeat another exactly", RowStatus.MERGED)
    return rows[sieve.kept]


def _fee_column(table: Table) -> int:
    named = _named_like_fees(table.header)
    numeric = [each for each in named if not np.isnan(read_numbers(table, each, ".").values).all()] or named[:1]
    rivals = [each for each in numeric if parse_unit(table.header[each]).to_per_kwh] or numeric
    if len(rivals) > 1:
        raise InputError(
            f"{table.name} has several columns of fees: {listed(table.header[each] for each in rivals)}. "
            "Keep one, with their sum if they add up, and give each season or kind of day rows of its own."
        )
    return rivals[0]


def _datahub_rows(table: Table, reading: Reading, zone: tzinfo, currency: str | None, ledger: Ledger) -> pd.DataFrame:
    """Price1 is for the hour from midnight, in DKK. A flat tariff has no other."""
    _require_currency(table, ["DKK"], currency)
    keys = [key(name) for name in table.header]
    sieve = RowFilter(ledger, table.name, table.lines)
    if "chargetype" in keys:
        kinds = table.text(keys.index("chargetype")).to_numpy(zero_copy_only=False)
        sieve.remove(kinds != _DATAHUB_TARIFF, "with a subscription or a one-off fee", RowStatus.SKIPPED)
    for name in ("glnnumber", "chargeowner", "chargetypecode"):
        if name in keys and len(found := table.text(keys.index(name)).filter(sieve.kept).unique()) > 1:
            raise InputError(
                f"{table.name} holds several tariffs, with {table.header[keys.index(name)]} "
                f"{listed(found.to_pylist())}. Keep the rows of the one that the fleet pays."
            )
    columns = [keys.index(name) for name in _DATAHUB_HOURS]
    fees = np.array([_believable(table, each, required_numbers(table, each, reading.decimal)) for each in columns])
    fees = np.where(np.isnan(fees[1:]).all(axis=0), fees[0], fees)
    for column, hourly in zip(columns, fees, strict=True):
        table.refuse(np.isnan(hourly) & sieve.kept, column, "is blank. Write 0 where there is no fee")
    others = [position for position, name in enumerate(keys) if name not in ("validfrom", "validto")]
    rows = read_conditions(table, others, np.zeros(len(table.lines), dtype=np.int64), reading, zone, ledger, sieve)
    by_hour = (
        rows.assign(pattern=Pattern(((hour * HOUR, (hour + 1) * HOUR),)), value=hourly, is_default=False)[sieve.kept]
        for hour, hourly in enumerate(fees)
    )
    return pd.concat(by_hour)


def _believable(table: Table, column: int, fee_per_kwh: Array) -> Array:
    problem = f"is past the limit of {MAX_FEE_PER_KWH:,} a kWh. Check its unit"
    table.refuse(np.abs(fee_per_kwh) > MAX_FEE_PER_KWH, column, problem)
    return fee_per_kwh.round(DECIMALS)


def _require_currency(table: Table, possible: Sequence[str], currency: str | None) -> None:
    if currency and possible and currency not in possible:
        raise InputError(
            f"{table.name} is in {'/'.join(possible)}, and the prices are in {currency}. Give both in one currency."
        )
