"""The sites: what each connection allows, and what its building draws."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...domain.grid import Grid
from ...domain.timetable import Timetable
from ...errors import InputError, counted, listed, shown
from ...formulation import Array
from ..parsing.headers import first_match, words
from ..parsing.identifiers import SITE_NAMES
from ..parsing.ledger import Fate, Ledger, Sieve
from ..parsing.margins import without_margins
from ..parsing.numbers import read_numbers
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
from .conditions import read_conditions
from .timetables import build_timetable

MAX_KW = 1e9
_SITE = [*SITE_NAMES, "building", "name", "id"]
# A column's name is searched for these words, the likelier first.
_WORDS = {
    "limit": "limit max maximum capacity connection contracted grid anschlussleistung grenze leistung power".split(),
    "load": "load baseload building demand consumption last grundlast verbrauch forbruk forbrug".split(),
}
_KW_PER_UNIT = {"w": 1e-3, "kw": 1.0, "kva": 1.0, "mw": 1e3, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_OTHER_THINGS = {"a", "amp", "amps", "ampere", "amperes", "current", "export"}
_NO_LIMIT = r"^(inf|infinity|∞|unlimited|no limit)$"


def read_sites(sources: Sources, reading: Reading, zone: tzinfo) -> tuple[Grid, Ledger]:
    ledger = Ledger("Sites")
    found = documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES)
    tables = [read_table(each, lambda cells: len(_positions(cells)) > 1) for each in found]
    tables = [without_margins(table, ledger, _positions(table.header).get("site")) for table in tables]
    rows = pd.concat([_rows(table, reading, zone, ledger) for table in tables], ignore_index=True)
    limits, loads = (_by_site(rows, quantity, zone, ledger) for quantity in _WORDS)
    sites = rows["site"].unique()
    if not limits:
        raise InputError(f"{tables[0].name} gives no site a limit. Add a column limit_kw, or a second --sites file.")
    if free := [site for site in sites if site not in limits]:
        ledger.note(f"{counted(len(free), 'site')} without a limit: {listed(free)}.")
    limits = {site: limits.get(site) or Timetable.constant(np.inf) for site in sites}
    return Grid(limits, loads, zone=zone, sites_source=" or ".join(ledger.rows_read)), ledger


def _by_site(rows: pd.DataFrame, quantity: str, zone: tzinfo, ledger: Ledger) -> dict[str, Timetable]:
    stated = rows[rows[quantity].notna()].rename(columns={quantity: "value"})
    is_constant = stated["is_default"] & ~stated["site"].duplicated(keep=False)
    constants = stated[is_constant]
    return dict(zip(constants["site"], map(Timetable.constant, constants["value"]), strict=True)) | {
        site: build_timetable(own, f"{quantity} for site '{shown(site)}'", zone, ledger)
        for site, own in stated[~is_constant].groupby("site", sort=False)
    }


def _said(name: str) -> tuple[str, ...]:
    return words(name.replace("kVA", " kva ").replace("MW", " mw") if "MWh" not in name else name)


def _positions(header: Sequence[str]) -> dict[str, int]:
    site = first_match(header, _SITE)
    if site is None:
        return {}
    free = {i: set(_said(cell)) for i, cell in enumerate(header) if i != site and not _OTHER_THINGS & set(_said(cell))}
    found = {"site": site}
    for quantity, names in _WORDS.items():
        is_load = {
            i
            for i, said in free.items()
            if said & set(_WORDS["load"]) and not said & {"limit", "max", "capacity", "connection"}
        }
        named = [i for name in (*names, "kw") for i, said in free.items() if name in said]
        if named := [i for i in named if (i in is_load) == (quantity == "load")]:
            found[quantity] = min(named, key=lambda i: not free[i] & _KW_PER_UNIT.keys())
    return found


def _rows(table: Table, reading: Reading, zone: tzinfo, ledger: Ledger) -> pd.DataFrame:
    positions = _positions(table.header)
    if len(positions) < 2:
        raise InputError(
            f"{table.name} is not a table of sites. Its columns are: {table.columns_found()}. "
            "It needs site, and limit_kw or load_kw, in kW."
        )
    table.require_regular()
    if not len(table.lines):
        raise InputError(f"{table.name} lists no site. Add a row for each.")
    names = table.names(positions["site"]).dictionary_decode().to_pandas().str.normalize("NFC")
    table.refuse((names == "").to_numpy(), positions["site"], "is blank. Name the site")
    values = {each: _numbers(table, positions.get(each), reading, ledger) for each in _WORDS}
    table.refuse(values["limit"] < 0, positions.get("limit", 0), "is below zero. Mend it")
    table.refuse(np.isinf(values["load"]), positions.get("load", 0), "is not a number. Mend it")
    sieve = Sieve(ledger, table.name, table.lines)
    # A site's limits and its loads may stand in rows of their own, and are then two series. A rare blank is a gap.
    site, has_both = pd.factorize(names)[0], ~np.isnan(values["limit"]) & ~np.isnan(values["load"])
    are_apart = 2 * np.bincount(site, has_both) <= np.bincount(site)
    series = 2 * site + (np.isnan(values["limit"]) & are_apart[site])
    rows = read_conditions(table, positions.values(), series, reading, zone, ledger, sieve)
    for quantity in positions.keys() & _WORDS.keys():
        if {"wh", "kwh", "mwh"} & set(_said(table.header[positions[quantity]])):
            seconds = (rows["end"] - rows["start"]).clip(lower=1).to_numpy()
            is_lasting = (seconds > DAY) & ~np.isnan(values[quantity])
            table.refuse(is_lasting, positions[quantity], "is an energy without a period. Give it in kW")
            values[quantity] = values[quantity] * HOUR / seconds
    is_empty = np.isnan(values["limit"]) & np.isnan(values["load"]) & ~rows["is_default"].to_numpy()
    sieve.mention(is_empty, "a row with times has no value; write inf for hours without a limit")
    rows = rows.assign(site=names, **values)
    sieve.remove(rows.drop(columns="line").duplicated().to_numpy(), "that repeat another exactly", Fate.MERGED)
    return rows[sieve.kept]


def _numbers(table: Table, column: int | None, reading: Reading, ledger: Ledger) -> Array:
    """In kW or kWh; NaN where a cell is blank."""
    if column is None:
        return np.full(len(table.lines), np.nan)
    unit = next((word for word in _said(table.header[column]) if word in _KW_PER_UNIT), "kw")
    if unit == "kva":
        ledger.note(f"{table.name}: kVA were taken as kW.")
    numbers = read_numbers(table, column, reading.decimal, unit, small=unit.startswith("m"))
    is_free = pc.match_substring_regex(pc.utf8_lower(table.text(column)), _NO_LIMIT).to_numpy(zero_copy_only=False)
    table.refuse(numbers.unreadable & ~is_free, column, "is not a number. Mend it")
    values = numbers.values * _KW_PER_UNIT[unit]
    table.refuse(np.abs(values) > MAX_KW, column, f"is past the limit of {MAX_KW:,.0f} kW. Check its unit")
    return np.where(is_free, np.inf, values)
