"""Each site's state over MQTT, described so that Home Assistant finds it."""

from __future__ import annotations

import asyncio
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from zlib import crc32

import aiomqtt

from ..inputs.grid.sources import Address
from .sources.common import SourceError
from .sources.following import LONGEST_PAUSE_SECONDS
from .sources.mqtt import connected
from .state import ServerState

SENSORS = {
    "cars_kw": "Cars' power",
    "building_kw": "Building's power",
    "limit_kw": "Connection's limit",
    "outside_limit_kw": "Limit from outside",
    "cars": "Cars plugged in",
    "alerts": "Alerts",
}
_EVERY_TICKS = 20
States = Mapping[str, Mapping[str, object]]
"""By site."""


async def keep_publishing(state: ServerState, address: Address, states: Callable[[], States]) -> None:
    prefix, pause_seconds = address.path.strip("/") or "evagg", state.clock.tick_seconds
    will = aiomqtt.Will(f"{prefix}/status", "offline", retain=True)
    while True:
        try:
            async with connected(address, state.request.publish_password or "", will) as client:
                state.alerts.pop("publishing", None)
                pause_seconds = state.clock.tick_seconds
                await _publish(client, prefix, states, _EVERY_TICKS * state.clock.tick_seconds)
        except Exception as error:  # nothing here may stop the chargers
            why = error if isinstance(error, SourceError) else f"cannot be used ({type(error).__name__})"
            state.alerts["publishing"] = [f"The broker of --publish, at {address.server}, {why}. Check both."]
        await asyncio.sleep(pause_seconds := min(2 * pause_seconds, LONGEST_PAUSE_SECONDS))


async def _publish(client: aiomqtt.Client, prefix: str, states: Callable[[], States], every_seconds: float) -> None:
    try:
        for site in states():
            for topic, sensor in _discovery(prefix, site):
                await client.publish(topic, json.dumps(sensor), retain=True)
        await client.publish(f"{prefix}/status", "online", retain=True)
        while True:
            for site, values in states().items():
                await client.publish(f"{prefix}/{_slug(site)}/state", json.dumps(values))
            await asyncio.sleep(every_seconds)
    finally:
        with suppress(aiomqtt.MqttError):  # a broker sends no will after a good-bye
            await client.publish(f"{prefix}/status", "offline", retain=True, timeout=1)


def _discovery(prefix: str, site: str) -> Iterator[tuple[str, dict[str, object]]]:
    device = f"{_slug(prefix)}_{_slug(site)}"
    for key, name in SENSORS.items():
        sensor: dict[str, object] = {
            "name": name,
            "unique_id": f"{device}_{key}",
            "state_topic": f"{prefix}/{_slug(site)}/state",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{prefix}/status",
            "state_class": "measurement",
            "device": {"identifiers": [device], "name": site, "manufacturer": "evagg"},
        }
        sensor |= {"device_class": "power", "unit_of_measurement": "kW"} if key.endswith("_kw") else {}
        yield f"homeassistant/sensor/{device}/{key}/config", sensor


def _slug(name: str) -> str:
    """Fit for a topic, and still one of a kind."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}-{crc32(name.encode()):08x}"
