"""A central system's log, in which a session is a start event and a stop event, each with its meter reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation import Array
from ..layouts import TableReader
from ..parsing.contents import Holds, holds, is_dated
from ..parsing.headers import words
from ..parsing.ledger import Ledger, RowStatus
from ..parsing.roles import column_for, columns_for, means
from ..parsing.tables import Table
from ..parsing.vocabulary import ideas
from .names import BLANK

_START, _STOP = 1, -1
_MOST_KINDS = 60
_TIMES = (Holds.MOMENTS, Holds.DATES, Holds.CLOCK_TIMES)
_NUMBERS = (Holds.NUMBERS, Holds.SERIALS)
_METERS = ("meter_start", "meter_end")
_READINGS = ("meter_reading", "energy")


def is_header(cells: Sequence[str]) -> bool:
    has_time = any("time" in ideas(cell) for cell in cells) and not any(map(is_dated, cells))
    return has_time and None not in (column_for(cells, "event"), column_for(cells, *_READINGS, "meter_end"))


def event_column(table: Table) -> int | None:
    """One whose cells call about as many rows starts as stops, in a table that has no times of ends."""
    if any(holds(table, at) in (Holds.MOMENTS, Holds.CLOCK_TIMES) for at in columns_for(table.header, "end")):
        return None
    for at, cells in enumerate(table.cells):
        if cells.type == pa.string() and len(cells[:1000].unique()) <= _MOST_KINDS:
            is_start, is_stop = (_edges(table, at)[0] == edge for edge in (_START, _STOP))
            if is_stop.any() and is_stop.sum() / 2 <= is_start.sum() <= 2 * is_stop.sum():
                # A row that starts a session cannot yet say how long it lasts.
                lengths = (table.text(each).filter(is_start) for each in columns_for(table.header, "duration"))
                if not any(len(each.unique()) > 2 for each in lengths):
                    return at
    return None


def _edges(table: Table, column: int) -> tuple[Array, Array]:
    """For each row: whether it is a start, a stop or neither; and whether it speaks of the plug."""

    def edge(label: str) -> tuple[int, bool]:
        said = ideas(" ".join(word for word in words(label) if word not in ("req", "request", "cable", "tx")))
        if not said <= {"start", "end", "arrive", "leave", "plug", "port", "charge", "vehicle"}:
            return 0, False
        return _STOP if said & {"end", "leave"} else _START if said & {"start", "arrive", "plug"} else 0, "plug" in said

    encoded = table.text(column).dictionary_encode()
    kinds = np.array([edge(label) for label in encoded.dictionary.to_pylist()], dtype=int).reshape(-1, 2)
    edges, is_plug = kinds[encoded.indices.to_numpy()].T
    return edges, is_plug > 0


def find_columns(reader: TableReader, event: int) -> None:
    table, header, named = reader.table, reader.table.header, reader.at
    by_kind: dict[Holds, list[int]] = {}
    for at in sorted(
        range(len(header)), key=lambda at: "time" not in ideas(header[at]) or not means(header[at], "date")
    ):
        by_kind.setdefault(holds(table, at), []).append(at)
    serials = [at for at in by_kind.get(Holds.SERIALS, []) if "time" in ideas(header[at])]
    dates, clocks = (by_kind.get(kind, []) for kind in (Holds.DATES, Holds.CLOCK_TIMES))
    if "start" not in named:
        moments = [*by_kind.get(Holds.MOMENTS, []), *serials]
        reader.use({"start": moments[:1]} if moments else {"start": clocks[:1], "start_date": dates[:1]})
    reader.drop("energy")
    for role in _METERS:
        given = [named[each] for each in (role, *_METERS, "energy") if each in named]
        found = [at for each in (role, *_READINGS) for at in columns_for(header, each) if at != reader.at.get("start")]
        reader.use({role: [*given, *(at for at in found if holds(table, at) in _NUMBERS)][:1]})
    reader.use({"event": event, "site": named.get("site", column_for(header, "site"))})
    _require_roles(reader)
    reader.use({"session": _shared_columns(reader, _session_edges(table, reader.at))})


def _require_roles(reader: TableReader) -> None:
    reader.require("start", "when each start and stop was", *_TIMES)
    for role in _METERS:
        reader.require(role, "what the meter read at each start and stop", *_NUMBERS)


def _shared_columns(reader: TableReader, edges: Array) -> list[int]:
    """What a start and its stop both state, of their transaction and their connector, or else of their driver."""
    table = reader.table

    def stated(*roles: str) -> list[int]:
        named = [reader.at[role] for role in roles if role in reader.at]
        found = dict.fromkeys([*named, *columns_for(table.header, *roles)])
        return [at for at in found if all(_is_filled(table, at)[edges == e].mean() > 0.8 for e in (_START, _STOP))]

    transaction, sockets = stated("transaction", "session")[:1], stated("site", "charger", "port")
    has_port = bool(stated("port")) or column_for(table.header, "port") is None
    return [*transaction, *sockets] if transaction or (sockets and has_port) else [*sockets, *stated("vehicle")]


def pair_events(readers: Sequence[TableReader]) -> None:
    """Each start's row gets what its stop adds. Files with the same columns are one log."""
    alike: dict[tuple[object, ...], list[TableReader]] = {}
    for reader in (each for each in readers if "event" in each.columns):
        _require_roles(reader)
        alike.setdefault((reader.table.header, *(cells.type for cells in reader.table.cells)), []).append(reader)
    for log in alike.values():
        _pair(log)


def _pair(readers: Sequence[TableReader]) -> None:
    first, tables = readers[0], [each.table for each in readers]
    table = replace(
        first.table,
        cells=tuple(pa.concat_arrays(list(column)) for column in zip(*(each.cells for each in tables), strict=True)),
        lines=np.concatenate([each.lines for each in tables]),
        overlong=np.concatenate([each.overlong for each in tables]),
    )
    at, kept = first.at, np.concatenate([each.rows.kept for each in readers])
    edges, log = _session_edges(table, at) * kept, replace(first, table=table, ledger=Ledger(""))
    (times,) = log.times([log.time_cells("start")])
    shared = {each: table.text(each).to_pandas().str.removesuffix(".0") for each in first.columns.get("session", [])}
    keys = pd.DataFrame(shared).groupby(list(shared), sort=False).ngroup() if shared else 0
    events = pd.DataFrame({"key": keys, "at": times.seconds, "edge": edges})[edges != 0]
    repeats = events.index[events.duplicated()]
    # At one moment on one connector, the last car's stop comes before the next one's start.
    events = events.drop(repeats).sort_values(["key", "at", "edge"])
    is_paired = (events["edge"] == _START) & (events["edge"].shift(-1) == _STOP) & (events["key"].diff(-1) == 0)
    stop_of = np.full(len(edges), -1)
    stop_of[events.index[is_paired]] = events.index[is_paired.shift(1, fill_value=False)]
    # Where starts have no reading, a stop's is the session's energy.
    has_readings = (log.numbers("meter_start").values[edges == _START] > 0).any()
    sessions, added = _sessions(table, at, stop_of, "meter_end" if has_readings else "energy")
    file, rows = np.repeat(np.arange(len(tables)), [len(each.lines) for each in tables]), np.arange(len(edges))
    for number, reader in enumerate(readers):
        here = file == number
        reader.rows.skip((edges == 0)[here], "of other events")
        reader.rows.remove(np.isin(rows, repeats)[here], "that repeat an event", RowStatus.MERGED)
        reader.rows.remove(np.isin(rows, stop_of)[here], "that stop a session", RowStatus.MERGED)
        reader.rows.remove((edges == _STOP)[here], "that stop a session whose start is missing")
        reader.account_for("event")
        reader.table = replace(sessions.take(here), name=reader.table.name)
        spent = ("session",) if has_readings else ("session", *_METERS)
        reader.columns = {role: each for role, each in reader.columns.items() if role not in spent} | added


def _session_edges(table: Table, at: Mapping[str, int]) -> Array:
    """Those of plugging in and out go before a transaction's, if they have readings."""
    edges, is_plug = _edges(table, at["event"])
    for tier in (is_plug, ~is_plug):
        if (edges[tier] == _START).any() and (_is_filled(table, at["meter_end"]) & (edges == _STOP))[tier].any():
            return np.where(tier, edges, 0)
    return edges


def _sessions(table: Table, at: Mapping[str, int], stop_of: Array, amount: str) -> tuple[Table, dict[str, list[int]]]:
    """With the roles of the new columns."""
    stops, sessions, added = pa.array(stop_of, mask=stop_of < 0), table, {}
    for each in set(range(len(table.header))) - {at.get(role) for role in ("start", "start_date", "meter_start")}:
        texts = table.text(each)
        sessions = sessions.with_cells(each, pc.if_else(_is_filled(table, each), texts, texts.take(stops)))
    for role, source in {"end": "start", "end_date": "start_date", amount: "meter_end"}.items():
        if source in at:
            added[role], name = [len(sessions.header)], f"{table.header[at[source]]} of the stop"
            sessions = sessions.with_column(name, table.cells[at[source]].take(stops))
    return sessions, added


def _is_filled(table: Table, column: int) -> Array:
    return np.asarray(~pc.is_in(table.text(column), BLANK).to_numpy(zero_copy_only=False))
