"""What the targets of one run share: its data, the released code, and every measurement already made."""

from __future__ import annotations

import io
import subprocess
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from evagg.planning.crosscheck import agree

from ..measure import Row, in_fresh_process
from .verdicts import Ratio, UnavailableError

RELEASE = "056f1d3"
TIME_LIMIT_SECONDS = 180


@dataclass
class Rig:
    scratch: Path
    shrink: int = 1
    """Divides the fleets and the windows, for a trial of the targets themselves."""
    real_day: str | None = None
    real_fleet: tuple[str, str, str] | None = None
    """A folder, its time zone, and the first day to backtest."""
    _measured: dict[tuple[Row, bool], dict[str, Any]] = field(default_factory=dict)

    def size(self, count: int) -> int:
        return max(count // self.shrink, 1)

    def row(self, backend: str, vehicles: int, **more: Any) -> Row:
        """Of the robust model. Only what is quick is repeated."""
        is_plain_auto = backend == "auto" and not more
        repeats = max(min(25, 500_000 // vehicles), 1) if is_plain_auto else None
        return Row("robust", backend, self.size(vehicles), TIME_LIMIT_SECONDS, repeats, **more)

    def attempt(self, row: Row, *, released: bool = False) -> dict[str, Any]:
        if (row, released) not in self._measured:
            self._measured[row, released] = in_fresh_process(row, self.release(RELEASE) if released else None)
        return self._measured[row, released]

    def forget(self, row: Row) -> None:
        self._measured.pop((row, False), None)

    def solved(self, row: Row, *, released: bool = False) -> dict[str, Any]:
        result = self.attempt(row, released=released)
        if result["status"] != "optimal":
            raise RuntimeError(f"{row.backend} is {result['status']}, not optimal. {result.get('reason', '')}")
        return result

    def release(self, commit: str) -> Path:
        """A folder from which the released commit is imported as `evagg`."""
        if (root := self.scratch / commit).exists():
            return root
        command = ["git", "-C", str(Path(__file__).parents[2]), "archive", "--format=zip", commit]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise UnavailableError(f"Needs git, and a checkout that holds commit {commit}.") from None
        zipfile.ZipFile(io.BytesIO(archive)).extractall(root)
        package = (root / "aggregator").rename(root / "evagg")
        for part in ("formulation", "backends", "data", "bench", "cli"):
            (root / part).rename(package / part)
        return root


def seconds(result: dict[str, Any]) -> float:
    return float(result["seconds"]["total"])


def same_work(above: dict[str, Any], below: dict[str, Any], note: str = "") -> Ratio:
    """Times count only if the objectives agree."""
    if not agree(above["objective"], below["objective"]):
        raise RuntimeError(f"The objectives differ: {above['objective']} and {below['objective']}.")
    return Ratio(seconds(above), seconds(below), note=note)


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    taken = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return median(taken)


def timed_in_turns(one: Callable[[], object], other: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Medians. A drift in the machine's speed falls on both."""
    ones, others = zip(*((timed(one), timed(other)) for _ in range(repeats)), strict=True)
    return median(ones), median(others)
