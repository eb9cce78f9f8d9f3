"""The time of a dispatch, and the purchase that holds then."""

from __future__ import annotations

from datetime import UTC, datetime, tzinfo

import numpy as np

from ..clock import QUARTER_HOUR, from_wall, local_text
from ..domain.purchase import Purchase
from ..errors import InputError, shown
from ..inputs.live.periods import Bought


def as_moment(at: datetime | str, clock: tzinfo | None, flag: str = "--at") -> datetime:
    try:
        moment = (
            at if isinstance(at, datetime) else datetime.now(UTC) if at == "now" else datetime.fromisoformat(at.strip())
        )
        if moment.tzinfo is not None or clock is None:
            return moment.astimezone(clock or moment.tzinfo) if moment.tzinfo else _needs_offset(at, flag)
        first, second = from_wall(np.array([int(moment.replace(tzinfo=UTC).timestamp())]), clock)
        return moment.replace(tzinfo=clock) if first == second else _needs_offset(at, flag)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} '{shown(at)}' is not a time. Write it as 2026-01-31T18:00+01:00, or as now."
        ) from None


def _needs_offset(at: datetime | str, flag: str) -> datetime:
    raise InputError(f"{flag} '{shown(at)}' is unclear, since the clock changes. Add its offset, such as +01:00.")


def covering(bought: Bought, at: datetime, *, is_dated: bool) -> tuple[Purchase, list[str]]:
    """With its problems. A routine goes on without a purchase; a person who names the wrong file hears of it."""
    now, zone, purchase = int(at.timestamp()), at.tzinfo or UTC, bought.purchase
    is_inside = purchase is not None and purchase.edges[0] <= now < purchase.edges[-1]
    if purchase is not None and not (is_inside or is_dated):
        raise InputError(
            f"The purchase runs from {local_text(purchase.edges[0], zone)} to {local_text(purchase.edges[-1], zone)},"
            f" and --at is {at.isoformat(' ', 'minutes')}. Give that day's purchase."
        )
    problems = list(bought.problems)
    if is_dated and (not is_inside or any(since <= now < until for since, until in bought.gaps)):
        when = local_text(now, zone)
        problems.append(f"No purchase covers {when}, so the cars are served with nothing bought. Check the plans.")
    start = now - now % QUARTER_HOUR
    if purchase is None or now >= purchase.edges[-1]:
        return Purchase(np.array([start, start + QUARTER_HOUR]), np.zeros(1)), problems
    before = np.arange(start, purchase.edges[0], QUARTER_HOUR)
    return Purchase(np.append(before, purchase.edges), np.append(0.0 * before, purchase.power_kw)), problems
