"""From what a meter says to a reading that counts: not absurd, not frozen, and without the cars."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..domain.circuits import chain
from ..domain.grid import Grid
from ..domain.site import Load
from ..errors import InputError, shown
from ..inputs.grid.described import Described
from ..inputs.grid.sources import LiveMeter, Source
from .alerts import surviving
from .cars_behind import CarsBehind
from .meters import Meter
from .sources.common import Numbers, SourceError
from .sources.following import follow
from .state import ServerState

_OVERLOAD, _LEAST_KW, _ANY_KW = 3, 15.0, 30_000.0
"""No connection carries so many times its limit, though one may be much larger than a low limit says."""
_MOVED_KW = 2.0
_NO_EFFECT = (
    "The meter of '{}' would limit nothing: the building counts only against a connection's limit, a main fuse in "
    "amperes or a peak charge. State one, such as the site's limit. --site-limit-kw is for the cars alone."
)


class Metering:
    def __init__(self, state: ServerState, site: str, circuit: str, described: LiveMeter | None) -> None:
        self._state, self.site, self.circuit, self.cars = state, site, circuit, CarsBehind(state, site, circuit)
        grid, row = state.layout.grid, state.layout.rows[site]
        self.meter, self._rating = state.meters[site], rating_of(grid, row, circuit)
        self.no_effect = why_without_effect(grid, row, circuit)
        if described is not None and self.no_effect:
            raise InputError(self.no_effect)
        if circuit:
            self.meter = state.meters[site].circuits[circuit] = Meter(circuit, state.store)
        self.meter.describe(grid, described, self._rating or Load(0.0))
        self.total_kw: float | None = None
        """The last reading with the cars, if it counts them."""
        self._same: tuple[Load, int, float] | None = None
        """What a source has said since when, and the cars' power then."""

    def take(self, load: Load, *, includes_cars: bool, amps_include_cars: bool) -> None:
        """Raises a `SourceError` for a reading that cannot be."""
        require_plausible(load, self._rating)
        now, building = self._state.clock.now(), load
        if includes_cars:
            building = self.cars.taken_off(load if amps_include_cars else Load(load.kw), now)
            building = building if amps_include_cars else building._replace(amps=load.amps)
        self._require_movement(load, now)
        self.total_kw = load.kw if includes_cars else None
        self.meter.read(now, building)
        self._state.metered.add(self.site)
        self._state.has_readings.set()

    async def keep_reading(self, described: LiveMeter, source: Source) -> None:
        with_cars = described.includes_cars
        async for reading in follow(source):
            with surviving(self._state, f"Taking a reading of '{shown(self.meter.name)}'"):
                try:
                    self.take(load_of(described, reading), includes_cars=with_cars, amps_include_cars=with_cars)
                except SourceError as error:
                    self.meter.trouble = str(error)

    def _require_movement(self, load: Load, now: int) -> None:
        """A gateway may go on giving the last values of a meter that is gone. A circuit may really be idle."""
        if (described := self.meter.described) is None or not described.frozen_seconds:
            return
        if self._same is None or self._same[0] != load:
            self._same = load, now, self.cars.kw
        _, since, cars_kw = self._same
        is_old = now - since > described.frozen_seconds and (load.kw or not self.circuit)
        if is_old or (abs(self.cars.kw - cars_kw) > _MOVED_KW and now - since > described.stale_seconds):
            raise SourceError(f"is frozen at {load.kw:,.2f} kW")


def meterings_of(state: ServerState, described: Iterable[tuple[str, Described]]) -> dict[tuple[str, str], Metering]:
    """By site and circuit. Every site has one, since its meter may be posted without being declared."""
    stated = {(site, circuit): each for site, own in described for circuit, each in own.live_meters.items()}
    every = {(site, ""): None for site in state.meters} | stated
    return {(site, circuit): Metering(state, site, circuit, each) for (site, circuit), each in every.items()}


def load_of(described: LiveMeter, numbers: Numbers | SourceError) -> Load:
    if isinstance(numbers, SourceError):
        raise numbers
    powers, currents = numbers[: described.powers], numbers[described.powers :]
    if all(each is None for each in powers):
        raise SourceError("gives no power")
    amps = tuple(each or 0.0 for each in currents) if any(each is not None for each in currents) else None
    return Load(sum(each or 0.0 for each in powers), amps)


def require_plausible(load: Load, rating: Load | None) -> None:
    most_kw = _ANY_KW if rating is None else _OVERLOAD * max(rating.kw, _LEAST_KW)
    most_amps = max((most_kw / 0.23 / 3, *(_OVERLOAD * each for each in (rating and rating.amps) or ())))
    for value, most, unit in ((load.kw, most_kw, "kW"), *((each, most_amps, "A") for each in load.amps or ())):
        if not abs(value) <= most:
            raise SourceError(f"reads {value:,.6g} {unit}, which its connection could not carry")


def rating_of(grid: Grid, row: int, circuit: str) -> Load | None:
    """The most that a meter's connection or circuit is made for; None if nothing says."""
    site = grid.connections[row]
    fuses = [grid.circuits[each] for each in (chain(grid.circuits, circuit) or _main_fuses(grid, row))]
    amps = [each.limit_amps for each in fuses if each.limit_amps >= 0]
    stated_kw = np.concatenate([site.import_limit.values.ravel(), site.export_limit.values.ravel()])
    own_kw = [each.limit_kw for each in fuses if each.limit_kw >= 0] + [3 * each * grid.volts / 1000 for each in amps]
    if circuit and own_kw:
        return Load(min(own_kw), (min(amps),) * 3 if amps else None)
    kw = max(stated_kw[np.isfinite(stated_kw)].max(initial=-math.inf), sum(own_kw) or -math.inf)
    return Load(float(kw), (max(amps),) * 3 if amps else None) if math.isfinite(kw) else None


def why_without_effect(grid: Grid, row: int, circuit: str) -> str:
    """Blank if a reading counts against something."""
    site = grid.connections[row]
    around = (grid.circuits[each] for each in chain(grid.circuits, circuit))
    has_a_fuse = _main_fuses(grid, row) or any(each.limit_kw >= 0 or each.limit_amps >= 0 for each in around)
    has_effect = has_a_fuse or site.tariff.peaks or np.isfinite(site.import_limit.values).any()
    return "" if has_effect else _NO_EFFECT.format(shown(circuit or site.name))


def _main_fuses(grid: Grid, row: int) -> list[str]:
    outermost = (name for name in grid.circuits_at(row) if not grid.circuits[name].parent)
    return [name for name in outermost if grid.circuits[name].limit_amps >= 0 and not grid.circuits[name].sockets]
