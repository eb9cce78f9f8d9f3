"""The grid operator's signal: a relay contact that stands for a limit, or the limit itself."""

from __future__ import annotations

import math

from ..errors import shown
from ..inputs.grid.sources import Dimming
from .alerts import surviving
from .limits import Origin, OutsideLimits
from .sources.common import Numbers, SourceError
from .sources.following import follow
from .state import ServerState

_FIRST_SECONDS = 5
"""After a start, for which the limit that was stored holds without a word from its source."""


class DimmingSignal:
    def __init__(self, state: ServerState, limits: OutsideLimits, site: str, described: Dimming) -> None:
        self._state, self._limits, self._site, self._described = state, limits, site, described
        self._heard_at, self._patience_seconds = state.clock.now(), min(_FIRST_SECONDS, described.stale_seconds)
        self._trouble = ""

    async def keep_reading(self) -> None:
        async for reading in follow(self._described.source):
            with surviving(self._state, f"Following the dimming signal of '{shown(self._site)}'"):
                try:
                    self._hear(limit_kw_of(self._described, reading))
                except SourceError as error:
                    self._trouble = str(error)

    def _hear(self, limit_kw: float) -> None:
        self._limits.signal(self._site, Origin.SIGNAL, limit_kw)
        self._heard_at, self._patience_seconds = self._state.clock.now(), self._described.stale_seconds
        self._trouble = ""
        self._state.alerts.pop(f"dimming {self._site}", None)

    def look_after(self) -> None:
        if abs(self._state.clock.now() - self._heard_at) > self._patience_seconds:
            failsafe_kw, server = self._described.failsafe_kw, self._described.source.address.server
            self._limits.signal(self._site, Origin.FAILSAFE, failsafe_kw)
            holds = f"its failsafe of {failsafe_kw:g} kW holds" if math.isfinite(failsafe_kw) else "it sets no limit"
            self._state.alerts[f"dimming {self._site}"] = [
                f"The dimming signal of '{shown(self._site)}', at {server}, {self._trouble or 'is silent'}, "
                f"so {holds}. Check the device and its network, with `evagg serve --check`."
            ]


def limit_kw_of(described: Dimming, numbers: Numbers | SourceError) -> float:
    if isinstance(numbers, SourceError):
        raise numbers
    (number,) = numbers
    if number is None or (number not in (0, 1) if described.contact_kw else number < 0):
        raise SourceError(f"reads {number}, which is no {'state of a contact' if described.contact_kw else 'limit'}")
    return described.contact_kw[int(number)] if described.contact_kw else round(number, 3)
