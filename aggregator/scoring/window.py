"""Whether the inputs can serve the days asked for, and if not, which days they can."""

from __future__ import annotations

from datetime import date, timedelta
from itertools import groupby

from ..clock import Day
from ..domain.inputs import Inputs
from ..errors import InputError, counted, listed
from ..forecasting.forecast import PRICE_DAYS
from ..settings import Settings

MAX_DAYS = 1100
USUAL_DAYS = 28
"""The fewest that give the saving an interval."""
_QUIET_DAYS = 2  # a small fleet can be away so long without the export having ended


def window_days(inputs: Inputs, start: date | None, days: int | None, settings: Settings) -> list[Day]:
    """What is not said is chosen: up to four weeks, and the latest that the inputs can serve."""
    history, prices = inputs.history, inputs.prices
    if start is None or days is None:
        start, days = _chosen(inputs, start, days, settings)
    first = settings.day_of(start, history.zone)
    window = [first.plus(offset) for offset in range(days)]
    earliest, latest, lead = _earliest(inputs, settings), history.last_date, _lead(settings)
    try:
        if start < earliest or window[-1].date > latest + timedelta(_QUIET_DAYS):
            raise InputError(
                f"The history runs from {history.first_date} to {latest}. A backtest from {start} to "
                f"{window[-1].date} needs it to cover those days and the {counted(settings.weeks, 'week')} before "
                "(--weeks)."
            )
        for day in (first.plus(offset) for offset in range(-lead, days)):
            prices.required(day, "the backtest", wanted=~prices.fringe(day) | (day.date >= start))
    except InputError as error:
        raise InputError(f"{error} {_what_would_work(inputs, settings)}") from None
    return window


def _chosen(inputs: Inputs, start: date | None, days: int | None, settings: Settings) -> tuple[date, int]:
    spans, wanted = _spans(inputs, settings), days or USUAL_DAYS
    if start is not None:
        fitting = ((last - start).days + 1 for first, last in spans if first <= start <= last)
        return start, min(wanted, next(fitting, 1))
    if not spans:
        history, prices = inputs.history, inputs.prices
        raise InputError(
            f"No day has both enough history and prices. The history runs from {history.first_date} to "
            f"{history.last_date}, and a day needs {counted(settings.weeks, 'week')} of it before (--weeks). "
            f"Add to {prices.source} the prices of those months, which `evagg fetch` can get."
        )
    first, last = max(reversed(spans), key=lambda span: min((span[1] - span[0]).days + 1, wanted))
    if last == inputs.history.last_date and (last - first).days >= wanted:  # an export is cut within its last day
        last -= timedelta(1)
    start = max(first, last - timedelta(wanted - 1))
    return start, days or (last - start).days + 1


def _earliest(inputs: Inputs, settings: Settings) -> date:
    return inputs.history.first_date + timedelta(weeks=settings.weeks)


def _lead(settings: Settings) -> int:
    """The days of prices that are needed before the first."""
    return 0 if settings.price_basis == "published" else PRICE_DAYS


def _spans(inputs: Inputs, settings: Settings) -> list[tuple[date, date]]:
    """The first and the last of each run of days that can be scored."""
    first, lead = settings.day_of(_earliest(inputs, settings), inputs.history.zone), _lead(settings)
    days = map(first.plus, range(-lead, (inputs.history.last_date - first.date).days + 1))
    runs = [list(run) for priced, run in groupby(days, inputs.prices.covers) if priced]
    return [(run[lead].date, run[-1].date) for run in runs if len(run) > lead]


def _what_would_work(inputs: Inputs, settings: Settings) -> str:
    spans = [f"{first} to {last}" for first, last in _spans(inputs, settings)]
    return f"Days that would work: {listed(spans)}." if spans else "No day has both enough history and prices."
