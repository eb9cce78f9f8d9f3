"""The database that `evagg serve` keeps, and every verb can read. Times are seconds since 1970."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from .errors import InputError

APPLICATION_ID = 0x65766167
MIGRATIONS = [
    """
    CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE chargers (
        id TEXT PRIMARY KEY, site TEXT NOT NULL, max_kw REAL NOT NULL, phases INTEGER NOT NULL,
        sockets INTEGER NOT NULL, password_hash TEXT NOT NULL, fallback_kw REAL, lease_until INTEGER NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE cards (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, link_hash TEXT NOT NULL, ready_by TEXT NOT NULL,
        at_once_kwh REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE sessions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, charger TEXT NOT NULL, connector INTEGER NOT NULL,
        transaction_id TEXT NOT NULL, card TEXT NOT NULL, site TEXT NOT NULL,
        started INTEGER NOT NULL, ended INTEGER, is_stopped INTEGER NOT NULL,
        first_register_kwh REAL, energy_kwh REAL NOT NULL, read_at INTEGER NOT NULL, booked_kwh REAL NOT NULL,
        peak_kw REAL NOT NULL, is_full INTEGER NOT NULL,
        need_kwh REAL, departure INTEGER, is_urgent INTEGER NOT NULL, allowed TEXT NOT NULL,
        cost REAL, arrival_cost REAL
    );
    CREATE INDEX sessions_by_transaction ON sessions (charger, transaction_id);
    CREATE INDEX sessions_by_start ON sessions (charger, started);
    CREATE INDEX sessions_by_card ON sessions (card, ended);
    CREATE INDEX sessions_by_end ON sessions (ended);
    CREATE TABLE drawn (
        session INTEGER NOT NULL, quarter INTEGER NOT NULL, energy_kwh REAL NOT NULL, PRIMARY KEY (session, quarter)
    ) WITHOUT ROWID;
    CREATE TABLE quarters (
        site TEXT NOT NULL, quarter INTEGER NOT NULL, cars_kwh REAL NOT NULL DEFAULT 0, planned_kw REAL,
        building_kw REAL, highest_kw REAL, highest_amps REAL, PRIMARY KEY (site, quarter)
    ) WITHOUT ROWID;
    """,
    """
    CREATE TEMP TABLE merged AS SELECT id,
        min(id) OVER (alike) AS kept, first_value(link_hash) OVER (alike ORDER BY link_hash = '', id) AS link_hash,
        first_value(name) OVER (alike ORDER BY name = '', link_hash = '', id) AS name,
        first_value(ready_by) OVER (alike ORDER BY ready_by NOT GLOB '*[0-9]*', link_hash = '', id) AS ready_by,
        max(at_once_kwh) OVER (alike) AS at_once_kwh
        FROM cards WINDOW alike AS (PARTITION BY upper(id));
    UPDATE sessions SET card = (SELECT kept FROM merged WHERE merged.id = card)
        WHERE card IN (SELECT id FROM merged WHERE id != kept);
    DELETE FROM cards WHERE id IN (SELECT id FROM merged WHERE id != kept);
    UPDATE cards SET (name, link_hash, ready_by, at_once_kwh) =
        (SELECT name, link_hash, ready_by, at_once_kwh FROM merged WHERE id = cards.id)
        WHERE id IN (SELECT kept FROM merged WHERE id != kept);
    DROP TABLE merged;
    ALTER TABLE cards ADD COLUMN consent TEXT NOT NULL DEFAULT 'waiting';
    UPDATE cards SET consent = 'given'
        WHERE name != '' OR link_hash != '' OR id IN (SELECT card FROM sessions WHERE energy_kwh > 0 OR ended IS NULL);
    ALTER TABLE chargers ADD COLUMN unsure_until INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE cards ADD COLUMN priority REAL NOT NULL DEFAULT 0;
    ALTER TABLE cards ADD COLUMN last_day TEXT NOT NULL DEFAULT '';
    ALTER TABLE chargers ADD COLUMN way TEXT NOT NULL DEFAULT '';
    ALTER TABLE chargers ADD COLUMN proven_way TEXT NOT NULL DEFAULT '';
    UPDATE chargers SET way = 'stacked' WHERE fallback_kw IS NOT NULL;
    ALTER TABLE sessions ADD COLUMN last_register_kwh REAL;
    ALTER TABLE sessions ADD COLUMN series TEXT NOT NULL DEFAULT '[]';
    ALTER TABLE sessions ADD COLUMN doubt TEXT NOT NULL DEFAULT '';
    ALTER TABLE sessions ADD COLUMN need_from_kwh REAL NOT NULL DEFAULT 0;
    ALTER TABLE sessions ADD COLUMN need_unit TEXT NOT NULL DEFAULT 'kWh';
    ALTER TABLE sessions ADD COLUMN priority REAL;
    UPDATE sessions SET last_register_kwh = first_register_kwh + energy_kwh;
    UPDATE sessions SET doubt = 'its end was not measured' WHERE ended IS NOT NULL AND NOT is_stopped;
    CREATE TABLE limits (
        id INTEGER PRIMARY KEY AUTOINCREMENT, site TEXT NOT NULL, origin TEXT NOT NULL, limit_kw REAL NOT NULL,
        starts INTEGER NOT NULL, ends INTEGER
    );
    CREATE TABLE limit_log (
        site TEXT NOT NULL, at INTEGER NOT NULL, limit_kw REAL NOT NULL, allowed_kw REAL NOT NULL,
        drawn_kw REAL NOT NULL, read_at INTEGER, unmeasured INTEGER NOT NULL, meter_kw REAL, PRIMARY KEY (site, at)
    ) WITHOUT ROWID;
    CREATE TABLE alerts (
        id INTEGER PRIMARY KEY, kind TEXT NOT NULL, severity TEXT NOT NULL, cause TEXT NOT NULL, cure TEXT NOT NULL,
        subject TEXT NOT NULL, charger TEXT NOT NULL, began INTEGER NOT NULL, ended INTEGER, acknowledged INTEGER,
        last_event INTEGER NOT NULL
    );
    """,
]
"""A database of version n has been through the first n. A released one is never edited."""
WORTH_LEARNING = "ended >= started + 60 AND energy_kwh > 0"


def is_sqlite(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except (OSError, ValueError):
        return False


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    """0 for a database with nothing in it."""
    owner, version = (connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if owner != APPLICATION_ID and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise InputError(f"{path} is not a database of `evagg serve`. Check the path.")
    if version > len(MIGRATIONS):
        raise InputError(f"{path} was written by a later evagg. Upgrade this one.")
    return int(version)


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    for version in range(version_of(connection, path), len(MIGRATIONS)):
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version + 1};"
        connection.executescript(f"BEGIN; {MIGRATIONS[version]} {marks} COMMIT;")


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One moment's view, also while a server writes."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            connection.execute("BEGIN")
            version_of(connection, path)
            yield connection
    except sqlite3.Error as error:
        raise InputError(f"Cannot read {path}: {error}. Check the path, or restore a backup.") from None
