"""A meter's export, as a grid company gives it. Its times are read by the rules for prices."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...clock import DAY, HOUR, local_text
from ...domain.timetable import Moments, Timetable
from ...errors import InputError, counted, shown
from ...formulation import Array
from ...options import Group, Section, option
from ..parsing.ledger import Ledger, RowFilter, RowStatus
from ..parsing.margins import is_record, without_unit_rows
from ..parsing.named import require_named, unknown_layout
from ..parsing.numbers import read_numbers
from ..parsing.reading import METER_ROLES, Reading, zone_or_offset
from ..parsing.respelling import respelled
from ..parsing.sources import Document
from ..parsing.tables import Table, read_table
from ..prices.tables.columns import When, find_when
from ..prices.tables.habits import Habits
from ..prices.tables.reshaping import one_row_each
from ..prices.tables.timing import Timing
from .channels import KW_PER_UNIT, Channel, find_channels, is_header, without_codes

MAX_KW = 1e9
_BRIDGED_SECONDS = 2 * HOUR
_REGISTER = re.compile(r"(?i)stand\b|register|reading|index|cumul|kumul|total|\b[12]\.8\.\d")
_PRICE_ROLES = {"meter_time": "price_start", "meter_date": "price_date"}
_AS_FOR_PRICES = {
    "--stamps": "--meter-stamps",
    "--price-clock": "--meter-clock",
    "price_start=": "meter_time=",
    " In imbalance prices, call the column 'end' or 'start'.": "",
    " A day's mean price is of no use": " A day's total is of no use",
    " price": " reading",
}


@dataclass(frozen=True, kw_only=True)
class MeterReading(Group):
    section = Section.READING

    meter_unit: str | None = option(None, "UNIT", "Such as kW or kWh, where a meter's file does not say.")
    meter_clock: str | None = option(None, "ZONE", "The clock of a meter's times without an offset, such as UTC.")
    meter_stamps: str | None = option(
        None, "EDGE", "The edge of its period that a meter's time marks.", choices=("start", "end")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        zone_or_offset(self.meter_clock)
        if self.meter_unit is not None and self.meter_unit.lower() not in KW_PER_UNIT:
            raise InputError("--meter-unit must be W, kW, MW, Wh, kWh or MWh.")


def meter_table(document: Document, reading: Reading, ledger: Ledger) -> Table:
    named = [name for role, name in reading.named_columns.items() if role in METER_ROLES]
    table = read_table(document, lambda cells: is_header(cells) or bool(set(named) & set(cells)), is_record)
    return one_row_each(respelled(without_unit_rows(table, ledger)), ledger)


def read_flows(
    table: Table, told: MeterReading, reading: Reading, zone: tzinfo, ledger: Ledger, usual_unit: str | None = None
) -> pd.DataFrame:
    """For each reading: `site`, which may be blank, `sign`, `start`, `end`, `kw`, `file` and `line`."""
    table = without_codes(table)
    named = require_named(table, reading, ("meter_time", "meter_date"), ledger)
    when = find_when(table, {_PRICE_ROLES[role]: at for role, at in named.items() if role in _PRICE_ROLES})
    if when is None or not len(table.lines):
        cure = "Name them with --columns meter_time=...,import=... (and meter_date=..., if the date stands apart)."
        raise unknown_layout(table, "no meter's readings were found", cure)
    for_times = replace(reading, price_clock=told.meter_clock, stamps=told.meter_stamps, columns=None)
    channels = list(find_channels(table, when.columns(), told.meter_unit, usual_unit, reading, ledger))
    ledger.rows_read[table.name] += len(np.unique(table.lines[np.any([each.rows for each in channels], axis=0)]))
    parts = []
    for channel in channels:
        own = Ledger(ledger.subject)
        try:
            parts.append(_flow(table.take(channel.rows), when, channel, for_times, zone, own))
        except InputError as error:
            raise InputError(_reworded(str(error), table.name)) from None
        ledger.include(own)
        for note in own.notes:
            ledger.note(_reworded(note, table.name))
    return pd.concat(parts, ignore_index=True)


def _reworded(message: str, file: str) -> str:
    """The rules for times speak of prices and their flags."""
    rest = message.removeprefix(file)
    for theirs, ours in _AS_FOR_PRICES.items():
        rest = rest.replace(theirs, ours)
    return file + rest if message.startswith(file) else rest


def _flow(table: Table, when: When, channel: Channel, reading: Reading, zone: tzinfo, ledger: Ledger) -> pd.DataFrame:
    sieve, unit = RowFilter(ledger, table.name, table.lines), channel.unit
    sieve.remove(table.overlong, "with more cells than the header")
    parts = [read_numbers(table, at, reading.decimal, unit, small=unit[0] == "m") for at in channel.columns]
    stacked = np.array([part.values for part in parts])
    is_blank, is_energy = np.isnan(stacked).all(axis=0), unit.endswith("h")
    values = np.where(is_blank, np.nan, np.nansum(stacked, axis=0)) * KW_PER_UNIT[unit]
    name = table.header[channel.columns[0]]
    is_register = is_energy and _is_register(values[~is_blank], bool(_REGISTER.search(name)))
    reading = replace(reading, stamps="start" if is_register else reading.stamps).on_clock(zone)
    start, end, _ = Timing(table, when, Habits(), reading, sieve).periods(values, ledger, "--meter-clock")
    sieve.remove(np.any([part.unreadable for part in parts], axis=0), "whose reading is not a number")
    sieve.remove(is_blank, "without a reading", RowStatus.SKIPPED)
    rows = pd.DataFrame({"start": start, "end": end, "value": values, "line": table.lines})[sieve.kept]
    steps = np.diff(np.unique(start[sieve.kept]))
    if len(steps) and np.quantile(steps, 0.25) > HOUR:
        raise InputError(f"{table.name} has less than one reading an hour. Export quarter-hours or hours.")
    if is_register:
        rows = _between_readings(rows if when.end is None else rows.assign(start=rows["end"]), table.name, ledger)
    kw = rows["value"] * HOUR / (rows["end"] - rows["start"]) if is_energy else rows["value"]
    if (kw.abs() > MAX_KW).any():
        line = rows["line"][kw.abs().idxmax()]
        raise InputError(f"{table.name}, line {line}: the reading is past the limit of {MAX_KW:,.0f} kW. Mend it.")
    ledger.served("time", *(table.header[at] for at in (when.date, when.time) if at is not None))
    ledger.served("import" if channel.sign > 0 else "export", *(table.header[at] for at in channel.columns))
    ledger.took(f"a running register in {channel.label}" if is_register else f"in {channel.label}")
    # Some write export below zero, and others above.
    kw = kw.abs() if channel.sign < 0 and (kw <= 0).all() else kw
    return rows.drop(columns="value").assign(site=channel.site, sign=channel.sign, kw=kw, file=table.name)


def _is_register(kwh: Array, is_named_so: bool) -> bool:
    """It hardly ever falls. Unless its name says so, it must also rise for longer, or stand higher, than a load."""
    steps = np.diff(kwh) * (1 if len(kwh) < 2 or np.sign(np.diff(kwh)).sum() >= 0 else -1)
    if len(steps) < 2 or (steps < 0).sum() > 0.01 * len(steps) + is_named_so * (len(steps) > 20):
        return False
    rises = steps[steps > 0]
    if not len(rises):  # a register of export stands still all winter
        return is_named_so or bool(kwh[0] > 1000)
    stands_high = np.median(kwh) > 50 * np.median(rises)
    return bool(stands_high or len(rises) > DAY // 900 or (is_named_so and len(rises) > 2))


def _between_readings(rows: pd.DataFrame, file: str, ledger: Ledger) -> pd.DataFrame:
    rows = rows.sort_values("start").drop_duplicates("start")
    rows = rows.assign(end=rows["start"].shift(-1, fill_value=0), value=-rows["value"].diff(-1))[:-1]
    # A reading that drops out, as to zero, spoils the steps on both its sides.
    falls = rows["value"] < 0
    is_spoilt = falls | falls.shift(1, fill_value=False)
    ledger.record(file, rows["line"][is_spoilt].to_numpy(), RowStatus.SET_ASIDE, "where the register falls")
    if (is_long := rows["end"] - rows["start"] > _BRIDGED_SECONDS).any():
        ledger.note(
            f"{file}: gaps in the register got their mean load, first after line {rows['line'][is_long].iloc[0]}."
        )
    return rows[~is_spoilt]


def net_load(flows: pd.DataFrame, site: str, zone: tzinfo, ledger: Ledger) -> Timetable:
    """Import less export. A period without a reading of import is a gap, unless the site exported then."""
    file = flows["file"].iloc[0]
    cuts = np.unique(flows[["start", "end"]].to_numpy())
    starts = Moments(cuts[:-1], zone)
    each_way = {sign: _one_way(rows, zone, ledger).at(starts) for sign, rows in flows.groupby("sign")}
    import_kw, export_kw = each_way.get(1, np.zeros(len(starts.at))), each_way.get(-1, np.zeros(len(starts.at)))
    kw = np.nan_to_num(import_kw) - np.nan_to_num(export_kw)
    is_known = ~np.isnan(import_kw) | (export_kw > 0) if 1 in each_way else ~np.isnan(export_kw)
    if 1 not in each_way:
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
            "as --meter SITE=FILE. If a file holds export, head its readings 'export'."
        )
    return Timetable.series(start, end, kw)
