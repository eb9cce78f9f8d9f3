"""Targets for one solve of the robust model: against other backends, and by size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from loky import cpu_count

from evagg.backends import BACKENDS
from evagg.backends.renderers import pulp_backend
from evagg.backends.renderers.linopy_backend import Rendering
from evagg.formulation import Problem, models
from evagg.formulation.models.symbols import VEHICLE

from .. import linopy_baseline, pulp_baseline
from ..measure import Row, case_for
from .rig import Rig, same_work, seconds, timed_in_turns
from .verdicts import Ratio, Target, UnavailableError

_HALF = 0.5
_MOST = 0.7  # of a real fleet's peak; half may not carry its guarantee
_VEHICLES_PER_SITE = 50
_WEAR_PER_KWH = 0.03
_HAND_LIMIT_SECONDS = 60


def free(rig: Rig) -> Iterator[Target]:
    for other, vehicles, times in (("linopy", 1000, 1000), ("pyomo", 100, 500)):
        row = rig.row(other, vehicles)
        measure = partial(_compared, rig, row, rig.row("auto", vehicles))
        yield Target(f"`{other}` / `auto`, {row.vehicles:,} vehicles", measure, at_least=times)


def scaling(rig: Rig) -> Iterator[Target]:
    for backend, vehicles in (*((backend, 100) for backend in BACKENDS), ("auto", 100_000)):
        small, large = rig.row(backend, vehicles), rig.row(backend, 10 * vehicles)
        yield Target(f"`{backend}`, {_sizes(small, large)}", partial(_growth, rig, small, large), at_most=12)


def limits(rig: Rig) -> Iterator[Target]:
    limited = [rig.row("auto", vehicles, limit_share=_HALF) for vehicles in (1000, 10_000, 100_000)]
    sited = [replace(row, sites=max(row.vehicles // _VEHICLES_PER_SITE, 1)) for row in limited[:2]]
    for small, large in (*pairwise(limited), *pairwise(sited)):
        under = f"On {large.sites:,} / {small.sites:,} limited sites" if large.sites else "Under half their free peak"
        yield Target(f"{under}, {_sizes(small, large)}: time", partial(_growth, rig, small, large), at_most=15)
        yield Target("The same: memory", partial(_memory, rig, small, large), at_most=15)


def own_rows(rig: Rig) -> Iterator[Target]:
    def against_built_in(row: Row) -> Ratio:
        return _compared(rig, replace(row, own_rows="limit"), row)

    name = "A modeller's own fleet limit / the built-in one"
    yield Target(f"{name}, a real day", lambda: against_built_in(_real_day(rig, "auto", limit_share=_MOST)), at_most=3)
    for row in (rig.row("auto", vehicles, limit_share=_HALF) for vehicles in (1000, 10_000)):
        yield Target(f"{name}, {row.vehicles:,} vehicles", partial(against_built_in, row), at_most=3)
    for rows, what in (("ramp", "a fleet's ramp"), ("carbon", "a carbon budget"), ("peak", "a priced peak")):
        whole, small, large = (
            rig.row(*each, own_rows=rows) for each in (("highs", 1000), ("auto", 1000), ("auto", 10_000))
        )
        name = f"`highs` / `auto`, {small.vehicles:,} vehicles with {what}"
        yield Target(name, partial(_against_whole, rig, whole, small), at_least=50)
        yield Target(f"The same in `auto`, {_sizes(small, large)}", partial(_growth, rig, small, large), at_most=15)


def general(rig: Rig) -> Iterator[Target]:
    def on_all_cores(backend: str) -> Ratio:
        if cpu_count() < 2:
            raise UnavailableError("There is one core.")
        return _compared(rig, replace(row := _real_day(rig, backend), threads=None), row)

    rows = [rig.row(name, 1000) for name in ("highs", "linopy")]
    yield Target(f"`highs` / `linopy`, {rows[0].vehicles:,} vehicles", partial(_compared, rig, *rows), at_most=0.8)
    for backend in ("highs", "linopy", "pulp"):
        yield Target(f"`{backend}` on all cores / on one, a real day", partial(on_all_cores, backend), at_most=0.75)


def discharge(rig: Rig) -> Iterator[Target]:
    # The synthetic prices swing by less than wear and losses cost, so that no vehicle sells at them.
    for swing, prices in ((1, ""), (6, ", at prices that swing six times as far")):
        rows = [rig.row(name, 1000, wear_per_kwh=_WEAR_PER_KWH, price_swing=swing) for name in ("linopy", "auto")]
        name = f"`linopy` / `auto`, {rows[0].vehicles:,} vehicles that can discharge{prices}"
        yield Target(name, partial(_compared, rig, *rows), at_least=20)


def linopy(rig: Rig) -> Iterator[Target]:
    def on_a_real_day() -> Ratio:
        return _against_hand(rig, _real_day(rig, "linopy"), (5, 10, 25))

    def building() -> Ratio:
        data = case_for(row).data
        builds = (lambda: Rendering(Problem.bind(models.robust(), data)), lambda: linopy_baseline.build(data, "robust"))
        return Ratio(*timed_in_turns(*builds, 9))

    row, name = rig.row("linopy", 1000), "`linopy` / the best hand-written linopy"
    yield Target(f"{name}, {row.vehicles:,} vehicles", partial(_against_hand, rig, row, (200, 100, 334)), at_most=1.2)
    yield Target(f"{name}, a real day", on_a_real_day, at_most=1.2)
    yield Target(f"Building alone, {row.vehicles:,} vehicles in one model", building, at_most=1.2)


def pulp(rig: Rig) -> Iterator[Target]:
    def building() -> Ratio:
        data = case_for(row).data
        problem, size = Problem.bind(models.robust(), data), BACKENDS["pulp"].batch_size

        def ours() -> None:
            for start in range(0, row.vehicles, size):
                rendering = pulp_backend.Rendering(problem.take(VEHICLE, slice(start, start + size)))
                rendering.reduce()
                for block in rendering.blocks(VEHICLE):
                    rendering.build(block.columns, block.rows)

        def by_hand() -> None:
            for car in pulp_baseline.vehicles_of(data):
                pulp_baseline.build(car, "robust")

        return Ratio(*timed_in_turns(ours, by_hand, 9))

    row = replace(rig.row("pulp:cbc", 100), repeats=3)
    yield Target(f"`pulp` / hand-written PuLP, building {row.vehicles:,} vehicles", building, at_most=1.2)
    measure = partial(_compared, rig, replace(row, backend="linopy:cbc"), row)
    yield Target(f"`linopy:cbc` / `pulp:cbc`, {row.vehicles:,} vehicles", measure, at_most=1.2)


def _real_day(rig: Rig, backend: str, **more: Any) -> Row:
    if rig.real_day is None:
        raise UnavailableError("Give --real-day.")
    return rig.row(backend, 1, case_file=rig.real_day, **more)


def _against_whole(rig: Rig, whole: Row, ours: Row) -> Ratio:
    if rig.attempt(whole)["status"] != "unfinished":
        return _compared(rig, whole, ours)
    return Ratio(whole.time_limit, seconds(rig.solved(ours)), note="HiGHS did not finish, so the ratio is higher still")


def _compared(rig: Rig, above: Row, below: Row) -> Ratio:
    return same_work(rig.solved(above), rig.solved(below))


def _against_hand(rig: Rig, row: Row, batch_sizes: Sequence[int]) -> Ratio:
    """A size of batch is given up once it has taken as long as the best so far."""
    rig.forget(row)  # measured minutes ago, when the machine may have run at another speed
    ours, limit = rig.solved(row), float(_HAND_LIMIT_SECONDS)
    best = Ratio(seconds(ours), limit, note="No hand-written run finished in that time, so the ratio is lower still")
    for size in batch_sizes:
        hand = rig.attempt(replace(row, backend="hand-linopy", batch_size=size, time_limit=best.below))
        if hand["status"] not in ("optimal", "unfinished"):
            raise RuntimeError(hand["reason"])
        if hand["status"] == "optimal" and seconds(hand) < best.below:
            best = same_work(ours, hand, f"By hand in batches of {size}")
    return best


def _growth(rig: Rig, small: Row, large: Row) -> Ratio:
    below, above = rig.solved(small), rig.solved(large)
    return Ratio(seconds(above), seconds(below), note=f"{above['peak_mb']:,.0f} MB")


def _memory(rig: Rig, small: Row, large: Row) -> Ratio:
    return Ratio(rig.solved(large)["peak_mb"], rig.solved(small)["peak_mb"], "MB")


def _sizes(small: Row, large: Row) -> str:
    return f"{large.vehicles:,} / {small.vehicles:,} vehicles"
