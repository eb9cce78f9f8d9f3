"""Where independent pieces of work run: here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeVar

import loky

from ..interface import BackendError
from .modules import LOADED, load_file
from .processes import scratch_folder

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_MAX_JOBS = 256


class Executor(Protocol):
    def map(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> Iterator[_Result]:
        """The results in the order of the tasks, which are drawn only as there is room for them."""


class Serial:
    def map(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> Iterator[_Result]:
        return map(work, tasks)


@dataclass(frozen=True)
class _Pool:
    submit: Callable[..., Any]
    workers: int

    def map(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> Iterator[_Result]:
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                pending.append(self.submit(work, task))
                if len(pending) >= 4 * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def open_executor(jobs: int = 1, scheduler: str | None = None) -> AbstractContextManager[Executor]:
    if not 1 <= jobs <= _MAX_JOBS:
        raise BackendError(f"--jobs must be between 1 and {_MAX_JOBS}.")
    if scheduler is not None and jobs > 1:
        raise BackendError("Give --jobs or --scheduler, not both.")
    if scheduler is not None:
        return _cluster(scheduler)
    return _processes(jobs) if jobs > 1 else nullcontext(Serial())


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    with scratch_folder() as folder:
        pool = loky.ProcessPoolExecutor(jobs, initializer=_prepare_worker, initargs=(folder, LOADED))
        try:
            yield _Pool(pool.submit, jobs)
        except BrokenExecutor as error:
            raise BackendError("A worker process died, perhaps for lack of memory. Use fewer --jobs.") from error
        finally:
            pool.shutdown(kill_workers=True)  # with the solvers that they have started


def _prepare_worker(folder: str, files: list[Path]) -> None:
    """The parent stops the workers and removes their files, so they ignore Ctrl-C and write in its folder."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = os.environ["TMPDIR"] = folder
    for path in files:
        load_file(path)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    if find_spec("distributed") is None:
        raise BackendError("--scheduler needs Dask. Install evagg with its extra: pip install '.[cluster]'.")
    from .cluster import open_cluster

    with open_cluster(address) as cluster:
        yield _Pool(cluster.submit, cluster.threads)
