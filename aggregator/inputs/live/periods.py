"""Power by period: purchases, bids and schedules."""

from __future__ import annotations

from datetime import date, timedelta, timezone, tzinfo
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...clock import HOUR, local_text
from ...domain.purchase import Purchase
from ...errors import InputError
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Source, Sources, documents
from .sheet import Sheet, place, require_few

DAYS_AHEAD = 7
"""How far `{day}` looks."""
_PERIOD = {"start": "period_start", "end": "period_end", "power_kw": "power"}
_VEHICLE = {"vehicle": "vehicle id", "max_kw": "rating drawn_power"}


class Bought(NamedTuple):
    purchase: Purchase | None
    """With zero in its gaps. None if no file was there."""
    gaps: list[tuple[int, int]]
    zone: tzinfo | None
    """The fleet's clock; without one, the files' zone or offset, if they have only one."""
    problems: list[str]
    """With the files that `{day}` stood for."""


def is_dated(sources: Sources) -> bool:
    return any(map(_has_day, _each(sources)))


def read_purchase(sources: Sources, reading: Reading, ledger: Ledger, today: date | None = None) -> Bought:
    """`{day}` in a path stands for the days from yesterday. One that is absent or unreadable does not stop the rest."""
    named = [source for source in _each(sources) if not _has_day(source)]
    parts, problems = _read(named, reading, ledger, _PERIOD) if named or not is_dated(sources) else [], []
    for pattern in filter(_has_day, _each(sources)):
        assert today is not None
        for days in range(-1, DAYS_AHEAD + 1):
            path = Path(str(pattern).replace("{day}", (today + timedelta(days)).isoformat()))
            try:
                parts += _read(path, reading, ledger, _PERIOD) if path.exists() else []
            except (InputError, OSError) as error:
                problems.append(f"{error} Nothing in that file counts as bought.")
    if not parts:
        return Bought(None, [], reading.clock, problems)
    rows, zone = _joined(parts, reading, ledger)
    start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
    gaps = [(int(since), int(until)) for since, until in zip(end, start[1:], strict=False) if since < until]
    edges = np.unique([*start, *end, *(each for gap in gaps for each in range(*gap, end[-1] - start[-1]))])
    power_kw = np.zeros(len(edges) - 1)
    power_kw[np.searchsorted(edges, start)] = rows["power_kw"]
    return Bought(Purchase(edges, power_kw), gaps, zone, problems)


def read_schedule(sources: Sources, reading: Reading, ledger: Ledger) -> pd.DataFrame:
    return _joined(_read(sources, reading, ledger, _PERIOD | _VEHICLE), reading, ledger)[0]


def _each(sources: Sources) -> list[Source]:
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _has_day(source: Source) -> bool:
    return isinstance(source, str | PathLike) and "{day}" in str(source)


def _read(
    sources: Sources, reading: Reading, ledger: Ledger, names: dict[str, str]
) -> list[tuple[pd.DataFrame, set[tzinfo]]]:
    parts = []
    for document in documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES):
        sheet = Sheet(document, reading, ledger, names, [role for role in names if role != "max_kw"])
        if not len(sheet):
            raise InputError(f"{document.name} has no rows under its header. Give a file that `evagg plan` wrote.")
        (start, end), clocks = sheet.instants(("start", "end"), reading.clock)
        faulty = (end < start + 60) | (end > start + 24 * HOUR)
        sheet.fault(faulty, "end", "must be from a minute to a day after its start. Mend it")
        vehicle = sheet.texts("vehicle")
        sheet.fault((vehicle == "") & ("vehicle" in names), "vehicle", "is blank. Name the vehicle")
        columns = {
            "vehicle": vehicle,
            "start": start.astype(np.int64),
            "end": end.astype(np.int64),
            "power_kw": sheet.numbers("power_kw", -1e9, 1e9, may_be_blank=False).round(9),
            "max_kw": sheet.numbers("max_kw", 0, 1e6),
        }
        parts.append((pd.DataFrame({**columns, **sheet.places()}), clocks))
    return parts


def _joined(
    parts: list[tuple[pd.DataFrame, set[tzinfo]]], reading: Reading, ledger: Ledger
) -> tuple[pd.DataFrame, tzinfo | None]:
    everything = pd.concat(rows for rows, _ in parts).sort_values(["vehicle", "start"], kind="stable")
    rows = everything.drop_duplicates(["vehicle", "start", "end", "power_kw"], ignore_index=True)
    if len(rows) < len(everything):
        ledger.note(
            f"{len(everything) - len(rows):,} periods of the {ledger.subject.lower()} are given twice, and count once."
        )
    require_few(rows, rows["vehicle"].nunique())
    clocks = {clock for _, stated in parts for clock in stated}
    zone = reading.clock or (clocks.pop() if len(clocks) == 1 else None)
    if (clash := (rows["vehicle"] == rows["vehicle"].shift()) & (rows["start"] < rows["end"].shift())).any():
        again, first = rows.iloc[clash.argmax()], rows.iloc[clash.argmax() - 1]
        when = local_text(again.start, zone or timezone(timedelta()))
        raise InputError(f"{place(again)}: {when} is also in {place(first)}, with another power. Keep one.")
    return rows, zone
