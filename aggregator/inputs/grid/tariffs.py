"""A tariff, from a short TOML file that a person can write from their bill."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta, tzinfo
from functools import partial
from typing import Literal, TypeVar

import pandas as pd

from ...clock import FIRST_YEAR, LAST_YEAR, instant, public_holidays
from ...domain.prices import DECIMALS
from ...domain.tariff import PeakCharge, Price, Tariff
from ...domain.timetable import ALWAYS, HOLIDAY, Timetable
from ...errors import InputError, shown
from ..parsing import phrases
from ..parsing.headers import key, words
from ..parsing.ledger import Ledger
from ..parsing.sources import Document
from ..parsing.toml_rows import Row
from ..prices.quotes import HIGHEST_PER_KWH, parse_unit
from .conditions import Pattern
from .fees import CROWNS, MAX_FEE_PER_KWH
from .timetables import build_timetable

_Value = TypeVar("_Value")

_WINDOW = ("hours", "days", "months")
_WHEN = (*_WINDOW, "first_day", "last_day")
_PEAK = "price name each minutes highest once_a_day minimum_kw contracted_kw weight".split()
_AMOUNT = re.compile(r"([€£$]?) ?([-+]?\d+(?:[.,]\d+)?) ?([^\d/]*?) ?((?:/|per ).*)?")
_NOT_PRICED = {
    "step steps stepped band bands trinn": "steps of capacity, as in Norway, cannot be priced. "
    "A [[peak]] with the steps' mean price for each kW comes near",
    "tier tiers tiered block blocks": "tiers of volume cannot be priced. Give the price of the tier that the site ends "
    "in. For a peak's rising tiers, add a [[peak]] with contracted_kw for each rise; falling ones cannot be priced",
    "ratchet ratchets lookback rolling": "a ratchet on earlier months' peaks cannot be priced. "
    "Give the floor that it has set as minimum_kw",
    "standing fixed subscription": "a standing charge is the same with and without the cars. Leave it out",
    "reactive kvar kvarh": "reactive power cannot be priced. Leave it out",
    "netting metering": "netting over more than one period cannot be priced. Give [export] the price that it saves",
    "cap ceiling": "a cap on a price or a bill cannot be priced. Leave it out",
}


def read_tariff(
    document: Document, zone: tzinfo, currency: str | None, country: str | None
) -> tuple[Tariff, list[str]]:
    """With the sites that the file says it is for. `currency` is that of the prices, and `country` is --country."""
    top = Row.top_of(
        document, 'Put a price in quotes with its unit, as in price = "8 ct/kWh". Give a table of fees as --fees.'
    )
    top.only(("currency", "site", "holidays", "vat", "energy", "fee", "export", "peak"), _why_not)
    own = top.get("currency", "").upper()
    if not re.fullmatch("[A-Z]{3}", own):
        raise top.error("currency", 'the currency must be stated at the top, such as currency = "EUR"')
    if currency and own != currency:
        raise top.error("currency", f"the tariff is in {own}, and the run in {currency}. Give all in one currency")
    terms = _Terms(own, zone, _country(top), country)
    fees: dict[str, list[Row]] = {}
    for row in top.rows("fee"):
        row.only(("price", "name", *_WHEN), _why_not)
        fees.setdefault(row.get("name", ""), []).append(row)
    peaks = top.rows("peak")
    names = [row.get("name", "peak" if len(peaks) == 1 else f"peak {at}") for at, row in enumerate(peaks, 1)]
    for at, row in enumerate(peaks):
        if names[at] in names[:at]:
            raise row.error("name", f"another [[peak]] is called '{shown(names[at])}'. Give each a name of its own")
    tariff = Tariff(
        energy=terms.price(top.rows("energy"), "energy price") or Price(),
        fees_per_kwh=tuple(terms.fee(name, rows) for name, rows in fees.items()),
        export=terms.price(top.rows("export"), "export price"),
        peaks=tuple(map(terms.peak, peaks, names)),
        vat=_percent(top, "vat"),
        currency=own,
    )
    return tariff, top.texts("site")


def _why_not(name: str) -> str | None:
    return next((why for named, why in _NOT_PRICED.items() if set(words(name)) & set(named.split())), None)


def _country(top: Row) -> str | None:
    if not (code := top.get("holidays", "")):
        return None
    try:
        public_holidays(code)
    except InputError:
        raise top.error("holidays", f"'{shown(code)}' is not known. Give a code such as DE, NO or DE-BY") from None
    return code


def _percent(row: Row, name: str) -> float:
    found = re.fullmatch(r"(\d\d?(?:[.,]\d+)?) ?%", str(row.values.get(name, "0 %")).strip())
    if found is None:
        raise row.error(name, f'{name} must be a percentage in quotes, such as "19 %"')
    return float(found[1].replace(",", ".")) / 100


class _Terms:
    def __init__(self, currency: str, zone: tzinfo, holidays: str | None, country: str | None) -> None:
        self._currency, self._zone, self._holidays, self._country = currency, zone, holidays, country

    def price(self, rows: Sequence[Row], what: str) -> Price | None:
        shares, fixed = [], []
        for row in rows:
            row.only(("price", "markup", "spot_factor", *_WHEN), _why_not)
            is_spot = key(str(row.values.get("price"))) in ("spot", "dayahead")
            if not is_spot and (idle := next((each for each in ("markup", "spot_factor") if each in row.values), None)):
                raise row.error(idle, f'{idle} goes with price = "spot". Put it into the fixed price')
            shares.append(row.number("spot_factor", 1.0, 0, 10) if is_spot else 0.0)
            if shares[-1] != shares[0]:
                raise row.error("price", f"the {what} must follow the spot price alike in all its rows, or in none")
            if is_spot:
                fixed.append(self._per_kwh(row, "markup") if "markup" in row.values else 0.0)
            else:
                fixed.append(self._per_kwh(row, "price"))
        return Price(shares[0], self._timetable(rows, fixed, what)) if rows else None

    def fee(self, name: str, rows: Sequence[Row]) -> Timetable:
        values = [self._per_kwh(row, "price") for row in rows]
        if not name and len(rows) > 1:
            raise rows[1].error(
                "price",
                "it is not clear whether this [[fee]] adds to the one above, or replaces it. Give each a name: "
                "fees with different names add up, and rows with the same name are one fee at different times",
            )
        return self._timetable(rows, values, f"fee '{shown(name)}'" if name else "fee")

    def peak(self, row: Row, name: str) -> PeakCharge:
        row.only((*_PEAK, *_WINDOW), _why_not)
        example = '"10 EUR/kW/month" or "120 EUR/kW/year"'
        amount, per = self._amount(row, "price", example)
        if per not in (("kw", "month"), ("kw", "year")):
            cure = "Multiply a price for each day by 365. " if "day" in per else ""
            raise row.error("price", f"a peak is priced for each kW and month or year. {cure}Write such as {example}")
        if amount < 0:
            raise row.error("price", "falling tiers, or any peak price below zero, cannot be priced")
        if row.get("each", per[1]) not in ("month", "year"):
            raise row.error("each", 'each must be "month" or "year"')
        each: Literal["month", "year"] = "month" if row.get("each", per[1]) == "month" else "year"
        if row.get("minutes", 15) not in (15, 30, 60):
            raise row.error("minutes", "minutes must be 15, 30 or 60")
        if {"minimum_kw", "contracted_kw"} <= row.values.keys():
            raise row.error("contracted_kw", "a [[peak]] has minimum_kw or contracted_kw. Write two for both")
        months = {"month": 1, "year": 12}
        return PeakCharge(
            price_per_kw=amount * months[each] / months[per[1]],
            each=each,
            minutes=row.get("minutes", 15),
            count=int(row.number("highest", 1, 1, 100)),
            once_a_day=row.get("once_a_day", False),
            weight=self._weight(row, name),
            threshold_kw=row.number("minimum_kw" if "minimum_kw" in row.values else "contracted_kw", 0.0, 0, 1e9),
            bills_threshold="minimum_kw" in row.values,
            name=name,
        )

    def _weight(self, peak: Row, name: str) -> Timetable:
        """1 in the charge's window and 0 outside it; or as its rows of weights say, and 1 where they say nothing."""
        rows, has_window = peak.rows("weight"), bool(peak.values.keys() & _WINDOW)
        if rows and has_window:
            raise rows[0].error("", "a [[peak]] has a window or weights. For both, give the other hours a factor of 0")
        for row in rows:
            row.only(("factor", *_WINDOW), _why_not)
            if "factor" not in row.values:
                raise row.error("", "a weight needs its factor, such as factor = 0.5")
        factors = [row.number("factor", 1.0, 0, 10) for row in rows]
        if has_window:
            rows, factors = [peak], [1.0]
        if all(row.values.keys() & _WINDOW for row in rows):
            rows, factors = [*rows, Row(peak.file, {}, peak.path, peak.lines)], [*factors, float(not has_window)]
        weight = self._timetable(rows, factors, f"weight of '{shown(name)}'")
        if (weight.slot_start % (60 * peak.get("minutes", 15))).any():
            raise rows[0].error("hours", "the hours cut one of the peak's intervals in two. Mend them, or minutes")
        return weight

    def _per_kwh(self, row: Row, name: str) -> float:
        example = f'"0.08 {self._currency}/kWh" or "80 {self._currency}/MWh"'
        amount, per = self._amount(row, name, example)
        if per not in (("kwh",), ("mwh",)):
            if "kw" in per:
                cure = "A price for each kW is a [[peak]]"
            elif per[-1] in ("day", "month", "year"):
                cure = "A standing charge is the same with and without the cars. Leave it out"
            else:
                cure = f"Write such as {example}"
            raise row.error(name, f"'{shown(row.values[name])}' is not a price for each kWh. {cure}")
        per_kwh = round(amount / 1000 if per == ("mwh",) else amount, DECIMALS)
        if abs(per_kwh) > HIGHEST_PER_KWH.get(self._currency, MAX_FEE_PER_KWH):
            raise row.error(name, f"{per_kwh:g} {self._currency} for each kWh is not believable. Check the unit")
        return per_kwh

    def _amount(self, row: Row, name: str, example: str) -> tuple[float, tuple[str, ...]]:
        """In whole units of the currency, and what it is for each of."""
        if name not in row.values:
            raise row.error("", f"this table needs a {name}, such as {example}")
        if isinstance(row.values[name], list | dict):
            raise row.error(name, "steps or tiers of a price cannot be priced. Give one price")
        text = " ".join(str(row.values[name])[:100].split())
        found = _AMOUNT.fullmatch(text.replace("−", "-"))
        per = tuple(word for word in words(found[4] or "") if word not in ("per", "and", "a")) if found else ()
        if found is None or not per or not (money := found[1] or found[3]):
            raise row.error(name, f"'{shown(text)}' is not an amount with its unit. Write such as {example}")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", found[2]):
            raise row.error(name, f"{found[2]} could be a decimal or a thousand. Write it with a point, or no mark")
        unit, spelled = parse_unit(f"{money}/kWh"), key(money)
        is_own = self._currency in (unit.currency, money.upper())
        is_own |= spelled in ("kr", "ore") and self._currency in CROWNS
        is_own |= (spelled in ("c", "cent", "cents") or money in "$¢") and self._currency.endswith("D")
        if not is_own:
            raise row.error(name, f"'{shown(money)}' is not {self._currency} or its hundredth. Write such as {example}")
        return float(found[2].replace(",", ".")) * (unit.to_per_kwh or 1), per

    def _timetable(self, rows: Sequence[Row], values: Sequence[float], what: str) -> Timetable:
        patterns = [self._pattern(row) for row in rows]
        country = self._holidays
        for row, pattern in zip(rows, patterns, strict=True):
            if HOLIDAY in pattern.weekdays and not (country := country or self._country):
                raise row.error("days", 'say whose holidays these are, at the top: such as holidays = "DE-BY"')
        table = pd.DataFrame(
            {
                "file": rows[0].file,
                "line": [row.line() for row in rows],
                "start": [self._midnight(row, "first_day", 0) or ALWAYS[0] for row in rows],
                "end": [self._midnight(row, "last_day", 1) or ALWAYS[1] for row in rows],
                "pattern": patterns,
                "is_default": [not row.values.keys() & _WHEN for row in rows],
                "value": values,
            }
        )
        if (backwards := (table["end"] <= table["start"]).to_numpy()).any():
            raise rows[backwards.argmax()].error("last_day", "last_day is before first_day. Mend it")
        return build_timetable(table, what, self._zone, Ledger("Tariff"), country)

    def _pattern(self, row: Row) -> Pattern:
        def read(name: str, parse: Callable[[str], _Value], example: str) -> _Value:
            text = ", ".join(row.texts(name))
            try:
                return parse(text)
            except ValueError:
                raise row.error(name, f"{name} '{shown(text)}' cannot be read. Write such as {example}") from None

        return Pattern(
            read("hours", phrases.hours, '"06:00-22:00"'),
            read("days", phrases.kinds_of_day, '"Mon-Fri" or "weekend, holiday"'),
            read("months", partial(phrases.calendar_days, date_order=None), '"Oct-Mar" or "1 Nov - 31 Mar"'),
        )

    def _midnight(self, row: Row, name: str, days_later: int) -> int | None:
        if (day := row.values.get(name)) is None:
            return None
        if type(day) is not date or not FIRST_YEAR < day.year < LAST_YEAR:
            raise row.error(name, f"{name} must be a date without quotes, such as 2026-01-31")
        return instant(day + timedelta(days_later), self._zone)
