"""ENTSO-E's Transparency Platform: all of Europe, with a token. entsoe-py words the requests."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ...clock import CENTRAL_EUROPE
from ...errors import FetchError, InputError, shown
from ...inputs import Reading
from ...inputs.parsing.headers import key
from ...inputs.prices.zones import zone_code
from ..client import Client, Reply
from ..service import PriceReply, Question, Service

TOKEN_VARIABLE = "ENTSOE_API_KEY"
_OFFSETS = range(0, 4801, 100)
_WITH_TWO_AUCTIONS = ("DE_LU", "AT")


class _Session:
    """Stands in for entsoe-py's. That library logs its parameters, so it never gets the token."""

    def __init__(self, client: Client) -> None:
        self.headers: dict[str, str] = {}
        self._client, self._token = client, os.environ.get(TOKEN_VARIABLE, "").strip()
        if not self._token or not self._token.isascii():
            raise InputError(
                f"ENTSO-E needs a token in the environment variable {TOKEN_VARIABLE}. Register at "
                "transparency.entsoe.eu, and ask transparency@entsoe.eu for access to the API."
            )
        client.keep_secret(self._token)

    def get(self, url: str, params: Mapping[str, Any], **_: Any) -> Any:
        reply = self._client.get(url, {**params, "securityToken": self._token}, _is_outage)
        if reply.status in (401, 403):
            raise FetchError(f"ENTSO-E refused the token (HTTP {reply.status}). Check {TOKEN_VARIABLE}.")
        body = b"" if b"No matching data found" in reply.body else self._client.content(reply)
        return SimpleNamespace(text=body, headers={}, raise_for_status=lambda: None)


def _is_outage(reply: Reply) -> bool:
    """The platform's own refusals are acknowledgements. A bare 404 is its gateway's, while the platform is down."""
    return reply.status == 404 and not any(mark in reply.body for mark in (b"Acknowledgement", b"No matching data"))


def _ask(question: Question, client: Client) -> Iterator[PriceReply]:
    from entsoe import EntsoeRawClient

    area = _area(question.zone)
    raw = EntsoeRawClient(api_key="withheld", session=_Session(client))
    for stretch in question.stretches():
        start, end = (pd.Timestamp(day, tz=CENTRAL_EUROPE) for day in stretch)
        previous = None
        for offset in _OFFSETS:
            sequence = 1 if area.name in _WITH_TWO_AUCTIONS else None
            body = raw.query_day_ahead_prices(area, start, end, offset=offset, sequence=sequence)
            series = body.partition(b"TimeSeries")[2]
            if not body or series == previous:  # the second, from a server that ignores the offset
                break
            yield PriceReply("ENTSO-E's reply", body, Reading(zone=area.code))
            previous = series


def _area(zone: str) -> Any:
    from entsoe.mappings import Area

    by_code = (area for area in Area if zone_code(area.code) == zone)
    by_name = (area for name, area in Area.__members__.items() if key(name) == key(zone))
    if (area := next(by_code, None) or next(by_name, None)) is None:
        raise InputError(
            f"ENTSO-E has no zone '{shown(zone)}'. Give --zone as a code, such as DE-LU or NO3, or an EIC."
        )
    return area


SERVICE = Service(
    "entsoe",
    "ENTSO-E",
    "Source: ENTSO-E Transparency Platform (transparency.entsoe.eu). Check its terms before you pass the prices on.",
    _ask,
)
