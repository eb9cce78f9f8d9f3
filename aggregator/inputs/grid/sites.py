"""The sites: what each connection allows, and what its building draws."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from datetime import UTC, tzinfo
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...domain.grid import Grid
from ...domain.site import Site, site_key
from ...domain.timetable import ALWAYS, Moments, Timetable
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..layouts import Schema, TableReader, open_tables
from ..layouts.opening import found_out, stated_by_flags
from ..parsing.contents import Holds, holds, sample
from ..parsing.headers import KW_PER_UNIT, words
from ..parsing.ledger import Ledger
from ..parsing.margins import has_number, without_margins
from ..parsing.reading import Reading
from ..parsing.roles import column_for, columns_for, means
from ..parsing.sources import Sources
from ..parsing.times import read_times
from ..parsing.vocabulary import flow_of
from ..prices.tables.columns import find_times
from .conditions import ROLES, Pattern, find_conditions, has_days, read_conditions
from .files import GridFiles
from .meters import MAX_KW, METER, net_load, read_flows
from .timetables import build_timetable

_QUANTITIES = {"limit": "limit", "load": "load", "export_limit": "export limit"}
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
    stated, metered = list[pd.DataFrame](), list[pd.DataFrame]()
    for reader in open_tables(sources, SITES, reading, ledger):
        is_meter = _is_meter(reader)
        part = _metered(reader) if is_meter else _rows(reader)
        spelled = {name: names.of(name) for name in part["site"].unique()}
        (metered if is_meter else stated).append(part.assign(site=part["site"].map(spelled)))
    rows = pd.concat(stated, ignore_index=True) if stated else None
    limits, loads, exports = ({} if rows is None else _by_site(rows, each, zone, ledger) for each in _QUANTITIES)
    for site, flows in pd.concat(metered, ignore_index=True).groupby("site", sort=False) if metered else ():
        loads[site] = _over(net_load(flows, site, zone, ledger), loads.get(site), site, flows["file"].iloc[0])
    places = pd.concat([part[["site", "file", "line"]] for part in (*stated, *metered)])
    if rows is not None and rows["has_limit_column"].any():
        _require_each(limits, "limit", places)
    if exports and files.export_limit_kw is None:
        _require_each(exports, "export limit", places)
    sites = (Site(name, zone) for name in (*names.all, ""))
    return Grid((*sites,), " or ".join(ledger.rows_read)).having(import_limit=limits, load=loads, export_limit=exports)


def read_charger_limits(
    sources: Sources, reading: Reading, zone: tzinfo, site_of: Callable[[str, str], str], ledger: Ledger
) -> dict[str, Timetable]:
    """Laid out like the sites' own limits, but with none where no row says. `site_of` takes a name and its file."""
    parts = []
    for reader in open_tables(sources, SITES, reading, ledger):
        reader.require("limit", "to what the chargers are limited", Holds.NUMBERS)
        part = _rows(reader)
        parts.append(part.assign(site=[site_of(name, reader.table.name) for name in part["site"]]))
    rows = pd.concat(parts, ignore_index=True)
    free = rows[~rows["site"].isin(rows["site"][rows["is_default"]])].drop_duplicates("site")
    free = free.assign(start=ALWAYS[0], end=ALWAYS[1], pattern=Pattern(), is_default=True)
    return _by_site(pd.concat([rows, free.assign(limit=np.inf)], ignore_index=True), "limit", zone, ledger)


def _require_each(limits: Collection[str], what: str, places: pd.DataFrame) -> None:
    """A limit that is left out beside others is more often forgotten than meant."""
    for row in places[~places["site"].isin(limits)][:1].itertuples():
        raise InputError(
            f"{row.file}, line {row.line}: site '{shown(row.site)}' has no {what}. Give it one, or write inf for none."
        )


def _is_meter(reader: TableReader) -> bool:
    """A series of loads, with readings at most an hour apart and no other conditions."""
    table, at = reader.table, _positions(reader.table.header)
    if reader.is_given or not len(table.lines) or "limit" in at or "load" not in at or has_days(table.header):
        return False
    find_times(meter := _as_meter(reader, Ledger("")), table)
    time, date = meter.at.get("time"), meter.at.get("date")
    if time is None or len(sample(table, time)) < min(len(table.lines), 60):
        return False
    if date is not None:
        return holds(table, date) is Holds.DATES and len(set(sample(table, time))) > 20
    meter.split_range("time")
    (times,) = read_times(table, [meter.time_cells("time")], reader.reading.date_order)
    steps = np.diff(np.unique(times.seconds[times.valid]))
    return bool(times.valid.all() and len(steps) > 20 and np.quantile(steps, 0.9) <= HOUR)


def _as_meter(reader: TableReader, ledger: Ledger) -> TableReader:
    meter = TableReader(reader.table, METER, reader.reading, ledger, stated_by_flags(METER, reader.reading))
    meter.use({"site": reader.at["site"]})
    return meter


def _metered(reader: TableReader) -> pd.DataFrame:
    flows = read_flows(found_out(_as_meter(reader, reader.ledger)), usual_unit="kw")
    if (is_blank := flows["site"] == "").any():
        raise InputError(f"{reader.table.name}, line {flows['line'][is_blank].iloc[0]}: the site is blank. Name it.")
    return flows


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
    for quantity, role in (("limit", "import_limit"), ("load", "load"), ("export_limit", "export_limit")):
        if named := columns_for(free, role):
            found[quantity] = min(named, key=doubt)
    if "limit" not in found and (vague := columns_for(free, "site_power")):
        found["limit"] = min(vague, key=doubt)
    return found


def _find(reader: TableReader) -> None:
    header, found = reader.table.header, _positions(reader.table.header)
    reader.use(found | reader.at)
    if _is_meter(reader):
        return
    if "limit" not in found and "load" in found and flow_of(header[found["load"]]) == "import":
        reader.drop("load")
        reader.use({"limit": found["load"]})  # outside a meter's series, `import_kw` is what may be imported
    find_conditions(reader)
    reader.note_unused()


def _rows(reader: TableReader) -> pd.DataFrame:
    reader.require("site", "which site a row is for", Holds.TEXT)
    reader.require("limit load export_limit", "what a site's limit is", Holds.NUMBERS)
    table = reader.table
    table.require_regular()
    if not len(table.lines):
        raise InputError(f"{table.name} lists no site. Add a row for each.")
    names = table.names(reader.at["site"]).dictionary_decode().to_pandas().str.normalize("NFC")
    reader.refuse((names == "").to_numpy(), "site", "is blank. Name the site")
    values = {role: _numbers(reader, role) for role in _QUANTITIES}
    for role in ("limit", "export_limit"):
        reader.refuse(values[role] < 0, role, "is below zero. Mend it")
    reader.refuse(np.isinf(values["load"]), "load", "is not a number. Mend it")
    # A site's limits and its loads may stand in rows of their own, and are then two series. A rare blank is a gap.
    site, has_both = pd.factorize(names)[0], ~np.isnan(values["limit"]) & ~np.isnan(values["load"])
    are_apart = 2 * np.bincount(site, has_both) <= np.bincount(site)
    series = 2 * site + (np.isnan(values["limit"]) & are_apart[site])
    rows = read_conditions(reader, series)
    seconds = (rows["end"] - rows["start"]).clip(lower=1).to_numpy()
    for role in (each for each in _QUANTITIES if reader.layout.get(f"units.{each}", "").endswith("h")):
        reader.refuse((seconds > DAY) & ~np.isnan(values[role]), role, "is an energy without a period. Give it in kW")
        values[role] = values[role] * HOUR / seconds
    is_empty = np.isnan(list(values.values())).all(axis=0) & ~rows["is_default"].to_numpy()
    role = next(each for each in _QUANTITIES if each in reader.columns)
    reader.refuse(is_empty, role, "leaves these times without a value. Give one, or write inf for no limit")
    if role == "limit" and not reader.is_given and not means(reader.name("limit"), "import_limit"):
        # Taken for a limit, a meter's `power` would give the cars most when least is left.
        is_series = (seconds <= HOUR) & np.isnan(values["load"]) & ~np.isnan(values["limit"])
        cure = "Call the column limit_kw or load_kw, or give a meter's export as --meter"
        reader.refuse(is_series, "limit", f"may be a limit or a building's load. {cure}")
    rows = rows.assign(site=names, has_limit_column=role == "limit", **values)
    reader.rows.merge_repeats(rows.drop(columns="line"))
    return rows[reader.rows.kept]


def _numbers(reader: TableReader, role: str) -> Array:
    """In kW or kWh; NaN where a cell is blank."""
    table = reader.table
    if role not in reader.columns:
        return np.full(len(table.lines), np.nan)
    said = next((word for word in _said(table.header[reader.at[role]]) if word in _KW_PER_UNIT), None)
    unit, scale = reader.unit(role, _KW_PER_UNIT, said, "kw")
    if unit == "kva":
        reader.note("kVA were taken as kW")
    numbers = reader.numbers(role, unit, small=unit.startswith("m"))
    is_free = pc.match_substring_regex(pc.utf8_lower(table.text(reader.at[role])), _NO_LIMIT).to_numpy(False)
    reader.refuse(numbers.unreadable & ~is_free, role, "is not a number. Mend it")
    reader.refuse(
        np.abs(numbers.values * scale) > MAX_KW, role, f"is past the limit of {MAX_KW:,.0f} kW. Check its unit"
    )
    return np.where(is_free, np.inf, numbers.values * scale)


def _check(reader: TableReader) -> None:
    if _is_meter(reader):
        raise InputError(f"{reader.table.name} holds a meter's readings. For a layout, give it as a meter.")
    _rows(reader)


SITES = Schema(
    kind="sites",
    roles=f"site {' '.join(_QUANTITIES)} {ROLES}",
    units=" ".join(_QUANTITIES),
    is_header=lambda cells, _: len(_positions(cells)) > 1,
    is_record=has_number,
    tidy=lambda table, ledger: without_margins(table, ledger, _positions(table.header).get("site")),
    find=_find,
    read=_check,
    cure="It needs site, and limit_kw or load_kw, in kW. Give a meter's export as --meter.",
)
