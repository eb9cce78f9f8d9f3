"""Tables of the database as CSV. They are read in another thread, with a connection of its own for each part."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from datetime import datetime

from fastapi.responses import StreamingResponse

from ... import database
from ..state import ServerState

_TIMES = {"start", "end", "time", "oldest_reading"}


def download(name: str, parts: Iterator[str]) -> StreamingResponse:
    return StreamingResponse(
        parts, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type="text/csv"
    )


def sessions_csv(state: ServerState) -> Iterator[str]:
    names = "session vehicle name charger connector site start end energy_kwh cost cost_on_arrival"
    names += " first_register_kwh last_register_kwh doubt"
    query = """SELECT sessions.id, card, name, charger, connector, site, started, ended, round(energy_kwh, 3),
        CASE doubt WHEN '' THEN round(cost, 4) END, CASE doubt WHEN '' THEN round(arrival_cost, 4) END,
        round(first_register_kwh, 3), round(last_register_kwh, 3), doubt
        FROM sessions LEFT JOIN cards ON card = cards.id
        WHERE ended IS NOT NULL AND sessions.id > ? ORDER BY sessions.id"""
    return _csv(state, names, query, (0,))


def limits_csv(state: ServerState) -> Iterator[str]:
    query = (
        "SELECT id, site, starts, ends, limit_kw, origin FROM limits WHERE ends IS NOT starts AND id > ? ORDER BY id"
    )
    return _csv(state, "id site start end limit_kw origin", query, (0,))


def drawn_under_limits_csv(state: ServerState) -> Iterator[str]:
    names = "site time limit_kw allowed_kw drawn_kw oldest_reading cars_without_a_reading meter_kw"
    return _csv(state, names, "SELECT * FROM limit_log WHERE (site, at) > (?, ?) ORDER BY site, at", ("", 0))


def _csv(state: ServerState, names: str, query: str, after: tuple[object, ...]) -> Iterator[str]:
    """The query gives the rows `after` a key, which is their first columns."""

    def written(name: str, cell: object) -> object:
        if name in _TIMES and isinstance(cell, int):
            return datetime.fromtimestamp(cell, state.layout.zone).isoformat()
        is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_formula else cell

    yield ",".join(columns := names.split()) + "\r\n"
    while True:
        with database.reading(state.store.path) as connection:
            rows = connection.execute(f"{query} LIMIT 1000", after).fetchall()
        if not rows:
            return
        text, after = io.StringIO(), rows[-1][: len(after)]
        csv.writer(text).writerows(map(written, columns, row) for row in rows)
        yield text.getvalue()
