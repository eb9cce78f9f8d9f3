"""Nord Pool's description of an auction: the reply to GET /auctions/{auctionId}."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from typing import Any

from ...domain.auction import Auction, Portfolio
from ...errors import InputError
from ..parsing.ledger import Ledger
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents


def read_auction(sources: Sources) -> Auction:
    document = next(documents(sources, Ledger("Auction"), None, SMALL_FILE_BYTES))
    content = document.json() if document.form == "json" else None
    try:
        (described,) = map(_folded, content if isinstance(content, list) else [content])
        contracts: dict[str, dict[tuple[int, int], str]] = {}
        for entry in map(_folded, described["contracts"]):
            # Older replies list the contracts once, for every area.
            for each in map(_folded, entry.get("contracts", [entry])):
                span = _instant(each["deliverystart"]), _instant(each["deliveryend"])
                contracts.setdefault(str(entry.get("areacode", "")), {})[span] = str(each["id"])
        limits = {
            _code(each.get("currencycode", "EUR")): (float(each["minprice"]), float(each["maxprice"]))
            for each in map(_folded, described["currencies"])
        }
        if not contracts or not limits or not all(-1e9 < low < high < 1e9 for low, high in limits.values()):
            raise ValueError
        own = {
            str(each["name"]): _portfolio(each)
            for each in map(_folded, described.get("portfolios") or [])
            if each["name"]
        }
        return Auction(str(described["id"]), contracts, limits, own, document.name, str(described.get("state") or ""))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{document.name} does not describe one auction, with its id, its contracts (id, deliveryStart, "
            "deliveryEnd) and its currencies (minPrice, maxPrice). Save the reply to GET /auctions/{auctionId}."
        ) from None


def _portfolio(described: dict[str, Any]) -> Portfolio:
    def limit(area: dict[str, Any], name: str, unlimited: float) -> float:
        return unlimited if area.get(name) is None else float(area[name])

    volumes_mw = {
        _code(area["code"]): (
            limit(area, "curveminvolumelimit", -math.inf),
            limit(area, "curvemaxvolumelimit", math.inf),
        )
        for area in map(_folded, described.get("areas") or [])
        if area.get("code")
    }
    return Portfolio(_code(described.get("currency") or ""), volumes_mw or None)


def _folded(record: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in record.items()}


def _code(currency: str) -> str:
    return currency.strip().upper()


def _instant(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
