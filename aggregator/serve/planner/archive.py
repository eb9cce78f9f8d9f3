"""The snapshots of the last days' decisions, in a file of their own; and `--explain`, which takes one step again."""

from __future__ import annotations

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...clock import DAY, HOUR, local_text
from ...control.explain import reasons_in_words
from ...control.network import Network
from ...control.record import as_json, from_json
from ...control.snapshot import Memory, Snapshot
from ...control.step import step
from ...dispatching.purchases import as_moment
from ...domain.sessions import Connectors
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..request import ServeRequest
from .input_cache import InputCache

KEPT_DAYS, _MOST_BYTES = 7, 100_000_000
_SCHEMA = """PRAGMA synchronous = OFF; PRAGMA secure_delete = ON;
    CREATE TABLE IF NOT EXISTS steps (at INTEGER, sites TEXT, snapshot BLOB, power_kw BLOB);
    CREATE INDEX IF NOT EXISTS steps_by_time ON steps (at);"""
_USED_BYTES = (
    "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
)


def keep(
    path: Path, sites: Sequence[str], connectors: Connectors, snapshot: Snapshot, memory: Memory, power_kw: Array
) -> None:
    """No decision fails for want of its record."""
    row = snapshot.now, listed(sites), zlib.compress(as_json(connectors, snapshot, memory).encode()), power_kw.tobytes()
    with suppress(OSError, sqlite3.Error):
        path.touch(0o600)
        with closing(sqlite3.connect(path, timeout=0.1)) as archive, archive:
            archive.executescript(_SCHEMA)
            archive.execute("DELETE FROM steps WHERE at < ?", [snapshot.now - KEPT_DAYS * DAY])
            if archive.execute(_USED_BYTES).fetchone()[0] > _MOST_BYTES:
                archive.execute("DELETE FROM steps WHERE rowid IN (SELECT rowid FROM steps ORDER BY at LIMIT 10)")
            archive.execute("INSERT INTO steps VALUES (?, ?, ?, ?)", row)


def forget(path: Path, card: str) -> None:
    """Its cars stay in the snapshots, without a name. One row is locked at a time, since decisions go on."""
    if not path.exists():
        return
    with closing(sqlite3.connect(path, isolation_level=None)) as archive:
        archive.executescript(_SCHEMA)
        row, following = 0, "SELECT rowid, snapshot FROM steps WHERE rowid > ? ORDER BY rowid LIMIT 1"
        while found := archive.execute(following, [row]).fetchall():
            row, text = found[0][0], zlib.decompress(found[0][1]).decode()
            if card.isascii() and json.dumps(card).lower() not in text.lower():
                continue
            connectors, snapshot, memory = from_json(text)
            names = np.array(["" if each.casefold() == card.casefold() else each for each in snapshot.sessions.vehicle])
            snapshot = replace(snapshot, sessions=replace(snapshot.sessions, vehicle=names.astype(object)))
            packed = zlib.compress(as_json(connectors, snapshot, memory).encode())
            archive.execute("UPDATE steps SET snapshot = ? WHERE rowid = ?", (packed, row))


def explain(request: ServeRequest, when: str) -> str:
    """Each site's last decision in the hour until then."""
    until = int(as_moment(when, request.fleet_clock, "--explain").timestamp())
    query = """SELECT sites, snapshot, power_kw FROM steps WHERE rowid IN
        (SELECT max(rowid) FROM steps WHERE at BETWEEN ? AND ? GROUP BY sites) ORDER BY sites"""
    found = []
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{request.archive.resolve().as_uri()}?mode=ro", uri=True)) as archive,
    ):
        found = archive.execute(query, (until - HOUR, until)).fetchall()
    if not found:
        raise InputError(
            f"{request.archive} has no decision about a car in the hour until {shown(when)}. "
            f"It keeps those of the last {KEPT_DAYS} days."
        )
    known = InputCache(request, until)
    return "".join(f"{line}\n" for each in found for line in _replayed(known, *each))


def _replayed(known: InputCache, sites: str, packed: bytes, then_kw: bytes) -> Iterator[str]:
    connectors, snapshot, memory = from_json(zlib.decompress(packed).decode())
    known.refresh(snapshot.now)
    forecaster = known.forecaster_at(snapshot.now)
    network = Network(forecaster.grid.under(snapshot.outside_kw), connectors)
    decision, _ = step(network, snapshot, forecaster, memory, known.request.how_to_solve)
    found = decision.projection
    yield f"At {local_text(snapshot.now, known.zone)}, at {sites}:"
    for row, (name, why) in enumerate(zip(snapshot.sessions.vehicle, reasons_in_words(found), strict=True)):
        kw = found.setpoints.power_kw[row, 0]
        yield f"  {shown(name) or 'A removed card'}, session {snapshot.sessions.id[row]}, {kw:.2f} kW: it {why}."
    if not np.allclose(decision.power_kw, np.frombuffer(then_kw), atol=0.01):
        sent = listed((f"{kw:.2f}" for kw in np.frombuffer(then_kw)), most=50)
        yield f"  The files or flags have changed since. The decision then was, in kW: {sent}."
