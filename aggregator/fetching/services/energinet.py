"""Energinet's Energi Data Service: Denmark and its neighbours, without a key."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import orjson

from ...errors import FetchError
from ...inputs import Reading
from ..client import Client
from ..service import PriceReply, Question, Service

URL = "https://api.energidataservice.dk/dataset/"
MAX_PAGES = 500
_QUARTER_HOURS_FROM = date(2025, 10, 1)
_AREAS = {"DK1": "DK1", "DK2": "DK2", "NO2": "NO2", "SE3": "SE3", "SE4": "SE4", "DE-LU": "DE"}
# Each data set, with its columns of time and price.
_HOURLY = ("Elspotprices", "HourUTC", "SpotPrice")
_QUARTER_HOURLY = ("DayAheadPrices", "TimeUTC", "DayAheadPrice")


def _ask(question: Question, client: Client) -> Iterator[PriceReply]:
    for is_new, (dataset, time, stem) in enumerate((_HOURLY, _QUARTER_HOURLY)):
        price = stem + question.currency
        days = [day for day in question.days if (day >= _QUARTER_HOURS_FROM) == is_new]
        for start, end in replace(question, days=days).stretches():
            parameters = {
                "start": f"{start}T00:00",  # in Danish time, which is the market's
                "end": f"{end}T00:00",
                "filter": orjson.dumps({"PriceArea": [_AREAS[question.zone]]}).decode(),
                "columns": f"{time},PriceArea,{price}",
                "sort": f"{time} asc",
                "limit": 0,
            }
            records = _records(client, dataset, parameters)
            if any(not isinstance(each, dict) or each.get(price, 0) is not None for each in records):
                reading = Reading(zone=question.zone, price_unit=f"{question.currency}/MWh", columns={"price": price})
                yield PriceReply(f"Energinet's {dataset}", orjson.dumps(records), reading)


def _records(client: Client, dataset: str, parameters: dict[str, Any]) -> list[Any]:
    """A limit of 0 asks for all, but only `total` says whether all came."""
    records: list[Any] = []
    for _ in range(MAX_PAGES):
        document = client.document(client.get(URL + dataset, {**parameters, "offset": len(records)}), "records")
        page, total = document["records"], document.get("total")
        is_news = bool(page) and page[0] not in records[:1]
        if is_news:
            records += page
        if not isinstance(total, int) or len(records) >= total:
            return records
        if not is_news:
            break
    raise FetchError(f"Energinet sent only {len(records):,} of {total:,} records. Try again, or ask for fewer days.")


SERVICE = Service(
    "energinet",
    "Energinet",
    "Source: Energinet (www.energidataservice.dk), under CC BY 4.0.",
    _ask,
    tuple(_AREAS),
    ("EUR", "DKK"),
)
