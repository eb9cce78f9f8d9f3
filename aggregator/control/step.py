"""One step of control. It has no clock, no files and no memory of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..backends import Backend, Options
from ..controller import Schedule, decide, schedule
from ..controller.limits import DRAWING
from ..controller.sharing import share
from ..forecasting.forecaster import Forecaster
from ..formulation import Array
from .assurance import of_the_need_kwh
from .network import Network
from .observe import Role, Situation, observe
from .plain import evenly
from .projection import Projection, projected
from .snapshot import Memory, Snapshot


class Solver(NamedTuple):
    backend: str | Backend | None = None
    """One that is to solve the charging model as written."""
    options: Options | None = None
    most_runs: int | None = None
    """Of equal power in a car's schedule, where that is sent whole."""


@dataclass(frozen=True, eq=False)
class Decision:
    """By session."""

    situation: Situation
    power_kw: Array
    """What is committed, until the first period ends."""
    waking_kw: Array
    """What a car that otherwise waits gets for the first few minutes."""
    assured_kwh: Array
    """What it can count on having drawn by its departure, unless it is full sooner; NaN where nothing is assured."""
    _whole: Callable[[], Schedule] | None

    @cached_property
    def projection(self) -> Projection:
        """What would follow if no other step came. It costs more than the step, so it is worked out on demand."""
        whole = None if self._whole is None else self._whole()
        return projected(self.situation, whole, self.power_kw, self.waking_kw)


def step(
    network: Network, snapshot: Snapshot, forecaster: Forecaster, memory: Memory, solver: Solver | None = None
) -> tuple[Decision, Memory]:
    situation, solver, whole = observe(network, snapshot, forecaster, memory), solver or Solver(), None
    power_kw, waking_kw = np.zeros((2, len(snapshot.sessions)))
    assured_kwh = situation.assured_kwh.copy()
    if len(rows := situation.rows) and forecaster.pricing.policy == "plain":
        power_kw[rows], whole = evenly(situation, periods=1).setpoints.power_kw[:, 0], partial(evenly, situation)
    elif len(rows):
        planned = decide(situation.observation, solver.most_runs, solver.backend, solver.options)
        power_kw[rows], waking_kw[rows] = planned.power_kw, planned.waking_kw
        whole = partial(schedule, situation.observation, solver.most_runs, planned)
        if planned.look_ahead is not None:
            fits_kwh = of_the_need_kwh(situation.observation, planned.look_ahead) * situation.memory.acceptance[rows]
            is_stated = (situation.need_kwh[rows] >= 0) & (situation.departure[rows] > snapshot.now)
            assured_kwh[rows[is_stated]] = (situation.drawn_kwh[rows] + fits_kwh)[is_stated]
    power_kw += _left_over_kw(situation, power_kw + waking_kw)
    learnt = replace(situation.memory, is_on=power_kw > 0, is_waking=waking_kw > 0)
    return Decision(situation, power_kw, waking_kw, assured_kwh, whole), _told(learnt, assured_kwh, situation.departure)


def _told(memory: Memory, assured_kwh: Array, departure: Array) -> Memory:
    """What was told once stands, until the driver names another time."""
    is_told, before_kwh = ~np.isnan(assured_kwh), memory.assured_kwh * (memory.assured_by == departure)
    return replace(
        memory,
        assured_kwh=np.fmax(assured_kwh, before_kwh),
        assured_by=np.where(is_told, departure, memory.assured_by),
    )


def _left_over_kw(situation: Situation, taken_kw: Array) -> Array:
    """For the cars that are not planned, and then for those that seemed full."""
    cars, role, limits = situation.cars, situation.role, situation.limits
    if not ((role == Role.LEFT_OVER) | (role == Role.PROBED)).any():
        return np.zeros(len(cars))
    hours = np.minimum(cars.hours_left, (situation.edges[1] - situation.edges[0]) / 3600)
    wanted_kw = np.minimum(cars.max_kw, cars.need_kwh / np.maximum(hours, 1e-9)) * (role == Role.LEFT_OVER)
    wanted_kw += np.where(cars.floor_kw > 0, cars.floor_kw, cars.max_kw) * (role == Role.PROBED)
    room = limits.capacity[DRAWING, :, 0] - limits.used(taken_kw.clip(0)) if len(limits) else np.zeros(0)
    return share(np.zeros(len(cars)), wanted_kw, cars.floor_kw, role.argsort(kind="stable"), limits, room)
