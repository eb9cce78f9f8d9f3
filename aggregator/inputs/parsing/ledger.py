"""The account of every row read: used, merged, skipped or set aside, and why."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed, shown
from ...formulation import Array
from .vocabulary import UNKNOWN, ideas

_FIFTH_PERCENT = 20
_MANY_ROWS = 20  # a service may deliver each session in a file of its own


class RowStatus(StrEnum):
    MERGED = "merged"
    """Its content lives on in another row."""
    SKIPPED = "skipped"
    """Sound, but not what is being read: a passenger's trip, another auction, a price yet to be published."""
    SET_ASIDE = "set aside"
    """Faulty."""


class Entry(NamedTuple):
    file: str
    lines: Array
    status: RowStatus
    reason: str
    is_ordinary: bool = False
    """Sound files have many such rows, so they are no sign of a misreading."""


class TooManySetAsideError(InputError):
    def __init__(self, message: str, ledger: Ledger) -> None:
        super().__init__(message)
        self.ledger = ledger


@dataclass(eq=False)
class Ledger:
    subject: str
    rows_read: Counter[str] = field(default_factory=Counter)
    """By file."""
    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    """Which served for what, such as `start = 'Created'`, where the name does not say so itself."""
    roles_used: set[str] = field(default_factory=set)
    """Of those that the user named."""
    readings: list[str] = field(default_factory=list)
    """The units and clocks that figures and times were taken in."""

    def record(self, file: str, lines: Array, status: RowStatus, reason: str, *, is_ordinary: bool = False) -> None:
        if len(lines):
            self.entries.append(Entry(file, lines, status, reason, is_ordinary))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def served(self, role: str, *names: str) -> None:
        text = f"{role} = " + " + ".join(f"'{shown(name)}'" for name in names)
        rest = names[0].removeprefix("start" if role == "time" else role)
        is_plain = len(names) == 1 and rest != names[0] and not ideas(rest.removesuffix("_km")) & {UNKNOWN, "stated"}
        if not is_plain and text not in self.columns:
            self.columns.append(text)

    def took(self, how: str) -> None:
        if how not in self.readings:
            self.readings.append(how)

    def include(self, other: Ledger, remark: str = "") -> None:
        """Another reading of the same rows. Each row is accounted for once."""
        for entry in other.entries:
            known = [each.lines for each in self.entries if each.file == entry.file]
            lines = np.setdiff1d(entry.lines, np.concatenate([entry.lines[:0], *known]))
            self.record(entry.file, lines, entry.status, entry.reason + remark)
        self.notes += [each for each in other.notes if each not in self.notes]
        self.readings += [each for each in other.readings if each not in self.readings]

    def counts(self) -> dict[str, int]:
        statuses = {status.name.lower(): sum(self._reasons(status).values()) for status in RowStatus}
        read = self.rows_read.total()
        return {"read": read, "used": read - sum(statuses.values()), **statuses}

    def files(self) -> str:
        return listed(Path(name).name for name in self.rows_read)

    def describe(self) -> str:
        parts = [f"{self.subject}: {counted(self.rows_read.total(), 'row')} read", f"{self.counts()['used']:,} used"]
        for status in RowStatus:
            if reasons := self._reasons(status):
                why = "; ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
                parts.append(f"{reasons.total():,} {status} ({why})")
        text = ", ".join(parts) + "."
        if self.columns:
            text += f" Columns: {', '.join(self.columns[:12])}."
        if self.readings:
            text += f" Taken as: {'; '.join(self.readings[:6])}."
        return text

    def rows_not_used(self) -> pd.DataFrame:
        columns = ["file", "line", "fate", "reason"]
        rows = ((entry.file, entry.lines, entry.status.value, entry.reason) for entry in self.entries)
        parts = [pd.DataFrame(dict(zip(columns, each, strict=True))) for each in rows]
        return pd.concat(parts).sort_values(columns[:2], ignore_index=True) if parts else pd.DataFrame(columns=columns)

    def require_mostly_sound(self, percent: float = _FIFTH_PERCENT) -> None:
        """Nor may any one file lose most of its rows, even to faults that are ordinary."""
        faulty = [entry for entry in self.entries if entry.status is RowStatus.SET_ASIDE]
        self._require_few([entry for entry in faulty if not entry.is_ordinary], self.rows_read.total(), percent)
        for file in {entry.file for entry in faulty if self.rows_read[entry.file] >= _MANY_ROWS}:
            self._require_few([entry for entry in faulty if entry.file == file], self.rows_read[file], max(percent, 50))

    def _require_few(self, faulty: list[Entry], read: int, percent: float) -> None:
        count = sum(len(entry.lines) for entry in faulty)
        if 100 * count > percent * read:
            faulty.sort(key=lambda entry: -len(entry.lines))
            causes = "; ".join(f"{len(e.lines):,} {e.reason}, first at line {e.lines.min()}" for e in faulty[:3])
            limit = "a fifth" if percent == _FIFTH_PERCENT else f"{percent:g} %"
            way_on = f" To go on without them, give --tolerate {-(-100 * count // read)}." * (count < read)
            raise TooManySetAsideError(
                f"{faulty[0].file}: {count:,} of {counted(read, 'row')} would be set aside, which is more than "
                f"{limit}: {causes}. Mend those rows, or check the columns with convert --print-layout.{way_on}",
                self,
            )

    def _reasons(self, status: RowStatus) -> Counter[str]:
        reasons: Counter[str] = Counter()
        for entry in self.entries:
            if entry.status is status:
                reasons[entry.reason] += len(entry.lines)
        return reasons


class RowFilter:
    """Takes rows out of one file, each for the first reason that applies to it."""

    def __init__(self, ledger: Ledger, file: str, lines: Array) -> None:
        self.kept = np.ones(len(lines), dtype=bool)
        self._ledger, self._file, self._lines = ledger, file, lines
        ledger.rows_read[file] += len(lines)

    def remove(
        self, rows: Array, reason: str, status: RowStatus = RowStatus.SET_ASIDE, *, is_ordinary: bool = False
    ) -> None:
        rows = rows & self.kept
        self._ledger.record(self._file, self._lines[rows], status, reason, is_ordinary=is_ordinary)
        self.kept &= ~rows

    def skip(self, rows: Array, reason: str) -> None:
        self.remove(rows, reason, RowStatus.SKIPPED)

    def merge_repeats(self, contents: pd.DataFrame) -> None:
        repeats = np.zeros(len(contents), dtype=bool)
        repeats[self.kept] = contents[self.kept].duplicated()
        self.remove(repeats, "that repeat another exactly", RowStatus.MERGED)

    def mention(self, rows: Array, what: str) -> None:
        """Say what was done with rows that stay."""
        lines = self._lines[rows & self.kept]
        if len(lines):
            self._ledger.note(f"{self._file}: {what} ({counted(len(lines), 'row')}, first at line {lines[0]}).")
