"""The parts of a running server, and the loops that keep it going."""

from __future__ import annotations

import asyncio
import logging

from .access import Access
from .attention import attention
from .chores import Chores
from .estate import Estate
from .planning.worker import Worker
from .steering import Steering

log = logging.getLogger("evagg")
_CHECKPOINT_SECONDS = 5


class Server:
    def __init__(self, estate: Estate, planner: Worker) -> None:
        self.estate, self.steering, self.access = estate, Steering(estate, planner), Access(estate.store)
        self.chores = Chores(estate)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as loops:
                for loop in (self._steer, self._keep_house, self.chores.run):
                    loops.create_task(loop())
        finally:
            self.steering.stop()
            self.chores.stop()

    async def _steer(self) -> None:
        while True:
            self.steering.tick()
            await asyncio.sleep(self.estate.clock.tick_seconds)

    async def _keep_house(self) -> None:
        """An alert is logged once it has been seen twice running, which a charger's start-up is not."""
        before, logged = set[str](), set[str]()
        while True:
            await asyncio.sleep(_CHECKPOINT_SECONDS)
            await asyncio.to_thread(self.estate.store.checkpoint)
            alerts = set(attention(self.estate))
            for alert in sorted((alerts & before) - logged):
                log.warning(alert)
            before, logged = alerts, alerts & before
