"""All that joins the server to its sites: meters, limits from outside, and the ways out for alerts."""

from __future__ import annotations

import asyncio
from collections import Counter, defaultdict
from collections.abc import Coroutine, Iterator
from typing import Any

import numpy as np

from ..domain.grid import Grid
from ..inputs.grid.described import Described, read_described
from .alert_log import AlertLog
from .alerts import Severity, surviving
from .dimming import DimmingSignal
from .limits import Origin, OutsideLimits
from .metering import meterings_of
from .notifying import channels_of, keep_notifying
from .publishing import States, keep_publishing
from .request import ServeRequest
from .sources.common import secret
from .state import ServerState

_TICKS_A_LOOK = 4


class Wiring:
    def __init__(self, state: ServerState) -> None:
        self._state, described = state, described_sites(state.request, state.layout.grid)
        self.meterings = meterings_of(state, described.items())
        self.limits = OutsideLimits(state, self._meter_kw)
        self.alerts = AlertLog(state, self.limits)
        self.channels = channels_of(state.request)
        self._signals = {
            site: DimmingSignal(state, self.limits, site, each.dimming)
            for site, each in described.items()
            if each.dimming
        }
        for limit in [each for each in self.limits.open if each.origin != Origin.POSTED]:
            if limit.site not in self._signals:  # nothing else would ever end it
                self.limits.lift(limit)

    def loops(self) -> Iterator[Coroutine[Any, Any, None]]:
        state = self._state
        yield self._keep_looking()
        for metering in self.meterings.values():
            if (described := metering.meter.described) is not None and described.source is not None:
                yield metering.keep_reading(described, described.source)
        yield from (each.keep_reading() for each in self._signals.values())
        yield from (keep_notifying(state, self.alerts, each) for each in self.channels)
        if (broker := state.request.broker) is not None:
            yield keep_publishing(state, broker, self._states)

    async def _keep_looking(self) -> None:
        while True:
            for _ in range(_TICKS_A_LOOK):
                with surviving(self._state, "Following the limits from outside"):
                    for each in self._signals.values():
                        each.look_after()
                    self.limits.look_after()
                await asyncio.sleep(self._state.clock.tick_seconds)
            with surviving(self._state, "Looking for alerts"):
                await self.alerts.look()

    def _meter_kw(self, site: str) -> float | None:
        """What the site imports, if a meter that counts the cars says."""
        metering = self.meterings[site, ""]
        return None if metering.meter.is_stale(self._state.clock.now()) else metering.total_kw

    def _states(self) -> States:
        state, now, grid = self._state, self._state.clock.now(), self._state.layout.grid
        cars, cars_kw = Counter[str](), defaultdict[str, float](float)
        for charger in state.chargers.values():
            cars[site := state.site_of(charger)] += len(charger.sessions)
            cars_kw[site] += charger.stray_kw + sum(each.power_kw or 0.0 for each in charger.sessions.values())
        alerts = sum(
            each.alert.severity != Severity.INFO and not each.acknowledged for each in self.alerts.open.values()
        )
        limits_kw, found = grid.connection_kw(np.array([now, now + 1]), strict=False)[0, :, 0], {}
        for site, meter in state.meters.items():
            limit_kw, outside = float(limits_kw[state.layout.rows[site]]), self.limits.lowest(site)
            found[site] = {
                "cars_kw": round(cars_kw[site], 3),
                "building_kw": round(meter.load_kw, 3) if meter.is_live and not meter.is_stale(now) else None,
                "limit_kw": limit_kw if np.isfinite(limit_kw) else None,
                "outside_limit_kw": None if outside is None else outside.limit_kw,
                "cars": cars[site],
                "alerts": alerts,
            }
        return found


def described_sites(request: ServeRequest, grid: Grid) -> dict[str, Described]:
    """By their names in the grid. A secret that is missing stops the start, when somebody is there to see it."""
    found = {str(grid.spelled([each.site.name])[0]): each for each in read_described(request.site or {})}
    secret(request.publish_password or "")
    for each in found.values():
        for source in (user.source for user in (*each.live_meters.values(), each.dimming) if user and user.source):
            secret(source.password or source.token)
    return found
