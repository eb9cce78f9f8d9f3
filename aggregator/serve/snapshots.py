"""What the server tells a step."""

from __future__ import annotations

import numpy as np

from ..control.snapshot import Memory, Snapshot
from ..domain.schedule import ChargingSchedule
from ..domain.sessions import Sessions
from .clock import QUARTER
from .load_manager import LoadManager
from .models import Card, Session
from .planner.messages import Task
from .smart_charging import lease_end
from .state import ServerState

_FRESH_SECONDS = QUARTER + 60
_URGENT_HOURS = 2


def cars_to_serve(state: ServerState, manager: LoadManager) -> dict[int, Session]:
    """By the row of each one's socket."""
    return {
        row: session
        for row, (charger, number) in enumerate(manager.group.sockets)
        if (session := charger.sessions.get(number)) is not None
        and (state.request.observe or manager.client_of(charger, number) is not None)
        and state.cards.may_charge(session.card)
    }


def task_of(
    state: ServerState, manager: LoadManager, cars: dict[int, Session], outside_kw: dict[int, ChargingSchedule]
) -> Task:
    now, group, layout = state.clock.now(), manager.group, state.layout
    cards = [state.cards.get(each.card) or Card("") for each in cars.values()]
    told = [_as_told(state, session, card, now) for session, card in zip(cars.values(), cards, strict=True)]
    sessions = Sessions.of(
        [each.id for each in cars.values()],
        list(cars),
        [each.card or f"{each.charger}/{each.connector}" for each in cars.values()],
        is_watched=True,
        **{name: np.array([each[name] for each in told], float) for name in (told[0] if told else ())},
    )
    loads = {
        layout.rows[site]: state.meters[site].for_a_decision(layout.grid, layout.rows[site], now)
        for site in group.sites
    }
    snapshot = Snapshot(
        now,
        sessions,
        building_kw={row: load.kw for row, load in loads.items() if load is not None},
        building_amps={row: load.amps for row, load in loads.items() if load is not None and load.amps},
        reserved={row: each for row, each in enumerate(manager.reserved(now)) if any(each.kw) and row not in cars},
        circuit_loads={
            name: load for site in group.sites for name, load in state.meters[site].circuit_loads(now)[0].items()
        },
        outside_kw=outside_kw,
    )
    memory = Memory.of({each.id: each.memory for each in cars.values() if each.memory is not None})
    weekly = np.array([card.ready_by for card in cards], float).reshape(-1, 7)
    after, until = np.array([_ready_after(each, now) for each in cars.values()]), lease_end(state.request, now)
    return Task(group.sites, group.connectors, snapshot, memory, weekly, after, until, layout.version)


def wishes_of(state: ServerState, session: Session) -> tuple[object, ...]:
    """All that its driver has asked for. A plan that was made for other wishes says nothing about these."""
    card = state.cards.get(session.card) or Card("")
    return session.card, session.need_kwh, session.departure, session.is_urgent, card.at_once_kwh, *card.ready_by


def _ready_after(session: Session, now: int) -> int:
    """The next standing time lies ahead. Only a car that was not done by the last one is let finish first."""
    plan = session.plan
    if plan is None or plan.departure is None or plan.departure > now or session.is_full:
        return now
    is_unfinished = plan.power_kw > 0 if session.need_kwh is None else bool(session.lacks_kwh)
    return plan.departure - 1 if is_unfinished and session.asked_at < plan.departure else now


def _as_told(state: ServerState, session: Session, card: Card, now: int) -> dict[str, float | None]:
    if session.earlier_kw is None:
        last = "SELECT peak_kw FROM sessions WHERE card = ? AND card != '' AND ended ORDER BY ended DESC LIMIT 10"
        session.earlier_kw = max((kw for (kw,) in state.store.rows(last, session.card)), default=0.0)
    charger, is_fresh = state.chargers[session.charger], now - session.power_at < _FRESH_SECONDS
    urgent_kwh = session.is_urgent * (session.energy_kwh + _URGENT_HOURS * charger.max_kw)
    return {
        "plugged_at": min(session.started, now),
        "drawn_kwh": session.energy_kwh,
        "need_kwh": session.lacks_kwh,
        "departure": session.departure,
        "at_once_kwh": max(card.at_once_kwh, urgent_kwh),
        "priority": card.priority if session.priority is None else session.priority,
        "asked_at": session.asked_at,
        "earlier_kw": session.earlier_kw,
        "phase_share": min((session.phases or 3) / (charger.phases or 1), 1.0) if charger.phases else 1.0,
        "reading_kw": session.power_kw if is_fresh else None,
        "read_at": session.power_at,
        "offered_kw": session.offered_kw,
    }
