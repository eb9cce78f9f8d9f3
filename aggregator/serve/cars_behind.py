"""Taking the cars off a meter that counts them too.

Their own readings are older than the meter's, so only bounds on their power are known. Taking the lower bound would
make each rise look like the building's, and switch the cars off again. So within the bounds, a change is the cars' just
after their offers changed, and the building's at other times. Whatever passes the upper bound is always the building's,
so a site that is over its limit cuts its cars.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..domain.circuits import chain, is_between_lines, loaded_lines
from ..domain.site import Load
from ..formulation import Array
from .models import Charger, Session
from .state import ServerState

_FRESH_SECONDS = 120
_RISE_SECONDS, _CUT_SECONDS = 60, 10
"""Within which a car follows its offer."""


class _Socket(NamedTuple):
    charger: Charger
    number: int
    lines: str
    volts: float


class CarsBehind:
    """Each array is the kW, and then the amperes on three lines."""

    def __init__(self, state: ServerState, site: str, circuit: str) -> None:
        self._state, self._site, self._circuit = state, site, circuit
        self._sockets, self._revision = list[_Socket](), -1
        self._building, self._cars, self.least_kw = np.zeros(4), np.zeros(4), 0.0
        self._offers_kw: dict[Session, float] = {}
        self._changed_at, self._read_at = 0, 0
        self._recent_most: deque[tuple[int, Array]] = deque(maxlen=500)

    def taken_off(self, total: Load, now: int) -> Load:
        metered = np.array([total.kw, *(total.amps or (0.0,) * 3)])
        offers_kw, least, most = self._bounds(now)
        if offers_kw != self._offers_kw or abs(now - self._read_at) > _FRESH_SECONDS:
            self._changed_at = now
        recent, has_one_left = self._recent_most, self._offers_kw.keys() - offers_kw.keys()
        while recent and (has_one_left or abs(now - recent[0][0]) > _CUT_SECONDS):
            recent.popleft()
        recent.append((now, most))
        most = np.maximum(most, np.minimum(self._cars, np.max([each for _, each in recent], axis=0)))
        likely = metered - self._building if abs(now - self._changed_at) <= _RISE_SECONDS else self._cars
        self._cars = np.clip(likely, least, most)
        self._building, self._offers_kw, self._read_at, self.least_kw = metered - self._cars, offers_kw, now, least[0]
        kw, *amps = self._building.tolist()
        return Load(kw, total.amps and tuple(amps))

    def _bounds(self, now: int) -> tuple[dict[Session, float], Array, Array]:
        offers_kw, least, most = {}, [0.0] * 4, [0.0] * 4
        for charger, number, lines, volts in self._current_sockets():
            if (session := charger.sessions.get(number)) is None:
                continue
            offer_kw, least_kw, most_kw = _bounds_kw(charger, session, now)
            offers_kw[session], least[0], most[0] = offer_kw, least[0] + least_kw, most[0] + most_kw
            # A car may take its power on fewer lines than it is offered, but on none more than the offer's current.
            phases, per_kw = charger.phases or 3, 1000 / volts
            offer_amps = offer_kw * per_kw / phases
            least_amps = max(least_kw * per_kw - (phases - 1) * offer_amps, 0) * (
                0.85 if is_between_lines(lines) else 1
            )
            for line in map(int, lines.replace("-", "") or "123"):
                least[line] += least_amps * bool(lines)
                most[line] += min(most_kw * per_kw, offer_amps)
        return offers_kw, np.array(least), np.array(most)

    def _current_sockets(self) -> list[_Socket]:
        state, grid = self._state, self._state.layout.grid
        if self._revision != state.revision:
            self._revision, self._sockets = state.revision, []
            for charger in (each for each in state.chargers.values() if state.site_of(each) == self._site):
                for number in range(1, charger.sockets + 1):
                    place = grid.place_of(charger.id, number, self._site)
                    if not self._circuit or self._circuit in chain(grid.circuits, place.circuit):
                        volts = grid.volts if math.isnan(place.wiring.volts) else place.wiring.volts
                        lines = loaded_lines(place.wiring.lines, charger.phases)
                        self._sockets.append(_Socket(charger, number, lines, volts))
        return self._sockets


def _bounds_kw(charger: Charger, session: Session, now: int) -> tuple[float, float, float]:
    """Its offer, and the least and the most that it is likely to draw."""
    offer_kw = charger.offer_kw(session, now)
    if offer_kw is None or session.is_non_compliant:
        offer_kw = charger.most(session.connector, now).at(now)
    if session.power_kw is None or now - session.power_at > _FRESH_SECONDS:
        return offer_kw, 0.0, offer_kw
    risen_kw = math.inf if session.offered_kw is None else max(offer_kw - session.offered_kw, 0)
    return offer_kw, min(session.power_kw, offer_kw), min(session.power_kw + risen_kw, offer_kw)
