"""MQTT."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt

from ...inputs.grid.sources import Address, Source
from .common import TIMEOUT_SECONDS, Numbers, SourceError, from_json, secret, trusted

_REST_SECONDS = 0.05


async def readings(source: Source) -> AsyncGenerator[Numbers | SourceError]:
    """A message that cannot be read is no reason to hang up, and miss the next."""
    async with connected(source.address, source.password) as client:
        await client.subscribe(source.address.path)
        async for message in client.messages:
            if message.retain or len(client.messages):  # it may be of any age; or there is a later one already
                continue
            try:
                yield from_json(bytes(message.payload), source.values)
            except SourceError as error:
                yield error
            await asyncio.sleep(_REST_SECONDS)


@asynccontextmanager
async def connected(address: Address, password: str, will: aiomqtt.Will | None = None) -> AsyncIterator[aiomqtt.Client]:
    try:
        # The client connects in one of the loop's few threads, which brokers that are down must not fill.
        async with asyncio.timeout(TIMEOUT_SECONDS):
            _, probe = await asyncio.open_connection(address.host, address.port)
        probe.close()
        async with aiomqtt.Client(
            address.host,
            address.port,
            username=address.username or None,
            password=secret(password) or None,
            will=will,
            timeout=TIMEOUT_SECONDS,
            keepalive=20,
            max_queued_incoming_messages=1000,
            tls_context=trusted() if address.scheme == "mqtts" else None,
        ) as client:
            yield client
    except (OSError, aiomqtt.MqttError) as error:
        is_refused = "Not authorized" in str(error) or "Bad user name" in str(error)
        raise SourceError("refuses the username or the password" if is_refused else "cannot be reached") from None
