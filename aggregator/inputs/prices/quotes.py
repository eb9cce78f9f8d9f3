"""What every file of prices yields, and the unit that all must settle."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

from ...errors import InputError, shown
from ...formulation import Array
from ..parsing.headers import words
from ..parsing.tables import LayoutError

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
_DOLLARS = ("AUD", "CAD", "NZD", "SGD")
UNITS = ("EUR/MWh", "EUR/kWh", "ct/kWh")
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

    def __str__(self) -> str:
        per_kwh = self.to_per_kwh or 0
        money = [*filter(None, [self.currency]), *["ct" if self.currency else "ore"] * (per_kwh not in (1, 1e-3))]
        return "/".join(filter(None, [" ".join(money), "kWh" if per_kwh >= 0.01 else "MWh"]))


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


def given_unit(text: str | None, where: str = "--price-unit") -> Unit:
    """As a user writes it, in any currency."""
    unit = parse_unit(text or "")
    if text is not None and unit.to_per_kwh is None:
        raise InputError(f"{where} '{shown(text)}' is not a unit. Write it as EUR/MWh, NOK/kWh or ct/kWh.")
    code = re.split("[ /]", (text or "").strip())[0]
    is_code = len(code) == 3 and code.isascii() and code.isupper() and not code.endswith("WH")
    return unit._replace(currency=code if is_code else unit.currency)


def settled_unit(file: str, said: Unit, flag: str | None) -> Unit:
    """From what a file says, and --price-unit."""
    given = given_unit(flag)
    if said.currency == "USD" and given.currency in _DOLLARS:  # the file said only $
        said = said._replace(currency=given.currency)
    if said == (None, 1) and given.to_per_kwh == 0.01:  # `per kWh` leaves open whether it is in cents
        said = given
    if any(None not in pair and pair[0] != pair[1] for pair in zip(said, given, strict=True)):
        raise InputError(f"{file} states a unit, and --price-unit another. Leave the flag out, or give a --layout.")
    if not (said.to_per_kwh or given.to_per_kwh):
        problem = "does not state the unit of its prices. Give --price-unit, such as EUR/MWh or ct/kWh"
        raise LayoutError(f"{file} {problem}.", "units.price", UNITS)
    return Unit(said.currency or given.currency, said.to_per_kwh or given.to_per_kwh)
