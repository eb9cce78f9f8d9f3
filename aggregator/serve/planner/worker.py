"""A process that keeps what it has read, and is replaced if it dies or hangs."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar

import psutil

from ...errors import InputError
from ..request import ServeRequest
from .input_cache import InputCache

_Result = TypeVar("_Result")
_known: InputCache | None = None


class WorkerError(Exception):
    pass


class Worker:
    def __init__(self, request: ServeRequest, patience_seconds: float) -> None:
        self._request, self._patience_seconds = request, patience_seconds
        self._pool: ProcessPoolExecutor | None = None
        self._process: psutil.Process | None = None
        self.queue = asyncio.Lock()
        """Held from the framing of a question to its answer, so that none grows stale while it waits."""

    async def ask(self, job: Callable[..., _Result], now: int, *arguments: object) -> _Result:
        """`job(knowledge, *arguments)`."""
        loop = asyncio.get_running_loop()
        try:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
                self._process = psutil.Process(await loop.run_in_executor(self._pool, _begin))
            work = loop.run_in_executor(self._pool, _work, self._request, job, now, arguments)
            result: _Result = await asyncio.wait_for(work, self._patience_seconds)
        except (BrokenProcessPool, TimeoutError, OSError, psutil.Error) as error:
            self.stop()
            raise WorkerError("its process ended, or took too long") from error
        return result

    def stop(self) -> None:
        if self._process is not None:
            with suppress(psutil.Error):
                self._process.kill()
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = self._process = None


def _begin() -> int:
    def end_with_the_server() -> None:
        if (server := multiprocessing.parent_process()) is not None:
            server.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("evagg").addHandler(logging.NullHandler())
    threading.Thread(target=end_with_the_server, daemon=True).start()
    return os.getpid()


def _work(request: ServeRequest, job: Callable[..., Any], now: int, arguments: tuple[object, ...]) -> Any:
    global _known
    try:
        _known = _known or InputCache(request, now)
        return job(_known, *arguments)
    except InputError as error:
        raise InputError(str(error)) from None  # some kinds hold more than can be sent back
