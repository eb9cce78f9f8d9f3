"""The sessions in a database of `evagg serve`, as one more file of the history."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import database
from ...clock import find_zone
from ...domain.history import History
from ...errors import InputError, counted
from ..parsing.ledger import Ledger
from ..parsing.sources import InMemory, Sources, as_sequence

_TIME = "strftime('%Y-%m-%dT%H:%M:%SZ', {}, 'unixepoch')"
_SESSIONS = f"""
    SELECT CASE card WHEN '' THEN charger || '/' || connector ELSE card END AS vehicle,
        {_TIME.format("started")} AS start, {_TIME.format("ended")} AS "end", round(energy_kwh, 6) AS energy_kwh,
        {_TIME.format("departure")} AS stated_end,
        CASE WHEN (SELECT count(DISTINCT site) FROM sessions) > 1 THEN nullif(site, '') END AS site,
        charger || '/' || connector AS charge_point
    FROM sessions WHERE {database.WORTH_LEARNING} ORDER BY id
"""


@dataclass
class Stored:
    sources: list[Any] = field(default_factory=list)
    """All that were given, with a table in place of each database."""
    zone: tzinfo | None = None
    unfilled: set[tuple[int, int]] = field(default_factory=set)
    """The start and end of each session whose car was not seen to be full."""

    @classmethod
    def among(cls, sources: Sources, ledger: Ledger) -> Stored:
        found = cls()
        for source in as_sequence(sources):
            if isinstance(source, str | PathLike) and database.is_sqlite(Path(source)):
                try:
                    found._add(Path(source), ledger)
                except UnicodeDecodeError:  # SQLite's own message quotes the damaged text
                    raise InputError(f"{source} is a damaged database. Restore it from a copy.") from None
            else:
                found.sources.append(source)
        return found

    def with_fullness(self, history: History) -> History:
        if not self.unfilled:
            return history
        spans = zip(history.start.tolist(), history.end.tolist(), strict=True)
        return replace(history, was_full=np.array([span not in self.unfilled for span in spans]))

    def _add(self, path: Path, ledger: Ledger) -> None:
        with database.reading(path) as connection:
            cursor = connection.execute(_SESSIONS)
            table = pd.DataFrame(cursor.fetchall(), columns=[each[0] for each in cursor.description])
            (others,) = connection.execute("SELECT count(*) - ? FROM sessions", [len(table)]).fetchone()
            self.unfilled |= set(connection.execute("SELECT started, ended FROM sessions WHERE NOT is_full"))
            for (name,) in connection.execute("SELECT value FROM settings WHERE name = 'timezone'"):
                self.zone = self.zone or find_zone(name)
        if table.empty:
            raise InputError(f"{path} has no finished session yet. Let the server run, or give another --history.")
        if others:
            ledger.note(f"{path}: left out {counted(others, 'session')}: running, under a minute or without energy.")
        self.sources.append(InMemory(str(path), table.dropna(axis=1, how="all").to_csv(index=False).encode()))
