"""Prices, bids and accounts. They take long, so they have a process of their own, and never hold up a decision."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ..errors import shown
from .clock import Span, month_around, quarter_of
from .planner.market import fetch_prices, write_bid
from .planner.savings import COUNTED, Month, account
from .planner.worker import Worker
from .state import ServerState
from .store import StoreError

_PATIENCE_SECONDS = 1800
_REST = 5  # times as long as the accounts took, before they are done again
_BATCH = 100
_LARGE_MONTH = 2000
"""With more sessions, a month takes too long to count for anybody to wait."""
_COUNTING = "Counting the saving"


class BackgroundJobs:
    def __init__(self, state: ServerState) -> None:
        self._state, self._clerk = state, Worker(state.request, _PATIENCE_SECONDS)
        self.month: Month | None = None
        self._closed: tuple[Span, int] | None = None
        """The month before this one and its revision, once that is counted in full."""
        self._uncompared: dict[Span, None] = {}
        """The kept months that lack their saving against plain load management."""

    def is_large(self, span: Span) -> bool:
        query = f"SELECT 1 FROM sessions WHERE ended >= ? AND ended < ? LIMIT 1 OFFSET {_LARGE_MONTH}"
        return bool(self._state.store.rows(query, *span))

    async def month_of(self, span: Span) -> Month | None:
        """With its saving against plain load management; a large month gets that later, once it is over.

        One that is over is kept until its sessions change, so that later tariffs and price files leave it alone."""
        query = f"SELECT count(*), total(energy_kwh), total(ended), total(doubt != '') FROM sessions WHERE {COUNTED}"
        basis = list(self._state.store.rows(query, *span)[0])
        if (kept := self._kept(span)) is not None and kept["basis"] == basis:
            month = Month(**kept["figures"])
        else:
            found = await self._count(span, with_plain=not self.is_large(span))
            if found is None or found.unpriced_sessions or span[1] > self._state.clock.now():
                return found
            self._keep(span, {"basis": basis, "figures": asdict(month := found)})
        if month.saving_against_plain is None and month.doubtful_sessions < month.sessions:
            self._uncompared[span] = None
        return month

    def as_last_counted(self, span: Span) -> Month | None:
        """It counts nothing."""
        if span == month_around(self._state.clock.now(), self._state.layout.zone):
            return self.month
        return None if (kept := self._kept(span)) is None else Month(**kept["figures"])

    def stop(self) -> None:
        self._clerk.stop()

    async def run(self) -> None:
        state, request = self._state, self._state.request
        quarter, rested_at = 0, 0.0
        accounted: tuple[Span, int] | None = None
        while not request.hand_back:
            now = state.clock.now()
            if quarter_of(now) != quarter:
                quarter = quarter_of(now)
                if request.source:
                    await self._market("Fetching the prices", fetch_prices, now)
                if request.is_bidding:
                    await self._market("Writing the bid", write_bid, now)
                if state.alerts.get(_COUNTING) or (self.month and self.month.unpriced_sessions):
                    accounted = None
            progress = (span := month_around(now, state.layout.zone), state.month_revisions.total())
            if progress != accounted and (began := time.monotonic()) >= rested_at:
                await self._account(span)
                accounted, rested_at = progress, time.monotonic() + _REST * (time.monotonic() - began)
            await asyncio.sleep(4 * state.clock.tick_seconds)

    async def keep_comparing(self) -> None:
        """It takes minutes, for which no bid may wait. So it has a process of its own, for as long as it lasts."""
        state = self._state
        while True:
            for span in list(self._uncompared):
                kept, worker = self._kept(span), Worker(state.request, _PATIENCE_SECONDS)
                try:
                    found = await self._do(worker, "Comparing a month", account, state.clock.now(), *span, True)
                finally:
                    worker.stop()
                if kept and kept == self._kept(span) and found and found[0] and not found[0].unpriced_sessions:
                    kept["figures"]["saving_against_plain"] = found[0].saving_against_plain
                    self._keep(span, kept)
                    state.month_revisions[span] += 1
                del self._uncompared[span]
            await asyncio.sleep(4 * state.clock.tick_seconds)

    async def _market(self, what: str, job: Callable[..., Any], now: int) -> None:
        if (alerts := await self._do(self._clerk, what, job, now)) is not None:
            self._state.alerts[what] = alerts
        self._state.undecided.update(self._state.layout.sites)

    async def _account(self, span: Span) -> None:
        """The month before too, while its sessions change or lack prices."""
        self.month = await self._count(span, with_plain=False)
        before = month_around(span[0] - 1, self._state.layout.zone)
        if (closing := (before, self._state.month_revisions[before])) != self._closed:
            month = await self.month_of(before)
            is_open = _COUNTING in self._state.alerts or (month is not None and month.unpriced_sessions)
            self._closed = None if is_open else closing

    async def _count(self, span: Span, *, with_plain: bool) -> Month | None:
        """It stores each session's costs on the way."""
        store, now = self._state.store, self._state.clock.now()
        has_any = store.rows(f"SELECT 1 FROM sessions WHERE {COUNTED} LIMIT 1", *span)
        found = has_any and await self._do(self._clerk, _COUNTING, account, now, *span, with_plain)
        month, costs = found or (None, [])
        for batch in range(0, len(costs), _BATCH):
            with suppress(StoreError), store.writing():
                for row in costs[batch : batch + _BATCH]:
                    store.write("UPDATE sessions SET cost = ?, arrival_cost = ? WHERE id = ?", *row)
            await asyncio.sleep(0.01)
        return month

    def _keep(self, span: Span, kept: object) -> None:
        with suppress(StoreError):
            self._state.store.set(f"month {span[0]}", json.dumps(kept))

    def _kept(self, span: Span) -> Any:
        return json.loads(self._state.store.setting(f"month {span[0]}") or "null")

    async def _do(self, worker: Worker, what: str, job: Callable[..., Any], now: int, *more: object) -> Any:
        try:
            result = await worker.ask(job, self._state.clock.now(), now, *more)
        except Exception as error:  # no chore may stop the chargers
            self._state.alerts[what] = [f"{what} failed: {shown(error, 300)}"]
            return None
        self._state.alerts.pop(what, None)
        return result
