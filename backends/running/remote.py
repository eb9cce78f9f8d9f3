"""What runs on a Dask worker, and how it gets there."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import distributed
from distributed.protocol import pickle

from .processes import AbandonedError, Caller, caller

_PARTS = ("formulation", "backends", "data", "bench")


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Bytes for which `pickle.loads` makes the call.

    Dask unpacks a task on the scheduler, and a worker that cannot unpack one shuts down. Sealed, a task needs no
    evagg on the scheduler, and merely fails on a worker that lacks it.
    """
    content: bytes = pickle.dumps(_Call(function, arguments))
    return content


@cache
def installation() -> tuple[str, str]:
    """Python's version, and a digest of evagg's code: checkouts that share a version number can differ."""
    # A wheel has the parts inside the package's folder, and a checkout beside it. By name, they are the same files.
    files: dict[str, Path] = {}
    for part in ("", *_PARTS):
        root = Path(import_module(f"evagg.{part}".rstrip(".")).__path__[0])
        files |= {(part / path.relative_to(root)).as_posix(): path for path in root.rglob("*.py")}
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return f"{sys.version_info.major}.{sys.version_info.minor}", digest.hexdigest()


def run_task(topic: str, work: Callable[[Any], Any], task: Any) -> Any:
    token = caller.set(_Client(topic))
    try:
        return work(task)
    except AbandonedError:
        return None
    finally:
        caller.reset(token)


class _Client(Caller):
    def __init__(self, topic: str) -> None:
        self._topic, self._worker = topic, distributed.get_worker()
        self._task = self._worker.state.tasks.get(self._worker.get_current_task())

    def has_left(self) -> bool:
        """Dask cannot stop a task that runs. It marks it, whether the client cancelled it or died."""
        return self._task is None or self._task.state == "cancelled" or self._worker.status.name.startswith("clos")

    def warn(self, message: str) -> None:
        self._worker.log_event(self._topic, message)
