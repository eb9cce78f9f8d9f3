"""Taking the cars off a meter that counts them too.

Their own readings are older than the meter's, so only bounds on their power are known. Taking the lower bound would
make each rise look like the building's, and switch the cars off again. So within the bounds, a change is the cars' as
far as their offers have just changed that way, and else the building's. Whatever passes the upper bound is always the
building's, so a site that is over its limit cuts its cars.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..domain.circuits import chain, is_between_lines, loaded_lines
from ..domain.site import Load
from ..formulation import Array
from .models import Charger
from .state import ServerState

_FRESH_SECONDS = 120
_RISE_SECONDS, _CUT_SECONDS = 60, 10
"""Within which a car follows its offer."""


class _Socket(NamedTuple):
    charger: Charger
    number: int
    lines: str
    volts: float


class _Expected:
    """How far the cars' power may yet move in one direction, since their offers did."""

    def __init__(self, seconds: int) -> None:
        self._seconds, self._amount, self._since = seconds, np.zeros(4), 0

    def after(self, change: Array, now: int) -> Array:
        if abs(now - self._since) > self._seconds:
            self.forget()
        if (change > 0).any():
            self._since = now
        self._amount = self._amount + change.clip(0)
        return np.asarray(self._amount)

    def meet(self, change: Array) -> None:
        self._amount = (self._amount - change.clip(0)).clip(0)

    def forget(self) -> None:
        self._amount = np.zeros(4)


class CarsBehind:
    """Each array is the kW, and then the amperes on three lines."""

    def __init__(self, state: ServerState, site: str, circuit: str) -> None:
        self._state, self._site, self._circuit = state, site, circuit
        self._sockets, self._revision = list[_Socket](), -1
        self._metered, self._cars, self._offered = np.zeros((3, 4))
        self._rise, self._cut = _Expected(_RISE_SECONDS), _Expected(_CUT_SECONDS)
        self._in_use: set[tuple[str, int]] = set()

    @property
    def kw(self) -> float:
        """As last estimated."""
        return float(self._cars[0])

    def taken_off(self, total: Load, now: int) -> Load:
        metered = np.array([total.kw, *(total.amps or (0.0,) * 3)])
        in_use, (offered, least, most) = self._bounds(now)
        rise, cut = self._rise.after(offered - self._offered, now), self._cut.after(self._offered - offered, now)
        likely = self._cars + np.clip(metered - self._metered, -cut, rise)
        if self._in_use <= in_use:  # a car that is cut takes a moment to follow; one that has left does not
            most = np.maximum(most, np.minimum(most + cut, self._cars))
        else:
            self._cut.forget()
        cars = np.clip(likely, least, most)
        self._rise.meet(cars - self._cars)
        self._cut.meet(self._cars - cars)
        self._metered, self._cars, self._offered, self._in_use = metered, cars, offered, in_use
        kw, *amps = (metered - cars).tolist()
        return Load(kw, total.amps and tuple(amps))

    def _bounds(self, now: int) -> tuple[set[tuple[str, int]], Array]:
        """The sockets in use; and what they are offered, and the least and the most that they are likely to draw."""
        in_use, offered, least, most = set(), [0.0] * 4, [0.0] * 4, [0.0] * 4
        for charger, number, lines, volts in self._current_sockets():
            if number not in charger.sessions and number not in charger.unheld:
                continue
            offer_kw, least_kw, most_kw = _bounds_kw(charger, number, now)
            in_use.add((charger.id, number))
            offered[0], least[0], most[0] = offered[0] + offer_kw, least[0] + least_kw, most[0] + most_kw
            # A car may take its power on fewer lines than it is offered, but on none more than the offer's current.
            phases, per_kw = charger.phases or 3, 1000 / volts
            offer_amps = offer_kw * per_kw / phases
            least_amps = max(least_kw * per_kw - (phases - 1) * offer_amps, 0) * (
                0.85 if is_between_lines(lines) else 1
            )
            for line in map(int, lines.replace("-", "") or "123"):
                offered[line] += offer_amps
                least[line] += least_amps * bool(lines)
                most[line] += min(most_kw * per_kw, offer_amps)
        return in_use, np.array([offered, least, most])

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


def _bounds_kw(charger: Charger, number: int, now: int) -> tuple[float, float, float]:
    """A socket's offer, and the least and the most that it is likely to draw."""
    if (session := charger.sessions.get(number)) is None:
        power_kw, read_at, stood_kw = (
            charger.connectors[number].power_kw or None,
            charger.connectors[number].known_at,
            None,
        )
    else:
        power_kw, read_at, stood_kw = session.power_kw, session.power_at, session.offered_kw
    if session is None or session.is_non_compliant:
        offer_kw = stood_kw = charger.max_kw + charger.overdraw_kw(number)
    else:
        offer_kw = charger.ceiling_kw(session, now) + session.overdraw_kw
    if power_kw is None or abs(now - read_at) > _FRESH_SECONDS:
        return offer_kw, 0.0, offer_kw
    risen_kw = math.inf if stood_kw is None else max(offer_kw - stood_kw, 0)
    return offer_kw, min(power_kw, offer_kw), min(power_kw + risen_kw, offer_kw)
