"""The sites: what each connection allows, and what its building draws."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...domain.grid import Grid, site_key
from ...domain.timetable import ALWAYS, Moments, Timetable
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.contents import Holds, holds, sample
from ..parsing.headers import words
from ..parsing.ledger import Ledger, RowFilter, RowStatus
from ..parsing.margins import without_margins
from ..parsing.numbers import read_numbers
from ..parsing.reading import Reading
from ..parsing.roles import column_for, columns_for, means
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
from ..parsing.times import read_times, time_cells
from ..parsing.vocabulary import flow_of
from ..prices.tables.columns import find_when
from .channels import KW_PER_UNIT
from .conditions import has_days, read_conditions
from .files import GridFiles
from .meters import MAX_KW, net_load, read_flows
from .timetables import build_timetable

_QUANTITIES = {"limit": "limit", "load": "load", "export": "export limit"}
_KW_PER_UNIT = KW_PER_UNIT | {"kva": 1.0}
_NO_LIMIT = r"^(inf|infinity|∞|unlimited|no limit)$"


class SiteNames:
    """One spelling for each site: the first that was met."""

    def __init__(self) -> None:
        self._spelled: dict[str, str] = {}
        self.respelled: dict[str, str] = {}

    @property
    def all(self) -> list[str]:
        return list(self._spelled.values())

    def of(self, name: str) -> str:
        name = normalize("NFC", name.strip())
        if (first := self._spelled.setdefault(site_key(name), name)) != name:
            self.respelled[name] = first
        return first

    def remark(self) -> str:
        pairs = listed(f"'{name}' is '{first}'" for name, first in self.respelled.items())
        return f"Names of sites that differ only in letter case are one site: {pairs}."


def read_sites(
    sources: Sources, files: GridFiles, reading: Reading, zone: tzinfo, names: SiteNames, ledger: Ledger
) -> Grid:
    stated, metered = [], []
    for document in documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES):
        table = read_table(document, lambda cells: len(_positions(cells)) > 1)
        table = without_margins(table, ledger, _positions(table.header).get("site"))
        if _is_meter(table, reading):
            header = tuple(
                "site" if at == _positions(table.header)["site"] else name for at, name in enumerate(table.header)
            )
            part = read_flows(replace(table, header=header), files, reading, zone, ledger, usual_unit="kw")
            if (is_blank := part["site"] == "").any():
                raise InputError(f"{table.name}, line {part['line'][is_blank].iloc[0]}: the site is blank. Name it.")
            metered.append(part.assign(site=part["site"].map({name: names.of(name) for name in part["site"].unique()})))
        else:
            part = _rows(table, reading, zone, ledger)
            stated.append(part.assign(site=part["site"].map({name: names.of(name) for name in part["site"].unique()})))
    rows = pd.concat(stated, ignore_index=True) if stated else None
    limits, loads, exports = ({} if rows is None else _by_site(rows, each, zone, ledger) for each in _QUANTITIES)
    for site, flows in pd.concat(metered, ignore_index=True).groupby("site", sort=False) if metered else ():
        loads[site] = _over(net_load(flows, site, zone, ledger), loads.get(site), site, flows["file"].iloc[0])
    places = pd.concat([part[["site", "file", "line"]] for part in (*stated, *metered)])
    if rows is not None and rows["has_limit_column"].any():
        _require_each(limits, "limit", places)
    if exports and files.export_limit_kw is None:
        _require_each(exports, "export limit", places)
    return Grid(limits, loads, zone=zone, sites_source=" or ".join(ledger.rows_read), export_limits_kw=exports)


def _require_each(limits: Collection[str], what: str, places: pd.DataFrame) -> None:
    """A limit that is left out beside others is more often forgotten than meant."""
    for row in places[~places["site"].isin(limits)][:1].itertuples():
        raise InputError(
            f"{row.file}, line {row.line}: site '{shown(row.site)}' has no {what}. Give it one, or write inf for none."
        )


def _is_meter(table: Table, reading: Reading) -> bool:
    """A series of loads, with readings at most an hour apart and no other conditions."""
    positions = _positions(table.header)
    if not len(table.lines) or "site" not in positions or "limit" in positions or "load" not in positions:
        return False
    when = find_when(table, {})
    if when is None or has_days(table.header) or len(sample(table, when.time)) < min(len(table.lines), 60):
        return False
    if when.date is not None:
        return holds(table, when.date) is Holds.DATES and len(set(sample(table, when.time))) > 20
    (times,) = read_times(table, [time_cells(table, when.time)], reading.date_order)
    steps = np.diff(np.unique(times.seconds[times.valid]))
    return bool(times.valid.all() and len(steps) > 20 and np.quantile(steps, 0.9) <= HOUR)


def _over(metered: Timetable, stated: Timetable | None, site: str, file: str) -> Timetable:
    """A load without times holds wherever the meter has no reading."""
    if stated is None:
        return metered
    if not stated.is_constant:
        raise InputError(f"{file} and a timetable both give the load for site '{shown(site)}'. Keep one.")
    cuts = np.unique([*ALWAYS, *metered.start, *metered.end])
    values = np.nan_to_num(metered.at(Moments(cuts[:-1], UTC)), nan=stated.values.item())
    return Timetable.series(cuts[:-1], cuts[1:], values, metered.subject)


def _by_site(rows: pd.DataFrame, quantity: str, zone: tzinfo, ledger: Ledger) -> dict[str, Timetable]:
    stated = rows[rows[quantity].notna()].rename(columns={quantity: "value"})
    is_constant = stated["is_default"] & ~stated["site"].duplicated(keep=False)
    constants = stated[is_constant]
    return dict(zip(constants["site"], map(Timetable.constant, constants["value"]), strict=True)) | {
        site: build_timetable(own, f"{_QUANTITIES[quantity]} for site '{shown(site)}'", zone, ledger)
        for site, own in stated[~is_constant].groupby("site", sort=False)
    }


def _said(name: str) -> tuple[str, ...]:
    return words(name.replace("kVA", " kva ").replace("MW", " mw") if "MWh" not in name else name)


def _positions(header: Sequence[str]) -> dict[str, int]:
    def doubt(column: int) -> tuple[bool, bool]:
        return flow_of(header[column]) in ("other", "generation"), not _KW_PER_UNIT.keys() & _said(header[column])

    site = column_for(header, "site", "building", "name", "id")
    if site is None:
        return {}
    found, free = {"site": site}, ["" if at == site else name for at, name in enumerate(header)]
    for quantity, role in (("limit", "import_limit"), ("load", "load"), ("export", "export_limit")):
        if named := columns_for(free, role):
            found[quantity] = min(named, key=doubt)
    if "limit" not in found and (vague := columns_for(free, "site_power")):
        found["limit"] = min(vague, key=doubt)
    return found


def _rows(table: Table, reading: Reading, zone: tzinfo, ledger: Ledger) -> pd.DataFrame:
    positions = _positions(table.header)
    if len(positions) < 2:
        raise InputError(
            f"{table.name} is not a table of sites. Its columns are: {table.columns_found()}. "
            "It needs site, and limit_kw or load_kw, in kW. Give a meter's export as --meter."
        )
    if "limit" not in positions and "load" in positions and flow_of(table.header[positions["load"]]) == "import":
        positions["limit"] = positions.pop("load")  # outside a meter's series, `import_kw` is what may be imported
    table.require_regular()
    if not len(table.lines):
        raise InputError(f"{table.name} lists no site. Add a row for each.")
    names = table.names(positions["site"]).dictionary_decode().to_pandas().str.normalize("NFC")
    table.refuse((names == "").to_numpy(), positions["site"], "is blank. Name the site")
    values = {each: _numbers(table, positions.get(each), reading, ledger) for each in _QUANTITIES}
    for quantity in ("limit", "export"):
        table.refuse(values[quantity] < 0, positions.get(quantity, 0), "is below zero. Mend it")
    table.refuse(np.isinf(values["load"]), positions.get("load", 0), "is not a number. Mend it")
    sieve = RowFilter(ledger, table.name, table.lines)
    # A site's limits and its loads may stand in rows of their own, and are then two series. A rare blank is a gap.
    site, has_both = pd.factorize(names)[0], ~np.isnan(values["limit"]) & ~np.isnan(values["load"])
    are_apart = 2 * np.bincount(site, has_both) <= np.bincount(site)
    series = 2 * site + (np.isnan(values["limit"]) & are_apart[site])
    rows = read_conditions(table, positions.values(), series, reading, zone, ledger, sieve)
    for quantity in positions.keys() & _QUANTITIES.keys():
        if {"wh", "kwh", "mwh"} & set(_said(table.header[positions[quantity]])):
            seconds = (rows["end"] - rows["start"]).clip(lower=1).to_numpy()
            is_lasting = (seconds > DAY) & ~np.isnan(values[quantity])
            table.refuse(is_lasting, positions[quantity], "is an energy without a period. Give it in kW")
            values[quantity] = values[quantity] * HOUR / seconds
    is_empty = np.isnan(list(values.values())).all(axis=0) & ~rows["is_default"].to_numpy()
    column = positions.get("limit", positions.get("load", 0))
    table.refuse(is_empty, column, "leaves these times without a value. Give one, or write inf for no limit")
    if "limit" in positions and not means(table.header[column], "import_limit"):
        # Taken for a limit, a meter's `power` would give the cars most when least is left.
        is_series = (rows["end"] - rows["start"] <= HOUR).to_numpy() & np.isnan(values["load"])
        cure = "Call the column limit_kw or load_kw, or give a meter's export as --meter"
        table.refuse(is_series & ~np.isnan(values["limit"]), column, f"may be a limit or a building's load. {cure}")
    rows = rows.assign(site=names, has_limit_column="limit" in positions, **values)
    sieve.remove(rows.drop(columns="line").duplicated().to_numpy(), "that repeat another exactly", RowStatus.MERGED)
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
