"""`fetch`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd

from ..clock import CENTRAL_EUROPE, as_date, find_zone, local_date, local_text
from ..domain.prices import Prices
from ..errors import InputError, NotPublishedError, PartlyPublishedError, counted, listed, shown
from ..fetching.client import Client
from ..fetching.collecting import Collected, Gap, collect, days_of, market_days, outside, rewritten, without
from ..fetching.price_file import HEADER, PriceFile
from ..fetching.service import Question
from ..fetching.services import SERVICES
from ..inputs.prices.zones import zone_code
from ..options import Group, about, one_of, option, verb
from ..output import Folder, held, replace_file
from .common import log, warn

MAX_DAYS = 3660


@dataclass(frozen=True)
class _Market(Group):
    source: str = field(metadata=about("NAME", "The service to ask.", choices=tuple(SERVICES)))
    zone: str = field(metadata=about("ZONE", "The bidding zone, such as DE-LU, DK1 or ES."))


@dataclass(frozen=True, kw_only=True)
class FetchRequest(_Market):
    start: date | str | None = option(
        None, "DATE", "The first of the market's days. Default: today, or where the --out file ends if that is earlier."
    )
    days: int | None = option(
        None, "N", "How many days. Default: 1 with --start, else up to tomorrow.", between=(1, MAX_DAYS)
    )
    out: Folder | None = option(None, "FILE", "Add what is missing to this file, and print nothing.")
    again: int = option(
        0, "N", "Ask again for the last N days, and replace in --out those that were rewritten.", between=(0, MAX_DAYS)
    )
    timezone: str | None = option(None, "ZONE", "The clock to write times on. Default: the service's.")
    currency: str = option("EUR", "CODE", "Energinet also has DKK.")
    url: str | None = option(None, "URL", "In place of the service's scheme and host, for a mirror or a test.")
    timeout: float = option(30.0, "SECONDS", "How long a service may stay silent.", between=(0.01, 3600))
    retries: int = option(3, "N", "After a lost connection, a server's fault or a rate limit.", between=(0, 10))


@verb(FetchRequest)
def fetch(request: FetchRequest) -> pd.DataFrame:
    """Day-ahead prices from a service, as `convert` gives them. With `out`, only those that were added to it.

    Raises `NotPublishedError` or `PartlyPublishedError` if any are not there yet, and `FetchError` if it fails.
    """
    service, zone, currency = SERVICES[request.source], zone_code(request.zone), request.currency.upper()
    for flag, value, known in (("--zone", zone, service.zones), ("--currency", currency, service.currencies)):
        if known and value not in known:
            raise InputError(f"{service.title} has no prices for {flag} '{shown(value)}'. Give {one_of(known)}.")
    clock = None if request.timezone is None else find_zone(request.timezone)
    file = None if request.out is None else PriceFile.read(Path(request.out), request.timezone)
    known_prices = file.prices if file else None
    if file is not None:
        file.require_market(zone, currency)
        if not file.names_its_zone:
            log.warning(
                f"{file.path} does not name its zone, and is taken to be for {zone}. A new --out would name it."
            )
    wanted = _wanted(request, known_prices)
    again = days_of([wanted])[-request.again :] if request.again else []
    gaps = without([wanted], known_prices and outside(known_prices, again))
    question = Question(zone, days_of(gaps), currency, wants_latest=bool(again))
    with closing(Client(service.title, request.url, request.timeout, int(request.retries))) as client:
        collected = collect(service, question, client) if gaps else Collected([], [])
    if clock is not None:
        collected = replace(collected, parts=[replace(part, zone=clock) for part in collected.parts])
    found = collected.within(gaps)
    if found is not None:
        log.info(service.terms)
    warn(collected.notes)
    missing = without(without(gaps, found), known_prices)
    if missing and found is None:
        raise NotPublishedError(f"Not published yet: {_lacking(service.title, zone, missing)}")
    added = found if file is None else _add(file.path, collected, gaps, again, zone, request.timezone)
    table = pd.DataFrame(columns=HEADER.decode().split(",")) if added is None else added.to_frame()
    if missing:
        raise PartlyPublishedError(f"Partly published: {_lacking(service.title, zone, missing)}", table)
    return table


def _wanted(request: FetchRequest, known: Prices | None) -> Gap:
    today = datetime.now(CENTRAL_EUROPE).date()
    if request.start is not None or request.days is not None:
        first = today if request.start is None else as_date(request.start, "--start")
        return market_days(first, int(request.days or 1))
    first = today if known is None else min(today, local_date(known.end[-1], CENTRAL_EUROPE))
    first = min(first, today + timedelta(2 - request.again))
    if (today - first).days > MAX_DAYS:
        raise InputError(f"{request.out} ends on {first}, over {MAX_DAYS:,} days ago. Give --start and --days.")
    return market_days(first, (today - first).days + 2)


def _add(
    path: Path, collected: Collected, gaps: Sequence[Gap], again: Sequence[date], zone: str, timezone: str | None
) -> Prices | None:
    added = None
    if gaps:
        with held(path):
            file = PriceFile.read(path, timezone)  # again, since another run may have added to it meanwhile
            replaced = rewritten(again, file.prices, collected.within(gaps))
            file = file.without_days(replaced)
            if (added := collected.within(without(gaps, file.prices))) is not None:
                replace_file(path, file.with_rows(added, zone))
            if replaced:
                log.warning(f"The prices of {listed(replaced)} have been rewritten, and were replaced in {path}.")
    log.info(
        f"{path} has these days already." if added is None else f"Added {counted(len(added.start), 'price')} to {path}."
    )
    return added


def _lacking(service: str, zone: str, gaps: Sequence[Gap]) -> str:
    hours = (" to ".join(local_text(moment, CENTRAL_EUROPE) for moment in gap) for gap in gaps)
    is_old = days_of(gaps)[0] < datetime.now(CENTRAL_EUROPE).date() - timedelta(1)
    cure = (
        "Those should be out by now: check --zone, or try another --source."
        if is_old
        else "A day's prices come at about 13:00 CET on the day before: try again later."
    )
    return f"{service} has no prices for {shown(zone)} from {listed(hours, most=3)}. {cure}"
