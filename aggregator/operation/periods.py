"""The time of a dispatch, and the periods from it on."""

from __future__ import annotations

from datetime import UTC, datetime, tzinfo

import numpy as np

from ..clock import DAY, HOUR, MAX_RECORD_DAYS, from_wall, local_text
from ..errors import InputError, shown
from ..forecasting.forecaster import Forecaster
from ..formulation import Array
from ..inputs.live.periods import Purchase

QUARTER_HOUR = 900
MAX_CELLS = 20_000_000
"""Cars times periods."""
_MOST_CUTS = 100
_FURTHEST_SECONDS = MAX_RECORD_DAYS * DAY


def as_moment(at: datetime | str, clock: tzinfo | None) -> datetime:
    try:
        moment = (
            at if isinstance(at, datetime) else datetime.now(UTC) if at == "now" else datetime.fromisoformat(at.strip())
        )
        if moment.tzinfo is not None or clock is None:
            return moment.astimezone(clock or moment.tzinfo) if moment.tzinfo else _needs_offset(at)
        first, second = from_wall(np.array([int(moment.replace(tzinfo=UTC).timestamp())]), clock)
        return moment.replace(tzinfo=clock) if first == second else _needs_offset(at)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"--at '{shown(at)}' is not a time. Write it as 2026-01-31T18:00+01:00, or as now.") from None


def _needs_offset(at: datetime | str) -> datetime:
    raise InputError(f"--at '{shown(at)}' is unclear, since the clock changes. Add its offset, such as +01:00.")


def covering(purchase: Purchase, at: datetime, *, is_dated: bool) -> Purchase:
    """A routine must go on without a purchase; a person who names the wrong file should hear of it."""
    now, zone = int(at.timestamp()), at.tzinfo or UTC
    if not is_dated:
        if not purchase.start[0] <= now < purchase.end[-1]:
            raise InputError(
                f"The purchase runs from {local_text(purchase.start[0], zone)} to {local_text(purchase.end[-1], zone)},"
                f" and --at is {at.isoformat(' ', 'minutes')}. Give that day's purchase."
            )
        return purchase
    if ((purchase.start <= now) & (now < purchase.end)).any():
        return purchase
    problem = (
        f"No purchase covers {local_text(now, zone)}, so the cars are served with nothing bought. Check the plans."
    )
    later, start = purchase.start > now, now - now % QUARTER_HOUR
    end = min([start + QUARTER_HOUR, *purchase.start[later]])
    starts, ends = np.append(start, purchase.start[later]), np.append(end, purchase.end[later])
    return Purchase(starts, ends, np.append(0, purchase.power_kw[later]), purchase.zone, (*purchase.problems, problem))


def edges_from(
    now: int, purchase: Purchase | None, leaves: Array, steps: Array | None, forecaster: Forecaster
) -> Array:
    """The purchase's periods from now, or else quarter-hours, continued until the last car `leaves`.

    A limit holds at every moment. Under one, a period also ends where a car leaves, and at the `steps` of old profiles.
    """
    start = np.array([now - now % QUARTER_HOUR]) if purchase is None else purchase.start
    end = start + QUARTER_HOUR if purchase is None else purchase.end
    step, last = int(end[-1] - start[-1]), max(leaves.max(initial=now), min(end[-1], now + _FURTHEST_SECONDS))
    gaps = [np.arange(first, stop, step) for first, stop in zip(end, [*start[1:], last + step], strict=True)]
    edges = np.unique(np.concatenate([[now], start, end, *gaps]))
    if (longest := _longest_period(forecaster)) is not None:
        edges = np.union1d(edges, np.arange(now - now % longest, min(edges[-1], last + DAY), longest))
    edges = edges[(edges >= now) & (edges <= edges[np.searchsorted(edges, last)])]
    if steps is not None:
        # Among too many departures, a car's power instead counts for the whole of its last period.
        cuts = np.append(steps, leaves) if len(np.setdiff1d(leaves, edges)) <= _MOST_CUTS else steps
        edges = np.union1d(edges, cuts[(now < cuts) & (cuts < edges[-1])])
    if len(edges) * len(leaves) > MAX_CELLS:
        raise InputError(
            f"The run is past the limit of {MAX_CELLS:,} car-periods. Give a purchase with longer periods."
        )
    return edges


def _longest_period(forecaster: Forecaster) -> int | None:
    """In seconds. A purchase's long period must not hide a change in a price or a limit."""
    prices, grid = forecaster.prices, forecaster.grid
    is_steady = all(each.is_constant for each in (*grid.limits_kw.values(), *grid.loads_kw.values()))
    if not is_steady or any(tariff.peaks for tariff in grid.tariffs_in_use):
        return QUARTER_HOUR
    if prices is None:
        return None
    return HOUR if (prices.end - prices.start).min() >= HOUR else QUARTER_HOUR


def bought_kw_in(edges: Array, purchase: Purchase) -> tuple[Array, Array]:
    """NaN after the purchase's end. Also the periods that lie in a gap, in which nothing is bought."""
    rows = np.searchsorted(purchase.start, edges[:-1], side="right") - 1
    in_a_gap = (edges[:-1] >= purchase.end[rows]) & (edges[:-1] < purchase.end[-1])
    return np.where(edges[:-1] < purchase.end[-1], purchase.power_kw[rows] * ~in_a_gap, np.nan), in_a_gap
