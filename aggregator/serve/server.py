"""The parts of a running server, and the loops that keep it going."""

from __future__ import annotations

import asyncio

from .access import Access
from .background import BackgroundJobs
from .control_loop import ControlLoop
from .planner.worker import Worker
from .state import ServerState
from .statement import Statements
from .tasks import end
from .wiring import Wiring

_CHECKPOINT_SECONDS = 5


class Server:
    def __init__(self, state: ServerState, planner: Worker) -> None:
        self.state, self.wiring, self.access = state, Wiring(state), Access(state.store)
        self.control_loop = ControlLoop(state, planner, self.wiring.limits)
        self.planner, self.background = planner, BackgroundJobs(state)
        self.statements = Statements(state, self.background)

    async def run(self) -> None:
        loops = [
            asyncio.create_task(loop)
            for loop in (
                self.control_loop.keep_deciding(),
                self.control_loop.keep_the_limits(),
                self._keep_house(),
                self.background.run(),
                self.background.keep_comparing(),
                *(() if self.state.request.hand_back else self.wiring.loops()),
            )
        ]
        try:
            for task in (await asyncio.wait(loops, return_when=asyncio.FIRST_EXCEPTION))[0]:
                task.result()
        finally:
            await end(loops)
            self.control_loop.stop()
            self.background.stop()

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_CHECKPOINT_SECONDS)
            await asyncio.to_thread(self.state.store.checkpoint)
