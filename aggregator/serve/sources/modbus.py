"""Modbus TCP."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Iterator
from contextlib import closing
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from ...inputs.grid.sources import BITS, WORDS, Source, Value
from .common import TIMEOUT_SECONDS, Numbers, SourceError, scaled

_NOT_AVAILABLE = {"int16": -(2**15), "uint16": 2**16 - 1, "int32": -(2**31), "uint32": 2**32 - 1}
_MOST_WORDS = 60
_SUNSPEC_BASES, _SUNSPEC_MARK, _SUNSPEC_END = (40000, 50000, 0), [0x5375, 0x6E53], 0xFFFF
Cells = dict[tuple[str, int], int]


class _RefusedError(SourceError):
    pass


async def readings(source: Source) -> AsyncGenerator[Numbers]:
    host, port = source.address.host, source.address.port
    with closing(
        AsyncModbusTcpClient(host, port=port, timeout=TIMEOUT_SECONDS, retries=0, reconnect_delay=0)
    ) as client:
        if not await client.connect():
            raise SourceError("cannot be reached")
        device = _Device(client, source.unit_id)
        first = await device.sunspec_start(source.sunspec_models) if source.sunspec_models else 0
        # One request gives a value and its exponent of the same moment. Some devices refuse the gaps in it.
        blocks = [*_blocks(source.values, _MOST_WORDS)]
        try:
            cells = await device.cells(blocks, first)
        except _RefusedError:
            cells = await device.cells(blocks := [*_blocks(source.values, 0)], first)
        while True:
            yield [scaled(each, _number(each, cells)) for each in source.values]
            await asyncio.sleep(source.interval_seconds)
            cells = await device.cells(blocks, first)


class _Device:
    def __init__(self, client: AsyncModbusTcpClient, unit_id: int) -> None:
        self._client, self._unit_id = client, unit_id

    async def read(self, area: str, address: int, count: int) -> list[int]:
        if address + count > 2**16:
            raise _RefusedError("has no register beyond 65535")
        try:
            reply = await getattr(self._client, f"read_{area}s")(address, count=count, device_id=self._unit_id)
        except ModbusException:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None  # some releases of pymodbus swallow it
            raise SourceError(f"does not answer as unit {self._unit_id}") from None
        found = [] if reply.isError() else reply.bits if area in BITS else reply.registers
        if len(found) < count:
            raise _RefusedError(f"refuses {area.replace('_', ' ')} {address} of unit {self._unit_id}")
        return list(found[:count])

    async def cells(self, blocks: list[tuple[str, int, int]], first: int) -> Cells:
        return {
            (area, address): word
            for area, start, count in blocks
            for address, word in enumerate(await self.read(area, first + start, count), start)
        }

    async def sunspec_start(self, models: tuple[int, ...]) -> int:
        """After a mark, each model begins with its number and its length."""
        for base in _SUNSPEC_BASES:
            try:
                if await self.read("holding_register", base, 2) != _SUNSPEC_MARK:
                    continue
                address, model = base + 2, None
                while model not in (0, _SUNSPEC_END):
                    model, length = await self.read("holding_register", address, 2)
                    if model in models:
                        return address + 2
                    address += 2 + length
            except _RefusedError:
                continue
        raise SourceError(f"has none of the SunSpec models {', '.join(map(str, models))} as unit {self._unit_id}")


def _blocks(values: tuple[Value, ...], most_words: int) -> Iterator[tuple[str, int, int]]:
    """An area, a first address and a count for each request."""
    spans = {(each.area, each.address, WORDS[each.type]) for each in values}
    spans |= {(each.area, each.exponent_address, 1) for each in values if each.exponent_address is not None}
    (area, start, count), *others = sorted(spans)
    for own, address, words in others:
        if own == area and address + words - start <= most_words:
            count = max(count, address + words - start)
        else:
            yield area, start, count
            area, start, count = own, address, words
    yield area, start, count


def _number(value: Value, cells: Cells) -> float | None:
    words = [int(cells[value.area, value.address + each]) for each in range(WORDS[value.type])]
    number = _decoded(words, value.type, value.word_order)
    exponent = 0 if value.exponent_address is None else _decoded([cells[value.area, value.exponent_address]], "int16")
    return None if number == _NOT_AVAILABLE.get(value.type) or abs(exponent) > 10 else float(number * 10.0**exponent)


def _decoded(words: list[int], kind: str, word_order: Any = "big") -> Any:
    return AsyncModbusTcpClient.convert_from_registers(words, AsyncModbusTcpClient.DATATYPE[kind.upper()], word_order)
