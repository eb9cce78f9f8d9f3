"""Prices, bids and accounts. They take long, so they have a process of their own, and never hold up a decision."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..clock import DAY, instant, local_date
from ..errors import shown
from .clock import quarter_of
from .planner.market import fetch_prices, write_bid
from .planner.savings import COUNTED, Month, account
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
        self._months: dict[int, tuple[object, Month]] = {}
        """By their start, each with what it was counted from."""

    def month_start(self, moment: int) -> int:
        zone = self._state.layout.zone
        return instant(local_date(moment, zone).replace(day=1), zone)

    async def month_of(self, moment: int) -> Month | None:
        """Any month, with its saving against plain load management. It is counted anew once its sessions change."""
        since, until = self._month_around(moment)
        query = f"SELECT count(*), total(energy_kwh), total(ended) FROM sessions WHERE {COUNTED}"
        basis = self._state.store.rows(query, since, until)
        if since in self._months and self._months[since][0] == basis:
            return self._months[since][1]
        month = await self._count(since, until, with_plain=True)
        if month is not None and not month.unpriced_sessions:  # their prices may yet come
            self._months[since] = basis, month
        return month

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
                if state.alerts.get("Counting the saving") or (self.month and self.month.unpriced_sessions):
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
        self.month = await self._count(*self._month_around(now), with_plain=False)
        before = self._month_around(self.month_start(now) - 1)
        if self._state.store.rows(f"SELECT 1 FROM sessions WHERE {COUNTED} AND cost IS NULL LIMIT 1", *before):
            await self._count(*before, with_plain=False)

    async def _count(self, since: int, until: int, *, with_plain: bool) -> Month | None:
        """It stores each session's costs on the way."""
        store, now = self._state.store, self._state.clock.now()
        has_any = store.rows(f"SELECT 1 FROM sessions WHERE {COUNTED} LIMIT 1", since, until)
        found = has_any and await self._do("Counting the saving", account, now, since, until, with_plain)
        month, costs = found or (None, [])
        for batch in range(0, len(costs), _BATCH):
            with suppress(StoreError), store.writing():
                for row in costs[batch : batch + _BATCH]:
                    store.write("UPDATE sessions SET cost = ?, arrival_cost = ? WHERE id = ?", *row)
            await asyncio.sleep(0.01)
        return month

    def _month_around(self, moment: int) -> tuple[int, int]:
        since = self.month_start(moment)
        return since, self.month_start(since + 32 * DAY)

    async def _do(self, what: str, job: Callable[..., Any], now: int, *more: object) -> Any:
        try:
            result = await self._clerk.ask(job, self._state.clock.now(), now, *more)
        except Exception as error:  # no chore may stop the chargers
            self._state.alerts[what] = [f"{what} failed: {shown(error, 300)}"]
            return None
        self._state.alerts.pop(what, None)
        return result
