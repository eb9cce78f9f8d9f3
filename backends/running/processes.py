"""Keep solvers quiet, stoppable and tidy."""

from __future__ import annotations

import ctypes
import errno
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import psutil
from loky import cpu_count

from ..interface import BackendError

_S = TypeVar("_S")
_T = TypeVar("_T")
_STDOUT = 1
_GLANCE_SECONDS = 0.2
_stdout_lock = threading.Lock()


class Caller:
    """Whoever waits for the work. On a cluster that is another process, which may leave."""

    def has_left(self) -> bool:
        return False

    def warn(self, message: str) -> None:
        logging.getLogger("evagg").warning(message)


class _Waiting(Caller):
    """A thread that waits for others, on behalf of its own caller."""

    def __init__(self, outer: Caller) -> None:
        self._outer, self.left = outer, threading.Event()

    def has_left(self) -> bool:
        return self.left.is_set() or self._outer.has_left()

    def warn(self, message: str) -> None:
        self._outer.warn(message)


class AbandonedError(Exception):
    """Nobody waits for the result any more."""


caller = ContextVar("caller", default=Caller())  # noqa: B039


def in_background(work: Callable[[], _T]) -> Future[_T]:
    """On a thread that does not keep the process alive."""
    outcome: Future[_T] = Future()

    def report() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=report, daemon=True).start()
    return outcome


def on_threads(work: Callable[[_S], _T], items: Sequence[_S], threads: int | None) -> Generator[_T]:
    """The results in order. Solvers hold no lock of Python's, so they run side by side; closing this stops them."""
    if (threads := min(threads or cpu_count(), len(items))) <= 1:
        yield from map(work, items)
        return
    waiting = _Waiting(caller.get())
    pool = ThreadPoolExecutor(threads, initializer=caller.set, initargs=(waiting,))
    try:
        for outcome in [pool.submit(work, item) for item in items]:
            while not wait([outcome], _GLANCE_SECONDS).done:
                pass
            yield outcome.result()
    finally:
        waiting.left.set()
        pool.shutdown(cancel_futures=True)


def interruptibly(work: Callable[[], _T], highs: Any = None) -> _T:
    """Run native code on a thread of its own, since Python hears Ctrl-C only between its own steps.

    If the work is that of a `highspy.Highs`, it is told to stop when its caller leaves or is interrupted.
    """
    if highs is not None:
        # The simplex method is left out: it would call into Python at every step.
        stop = threading.Event()
        for moment in (highs.cbMipInterrupt, highs.cbIpmInterrupt):
            moment.subscribe(lambda event: event.interrupt(stop.is_set()))
    try:
        outcome = Future[_T]() if caller.get().has_left() else in_background(work)
        while not caller.get().has_left():
            # The signal may land on another thread, which would not end an endless wait.
            if wait([outcome], _GLANCE_SECONDS).done:
                return outcome.result()
        raise AbandonedError
    finally:
        if highs is not None:
            stop.set()


@contextmanager
def scratch_folder() -> Iterator[str]:
    """A folder for a solver's files. On any error, solvers that work in it are stopped before it goes."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="evagg-", ignore_cleanup_errors=True))
            folder = _without_spaces(folder, stack)
        except OSError as error:
            raise BackendError(f"Cannot make a temporary folder: {error.strerror}. Set TMPDIR to another.") from None
        try:
            yield folder
        except BaseException as error:
            kill(child for child in psutil.Process().children(recursive=True) if _works_in(child, folder))
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                place = tempfile.gettempdir()
                raise BackendError(f"The solver's files do not fit in {place}. Set TMPDIR to another folder.") from None
            raise


def _without_spaces(folder: str, stack: ExitStack) -> str:
    """Another name for the folder, if it needs one: PuLP and linopy cut CBC's command at each space."""
    if folder.split() == [folder]:
        return folder
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(len(folder) + 1)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(folder, short, len(short)) < len(short):
            return short.value
    for place in ("/tmp", "/var/tmp"):
        with suppress(OSError):
            link = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evagg-", dir=place)), "link")
            link.symlink_to(folder)
            return str(link)
    return folder


def report_death(solver: str) -> None:
    caller.get().warn(
        f"The solver {solver} ended without an answer: it crashed, was killed for lack of memory, or found no room "
        f"in {tempfile.gettempdir()}."
    )


def kill_tree(pid: int) -> None:
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        root.suspend()  # so that it starts no new solver meanwhile
        children = root.children(recursive=True)
        root.kill()  # whoever started it reaps it
        kill(children)


def kill(processes: Iterable[psutil.Process]) -> None:
    doomed = list(processes)
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(doomed, timeout=0.5)


@contextmanager
def silenced_stdout() -> Iterator[None]:
    """Discard what native code prints, which `sys.stdout` never sees."""
    with _stdout_lock, open(os.devnull, "wb") as sink:  # noqa: PTH123
        sys.stdout.flush()
        saved = os.dup(_STDOUT)
        os.dup2(sink.fileno(), _STDOUT)
        try:
            yield
        finally:
            os.dup2(saved, _STDOUT)
            os.close(saved)


def _works_in(process: psutil.Process, folder: str) -> bool:
    with suppress(psutil.Error):
        return any(folder in argument for argument in process.cmdline())
    return False
