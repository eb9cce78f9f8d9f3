"""Search a batch block by block.

A library's work on arrays costs the same for one vehicle as for many, while searches that are each short multiply when
they are made together. So a batch is worked out once, and its independent blocks are searched one after another.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from evagg.formulation import Array, Dimension, Problem

from ..interface import Answer, Focus, Options, Stopwatch, Termination

FLAT = "flat"
"""The one key of an answer that is not yet parted into the model's families."""


class Block(Protocol):
    @property
    def members(self) -> Array: ...

    @property
    def columns(self) -> Array: ...


_Block = TypeVar("_Block", bound=Block)


def searched_along(problem: Problem, options: Options) -> Dimension | None:
    """None if the batch is to be solved as one."""
    model = problem.model
    if not (options.split and model.has_integers and options.batch_size is None):
        return None
    return model.split_dimension or (None if model.grouping is None else model.grouping.along)


def solve_blocks(
    blocks: Sequence[_Block], solve: Callable[[_Block, Options], Answer], options: Options, watch: Stopwatch
) -> Answer:
    started, flat = time.perf_counter(), np.zeros(max(block.columns.max() for block in blocks) + 1)
    answers, stopped, done = [], list[int](), 0
    for block in blocks:
        watch.focus, done = Focus(block.members, done), done + len(block.members)
        share = options.after(time.perf_counter() - started)
        if share.time_limit_seconds is not None and block is not blocks[-1]:  # leave time for the others
            share = replace(share, time_limit_seconds=share.time_limit_seconds / 2)
        before = time.perf_counter()
        answer = solve(block, share)
        # CBC may call a model infeasible when it only ran out of time.
        if (
            answer.values is None
            and not answer.died
            and time.perf_counter() - before >= (share.time_limit_seconds or np.inf)
        ):
            answer = Answer(Termination.TIME_LIMIT)
        answers.append(answer)
        stopped.extend(block.members if answer.termination is Termination.TIME_LIMIT else ())
        if answer.values is None:
            return replace(answer, stopped=np.array(stopped, dtype=int))
        flat[block.columns] = answer.values[FLAT]
    worst = max((each.termination for each in answers), key=list(Termination).index)
    gaps = [0.0 if each.termination is Termination.OPTIMAL else each.gap for each in answers]
    gap = None if None in gaps else sum(filter(None, gaps))
    return Answer(worst, {FLAT: flat}, gap=gap, stopped=np.array(stopped, dtype=int))
