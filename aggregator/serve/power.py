"""What each socket draws. A status, a transaction and an accepted profile are claims, and the meter outranks them."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..clock import HOUR
from ..control.estimate import NOTHING_KW, SETTLED_SECONDS
from .clock import QUARTER
from .models import REACTION_SECONDS, Charger, Connector, Session
from .protocol.events import MeterValue
from .state import ServerState

_SKEW_SECONDS = 10
_NOISE_KW = 0.2
_SLOWEST_KW = 1.4  # 6 A on one line
_SLOW = 0.75  # of an offer
_ABSURD = 50  # times the rating: watts that are called kW
_STRAY_SECONDS = 300
"""For which a reading without a transaction counts, unless the status says that a car charges too."""
_CAP_SECONDS = 60


class Draw(NamedTuple):
    """The mean from `since` until `at`."""

    kw: float
    since: int
    at: int
    error_kw: float = 0.0
    phases: int | None = None


def exceeds(power_kw: float, offer_kw: float) -> bool:
    """By more than voltage and a meter's error explain."""
    return power_kw > 1.15 * offer_kw + 0.5


def draw_of(charger: Charger, number: int, sample: MeterValue) -> Draw | None:
    """The power that is stated; or the register's, where none is stated or the stated one is stuck at nothing."""
    connector, session, kw = charger.connectors[number], charger.sessions.get(number), sample.power_kw
    mean, was_kw = _by_register(connector, sample, charger.max_kw), connector.stated_kw
    if kw is None:
        return mean
    connector.stated_kw = kw = max(kw / 1000 if kw > _ABSURD * charger.max_kw else kw, 0.0)
    if mean is not None and mean.since >= (session.changed_at if session else 0):
        # Once is no proof: a car may have begun and finished between two readings.
        was_unseen = connector.rose_unseen
        connector.rose_unseen = max(kw, was_kw) <= NOTHING_KW and mean.kw - mean.error_kw > _SLOWEST_KW / 2
        is_stuck_on = session is None and not connector.says_charging and kw == was_kw and mean.kw == 0
        if (was_unseen and connector.rose_unseen) or is_stuck_on:
            return mean
    return Draw(kw, sample.at, sample.at, phases=sample.phases) if kw <= _ABSURD * charger.max_kw else None


def _by_register(connector: Connector, sample: MeterValue, max_kw: float) -> Draw | None:
    """Only over a time in which a coarse register must have moved."""
    if (kwh := sample.register_kwh) is None:
        return None
    since, before_kwh = connector.register or (sample.at, kwh)
    hours, gained_kwh = (sample.at - since) / HOUR, kwh - before_kwh
    steps = (step for step in (1.0, 0.1) if all(abs(math.remainder(each, step)) < 1e-6 for each in (kwh, before_kwh)))
    step_kwh = next(steps, 0.001)
    if connector.register is None or hours < 0 or not 0 <= gained_kwh <= 3 * max_kw * hours + step_kwh:
        connector.register = sample.at, kwh
    elif sample.at - since >= 5 and max(gained_kwh, _SLOWEST_KW * hours) >= 3 * step_kwh:
        connector.register = sample.at, kwh
        return Draw(gained_kwh / hours, since, sample.at, step_kwh / hours, sample.phases)
    return None


def watch_socket(state: ServerState, charger: Charger, number: int, draw: Draw) -> None:
    """Without a transaction, no profile holds a car but a cap on the whole charger."""
    connector, client = charger.connectors[number], state.clients.get(charger.id)
    if draw.kw <= NOTHING_KW:
        connector.drawing_since = None
    elif connector.drawing_since is None:
        connector.drawing_since = draw.since
    has_changed = abs(draw.kw - connector.power_kw) > _NOISE_KW
    connector.power_kw, connector.known_at = draw.kw, draw.at
    is_held = draw.kw <= NOTHING_KW or (charger.is_capped and not exceeds(draw.kw, charger.fallback_kw or 0.0))
    until = math.inf if connector.says_charging else state.clock.now() + _STRAY_SECONDS
    count_unheld(state, charger, number, None if is_held else until)
    if has_changed:
        state.touch(charger)
    if client is not None and connector.drawing_since is not None and draw.at - connector.drawing_since >= _CAP_SECONDS:
        if is_held:
            client.remember_way()
        else:
            client.try_a_cap()


def count_unheld(state: ServerState, charger: Charger, number: int, until: float | None) -> None:
    """Until when a socket counts with its rating. None ends that."""
    has_changed = (number in charger.unheld) != (until is not None)
    if until is None:
        charger.unheld.pop(number, None)
    else:
        charger.unheld[number] = until
    if has_changed:
        state.touch(charger)


def watch_car(state: ServerState, charger: Charger, session: Session, draw: Draw) -> None:
    """Hold a car's power against what it was offered."""
    was_full, was_judged = session.is_full, (session.is_non_compliant, bool(session.ignored_kw))
    if 0 < draw.at - session.power_at <= QUARTER and session.changed_at <= session.power_at:
        session.integral_kwh += min(draw.kw, session.power_kw or 0.0) * (draw.at - session.power_at) / HOUR
    session.power_kw, session.power_since, session.power_at, session.offered_kw = draw.kw, draw.since, draw.at, None
    session.peak_kw = max(session.peak_kw, min(draw.kw, charger.max_kw))
    session.phases = draw.phases or session.phases
    session.is_full = session.is_full and draw.kw <= NOTHING_KW
    first = min(draw.since, draw.at - SETTLED_SECONDS)
    is_settled = session.changed_at <= first
    offer_kw, latest_kw = (charger.offer_kw(session, moment) for moment in (first, draw.at + _SKEW_SECONDS))
    if is_settled and offer_kw is not None and offer_kw == latest_kw:
        session.offered_kw = offer_kw
        was_slow, session.is_slow = session.is_slow, NOTHING_KW < draw.kw < _SLOW * offer_kw
        if session.is_slow and not was_slow:  # what it leaves can go to others
            state.touch(charger)
    if draw.since >= session.changed_at and draw.at > session.started:  # of earlier offers, too little is known
        _judge(state, charger, session, draw, is_settled=is_settled)
    if session.offered_kw is not None:
        _learn_of_the_car(state, charger, session, draw, session.offered_kw)
    if (session.is_full and not was_full) or was_judged != (session.is_non_compliant, bool(session.ignored_kw)):
        state.touch(charger)


def _learn_of_the_car(state: ServerState, charger: Charger, session: Session, draw: Draw, offer_kw: float) -> None:
    if offer_kw and draw.kw <= NOTHING_KW:
        is_withheld = charger.connectors[session.connector].says_withheld
        has_a_fault = charger.faults.get(session.connector) or charger.faults.get(0)
        session.is_full = session.energy_kwh > 0 and not (is_withheld or has_a_fault)
        if is_withheld and not session.energy_kwh and charger.id in state.clients:
            state.clients[charger.id].distrust_way()  # it obeys the lease, and not the car's profile
            session.offered_kw = None
        return
    is_prompt = draw.at - session.changed_at <= 2 * SETTLED_SECONDS
    client = state.clients.get(charger.id)
    if offer_kw and is_prompt and client is not None and client.is_suspected and not session.ignored_kw:
        client.remember_way()  # it gave nothing in the way before
    if offer_kw and draw.phases is None and charger.phases == 3:
        # A car that takes a third of its offer is on one phase. Taken for slow, it would be offered ever less.
        share = draw.kw / offer_kw
        session.phases = 1 if 0.29 < share < 0.36 else session.phases if share < 0.4 else None


def _judge(state: ServerState, charger: Charger, session: Session, draw: Draw, *, is_settled: bool) -> None:
    """A little too much counts as a load beside the cars. With more, the socket counts with its rating."""
    moments, client = (draw.since - REACTION_SECONDS, draw.at + _SKEW_SECONDS), state.clients.get(charger.id)
    ceiling_kw, power_kw = max(charger.ceiling_kw(session, each) for each in moments), draw.kw - draw.error_kw
    if draw.since < session.changed_at + REACTION_SECONDS:
        ceiling_kw = max(ceiling_kw, session.before_kw)
    session.is_non_compliant = exceeds(power_kw, ceiling_kw)
    # At its full rating, nothing shows that a cut would lower it.
    if session.is_non_compliant or power_kw > max(0.98 * charger.max_kw, ceiling_kw + _NOISE_KW):
        session.ignored_kw = power_kw
        if session.is_non_compliant and is_settled and client is not None:
            client.distrust_way()
    elif session.ignored_kw and abs(power_kw - session.ignored_kw) > 0.1 * session.ignored_kw:
        session.ignored_kw = 0.0  # to draw as before, within a higher offer, would have shown nothing
        if power_kw > NOTHING_KW and client is not None and client.is_suspected:
            client.remember_way()
    counted_kw = charger.max_kw if session.ignored_kw else ceiling_kw
    # What a car drew too much is kept through a pause, or it would be switched on again at once.
    overdraw_kw = max(power_kw - counted_kw, 0.0) if counted_kw else session.overdraw_kw
    overdraw_kw = max(overdraw_kw, session.overdraw_kw * bool(session.ignored_kw))
    if abs(overdraw_kw - session.overdraw_kw) > _NOISE_KW or (session.overdraw_kw and not overdraw_kw):
        session.overdraw_kw = overdraw_kw
        state.unbalanced.add(state.site_of(charger))
