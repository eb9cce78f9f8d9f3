"""What is due now and then: the prices, and the day's bid."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

from ...api.fetching import fetch
from ...api.planning import PlanRequest, plan
from ...clock import CENTRAL_EUROPE, DAY, HOUR, local_date
from ...errors import FetchError, InputError, NoPlanError
from .input_cache import InputCache, each_of

_PAST_DAYS = 28
_BID_AHEAD_SECONDS = 3 * HOUR
"""Before the auction's results, which come an hour after its gate has closed."""


def fetch_prices(known: InputCache, now: int) -> list[str]:
    """Gives the alerts. A day's prices are not missed until two hours after they were due."""
    known.refresh(now)
    request, forecaster = known.request, known.forecaster
    tomorrow = forecaster.day_of(now).plus(1)
    last = tomorrow if now >= tomorrow.published_at else tomorrow.plus(-1)
    if forecaster.prices is not None and forecaster.prices.covers(last) and forecaster.prices.covers(tomorrow.plus(-1)):
        return []
    first = local_date(now - _PAST_DAYS * DAY, CENTRAL_EUROPE)
    try:
        fetch(
            str(request.source),
            str(request.zone),
            start=first,
            days=(last.date - first).days + 1,
            out=Path(each_of(request.prices)[0]),
            url=request.url,
            retries=1,
        )
    except (FetchError, InputError) as error:
        is_early = type(error) not in (FetchError, InputError) and 0 <= now - tomorrow.published_at < 2 * HOUR
        return [] if is_early else [f"The prices could not be fetched. {error}"]
    return []


def write_bid(known: InputCache, now: int) -> list[str]:
    known.refresh(now)
    request, tomorrow = known.request, known.forecaster.day_of(now).plus(1)
    folder = request.bid_folder / tomorrow.date.isoformat()
    if now < tomorrow.published_at - _BID_AHEAD_SECONDS or (folder / "bid.csv").exists():
        return []
    if now >= tomorrow.published_at - HOUR:
        return [f"No bid was written for {tomorrow.date} before the gate closed. Cars will charge with nothing bought."]
    shared = {each.name for each in fields(PlanRequest) if each.init} & {each.name for each in fields(request)}
    options: dict[str, Any] = {name: getattr(request, name) for name in shared - {"backend", "solver"}}
    options |= {"history": known.histories(), "timezone": str(known.zone), "contract": "bid"}
    options["meter_includes_cars"] = bool(request.meter_includes_cars)
    try:
        plan(**options, day=tomorrow.date, out=folder)
    except (InputError, NoPlanError) as error:
        return [f"The bid for {tomorrow.date} could not be written. {error}"]
    return []
