"""The server's hold on its database."""

from __future__ import annotations

import json
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from .. import database
from ..domain.schedule import ChargingSchedule
from ..errors import InputError, shown
from .models import Card, Charger, Series, Session

Thing = TypeVar("Thing", Charger, Session, Card)
_Mapping = TypeVar("_Mapping", bound=dict[Any, Any])
_AS_JSON: dict[str, Callable[[Any], Any]] = {
    "allowed": lambda parts: ChargingSchedule(*map(tuple, parts)),
    "series": lambda parts: tuple(Series(*each) for each in parts),
    "ready_by": list,
}
RESTORE = "Stop the server, and put the latest copy that --backup made in its place, without the -wal and -shm files."


class StoreError(Exception):
    """Nothing of a change was stored, so nothing of it may be acknowledged."""


class Store:
    def __init__(self, path: Path) -> None:
        self.path, self.fault = path, ""
        self._undo: dict[int, tuple[dict[Any, Any], dict[Any, Any]]] = {}
        self._waiting: dict[Charger | Session | Card, Sequence[str]] = {}
        self._witness = Path(f"{path.resolve()}.run")
        self._lock = FileLock(f"{path.resolve()}.lock", timeout=0, thread_local=False)
        try:
            with suppress(FileExistsError):
                path.touch(0o600, exist_ok=False)
            self._lock.acquire()
            self._connection = sqlite3.connect(path, timeout=1, isolation_level=None)
            if (found := self.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
                raise sqlite3.DatabaseError(found.splitlines()[-1])
            self._connection.execute("PRAGMA secure_delete = ON")  # what is removed of a person leaves the file
            database.migrate(self._connection, path)
            self._connection.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 4000;"
            )
        except Timeout:
            raise InputError(f"Another server is running on {path}. Stop it, or give another --database.") from None
        except (OSError, sqlite3.OperationalError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"Cannot use {path} as the database: {reason}. Check --database.") from None
        except (sqlite3.Error, UnicodeError) as error:
            raise damaged(path, error) from None

    @property
    def may_be_behind(self) -> bool:
        """Whether it may be an older copy of the one last served: its mark is not that of the file beside it."""
        with suppress(OSError, UnicodeError):
            return self.setting("run") != self._witness.read_text()
        return True

    def mark_as_current(self) -> None:
        self.set("run", mark := secrets.token_hex(8))
        with suppress(OSError):  # the next start is then merely cautious
            self._witness.write_text(mark)

    def close(self) -> None:
        self._connection.close()
        self._lock.release()

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def load(self, kind: type[Thing], where: str = "1", *values: object) -> list[Thing]:
        names = _columns(kind)
        found = self.rows(f"SELECT {', '.join(names)} FROM {kind.table} WHERE {where}", *values)
        try:
            return [kind(*map(_from_column, names, row)) for row in found]
        except (ValueError, TypeError) as error:
            raise sqlite3.DatabaseError(f"a row of {kind.table} cannot be read") from error

    @contextmanager
    def writing(self, *, to_disk: bool = False) -> Iterator[None]:
        """All or nothing, in memory too, as far as it is `guard`ed.

        Any commit outlives the process; one `to_disk` outlives a power cut too."""
        connection = self._connection
        if connection.in_transaction:
            yield
            return
        try:
            if to_disk:
                connection.execute("PRAGMA synchronous = FULL")
            connection.execute("BEGIN IMMEDIATE")
            yield
            connection.execute("COMMIT")
            self._undo.clear()
        except sqlite3.DatabaseError as error:
            if not isinstance(error, sqlite3.OperationalError) and type(error) is not sqlite3.DatabaseError:
                raise
            self.fault = str(error) if isinstance(error, sqlite3.OperationalError) else f"it is damaged. {RESTORE[:-1]}"
            raise StoreError(self.fault) from error
        finally:
            connection.rollback()
            while self._undo:
                mapping, before = self._undo.popitem()[1]
                mapping.clear()
                mapping.update(before)
            if to_disk:
                connection.execute("PRAGMA synchronous = NORMAL")

    def write(self, statement: str, *values: object) -> int | None:
        with self.writing():
            return self._connection.execute(statement, values).lastrowid

    def save(self, thing: Charger | Session | Card, only: Sequence[str] = ()) -> None:
        """With `only`, those columns of one that is stored already."""
        names = only or _columns(type(thing))
        values = [json.dumps(getattr(thing, name)) if name in _AS_JSON else getattr(thing, name) for name in names]
        if only:
            self.write(f"UPDATE {thing.table} SET {' = ?, '.join(names)} = ? WHERE id = ?", *values, thing.id)
            return
        marks = ", ".join("?" * len(names))
        number = self.write(f"REPLACE INTO {thing.table} ({', '.join(names)}) VALUES ({marks})", *values)
        if isinstance(thing, Session):
            thing.id = number

    def change(self, thing: Charger | Session | Card, **values: object) -> None:
        """In memory only if on disk."""
        with self.writing():
            self.guard(vars(thing)).update(values)
            self.save(thing, list(values))

    def guard(self, mapping: _Mapping) -> _Mapping:
        """What is done to it from now on is undone, unless the transaction that is open is committed."""
        if self._connection.in_transaction and id(mapping) not in self._undo:
            self._undo[id(mapping)] = mapping, dict(mapping)
        return mapping

    def save_later(self, thing: Charger | Session | Card, *columns: str) -> None:
        """For what a charger has lowered. Until it is stored, a restart counts the higher amount, which is safe."""
        self._waiting[thing] = columns

    def save_what_waits(self) -> None:
        with self.writing():
            while self.guard(self._waiting):
                self.save(*self._waiting.popitem())

    def setting(self, name: str) -> str | None:
        return next((value for (value,) in self.rows("SELECT value FROM settings WHERE name = ?", name)), None)

    def set(self, name: str, value: str) -> None:
        self.write("REPLACE INTO settings VALUES (?, ?)", name, value)

    def probe(self) -> None:
        """Clear the fault, if there is room again for more than a row or two."""
        with suppress(StoreError), self.writing():
            self.write("REPLACE INTO settings VALUES ('probe', zeroblob(100000))")
            self.write("DELETE FROM settings WHERE name = 'probe'")
            self.fault = ""

    def empty_log(self) -> None:
        """The write-ahead log holds rows as they were. If a reader is in the way, later writes replace them."""
        with suppress(sqlite3.Error):
            self.rows("PRAGMA wal_checkpoint(TRUNCATE)")

    def checkpoint(self) -> None:
        """For another thread, so that no reply waits for the disk."""
        with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as connection:
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")


def damaged(path: Path, error: Exception) -> InputError:
    cause = f"Cannot use {path} as the database: it is damaged, or is none ({shown(error, 80)})."
    return InputError(f"{cause} Check --database. If it is the right file: {RESTORE}")


def back_up(path: Path, to: Path) -> None:
    with database.reading(path) as source:
        try:
            to.touch(0o600, exist_ok=False)
        except OSError as error:
            raise InputError(f"Cannot write {to}: {error.strerror}. Give --backup a new file.") from None
        try:
            with closing(sqlite3.connect(to)) as copy:
                source.backup(copy)
                forgetting = "DELETE FROM settings WHERE name = 'run' OR name LIKE 'login %'"
                copy.executescript(f"{forgetting}; PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            to.unlink()
            raise InputError(f"Cannot write {to}: {error}. Give --backup another place.") from None


def _columns(kind: type[Charger | Session | Card]) -> list[str]:
    return [each.name for each in fields(kind) if each.init]


def _from_column(name: str, value: Any) -> Any:
    return _AS_JSON[name](json.loads(value)) if name in _AS_JSON else value
