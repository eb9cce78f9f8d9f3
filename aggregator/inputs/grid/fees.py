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
from ..layouts import Schema, TableReader, open_tables
from ..parsing.contents import Holds
from ..parsing.headers import first_match, key, words
from ..parsing.ledger import Ledger
from ..parsing.margins import has_number, without_margins
from ..parsing.numbers import read_numbers
from ..parsing.reading import Reading
from ..parsing.roles import means
from ..parsing.sources import Sources
from ..parsing.tables import Table
from ..prices.quotes import UNITS, parse_unit
from .conditions import ROLES, Pattern, find_conditions, read_conditions
from .timetables import build_timetable

MAX_FEE_PER_KWH = 1000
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
    for rows in (_rows_of(source, reading.on_clock(zone), currency, ledger) for source in each or [[]]):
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


def _rows_of(source: Sources, reading: Reading, currency: str | None, ledger: Ledger) -> pd.DataFrame:
    if isinstance(source, str | Path) and re.fullmatch(r"\d*\.?\d+", str(source)) and not Path(source).exists():
        raise InputError(f"--fees takes a file. For one flat fee, give --fee {shown(source)}.")
    readers = list(open_tables(source, FEES, reading, ledger))
    parts = [rows for reader in readers if len(rows := _read(reader, currency))]
    if not parts:
        raise InputError(f"{readers[-1].table.name} holds no fee for a kWh. Add a row with one.")
    return pd.concat(parts, ignore_index=True)


def _is_header(cells: Sequence[str], _: object) -> bool:
    """A title may speak of fees too, but it stands alone."""
    filled = [cell for cell in cells if cell]
    has_figures = any(re.fullmatch(r"[\d.,: -]+", cell) for cell in filled)
    return len(filled) > 1 and bool(_named_like_fees(cells)) and not has_figures


def _named_like_fees(header: Sequence[str]) -> list[int]:
    """Those that state a unit for each kWh come first, then those that are called fees."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        is_rate = parse_unit(name).to_per_kwh is not None
        return is_rate, means(name, "fee"), means(name, "price", "cost")

    ranks = {position: rank(name) for position, name in enumerate(header)}
    return sorted((position for position in ranks if any(ranks[position])), key=ranks.__getitem__, reverse=True)


def _find(reader: TableReader) -> None:
    table = reader.table
    if _is_datahub(table):
        reader.use({"start": first_match(table.header, ["validfrom"]), "end": first_match(table.header, ["validto"])})
        return
    named = reader.columns.get("fee") or _named_like_fees(table.header)
    numeric = [each for each in named if not np.isnan(read_numbers(table, each, ".").values).all()] or named[:1]
    rivals = [each for each in numeric if parse_unit(table.header[each]).to_per_kwh] or numeric
    if len(rivals) > 1:
        cure = "If they add up, list them as fee in a --layout. Give each season or kind of day rows of its own."
        raise reader.unknown(
            f"there are several columns of fees: {listed(map(table.label, rivals))}", cure, "fee", rivals
        )
    reader.use({"fee": rivals})
    reader.use({"unit": [at for at in reader.unused() if means(table.header[at], "price_unit")]})
    find_conditions(reader)
    reader.note_unused()


def _read(reader: TableReader, currency: str | None = None) -> pd.DataFrame:
    table = reader.table
    table.require_regular()
    if _is_datahub(table) and len(table.lines):
        return _datahub_rows(reader, currency)
    reader.require("fee", "what the fees are", Holds.NUMBERS)
    if not len(table.lines):
        return pd.DataFrame()
    rows = read_conditions(reader).assign(value=_fee_per_kwh(reader, currency))
    reader.rows.merge_repeats(rows.drop(columns="line"))
    return rows[reader.rows.kept]


def _fee_per_kwh(reader: TableReader, currency: str | None) -> Array:
    table, statements = reader.table, [reader.table.header[reader.at["fee"]]]
    for position in reader.columns.get("unit", []):
        cells = table.text(position).to_numpy(zero_copy_only=False)
        table.refuse(cells != cells[0], position, "differs from the rows above. Give all fees in one unit")
        statements.append(cells[0])
    said = " ".join(statements if parse_unit(" ".join(statements)).to_per_kwh else [*statements, *table.titles])
    said = reader.stated.get("units.fee", said)
    unit = parse_unit(said)
    is_crowns = bool({"ore", "kr"} & set(words(said)))
    _require_currency(table, [unit.currency] if unit.currency else CROWNS if is_crowns else [], currency)
    fee = reader.required_numbers("fee", (unit.currency or "").lower(), small=(unit.to_per_kwh or 1) >= 0.01)
    reader.refuse(np.isnan(fee), "fee", "is blank. Write 0 where there is no fee")
    if unit.to_per_kwh is None:
        # Below 1, neither hundredths nor a price for each MWh would be believable.
        if reader.is_given or np.nanmax(np.abs(fee)) >= 1 or {"kw", "month", "year", "day"} & set(words(said)):
            problem = f"it does not say that '{reader.name('fee')}' is for each kWh, as 'fee (ct/kWh)' would"
            raise reader.refusal("units.fee", problem, UNITS)
        unit, reader.doubts["units.fee"] = unit._replace(to_per_kwh=1), "the file does not say"
        reader.ledger.note(
            f"{table.name} states no unit: its fees were taken as {currency or 'whole units'} for each kWh."
        )
    reader.settle("units.fee", "kr/kWh" if is_crowns and str(unit) == "kWh" else str(unit))
    return _believable(reader, "fee", fee * (unit.to_per_kwh or 1))


def _is_datahub(table: Table) -> bool:
    return set(_DATAHUB_HOURS) <= set(map(key, table.header))


def _datahub_rows(reader: TableReader, currency: str | None) -> pd.DataFrame:
    """Price1 is for the hour from midnight, in DKK. A flat tariff has no other."""
    table, kept, keys = reader.table, reader.rows.kept, [key(name) for name in reader.table.header]
    _require_currency(table, ["DKK"], currency)
    if "chargetype" in keys:
        kinds = table.text(keys.index("chargetype")).to_numpy(zero_copy_only=False)
        reader.rows.skip(kinds != _DATAHUB_TARIFF, "with a subscription or a one-off fee")
    for name in ("glnnumber", "chargeowner", "chargetypecode"):
        if name in keys and len(found := table.text(keys.index(name)).filter(kept).unique()) > 1:
            raise InputError(
                f"{table.name} holds several tariffs, with {table.header[keys.index(name)]} "
                f"{listed(found.to_pylist())}. Keep the rows of the one that the fleet pays."
            )
    reader.columns |= {name: [keys.index(name)] for name in _DATAHUB_HOURS}
    fees = np.array([_believable(reader, name, reader.required_numbers(name)) for name in _DATAHUB_HOURS])
    fees = np.where(np.isnan(fees[1:]).all(axis=0), fees[0], fees)
    for name, hourly in zip(_DATAHUB_HOURS, fees, strict=True):
        reader.refuse(np.isnan(hourly), name, "is blank. Write 0 where there is no fee")
    rows = read_conditions(reader)
    by_hour = (
        rows.assign(pattern=Pattern(((hour * HOUR, (hour + 1) * HOUR),)), value=hourly, is_default=False)[kept]
        for hour, hourly in enumerate(fees)
    )
    return pd.concat(by_hour)


def _believable(reader: TableReader, role: str, fee_per_kwh: Array) -> Array:
    problem = f"is past the limit of {MAX_FEE_PER_KWH:,} a kWh. Check its unit"
    reader.refuse(np.abs(fee_per_kwh) > MAX_FEE_PER_KWH, role, problem)
    return fee_per_kwh.round(DECIMALS)


def _require_currency(table: Table, possible: Sequence[str], currency: str | None) -> None:
    if currency and possible and currency not in possible:
        raise InputError(
            f"{table.name} is in {'/'.join(possible)}, and the prices are in {currency}. Give both in one currency."
        )


FEES = Schema(
    kind="fees",
    roles=f"fee+ unit+ {ROLES}",
    units="fee",
    is_header=_is_header,
    is_record=has_number,
    tidy=without_margins,
    find=_find,
    read=_read,
    cure="It needs fee_per_kwh, and may have from, to, days and months, or start and end.",
)
