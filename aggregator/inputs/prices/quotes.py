"""What every price layout yields, and the unit that all must settle."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

from ...formulation import Array
from ..parsing.headers import words

_CURRENCIES = "eur nok sek dkk gbp usd chf pln czk huf ron bgn rsd uah try isk aud nzd cad jpy inr cny krw sgd".split()
_SYMBOLS = {"€": " eur ", "£": " gbp ", "$": " usd ", "円": " jpy ", "zł": " pln ", "Kč": " czk "}
_LOCAL_NAMES = {
    "lei": "ron",
    "tl": "try",
    "ft": "huf",
    "rs": "inr",
    "zl": "pln",
    "kc": "czk",
    "лв": "bgn",
    "грн": "uah",
}
HIGHEST_PER_KWH = {"EUR": 5, "GBP": 6, "CHF": 5, "USD": 10}  # about where their auctions are capped
# Hundredths, and the currency that each implies when none is named.
_HUNDREDTHS = {
    **dict.fromkeys("c ct cts cent cents eurocent eurocents centime centimes centimos snt".split(), "EUR"),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
    "ore": None,
}


class Unit(NamedTuple):
    """Either part may be unknown."""

    currency: str | None = None
    to_per_kwh: float | None = None


@dataclass(frozen=True, eq=False)
class Quotes:
    """One file's prices for one zone, in the file's own unit."""

    file: str
    lines: Array
    start: Array
    end: Array
    price: Array
    unit: Unit
    clock: tzinfo | None = None
    zone: str | None = None

    def take(self, rows: Array) -> Quotes:
        return replace(self, lines=self.lines[rows], start=self.start[rows], end=self.end[rows], price=self.price[rows])


def parse_unit(text: str) -> Unit:
    """From words such as `EUR/MWh`, `price_eur_mwh` or `ct/kWh`."""
    text = re.sub("(?i)([mk])whr", r"\1Wh", text).replace("c€", " ct €")
    text = re.sub(rf"(?i)\b({'|'.join(_LOCAL_NAMES)})\.?(?= ?/)", lambda name: _LOCAL_NAMES[name[1].lower()], text)
    found = words(
        re.sub("[€£$円]|zł|Kč", lambda symbol: _SYMBOLS[symbol[0]], text).replace("¢", " ct ").replace("GBp", " p ")
    )
    glued = rf"({'|'.join(_CURRENCIES)}|ct)(?:per)?([mk]wh)$"
    found = tuple(part for word in found for part in re.sub(glued, r" \1 \2", word).split())
    currency = next((word.upper()[:3] for word in found if word in (*_CURRENCIES, "euro", "euros")), None)
    hundredth = next((word for word in found if word in _HUNDREDTHS), None)
    scale = 1e-3 if "mwh" in found else 1.0 if "kwh" in found else None
    if scale is None or hundredth is None:
        return Unit(currency, scale)
    return Unit(currency or _HUNDREDTHS[hundredth], scale / 100)
