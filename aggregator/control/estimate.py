"""What a car's draw shows, beside what it was offered: that it is full, or slower than its rating."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..domain.sessions import Sessions
from ..formulation import Array
from .snapshot import Memory

NOTHING_KW = 0.1
MET_KWH = 0.02
"""A need of which less is left is met."""
SETTLED_SECONDS = 120
"""For which an offer must have stood before a reading says anything about the car."""
_ALL = 0.93  # of an offer; chargers and cars round down
_SATURATED = 0.75  # a car that takes less of its offer has reached a rating of its own
_TAPERING = 0.85  # of an offer; a low voltage does not explain less
_HEADROOM = 1.25  # it is offered so much more than it drew, to show if it can take more again
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 900, 4 * 3600


def estimated(memory: Memory, sessions: Sessions, max_kw: Array, now: int) -> Memory:
    """`max_kw` is the most that each can be offered. A reading is evidence once."""
    memory = _recalled(memory, sessions, max_kw)
    is_late = (memory.read_at < 0) & (sessions.need_kwh < sessions.drawn_kwh)
    reading_kw = np.where(sessions.read_at > memory.read_at, sessions.reading_kw, np.nan)
    is_offered = (sessions.offered_kw > 2 * NOTHING_KW) & (reading_kw >= -NOTHING_KW)
    draws = reading_kw > NOTHING_KW
    memory = replace(
        memory,
        is_on=np.where(np.isnan(reading_kw), memory.is_on, draws),
        read_at=np.where(np.isnan(reading_kw), memory.read_at, sessions.read_at),
    )
    memory = _rested(memory, sessions, draws, is_offered & ~draws, now)
    # A car on fewer phases takes a known share of its offer, and is not slow.
    offered_kw = np.where(is_offered & draws & (sessions.phase_share == 1), sessions.offered_kw, np.nan)
    return _slowed(memory, reading_kw, offered_kw, max_kw, is_late)


def _recalled(memory: Memory, sessions: Sessions, max_kw: Array) -> Memory:
    """Its stated rating, or else what it drew on earlier days, stands in until it has shown its power on this one."""
    known_kw = np.where(np.isnan(sessions.max_kw), sessions.earlier_kw, sessions.max_kw)
    is_recalled, on_fewer_phases = ~memory.is_proven & (known_kw > NOTHING_KW), sessions.phase_share < 1
    is_slow = is_recalled & (known_kw < _ALL * max_kw) & ~on_fewer_phases
    acceptance = np.where(is_slow, 1 / _HEADROOM, memory.acceptance)
    most_kw = np.where(is_slow, _HEADROOM * known_kw, memory.most_kw)
    return replace(
        memory,
        acceptance=np.where(on_fewer_phases, sessions.phase_share, acceptance),
        most_kw=np.where(on_fewer_phases, np.nan, most_kw),
        is_proven=memory.is_proven | is_recalled,
    )


def _rested(memory: Memory, sessions: Sessions, draws: Array, refuses: Array, now: int) -> Memory:
    """A car that refuses an offer may only have missed its profile, or be asleep.

    So it is offered power again after a rest, which doubles with each refusal. Its driver's word ends the rest.
    """
    is_awake = draws | (sessions.asked_at >= memory.full_until - memory.rest_seconds)
    rest_seconds, full_until = memory.rest_seconds * ~is_awake, memory.full_until * ~is_awake
    refuses = refuses & (sessions.asked_at < sessions.read_at) & ~(sessions.need_kwh < MET_KWH)
    longer_seconds = np.clip(2 * rest_seconds, _FIRST_REST_SECONDS, _LONGEST_REST_SECONDS)
    return replace(
        memory,
        rest_seconds=np.where(refuses, longer_seconds, rest_seconds),
        full_until=np.where(refuses, now + longer_seconds, full_until),
    )


def _slowed(memory: Memory, reading_kw: Array, offered_kw: Array, max_kw: Array, is_late: Array) -> Memory:
    """`offered_kw` is NaN where the reading says nothing of the car's speed.

    A car that leaves part of an offer is tapering if it has taken one as large before; or, where nothing is remembered
    of it, if it `is_late` in its charge. It is then offered just what it drew, and more again if it takes all of that.
    """
    share, is_in_full = reading_kw / offered_kw, offered_kw >= _ALL * np.fmin(max_kw, memory.most_kw)
    is_tapering = (share < _TAPERING) & (is_late | (_ALL * offered_kw <= memory.took_kw))
    is_saturated, takes_all = share < _SATURATED, (share >= _ALL) & is_in_full
    regained_kw = np.where(_HEADROOM * reading_kw < memory.took_kw, _HEADROOM * reading_kw, np.nan)
    cases = [is_tapering, is_saturated, takes_all]
    return replace(
        memory,
        acceptance=np.select([*cases, share < _ALL], [1.0, 1 / _HEADROOM, 1.0, share], memory.acceptance),
        most_kw=np.select(cases, [reading_kw, _HEADROOM * reading_kw, regained_kw], memory.most_kw),
        is_proven=memory.is_proven | is_in_full | is_saturated,
        took_kw=np.where(share >= _ALL, np.fmax(memory.took_kw, offered_kw), memory.took_kw),
    )
