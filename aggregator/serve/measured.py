"""What the latest readings show, as against what was planned or offered."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..control.estimate import NOTHING_KW
from ..control.explain import WORTH_TELLING_KWH
from ..errors import shown
from .clock import QUARTER
from .limits import OutsideLimits
from .models import Charger, Session
from .state import ServerState

_BELIEVED_SECONDS = 2 * QUARTER
_DUE_SECONDS = QUARTER + 60
"""Many chargers read their meters only each quarter-hour, whatever they are asked."""
_STARTING_SECONDS = 120
_TOLERANCE_KW = 0.5


class Excess(NamedTuple):
    who: str
    drawn_kw: float
    limit_kw: float


def drawn_kw(session: Session, now: int) -> float | None:
    """None once its reading is too old to be believed."""
    return session.power_kw if now - session.power_at <= _BELIEVED_SECONDS else None


def cars_kw(state: ServerState) -> dict[str, float]:
    """By site."""
    now, found = state.clock.now(), defaultdict[str, float](float)
    for charger in state.chargers.values():
        if charger.sessions or charger.connectors:
            own_kw = sum(drawn_kw(each, now) or 0.0 for each in charger.sessions.values())
            found[state.site_of(charger)] += own_kw + charger.stray_kw
    return found


def building_kw(state: ServerState, site: str) -> float | None:
    """By its meter or its file. None while its meter is silent."""
    meter, now = state.meters[site], state.clock.now()
    return None if meter.is_stale(now) else meter.loads(state.layout.grid, state.layout.rows[site], now)[0].kw


def excesses(state: ServerState, limits: OutsideLimits) -> Iterator[Excess]:
    """The limits in kW that are passed, whoever is to blame."""
    now, grid, by_site_kw = state.clock.now(), state.layout.grid, cars_kw(state)
    found = [Excess("The fleet", sum(by_site_kw.values()), grid.fleet_limit_kw or math.inf)]
    limits_kw = grid.connection_kw(np.array([now, now + 1]), strict=False)[0, :, 0].tolist()
    for site, row in state.layout.rows.items():
        if site not in state.meters:
            continue
        if not state.alerts.get(f"overload {site}"):  # which also says who is to blame
            site_kw = by_site_kw[site] + (building_kw(state, site) or 0.0)
            found.append(Excess(f"The site '{shown(site)}'", site_kw, limits_kw[row]))
        if (outside := limits.lowest(site)) is not None:
            found.append(Excess(f"Charging at '{shown(site)}'", by_site_kw[site], outside.limit_kw))
    return (each for each in found if each.drawn_kw > each.limit_kw + _TOLERANCE_KW)


def is_silent(state: ServerState, charger: Charger) -> bool:
    """Of one that is connected: it owes a reading of a car that may charge, or says nothing at all."""
    now, request = state.clock.now(), state.request
    may_be_quiet = request.observe and request.upstream is not None  # we ask it nothing, and set no heartbeat
    if now - charger.heard_at > _BELIEVED_SECONDS and not may_be_quiet:
        return True
    return any(
        now - max(each.read_at, each.power_at) > _DUE_SECONDS
        and (each.before_kw > 0 or now - each.changed_at > _STARTING_SECONDS)  # else its pause has just ended
        and not each.is_full
        and charger.offer_kw(each, now) != 0
        for each in charger.sessions.values()
    )


def is_late(session: Session, now: int) -> bool:
    """Its ready-by time has passed, and it lacks what was asked for; or if nothing was, it still charges."""
    departure = session.departure or (session.plan and session.plan.departure)
    if not departure or departure > now or session.is_full:
        return False
    if session.need_kwh is None:
        return (drawn_kw(session, now) or 0.0) > NOTHING_KW
    return session.need_kwh - session.energy_kwh > WORTH_TELLING_KWH
