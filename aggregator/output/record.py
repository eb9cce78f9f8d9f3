"""Which files in a folder are ours, and which verb wrote each."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import orjson

RECORD = ".evagg.json"
SUMMARY = "summary.json"


class Entry(NamedTuple):
    verb: str
    fingerprint: str


@dataclass(frozen=True)
class Record:
    files: dict[str, Entry] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> Record:
        """Without a sound one, no file is ours."""
        with suppress(FileNotFoundError, IsADirectoryError, ValueError, LookupError, TypeError, AttributeError):
            stored = orjson.loads((folder / RECORD).read_bytes())
            return cls({name: Entry(**entry) for name, entry in stored["files"].items() if is_inside(name)})
        return cls()

    def to_bytes(self) -> bytes:
        files = {name: entry._asdict() for name, entry in self.files.items()}
        return orjson.dumps({"files": files}, option=orjson.OPT_APPEND_NEWLINE)


def is_inside(name: object) -> bool:
    """Whether a name, which may come from a file, stays within its folder on any system."""
    return (
        isinstance(name, str)
        and not any(character in name for character in "\\:\0")
        and {"", ".", ".."}.isdisjoint(name.split("/"))
    )
