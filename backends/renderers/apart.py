"""Search a batch block by block, on the cores that there are.

A library's work on arrays costs the same for one vehicle as for many, while searches that are each short multiply when
they are made together. So a batch is worked out once, and its independent blocks are searched apart.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evagg.formulation import Array, Dimension, Problem

from ..interface import Answer, Focus, Options, Stopwatch, Termination
from ..running.processes import on_threads
from .matrix import Matrix

FLAT = "flat"
"""The one key of an answer that is not yet parted into the model's families."""
_FIRST_NODES, _GROWTH = 1000, 1.2


class Block(Protocol):
    @property
    def members(self) -> Array: ...

    @property
    def columns(self) -> Array: ...


class MatrixBlock(NamedTuple):
    members: Array
    """The vehicles, or whatever else the model splits along."""
    columns: Array
    """In the whole matrix."""
    matrix: Matrix


_Block = TypeVar("_Block", bound=Block)
_Solve: TypeAlias = Callable[[_Block, Options, Stopwatch], Answer]


def searched_along(problem: Problem, options: Options) -> Dimension | None:
    """None if the batch is to be solved as one."""
    model = problem.model
    if not (options.split and model.has_integers and options.batch_size is None):
        return None
    return model.split_dimension or (None if model.grouping is None else model.grouping.along)


def solve_blocks(blocks: Sequence[_Block], solve: _Solve[_Block], options: Options, watch: Stopwatch) -> Answer:
    started, flat = time.perf_counter(), np.zeros(max(block.columns.max() for block in blocks) + 1)

    def in_its_share(block: _Block) -> tuple[Answer, Stopwatch]:
        share, own, before = options.after(time.perf_counter() - started), Stopwatch(), time.perf_counter()
        if share.time_limit_seconds is not None and block is not blocks[-1]:  # leave time for the others
            share = replace(share, time_limit_seconds=share.time_limit_seconds / 2)
        return solve(block, share, own).after(time.perf_counter() - before, share), own

    answers, stopped, done = [], list[int](), 0
    with closing(on_threads(in_its_share, blocks, options.threads)) as results:
        for block in blocks:
            watch.focus, done = Focus(block.members, done), done + len(block.members)
            answer, own = next(results)
            watch.add(own.seconds)
            answers.append(answer)
            stopped.extend(block.members if answer.termination is Termination.TIME_LIMIT else ())
            if answer.values is None:
                return replace(answer, stopped=np.array(stopped, dtype=int))
            flat[block.columns] = answer.values[FLAT]
    worst = max((each.termination for each in answers), key=list(Termination).index)
    gaps = [0.0 if each.termination is Termination.OPTIMAL else each.gap for each in answers]
    gap = None if None in gaps else sum(filter(None, gaps))
    return Answer(worst, {FLAT: flat}, gap=gap, stopped=np.array(stopped, dtype=int))


def restarting(solve: _Solve[_Block]) -> _Solve[_Block]:
    """On a hard vehicle CBC takes a second or hours, by the luck of its first branches. So it starts anew, by nodes."""

    def until_it_ends(block: _Block, options: Options, watch: Stopwatch) -> Answer:
        if len(block.members) > 1 or options.max_nodes is not None:
            return solve(block, options, watch)
        started, seed, best = time.perf_counter(), 0, Answer(Termination.TIME_LIMIT)
        while (seconds := time.perf_counter() - started) < (options.time_limit_seconds or math.inf):
            nodes, seed = round(_FIRST_NODES * _GROWTH**seed), seed + 1
            attempt = replace(options.after(seconds), max_nodes=nodes, seed=seed)
            answer = solve(block, attempt, watch).after(time.perf_counter() - started - seconds, attempt)
            if answer.termination is not Termination.TIME_LIMIT:
                return answer
            best = best if answer.values is None else answer
        return best

    return until_it_ends


def blocks_of(matrix: Matrix, member: Array) -> Iterator[MatrixBlock]:
    """Given the member of each column. Members are in one block if some row ties them together."""
    rows = matrix.rows
    touched = sparse.csr_array(
        (np.ones(rows.nnz), member[rows.indices], rows.indptr), (rows.shape[0], member.max() + 1)
    )
    count, block_of_member = connected_components(touched.T @ touched, directed=False)
    block_of_column = block_of_member[member]
    block_of_row = np.append(block_of_column[rows.indices], block_of_column[0])[rows.indptr[:-1]]
    position = np.empty(len(member), dtype=int)
    for columns, own in zip(_grouped(block_of_column, count), _grouped(block_of_row, count), strict=True):
        if len(columns):
            position[columns], part = np.arange(len(columns)), rows[own]
            part = sparse.csr_array((part.data, position[part.indices], part.indptr), (len(own), len(columns)))
            bounds = matrix.row_lower[own], matrix.row_upper[own], matrix.lower[columns], matrix.upper[columns]
            block = Matrix(matrix.cost[columns], 0.0, part, *bounds, matrix.integer[columns])
            yield MatrixBlock(np.unique(member[columns]), columns, block)


def _grouped(groups: Array, count: int) -> list[Array]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count))[:-1])
