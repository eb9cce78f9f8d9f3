"""What the targets of one run share: its data, and every measurement already made."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from evagg.planning.crosscheck import agree

from ..measure import Row, in_fresh_process
from .verdicts import Ratio

TIME_LIMIT_SECONDS = 180


@dataclass
class Rig:
    scratch: Path
    shrink: int = 1
    """Divides the fleets and the windows, for a trial of the targets themselves."""
    real_day: str | None = None
    real_fleet: tuple[str, str, str] | None = None
    """A folder, its time zone, and the first day to backtest."""
    _measured: dict[Row, dict[str, Any]] = field(default_factory=dict)

    def size(self, count: int) -> int:
        return max(count // self.shrink, 1)

    def row(self, backend: str, vehicles: int, **more: Any) -> Row:
        """Of the robust model. Only what is quick is repeated."""
        is_plain_auto = backend == "auto" and not more
        repeats = max(min(25, 500_000 // vehicles), 1) if is_plain_auto else None
        return Row("robust", backend, self.size(vehicles), TIME_LIMIT_SECONDS, repeats, **more)

    def attempt(self, row: Row) -> dict[str, Any]:
        if row not in self._measured:
            self._measured[row] = in_fresh_process(row)
        return self._measured[row]

    def forget(self, row: Row) -> None:
        self._measured.pop(row, None)

    def solved(self, row: Row) -> dict[str, Any]:
        result = self.attempt(row)
        if result["status"] != "optimal":
            raise RuntimeError(f"{row.backend} is {result['status']}, not optimal. {result.get('reason', '')}")
        return result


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
