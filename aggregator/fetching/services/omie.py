"""OMIE, the Iberian market's operator: one file for each day, without a key."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, datetime

from ...clock import CENTRAL_EUROPE
from ...errors import FetchError
from ...inputs import Reading
from ..client import Client
from ..service import PriceReply, Question, Service

URL = "https://www.omie.es/es/file-download"
_VERSIONS = (1, 2, 3)
_ARCHIVED_YEARS = range(2018, 2023)


def _ask(question: Question, client: Client) -> Iterator[PriceReply]:
    reading, today = Reading(zone=question.zone), datetime.now(CENTRAL_EUROPE).date()
    has_archive: dict[int, bool] = {}
    for day in question.days:
        if has_archive.get(day.year):
            continue
        found = _day(client, day, _VERSIONS[::-1] if question.wants_latest else _VERSIONS)
        if found is None and day.year in _ARCHIVED_YEARS and day.year not in has_archive:
            found = _file(client, f"marginalpdbc_{day.year}.zip")
            has_archive[day.year] = found is not None
        if found is not None:
            yield PriceReply(*found, reading)
        elif day > today:  # nor will any later day be there
            return


def _day(client: Client, day: date, versions: tuple[int, ...]) -> tuple[str, bytes] | None:
    found = next(filter(None, (_file(client, f"marginalpdbc_{day:%Y%m%d}.{each}") for each in versions)), None)
    if found and not (b"MARGINALPDBC" in found[1][:30].upper() and found[1].rstrip().endswith(b"*")):
        raise FetchError(f"OMIE's {found[0]} is cut short, or is not a file of prices. Try again later.")
    return found


def _file(client: Client, name: str) -> tuple[str, bytes] | None:
    reply = client.get(URL, {"parents": "marginalpdbc", "filename": name})
    is_absent = reply.status == 404 or (reply.status == 200 and not reply.body.strip())
    return None if is_absent else (name, client.content(reply))


SERVICE = Service(
    "omie",
    "OMIE",
    "Source: OMIE (www.omie.es). Its group's legal notice allows free use, unaltered and with the source named.",
    _ask,
    ("ES", "PT"),
)
