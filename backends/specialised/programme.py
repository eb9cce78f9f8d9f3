"""A linear programme in HiGHS that is changed a little and solved again, many times."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import highspy

from ..interface import Options, Termination
from ..running.processes import AbandonedError, caller, interruptibly

_PRIMAL, _DUAL = 4, 1
_WARM = {
    "solver": "simplex",
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_AFRESH = {"presolve": "on", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-7}
_LAST_RESORT = {"solver": "ipm"}
_ROUNDING = 1e-9
_PROVEN = 1e-7  # a tenth of the tolerance within which backends agree
_QUICK_ROWS = 2000  # a solve of fewer is over before anyone could wait for it


class OutOfTimeError(Exception):
    pass


class StalledError(Exception):
    """The numbers are beyond this way of solving; the whole model must go to the solver."""


class UnboundedError(StalledError):
    pass


class NoOptimumError(Exception):
    """Proven, with the verdict as its argument."""


class Clock:
    def __init__(self, options: Options) -> None:
        self._options, self._started = options, time.perf_counter()

    @property
    def options(self) -> Options:
        """With what is left of the time limit."""
        return self._options.after(time.perf_counter() - self._started)

    @property
    def without_limit(self) -> Clock:
        """For finishing a plan that was found in time."""
        return Clock(replace(self._options, time_limit_seconds=None))

    def check(self) -> None:
        if caller.get().has_left():
            raise AbandonedError
        if time.perf_counter() - self._started >= (self._options.time_limit_seconds or math.inf):
            raise OutOfTimeError


def meets(bound: float, cost: float, gap: float = 0.0) -> bool:
    """Whether a cost is within a share of its lower bound, or no further from it than rounding."""
    return math.isfinite(cost) and cost - bound <= max(gap * abs(cost), _ROUNDING * max(abs(cost), 1.0))


def verdict(bound: float, cost: float) -> Termination:
    return Termination.OPTIMAL if cost - bound <= _PROVEN * max(abs(cost), 1.0) else Termination.WITHIN_GAP


def has_optimum(highs: highspy.Highs, clock: Clock, *, has_new_columns: bool = False) -> bool:
    """Solve from the last basis; if that goes round in circles, afresh and by other means. False means infeasible."""
    rows, is_unbounded = highs.getNumRow(), False
    warm = {"simplex_strategy": _PRIMAL if has_new_columns else _DUAL, "simplex_iteration_limit": 2000 + 20 * rows}
    patient = {"simplex_strategy": _DUAL, "simplex_iteration_limit": 20_000 + 100 * rows}
    for settings in (_WARM | warm, _AFRESH | patient, _LAST_RESORT):
        clock.check()
        seconds = clock.options.time_limit_seconds or math.inf
        for name, value in {**settings, "time_limit": highs.getRunTime() + seconds}.items():
            highs.setOptionValue(name, value)
        if rows < _QUICK_ROWS:
            highs.run()
        else:
            interruptibly(highs.run, highs if settings is _LAST_RESORT else None)
        status = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
            return bool(status == highspy.HighsModelStatus.kOptimal)
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTimeError
        is_unbounded |= status == highspy.HighsModelStatus.kUnbounded
        highs.clearSolver()
    raise UnboundedError if is_unbounded else StalledError
