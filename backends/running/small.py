"""A linear programme that is solved thousands of times: straight to HiGHS, without labels, splitting or a watch."""

from __future__ import annotations

from dataclasses import replace

from evagg.formulation import Problem, check
from evagg.formulation.checking import clean

from ..interface import Answer, Options, Stopwatch, Termination
from ..registry import find_backend

_TOLERANCE = 1e-4


def solve_small(problem: Problem) -> Answer:
    """The data is taken to be valid. The values are checked against the model's rows, like any others."""
    answer = find_backend("highs").load()(problem, Options(simplex=True), Stopwatch())
    if answer.values is None:
        return answer
    values = clean(problem, answer.values)
    return (
        replace(answer, values=values) if check(problem, values).violation <= _TOLERANCE else Answer(Termination.FAILED)
    )
