"""The output folder holds all of one run or all of the next, and loses nothing that we did not write."""

from __future__ import annotations

import os
import stat
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError, listed
from .disk import Content, Folder, fingerprint, flush, identities, locked, log, replace_file, write_all, writing
from .formats import json_bytes
from .record import RECORD, SUMMARY, Entry, Record
from .swap import WORK, Move, swap, workspace

LOCK = ".evagg.lock"


@dataclass(frozen=True)
class Destination:
    """Where a verb writes. A folder that cannot be made is refused here, before the work is done."""

    folder: Path
    verb: str
    inputs: tuple[Path, ...] = ()
    """The files and folders that the run reads."""

    def __post_init__(self) -> None:
        require_folder(self.folder)

    def inner(self, name: str) -> Destination:
        return replace(self, folder=self.folder / name)

    def dated(self, day: date) -> Destination:
        """With the day in place of `{day}`, as in `plans/{day}`."""
        return replace(self, folder=Path(str(self.folder).replace("{day}", day.isoformat())))

    def write(self, summary: Mapping[str, Any] | None, files: Mapping[str, Content | None]) -> tuple[Path, ...]:
        """Replace the verb's earlier result by the files, and by a `summary.json` that lists them.

        A name without content is removed, whichever verb wrote it.
        """
        folder = self.folder
        wanted = {name: content for name, content in files.items() if content is not None}
        if summary is not None:
            wanted[SUMMARY] = json_bytes({**summary, "files": [str(folder / name) for name in (*wanted, SUMMARY)]})
        with locked(folder / LOCK, folder), writing(folder), workspace(folder):
            record = Record.read(folder)
            change = _Change(self, record)
            for name, written in zip(wanted, change.stage(wanted), strict=True):
                change.put(name, written)
            for name, entry in record.files.items():
                if name not in wanted and (entry.verb == self.verb or name in files):
                    change.remove(name)
            change.commit()
        return tuple(folder / name for name in wanted)


@dataclass
class _Change:
    destination: Destination
    record: Record
    outgoing: list[Move] = field(default_factory=list)
    incoming: list[Move] = field(default_factory=list)
    renamed: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._folder, self._files = self.destination.folder, dict(self.record.files)
        self._inputs = identities(self.destination.inputs)

    def stage(self, files: Mapping[str, Content]) -> list[str]:
        """Write them under other names. Returns their fingerprints."""
        moves = [(f"{WORK}/new-{number}", name) for number, name in enumerate(files, len(self.incoming))]
        self.incoming += moves
        return write_all({self._folder / staged: files[name] for staged, name in moves})

    def put(self, name: str, written: str) -> None:
        earlier, path = self._files.get(name), self._folder / name
        self._files[name] = Entry(self.destination.verb, written)
        if (status := _status(path)) is None:
            return
        if obstacle := self._obstacle(status):
            raise InputError(f"{path} is {obstacle}. Move it, or give another --out.")
        if not status.st_size or fingerprint(path) in (written, earlier and earlier.fingerprint):
            self._discard(name)
        elif earlier:
            names = (f"{name}.kept-{number}" for number in count(1))
            self.renamed.append(next(each for each in names if _status(self._folder / each) is None))
            self.outgoing.append((name, self.renamed[-1]))
        else:
            raise InputError(f"{path} is in the way, and evagg did not write it. Move it, or give another --out.")

    def remove(self, name: str) -> None:
        earlier, path = self._files[name], self._folder / name
        if (status := _status(path)) is None:
            del self._files[name]
        elif self._obstacle(status) or fingerprint(path) != earlier.fingerprint:
            self._files[name] = earlier._replace(verb="")  # so that it is named once
            self.left.append(name)
        else:
            del self._files[name]
            self._discard(name)

    def commit(self) -> None:
        """The summary goes first and comes last. All go before any come, so two runs' files never stand together."""
        self.stage({RECORD: Record(self._files).to_bytes()})
        if _status(self._folder / RECORD):
            self._discard(RECORD)
        flush([self._folder / staged for staged, _ in self.incoming])
        self.outgoing.sort(key=lambda move: move[0] != SUMMARY)
        self.incoming.sort(key=lambda move: move[1] == SUMMARY)
        swap(self._folder, self.outgoing + self.incoming)
        if self.renamed:
            log.warning(f"In {self._folder}, edited files were in the way: kept as {listed(self.renamed)}.")
        if self.left:
            log.warning(
                f"In {self._folder}, earlier files stay because they were edited or are inputs: {listed(self.left)}."
            )

    def _discard(self, name: str) -> None:
        self.outgoing.append((name, f"{WORK}/old-{len(self.outgoing)}"))

    def _obstacle(self, status: os.stat_result) -> str | None:
        if (status.st_dev, status.st_ino) in self._inputs:
            return "an input of this run"
        kinds = {stat.S_IFREG: None, stat.S_IFDIR: "a folder", stat.S_IFLNK: "a link"}
        return kinds.get(stat.S_IFMT(status.st_mode), "not a plain file")


def require_folder(out: Folder | None) -> None:
    """Refuse a folder that cannot be made before the work is done, not after."""
    if out is not None:
        with writing(out):
            existing = next(path for path in (Path(out).absolute(), *Path(out).absolute().parents) if path.exists())
            tempfile.TemporaryFile(prefix=".evagg-", dir=existing).close()


def write_files(out: Folder, files: Mapping[str, Content]) -> tuple[Path, ...]:
    """Files that are no run's result: each is written whole, and no record is kept."""
    return tuple(replace_file(Path(out, name), content) for name, content in files.items())


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.lstat()
    except FileNotFoundError:
        return None
