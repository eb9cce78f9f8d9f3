"""Ending tasks for certain."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable

_AGAIN_SECONDS = 1.5  # longer than a good-bye to the broker may take


async def end(tasks: Iterable[asyncio.Task[None]]) -> None:
    """The clients of MQTT and Modbus can lose a cancellation that comes together with a reply, so it is repeated."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=_AGAIN_SECONDS)
