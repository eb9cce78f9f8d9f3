"""A simulated Modbus gateway: a meter with the registers of an Eastron SDM630, and the grid operator's relay."""

from __future__ import annotations

import socket
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

RELAY_REGISTER = 100


@dataclass
class Gateway:
    power_kw: float = 0.0
    amps: tuple[float, ...] | None = None
    """Even, unless given."""
    is_dimming: bool = False

    @asynccontextmanager
    async def serving(self, port: int) -> AsyncIterator[None]:
        registers = SimData(0, count=RELAY_REGISTER + 1, datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(0, [registers], action=self._refresh), address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        try:
            yield
        finally:
            await server.shutdown()

    async def _refresh(self, code: int, first: int, address: int, count: int, registers: list[int], _: object) -> None:
        registers[6:12] = struct.unpack(">6H", struct.pack(">3f", *(self.amps or [abs(self.power_kw) / 0.69] * 3)))
        registers[52:54] = struct.unpack(">2H", struct.pack(">f", 1000 * self.power_kw))
        registers[RELAY_REGISTER] = self.is_dimming


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
