"""ENTSO-E's A44 price documents."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np

from ...clock import DAY, FIRST_YEAR, HOUR, LAST_YEAR
from ...errors import InputError, shown
from ...formulation import Array
from ..parsing.ledger import Ledger, RowFilter
from ..parsing.nested import parse_xml
from ..parsing.reading import Reading
from ..parsing.sources import Document
from .quotes import Quotes, parse_unit, settled_unit
from .zones import choose_zone, zone_code

MAX_PRICES = 5_000_000
_DAY_AHEAD = "A01"
_REPEATS_LEFT_OUT = "A03"
_QUARTER_HOURS_FROM = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


@dataclass(frozen=True, eq=False)
class _Period:
    quotes: Quotes
    """One row for each point. A point lasts until the next where repeats are left out."""
    step_seconds: int
    is_day_ahead: bool


def recognises(document: Document) -> bool:
    return document.form == "xml" and re.search(rb"<(\w+:)?\w+_MarketDocument", document.content[:4096]) is not None


def read_quotes(document: Document, reading: Reading, ledger: Ledger) -> list[Quotes]:
    """Lines count the document's points."""
    root = parse_xml(document)
    if root.tag != "Publication_MarketDocument" or root.findtext("type", "A44").strip() != "A44":
        reason = shown(root.findtext("Reason/text", root.tag).strip(), 120)
        raise InputError(f"{document.name} is not an ENTSO-E price document (A44); it says '{reason}'. Fetch it again.")
    periods: list[_Period] = []
    points = prices = 0
    for series in root.iter("TimeSeries"):
        for element in series.iter("Period"):
            period = _read_period(document.name, series, element, points + 1)
            periods.append(period)
            points += len(period.quotes.lines)
            prices += int((period.quotes.end - period.quotes.start).sum()) // period.step_seconds
            if prices > MAX_PRICES:
                raise InputError(
                    f"{document.name} holds more prices than the limit of {MAX_PRICES:,}. Check its dates."
                )
    if not points:
        raise InputError(f"{document.name} holds no prices. Fetch it again.")
    zones = list(dict.fromkeys(period.quotes.zone or "" for period in periods))
    zone = zones[choose_zone(document.name, zones, reading.zone)] if any(zones) else ""
    wanted = [p for p in periods if p.is_day_ahead and (p.quotes.zone or "") == zone and len(p.quotes.lines)]
    coupled = {(p.quotes.start[0], p.quotes.end[-1]) for p in wanted if _is_coupled_resolution(p)}

    chosen = []
    for period in (period for period in periods if len(period.quotes.lines)):
        quotes, everything = period.quotes, np.ones(len(period.quotes.lines), dtype=bool)
        rows = RowFilter(ledger, document.name, quotes.lines)
        rows.skip(everything & ((quotes.zone or "") != zone), "for another zone")
        # Older documents hold a local quarter-hour auction beside the hourly one, and do not number the two.
        is_local = not _is_coupled_resolution(period) and (quotes.start[0], quotes.end[-1]) in coupled
        rows.skip(everything & (is_local or not period.is_day_ahead), "of another auction than the day-ahead one")
        if rows.kept.any():
            quotes = replace(quotes, unit=settled_unit(document.name, quotes.unit, reading.price_unit))
            chosen.append(_each_step(quotes.take(rows.kept), period.step_seconds))
    return chosen


def _is_coupled_resolution(period: _Period) -> bool:
    return bool(period.step_seconds == (HOUR if period.quotes.start[0] < _QUARTER_HOURS_FROM else 900))


def _read_period(file: str, series: Element, period: Element, first_line: int) -> _Period:
    def text(path: str, default: str = "") -> str:
        return series.findtext(path, default).strip()

    try:
        start, end = (_instant(period.findtext(f"timeInterval/{edge}", "")) for edge in ("start", "end"))
        step = _step_seconds(period.findtext("resolution", ""))
        points = sorted(
            (int(p.findtext("position", "")), float(p.findtext("price.amount", ""))) for p in period.iter("Point")
        )
        if not all(1 <= position <= (end - start) // step and np.isfinite(price) for position, price in points):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{file}, time series {shown(text('mRID'))}: a period's interval, resolution, position or price "
            "is missing or out of range. Fetch the file again."
        ) from None
    starts: Array = np.array([start + (position - 1) * step for position, _ in points], dtype=np.int64)
    ends = starts + step
    if text("curveType") == _REPEATS_LEFT_OUT and points:
        ends = np.maximum(ends, np.append(starts[1:], end))
    unit = parse_unit(text("price_Measure_Unit.name"))._replace(currency=text("currency_Unit.name") or None)
    lines, prices = first_line + np.arange(len(points)), np.array([price for _, price in points])
    quotes = Quotes(file, lines, starts, ends, prices, unit, UTC, zone_code(text("in_Domain.mRID")) or None)
    is_first = text("classificationSequence_AttributeInstanceComponent.position", "1") == "1"
    return _Period(quotes, step, is_first and text("contract_MarketAgreement.type", _DAY_AHEAD) == _DAY_AHEAD)


def _instant(text: str) -> int:
    moment = datetime.fromisoformat(text.strip())
    if not FIRST_YEAR <= moment.year < LAST_YEAR:
        raise ValueError
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _step_seconds(resolution: str) -> int:
    found = re.fullmatch(r"PT?([1-9]\d{0,3})([MHD])", resolution.strip())
    if found is None:
        raise ValueError
    return int(found[1]) * {"M": 60, "H": HOUR, "D": DAY}[found[2]]


def _each_step(quotes: Quotes, step_seconds: int) -> Quotes:
    counts = (quotes.end - quotes.start) // step_seconds
    repeated = quotes.take(np.repeat(np.arange(len(counts)), counts))
    start = repeated.start + step_seconds * (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts))
    return replace(repeated, start=start, end=start + step_seconds)
