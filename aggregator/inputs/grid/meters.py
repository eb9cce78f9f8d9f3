"""A meter's export, as a grid company gives it. Its times are read by the rules for prices."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, HOUR, local_text
from ...domain.timetable import Moments, Timetable
from ...errors import InputError, counted, shown
from ...formulation import Array
from ..layouts import TableReader, open_tables
from ..parsing.contents import Holds
from ..parsing.headers import KW_PER_UNIT, spelled_unit
from ..parsing.ledger import Ledger, RowStatus
from ..parsing.reading import Reading
from ..parsing.roles import means
from ..parsing.sources import Sources
from ..prices.table import PRICES
from ..prices.tables.columns import TIME_ROLES
from ..prices.tables.timing import read_periods, require_coverage, require_times
from .channels import ROLES, find_channels, is_header, said_unit, share_times

MAX_KW = 1e9
_OBIS_REGISTER = re.compile(r"\b[12]\.8\.\d")
_BRIDGED_SECONDS = 2 * HOUR


def read_meters(sources: Sources, reading: Reading, ledger: Ledger) -> Iterator[pd.DataFrame]:
    """The flows of each file."""
    yield from map(read_flows, open_tables(sources, METER, reading, ledger))
    ledger.require_mostly_sound(reading.tolerate)


def read_flows(reader: TableReader, usual_unit: str | None = None) -> pd.DataFrame:
    """For each reading: `site`, which may be blank, `role`, `part`, `start`, `end`, `kw`, `file` and `line`."""
    require_times(reader)
    if not len(reader.table.lines):
        raise InputError(f"{reader.table.name} has no rows under its header. Export it again.")
    reader.require("import export", "what the meter read", Holds.NUMBERS)
    table, roles = reader.table, [role for role in ROLES if role in reader.columns]
    is_wanted = np.any([reader.rows_of(role) for role in roles], axis=0)
    reader.rows.skip(~is_wanted, "of another quantity, such as reactive power")
    parts = []
    for role in roles:
        unit, scale = reader.unit(role, KW_PER_UNIT, said_unit(reader, role) or usual_unit)
        for (site, part), rows in _series(reader, role):
            own = reader.part(rows)
            parts.append(_flow(own, role, unit, scale).assign(site=site, role=role, part=part, file=table.name))
            reader.ledger.include(own.ledger)
    reader.account_for("time", *roles)
    if all(part["kw"].isna().all() for part in parts):
        reader.ledger.require_mostly_sound(reader.reading.tolerate)
        raise reader.unknown("no meter's readings were found", role="import")
    flows = pd.concat(parts, ignore_index=True)
    require_coverage(reader, *(flows[name].to_numpy() for name in ("start", "end", "kw")))
    return flows.dropna(subset="kw")


def _series(reader: TableReader, role: str) -> Iterator[tuple[tuple[str, ...], Array]]:
    """The rows of each site; and of each label that has the same times as another, since those add up."""
    rows, chosen = reader.rows_of(role) & reader.rows.kept, reader.layout.get(f"rows.{role}", {})
    labels = (reader.position(column) for column, cells in chosen.items() if len(cells) > 1)
    columns = reader.at.get("site"), next((at for at in labels if share_times(reader, rows, at)), None)
    keys = [pa.repeat("", len(rows)).dictionary_encode() if at is None else reader.table.names(at) for at in columns]
    codes = keys[0].indices.to_numpy() * len(keys[1].dictionary) + keys[1].indices.to_numpy()
    for code in pd.unique(codes[rows]):
        own = rows & (codes == code)
        yield tuple(each[int(own.argmax())].as_py() for each in keys), own


def _flow(reader: TableReader, role: str, unit: str, scale: float) -> pd.DataFrame:
    """With NaN for a period without a reading."""
    table, kept, numbers = reader.table, reader.rows.kept, reader.numbers(role, unit, small=unit[0] == "m")
    values, is_energy = numbers.values * scale, unit.endswith("h")
    if is_register := is_energy and _settle_register(reader, role, values[~np.isnan(values)]):
        reader.stated = reader.stated | {"stamps": "start"}
    reader.rows.skip(numbers.blank & pc.equal(table.text(reader.at["time"]), "").to_numpy(False), "without a reading")
    start, end, _ = read_periods(reader, values)
    reader.rows.remove(numbers.unreadable, "whose reading is not a number")
    if not is_register and 2 * ((end - start <= HOUR) & kept).sum() > kept.sum():
        reader.rows.skip(end - start >= 23 * HOUR, "of totals or notes")
    start = end if is_register and "end" in reader.columns else start
    rows = pd.DataFrame({"start": start, "end": end, "value": values, "line": table.lines})[kept]
    reader.rows.skip(numbers.blank, "without a reading")
    steps = np.diff(np.unique(start[kept]))
    if len(steps) and np.quantile(steps, 0.25) > HOUR:
        raise InputError(f"{table.name} has less than one reading an hour. Export quarter-hours or hours.")
    rows = _between_readings(rows.dropna(), reader) if is_register else rows
    kw = rows["value"] * HOUR / (rows["end"] - rows["start"]) if is_energy else rows["value"]
    if (kw.abs() > MAX_KW).any():
        line = rows["line"][kw.abs().idxmax()]
        raise InputError(f"{table.name}, line {line}: the reading is past the limit of {MAX_KW:,.0f} kW. Mend it.")
    reader.ledger.took(f"{'a running register ' * is_register}in {spelled_unit(unit)}")
    # Some write export below zero, and others above.
    return rows.drop(columns="value").assign(kw=kw.abs() if role == "export" and not (kw > 0).any() else kw)


def _settle_register(reader: TableReader, role: str, kwh: Array) -> bool:
    name = reader.table.header[reader.at[role]]
    is_likely = bool(means(name, "register") or _OBIS_REGISTER.search(name) or "registers" in reader.layout)
    if "registers" in reader.stated:
        reader.settle("registers", reader.stated["registers"])
    elif _is_register(kwh, is_likely):
        if reader.is_given:
            raise reader.error(f"'{shown(name)}' hardly ever falls. Give registers = ['{role}'], or [], in its layout")
        reader.layout["registers"] = sorted({role, *reader.layout.get("registers", ())})
        reader.doubts["registers"] = "the readings hardly ever fall"
    else:
        return False
    return role in reader.layout["registers"]


def _is_register(kwh: Array, is_likely: bool) -> bool:
    """It hardly ever falls. Unless it is likely to be one, it must also rise longer, or stand higher, than a load."""
    steps = np.diff(kwh) * (1 if len(kwh) < 2 or np.sign(np.diff(kwh)).sum() >= 0 else -1)
    if len(steps) < 2 or (steps < 0).sum() > 0.01 * len(steps) + is_likely * (len(steps) > 20):
        return False
    rises = steps[steps > 0]
    if not len(rises):  # a register of export stands still all winter
        return is_likely or bool(kwh[0] > 1000)
    stands_high = np.median(kwh) > 50 * np.median(rises)
    return bool(stands_high or len(rises) > DAY // 900 or (is_likely and len(rises) > 2))


def _between_readings(rows: pd.DataFrame, reader: TableReader) -> pd.DataFrame:
    rows = rows.sort_values("start").drop_duplicates("start")
    rows = rows.assign(end=rows["start"].shift(-1, fill_value=0), value=-rows["value"].diff(-1))[:-1]
    # A reading that drops out, as to zero, spoils the steps on both its sides.
    falls = rows["value"] < 0
    is_spoilt = falls | falls.shift(1, fill_value=False)
    reader.rows.remove(np.isin(reader.table.lines, rows["line"][is_spoilt]), "where the register falls")
    if (is_long := rows["end"] - rows["start"] > _BRIDGED_SECONDS).any():
        reader.note(f"gaps in the register got their mean load, first after line {rows['line'][is_long].iloc[0]}")
    return rows[~is_spoilt]


def net_load(flows: pd.DataFrame, site: str, zone: tzinfo, ledger: Ledger) -> Timetable:
    """Import less export. A period without a reading of import is a gap, unless the site exported then."""
    file = flows["file"].iloc[0]
    cuts = np.unique(flows[["start", "end"]].to_numpy())
    starts = Moments(cuts[:-1], zone)
    each_way: dict[str, Array] = {}
    for (role, _), rows in flows.groupby(["role", "part"]):
        part, others = _one_way(rows, zone, ledger).at(starts), each_way.get(role, np.nan)
        each_way[role] = np.where(np.isnan(others), part, others + np.nan_to_num(part))
    import_kw, export_kw = (each_way.get(role, np.zeros(len(starts.at))) for role in ROLES)
    kw = np.nan_to_num(import_kw) - np.nan_to_num(export_kw)
    is_known = ~np.isnan(import_kw) | (export_kw > 0) if "import" in each_way else ~np.isnan(export_kw)
    if "import" not in each_way:
        ledger.note(f"{file} holds only export or generation, so the building was taken to draw nothing.")
    elif (is_lone := is_known & np.isnan(import_kw + export_kw)).any():
        ledger.note(
            f"{file}: in {counted(int(is_lone.sum()), 'period')}, only one of import and export has a reading, and "
            f"the other was taken as 0; first at {local_text(cuts[is_lone.argmax()], zone)}."
        )
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(kw)), -1))
    gap_seconds = np.bincount(last_known + 1, np.diff(cuts) * ~is_known)[last_known + 1]
    is_bridged = ~is_known & (last_known >= 0) & (gap_seconds <= _BRIDGED_SECONDS)
    if is_bridged.any():
        kw[is_bridged] = kw[last_known[is_bridged]]
        ledger.note(
            f"{file}: the reading before was held over {counted(len(set(last_known[is_bridged])), 'short gap')}, "
            f"first at {local_text(cuts[is_bridged.argmax()], zone)}."
        )
    kept, subject = is_known | is_bridged, f"{file} has no load for site '{shown(site)}'"
    return Timetable.series(cuts[:-1][kept], cuts[1:][kept], kw[kept], subject)


def _one_way(rows: pd.DataFrame, zone: tzinfo, ledger: Ledger) -> Timetable:
    repeats = rows.duplicated(["start", "end", "kw"])
    for file, own in rows[repeats].groupby("file"):
        ledger.record(file, own["line"].to_numpy(), RowStatus.MERGED, "that repeat a reading")
    rows = rows[~repeats].sort_values("start", kind="stable")
    start, end, kw = (rows[name].to_numpy() for name in ("start", "end", "kw"))
    if (overlaps := start[1:] < end[:-1]).any():
        one, other = rows.iloc[overlaps.argmax()], rows.iloc[overlaps.argmax() + 1]
        raise InputError(
            f"{other['file']}, line {other['line']}: the load at {local_text(other['start'], zone)} is "
            f"{other['kw']:g} kW, but {one['file']}, line {one['line']} gives {one['kw']:g}. Give each site one meter, "
            "as --meter SITE=FILE. A --layout can choose rows, or say that a file holds export."
        )
    return Timetable.series(start, end, kw)


METER = replace(
    PRICES,
    kind="meter",
    roles=f"{TIME_ROLES} site import+ export+",
    units="import export",
    is_header=is_header,
    find=find_channels,
    read=read_flows,
    flags={"clock": "meter_clock", "stamps": "meter_stamps"},
    hints={f"units.{role}": "meter_unit" for role in ROLES},
    column_flags={"meter_time": "time", "meter_date": "date", "import": "import", "export": "export"},
    cure="Name them with --columns meter_time=...,import=... (and meter_date=..., if the date stands apart).",
)
