"""Keep reading a source, whatever it does."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from random import uniform

from ...errors import InputError
from ...inputs.grid.sources import Source
from . import http, modbus, mqtt
from .common import Numbers, SourceError

_PROTOCOLS: dict[str, Callable[[Source], AsyncGenerator[Numbers | SourceError]]] = {
    "http": http.readings,
    "modbus": modbus.readings,
    "mqtt": mqtt.readings,
}
LONGEST_PAUSE_SECONDS = 30


async def follow(source: Source) -> AsyncGenerator[Numbers | SourceError]:
    """Each reading, and each failure. After one, the pauses double until it works again."""
    pause_seconds = shortest_seconds = min(source.interval_seconds, 1.0)
    while True:
        try:
            async with aclosing(_PROTOCOLS[source.protocol](source)) as readings:
                async for reading in readings:
                    pause_seconds = shortest_seconds
                    yield reading
        except SourceError as error:
            yield error
        except InputError:
            yield SourceError("lacks its secret")
        except Exception as error:  # a library's own words may hold a password
            yield SourceError(f"cannot be read ({type(error).__name__})")
        await asyncio.sleep(pause_seconds * uniform(0.75, 1))
        pause_seconds = min(2 * pause_seconds, LONGEST_PAUSE_SECONDS)


async def read_once(source: Source, patience_seconds: float) -> Numbers | SourceError:
    try:
        async with asyncio.timeout(patience_seconds), aclosing(follow(source)) as readings:
            return await anext(readings)
    except TimeoutError:
        retained = ", and a retained message does not count" * (source.protocol == "mqtt")
        return SourceError(f"sent nothing for {patience_seconds:g} seconds{retained}")
