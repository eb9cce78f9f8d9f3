"""Prices, bids and accounts. They take long, so they have a process of their own, and never hold up a decision."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..clock import instant, local_date
from ..database import WORTH_LEARNING
from ..errors import shown
from .clock import quarter_of
from .planner.market import fetch_prices, write_bid
from .planner.savings import Month, account
from .planner.worker import Worker
from .state import ServerState
from .store import StoreError

_PATIENCE_SECONDS = 1800
_REST = 5  # times as long as the accounts took, before they are done again
_BATCH = 100


class BackgroundJobs:
    def __init__(self, state: ServerState) -> None:
        self._state, self._clerk = state, Worker(state.request, _PATIENCE_SECONDS)
        self.month: Month | None = None

    def month_start(self, moment: int) -> int:
        zone = self._state.layout.zone
        return instant(local_date(moment, zone).replace(day=1), zone)

    def stop(self) -> None:
        self._clerk.stop()

    async def run(self) -> None:
        state, request = self._state, self._state.request
        quarter, accounted, rested_at = 0, (0, 0), 0.0
        while not request.hand_back:
            now = state.clock.now()
            if quarter_of(now) != quarter:
                quarter = quarter_of(now)
                if request.source:
                    await self._market("Fetching the prices", fetch_prices, now)
                if request.is_bidding:
                    await self._market("Writing the bid", write_bid, now)
                if state.alerts.get("Counting the saving"):
                    accounted = (0, 0)
            progress = (self.month_start(now), state.counts["sessions_ended"])
            if progress != accounted and (began := time.monotonic()) >= rested_at:
                await self._account(state.clock.now())
                accounted, rested_at = progress, time.monotonic() + _REST * (time.monotonic() - began)
            await asyncio.sleep(4 * state.clock.tick_seconds)

    async def _market(self, what: str, job: Callable[..., Any], now: int) -> None:
        if (alerts := await self._do(what, job, now)) is not None:
            self._state.alerts[what] = alerts
        self._state.undecided.update(self._state.layout.sites)

    async def _account(self, now: int) -> None:
        """The month before too, while it has a session without a cost."""
        store, since, month = self._state.store, self.month_start(now), None
        for first, last, only in ((self.month_start(since - 1), since, "AND cost IS NULL"), (since, now + 1, "")):
            query = f"SELECT 1 FROM sessions WHERE ended >= ? AND ended < ? AND {WORTH_LEARNING} {only} LIMIT 1"
            found = store.rows(query, first, last) and await self._do("Counting the saving", account, last, first)
            month, costs = found or (None, [])
            for batch in range(0, len(costs), _BATCH):
                with suppress(StoreError), store.writing():
                    for row in costs[batch : batch + _BATCH]:
                        store.write("UPDATE sessions SET cost = ?, arrival_cost = ? WHERE id = ?", *row)
                await asyncio.sleep(0.01)
        self.month = month

    async def _do(self, what: str, job: Callable[..., Any], now: int, *more: object) -> Any:
        try:
            result = await self._clerk.ask(job, self._state.clock.now(), now, *more)
        except Exception as error:  # no chore may stop the chargers
            self._state.alerts[what] = [f"{what} failed: {shown(error, 300)}"]
            return None
        self._state.alerts.pop(what, None)
        return result
