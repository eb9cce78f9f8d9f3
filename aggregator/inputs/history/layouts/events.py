"""A central system's log, in which a session is a start event and a stop event, each with its meter reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....formulation import Array
from ...parsing.contents import Holds, holds, is_dated
from ...parsing.headers import words
from ...parsing.ledger import RowFilter, RowStatus
from ...parsing.named import require_named, unknown_layout
from ...parsing.numbers import read_numbers
from ...parsing.reading import HISTORY_ROLES
from ...parsing.roles import column_for, columns_for, means
from ...parsing.tables import Table
from ...parsing.times import read_times, time_cells
from ...parsing.vocabulary import ideas
from ..names import BLANK
from ..records import Job, Records
from . import general

_START, _STOP = 1, -1
_MOST_KINDS = 60
_WHO = ("vehicle", "charger", "port", "site")
_TIMES = (Holds.MOMENTS, Holds.DATES, Holds.CLOCK_TIMES)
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


def recognises(header: Sequence[str]) -> bool:
    """Only its cells tell."""
    return False


def read(tables: Sequence[Table], job: Job) -> list[Records]:
    """Files with the same columns are one log, since a session may end in the next."""
    alike: dict[tuple[object, ...], list[Table]] = {}
    for table in tables:
        alike.setdefault((table.header, *(cells.type for cells in table.cells)), []).append(table)
    return [records for each in alike.values() for records in _Log(each, job).records()]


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


class _Log:
    def __init__(self, tables: Sequence[Table], job: Job) -> None:
        self._files, self._job = tables, job
        self._file = np.repeat(np.arange(len(tables)), [len(each.lines) for each in tables])
        self._table = table = replace(
            tables[0],
            cells=tuple(
                pa.concat_arrays(list(column)) for column in zip(*(each.cells for each in tables), strict=True)
            ),
            lines=np.concatenate([each.lines for each in tables]),
            overlong=np.concatenate([each.overlong for each in tables]),
        )
        self._named = require_named(table, job.reading, HISTORY_ROLES, job.ledger)
        self._event = event_column(tables[0]) or 0
        self._time, self._date = self._times()
        self._before, self._after = self._reading("meter_start"), self._reading("meter_end")

    def records(self) -> list[Records]:
        table, edges = self._table, self._session_edges()
        (times,) = read_times(table, [time_cells(table, self._time, self._date)], self._job.reading.date_order)
        events = pd.DataFrame({"key": self._keys(edges), "at": times.seconds, "edge": edges})[edges != 0]
        repeats = events.index[events.duplicated()]
        # At one moment on one connector, the last car's stop comes before the next one's start.
        events = events.drop(repeats).sort_values(["key", "at", "edge"])
        is_paired = (events["edge"] == _START) & (events["edge"].shift(-1) == _STOP) & (events["key"].diff(-1) == 0)
        stop_of = np.full(len(edges), -1)
        stop_of[events.index[is_paired]] = events.index[is_paired.shift(1, fill_value=False)]
        sessions, named = self._sessions(edges, stop_of)
        job = self._job._replace(reading=replace(self._job.reading, columns=named))
        self._job.ledger.served("start or stop", table.header[self._event])
        rows, found = np.arange(len(edges)), []
        for number, file in enumerate(self._files):
            here = self._file == number
            sieve = RowFilter(job.ledger, file.name, file.lines)
            sieve.remove((edges == 0)[here], "of other events", RowStatus.SKIPPED)
            sieve.remove(np.isin(rows, repeats)[here], "that repeat an event", RowStatus.MERGED)
            sieve.remove(np.isin(rows, stop_of)[here], "that stop a session", RowStatus.MERGED)
            sieve.remove((edges == _STOP)[here], "that stop a session whose start is missing")
            found.append(general.records_in(replace(sessions.take(here), name=file.name), job, sieve))
        return found

    def _times(self) -> tuple[int, int | None]:
        """The column of the events' times, and that of their dates if they stand apart."""
        header = self._table.header
        by_kind: dict[Holds, list[int]] = {}
        for at in sorted(
            range(len(header)), key=lambda at: "time" not in ideas(header[at]) or not means(header[at], "date")
        ):
            by_kind.setdefault(holds(self._table, at), []).append(at)
        serials = [at for at in by_kind.get(Holds.SERIALS, []) if "time" in ideas(header[at])]
        dates, clocks = (by_kind.get(kind, []) for kind in (Holds.DATES, Holds.CLOCK_TIMES))
        if "start" in self._named:
            return self._named["start"], self._named.get("start_date")
        if moments := [*by_kind.get(Holds.MOMENTS, []), *serials]:
            return moments[0], None
        if dates and clocks:
            return clocks[0], dates[0]
        problem = "this seems a log of start and stop events, but no column has their times"
        raise unknown_layout(self._table, problem, "Name it with --columns start=...")

    def _reading(self, role: str) -> int:
        header = self._table.header
        given = [self._named[each] for each in (role, "meter_start", "meter_end", "energy") if each in self._named]
        found = [at for each in (role, *_READINGS) for at in columns_for(header, each)]
        found = [at for at in found if holds(self._table, at) in (Holds.NUMBERS, Holds.SERIALS) and at != self._time]
        if not given and not found:
            problem = "this seems a log of start and stop events, but no column has the meter's readings"
            raise unknown_layout(self._table, problem, "Name it with --columns meter_start=...")
        return [*given, *found][0]

    def _session_edges(self) -> Array:
        """Those of plugging in and out go before a transaction's, if they have readings."""
        edges, is_plug = _edges(self._table, self._event)
        for tier in (is_plug, ~is_plug):
            if (edges[tier] == _START).any() and (self._is_filled(self._after) & (edges == _STOP))[tier].any():
                return np.where(tier, edges, 0)
        return edges

    def _keys(self, edges: Array) -> Array:
        """What a start and its stop both state, of their transaction and their connector, or else of their driver."""
        table = self._table

        def stated(*roles: str) -> list[int]:
            named = [self._named[role] for role in roles if role in self._named]
            found = dict.fromkeys([*named, *columns_for(table.header, *roles)])
            return [at for at in found if all(self._is_filled(at)[edges == e].mean() > 0.8 for e in (_START, _STOP))]

        transaction, sockets = stated("transaction", "session")[:1], stated("site", "charger", "port")
        has_port = bool(stated("port")) or column_for(table.header, "port") is None
        columns = [*transaction, *sockets] if transaction or (sockets and has_port) else [*sockets, *stated("vehicle")]
        if not columns:
            return np.zeros(len(edges), dtype=np.int64)
        cells = pd.DataFrame({at: table.text(at).to_pandas().str.removesuffix(".0") for at in columns})
        return np.asarray(cells.groupby(list(cells), sort=False).ngroup())

    def _sessions(self, edges: Array, stop_of: Array) -> tuple[Table, Mapping[str, str]]:
        """Each start's row with what its stop adds, and the roles of the new columns."""
        table, stops = self._table, pa.array(stop_of, mask=stop_of < 0)
        before = read_numbers(table, self._before, self._job.reading.decimal).values[edges == _START]
        # Where starts have no reading, a stop's is the session's energy.
        amounts = (
            {"meter_start": self._before, "meter_end": self._after} if (before > 0).any() else {"energy": self._after}
        )
        sources = {"start": self._time, "end": self._time, "start_date": self._date, "end_date": self._date, **amounts}
        columns, named = {}, {role: table.header[at] for role, at in self._named.items() if role in _WHO}
        for at, name in enumerate(table.header):
            if at not in (*sources.values(), self._event) and holds(table, at) not in _TIMES and not _measures(name):
                columns[name] = pc.if_else(self._is_filled(at), table.text(at), table.text(at).take(stops))
        for role, source in sources.items():
            if source is not None:
                is_starts = "start" in role
                named[role] = f"{table.header[source]} of the {'start' if is_starts else 'stop'}"
                columns[named[role]] = table.cells[source] if is_starts else table.cells[source].take(stops)
        return replace(table, header=tuple(columns), cells=tuple(columns.values())), named

    def _is_filled(self, column: int) -> Array:
        return np.asarray(~pc.is_in(self._table.text(column), BLANK).to_numpy(zero_copy_only=False))


def _measures(name: str) -> bool:
    return any(column_for([name], role) is not None for role in (*_READINGS, "duration", "distance"))
