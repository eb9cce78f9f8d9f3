"""The parts of a running server, and the loops that keep it going."""

from __future__ import annotations

import asyncio
import logging

from .access import Access
from .alerts import attention
from .background import BackgroundJobs
from .control_loop import ControlLoop
from .planner.worker import Worker
from .state import ServerState

log = logging.getLogger("evagg")
_CHECKPOINT_SECONDS = 5


class Server:
    def __init__(self, state: ServerState, planner: Worker) -> None:
        self.state, self.control_loop, self.access = state, ControlLoop(state, planner), Access(state.store)
        self.planner, self.background = planner, BackgroundJobs(state)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as loops:
                for loop in (
                    self.control_loop.keep_deciding,
                    self.control_loop.keep_the_limits,
                    self._keep_house,
                    self.background.run,
                ):
                    loops.create_task(loop())
        finally:
            self.control_loop.stop()
            self.background.stop()

    async def _keep_house(self) -> None:
        """An alert is logged once it has been seen twice running, which a charger's start-up is not."""
        before, logged = set[str](), set[str]()
        while True:
            await asyncio.sleep(_CHECKPOINT_SECONDS)
            await asyncio.to_thread(self.state.store.checkpoint)
            alerts = set(attention(self.state))
            for alert in sorted((alerts & before) - logged):
                log.warning(alert)
            before, logged = alerts, alerts & before
