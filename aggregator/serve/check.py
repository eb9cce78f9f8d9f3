"""`evagg serve --check`: say what the configuration means, and what each source reads now. It steers nothing."""

from __future__ import annotations

import asyncio
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..api.common import warn
from ..domain.circuits import Circuit
from ..domain.grid import Grid
from ..errors import InputError, NoPlanError, counted, shown
from ..inputs.grid.described import Described
from ..inputs.grid.sources import Dimming, LiveMeter, Source
from .dimming import limit_kw_of
from .metering import load_of, rating_of, require_plausible, why_without_effect
from .notifying import channels_of
from .planner.input_cache import InputCache
from .request import ServeRequest
from .sources.common import Numbers, SourceError
from .sources.following import read_once
from .sources.mqtt import connected
from .store import Store
from .wiring import described_sites

_FAILED = "FAILED: it"


def check(request: ServeRequest) -> str:
    with tempfile.TemporaryDirectory() as folder:  # the real database may be in use, or not there yet
        Store(path := Path(folder, "empty.db")).close()
        layout = InputCache(replace(request, database=str(path)), int(time.time())).layout
    warn(layout.notes)
    lines = asyncio.run(_report(request, layout.grid))
    if failures := sum(line.lstrip().startswith(_FAILED) for line in lines):
        print(*lines, sep="\n", flush=True)
        raise NoPlanError(f"{counted(failures, 'source')} could not be read. Check the addresses, registers and units.")
    return "".join(f"{line}\n" for line in (*lines, "All could be read. Nothing was steered, stored or sent."))


async def _report(request: ServeRequest, grid: Grid) -> list[str]:
    described, channels = described_sites(request, grid), channels_of(request)
    sites = (_site(grid, row, described.get(name)) for row, name in enumerate(grid.sites))
    lines = [line for own in await asyncio.gather(*sites) for line in own]
    if grid.fleet_limit_kw is not None:
        lines.append(f"All cars together: {grid.fleet_limit_kw:g} kW.")
    lines += [_circuit(name, each) for name, each in grid.circuits.items() if not each.site]
    lines += [f"Alerts go to address {each.name}." for each in channels] or ["Alerts go only to the page and the log."]
    if (broker := request.broker) is not None:
        try:
            async with connected(broker, request.publish_password or ""):
                lines.append(f"The sites' states go to the broker at {broker.server}.")
        except SourceError as error:
            lines += [f"The broker at {broker.server}:", f"  {_FAILED} {error}."]
    return lines


async def _site(grid: Grid, row: int, described: Described | None) -> list[str]:
    site, now = grid.connections[row], int(time.time())
    limit_kw = float(site.import_limit_kw(np.array([now, now + 1]), strict=False)[0])
    lines = [f"Site '{shown(site.name)}'" + f": {limit_kw:g} kW, with its building" * math.isfinite(limit_kw) + "."]
    lines += [_circuit(name, each) for name, each in grid.circuits.items() if each.site == site.name]
    if described is None:
        return lines
    parts = [_meter(grid, row, circuit, each) for circuit, each in described.live_meters.items()]
    parts += [_dimming(described.dimming)] if described.dimming else []
    return lines + [line for own in await asyncio.gather(*parts) for line in own]


def _circuit(name: str, circuit: Circuit) -> str:
    numbers = {"kW": circuit.limit_kw, "A on each line": circuit.limit_amps, "kW a socket": circuit.rating_kw}
    facts = [f"{value:g} {unit}" for unit, value in numbers.items() if value >= 0]
    facts += [f"on {' '.join(f'L{each}' for each in circuit.lines if each != '-')}"] * bool(circuit.lines)
    facts += [f"behind '{shown(circuit.parent)}'"] * bool(circuit.parent)
    return f"  {'Charger' if circuit.sockets else 'Circuit'} '{shown(name)}': {', '.join(facts) or 'no limit'}."


async def _meter(grid: Grid, row: int, circuit: str, meter: LiveMeter) -> list[str]:
    def in_words(numbers: Numbers | SourceError) -> str:
        require_plausible(load := load_of(meter, numbers), rating_of(grid, row, circuit))
        amps = f"; {', '.join(f'{each:.1f}' for each in load.amps)} A" if load.amps else ""
        return f"{abs(load.kw):,.2f} kW of {'export' if load.kw < 0 else 'import'}{amps}"

    if why := why_without_effect(grid, row, circuit):
        raise InputError(why)
    name = f"The meter of '{shown(circuit)}'" if circuit else "Its meter"
    head = f"  {name}, {'with' if meter.includes_cars else 'without'} the cars"
    if meter.source is None:
        return [f"{head}, is posted to /api/meter."]
    labels = ["Power"] * meter.powers + ["L1", "L2", "L3"]
    reading = await _now(meter.source, meter.stale_seconds, in_words)
    return [f"{head}, {_where(meter.source, meter.stale_seconds)}", *_values(labels, meter.source), reading]


async def _dimming(dimming: Dimming) -> list[str]:
    source, contact = dimming.source, dimming.contact_kw
    return [
        f"  Its dimming signal, {_where(source, dimming.stale_seconds)}",
        *_values(["Contact" if contact else "Limit"], source),
        *([f"    Open: {_limit(contact[0])}. Closed: {_limit(contact[1])}."] if contact else []),
        f"    While stale: {_limit(dimming.failsafe_kw)}.",
        await _now(source, dimming.stale_seconds, lambda numbers: _limit(limit_kw_of(dimming, numbers))),
    ]


async def _now(source: Source, stale_seconds: float, in_words: Callable[[Numbers | SourceError], str]) -> str:
    try:
        return f"    Now: {in_words(await read_once(source, min(max(stale_seconds, 5), 60)))}."
    except SourceError as error:
        return f"    {_FAILED} {error}."


def _where(source: Source, stale_seconds: float) -> str:
    unit = f", unit {source.unit_id}" * (source.protocol == "modbus")
    often = (
        f"on '{shown(source.address.path, 80)}'"
        if source.protocol == "mqtt"
        else f"every {source.interval_seconds:g} s"
    )
    return f"by {source.protocol} at {source.address.server}{unit}, {often}; stale after {stale_seconds:g} s:"


def _values(labels: list[str], source: Source) -> Iterator[str]:
    within = ", from the start of the SunSpec model" * bool(source.sunspec_models)
    return (f"    {label}: {each.words}{within}." for label, each in zip(labels, source.values, strict=False))


def _limit(kw: float) -> str:
    return f"{kw:g} kW for the chargers" if math.isfinite(kw) else "no limit"
