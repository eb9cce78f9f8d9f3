"""From what chargers report to sessions. Any message may come twice, or late, and counts once."""

from __future__ import annotations

import logging

from ..clock import DAY, HOUR
from ..control.estimate import NOTHING_KW, SETTLED_SECONDS
from .clock import QUARTER, quarter_of
from .models import MAX_SESSION_KWH, Charger, Session
from .protocol.events import Event, MeterValue, Needs, Report, Status
from .state import ServerState
from .store import Store

log = logging.getLogger("evagg")
_SKEW_SECONDS = 10
_METERED = ("first_register_kwh", "energy_kwh", "read_at", "booked_kwh", "peak_kw", "is_full")


def record(state: ServerState, charger: Charger, event: Event) -> str:
    """Stored before it returns, or else nothing has changed. Gives the transaction's id, if it is of one."""
    store = state.store
    with store.writing(to_disk=isinstance(event, Report) and (event.starts or event.stops)):
        for session in store.guard(charger.sessions).values():
            store.guard(vars(session))
        if (connector := getattr(event, "connector", None) or 0) > charger.sockets:
            state.rate(charger, sockets=connector)
        if isinstance(event, Report):
            return _report(state, charger, event)
        if isinstance(event, Status):
            _status(state, charger, event)
        elif isinstance(event, Needs):
            _needs(state, charger, event)
        return ""


def end(state: ServerState, charger: Charger, session: Session, at: int) -> None:
    state.store.guard(vars(session))
    if charger.sessions.get(session.connector) is session:
        del state.store.guard(charger.sessions)[session.connector]
    _book(state.store, session, {quarter_of(session.read_at): session.energy_kwh - session.booked_kwh})
    session.ended = max(at, session.started)
    session.is_full = session.is_full or session.energy_kwh >= (session.need_kwh or MAX_SESSION_KWH) - 0.2
    state.store.save(session, (*_METERED, "ended", "is_stopped"))
    state.counts["sessions_ended"] += 1
    state.touch(charger)


def _status(state: ServerState, charger: Charger, status: Status) -> None:
    charger.faults[status.connector] = status.fault
    if (session := charger.sessions.get(status.connector)) is None:
        return
    if status.is_free and status.at > session.read_at:  # its stop may be lost, or still queued
        end(state, charger, session, status.at)
    elif status.car_pauses:
        _watch(state, charger, session, MeterValue(status.at, power_kw=0.0), status.at)


def _needs(state: ServerState, charger: Charger, needs: Needs) -> None:
    if (session := charger.sessions.get(needs.connector)) is None:
        return
    if needs.need_kwh is not None and 0 <= needs.need_kwh <= MAX_SESSION_KWH:
        state.state_needs(session, need_kwh=session.energy_kwh + needs.need_kwh)
    if needs.departure is not None and 0 < needs.departure - state.clock.now() < 30 * DAY:
        state.state_needs(session, departure=needs.departure)
    session.accepted = None  # the car expects a profile in answer


def _report(state: ServerState, charger: Charger, report: Report) -> str:
    session = _known(state.store, charger, report) or _begin(state, charger, report)
    if session is None:
        if report.stops:
            log.info(f"{charger.id} stopped the transaction '{report.transaction}', whose start never came.")
        return ""
    if session.is_stopped:
        return session.transaction_id
    if report.card and not session.card:
        state.state_needs(session, card=state.cards.charging(report.card))
        session.earlier_kw = None
    for sample in sorted(report.samples, key=lambda each: each.at):
        _meter(state, charger, session, sample, is_last=report.stops and sample is report.samples[-1])
    if report.car_pauses:
        _watch(state, charger, session, MeterValue(report.at, power_kw=0.0), report.at)
    if report.stops or (session.ended is not None and session.connector in charger.sessions):
        session.is_stopped = report.stops
        end(state, charger, session, report.at if report.stops else session.ended or 0)
    elif session.ended is not None and session.read_at > session.ended:  # it goes on after all
        state.state_needs(session, ended=None)
        charger.sessions[session.connector] = session
    state.store.save(session, _METERED)
    return session.transaction_id


def _known(store: Store, charger: Charger, report: Report) -> Session | None:
    if report.starts:
        where = "charger = ? AND started = ? AND connector = ? AND card = ? AND first_register_kwh IS ?"
        found = store.load(
            Session, where, charger.id, report.at, report.connector, report.card, report.samples[0].register_kwh
        )
        if found and report.transaction not in ("", found[0].transaction_id):  # upstream has numbered it anew
            found = [next((each for each in charger.sessions.values() if each.id == found[0].id), found[0])]
            store.change(found[0], transaction_id=report.transaction)
    elif not report.transaction:
        return charger.sessions.get(report.connector or 0)
    else:
        found = [each for each in charger.sessions.values() if each.transaction_id == report.transaction]
        where = "charger = ? AND transaction_id = ? ORDER BY id DESC LIMIT 1"
        found = found or store.load(Session, where, charger.id, report.transaction)
    return next((each for each in (*charger.sessions.values(), *found) if found and each.id == found[0].id), None)


def _begin(state: ServerState, charger: Charger, report: Report) -> Session | None:
    """A transaction that began before we came is taken up where we first hear of it."""
    connector = report.connector or (1 if charger.sockets == 1 and report.card else None)
    if connector is None or not (report.starts or report.transaction):
        return None
    card = state.cards.charging(report.card)
    session = Session(None, charger.id, connector, report.transaction, card, state.site_of(charger), report.at)
    session.read_at, session.changed_at = report.at, state.clock.now()
    state.store.save(session)
    state.store.change(session, transaction_id=report.transaction or str(session.id))
    if (other := charger.sessions.get(connector)) is not None:
        if other.started > report.at and not report.starts:
            state.store.change(session, ended=report.at)
            return session
        end(state, charger, other, other.read_at)
    charger.sessions[connector] = session
    if charger.id in state.clients:
        state.clients[charger.id].trouble = ""  # what it refused was for the car before
    state.touch(charger)
    return session


def _meter(state: ServerState, charger: Charger, session: Session, sample: MeterValue, *, is_last: bool) -> None:
    """A register that falls, or leaps, is a glitch. The one at the stop is the charger's own total."""
    if sample.at < session.read_at and not is_last:
        return
    since, at, power_kw = session.read_at, max(sample.at, session.read_at), sample.power_kw
    if sample.register_kwh is not None:
        if session.first_register_kwh is None:
            session.first_register_kwh = sample.register_kwh
        energy_kwh = sample.register_kwh - session.first_register_kwh
        if (is_last and energy_kwh > 0) or session.energy_kwh <= energy_kwh:
            if energy_kwh > MAX_SESSION_KWH:
                return
            if power_kw is None and at - since >= 5:
                power_kw = (energy_kwh - session.energy_kwh) * HOUR / (at - since)
            _gain(state.store, session, energy_kwh, at)
    if power_kw is not None and not is_last:
        _watch(state, charger, session, sample._replace(power_kw=power_kw), since if sample.power_kw is None else at)


def _gain(store: Store, session: Session, energy_kwh: float, at: int) -> None:
    """Most readings change one row. Only one in a new quarter-hour books what came before it."""
    since, gained_kwh = max(session.read_at, at - 30 * DAY), energy_kwh - session.energy_kwh
    if quarter_of(at) > quarter_of(since):
        shares = {
            quarter: gained_kwh * (quarter + QUARTER - max(quarter, since)) / (at - since)
            for quarter in range(quarter_of(since), quarter_of(at), QUARTER)
        }
        shares[quarter_of(since)] += session.energy_kwh - session.booked_kwh
        _book(store, session, shares)
    session.energy_kwh, session.read_at = energy_kwh, at


def _book(store: Store, session: Session, kwh_by_quarter: dict[int, float]) -> None:
    for quarter, kwh in kwh_by_quarter.items():
        if abs(kwh) > 1e-9:
            store.write(
                """INSERT INTO drawn VALUES (?, ?, ?)
                ON CONFLICT (session, quarter) DO UPDATE SET energy_kwh = energy_kwh + excluded.energy_kwh""",
                *(session.id, quarter, kwh),
            )
            store.write(
                """INSERT INTO quarters (site, quarter, cars_kwh) VALUES (?, ?, ?)
                ON CONFLICT (site, quarter) DO UPDATE SET cars_kwh = cars_kwh + excluded.cars_kwh""",
                *(session.site, quarter, kwh),
            )
            session.booked_kwh += kwh


def _watch(state: ServerState, charger: Charger, session: Session, sample: MeterValue, since: int) -> None:
    """Hold the power, which is the mean `since` then, against what was offered."""
    power_kw, was = min(max(sample.power_kw or 0.0, 0.0), 2000.0), (session.is_full, session.is_non_compliant)
    session.power_kw, session.power_at, session.offered_kw = power_kw, sample.at, None
    session.peak_kw = max(session.peak_kw, min(power_kw, charger.max_kw))
    session.phases = sample.phases or session.phases
    if power_kw > NOTHING_KW:
        session.is_full = False
    first = min(since, sample.at - SETTLED_SECONDS)
    offers = [charger.offer_kw(session, moment) for moment in (first, sample.at + _SKEW_SECONDS)]
    if offers[0] is not None and offers[1] is not None and session.changed_at <= first:
        session.offered_kw = offers[0] if offers[0] == offers[1] else None
        session.is_non_compliant = charger.fallback_kw is not None and power_kw > 1.15 * max(offers[0], offers[1]) + 0.5
        if session.offered_kw and power_kw <= NOTHING_KW:
            session.is_full = session.energy_kwh > 0
        elif session.offered_kw and sample.phases is None and charger.phases == 3:
            session.phases = _phases(power_kw / session.offered_kw, session.phases)
    if session.is_non_compliant and not was[1] and charger.id in state.clients:
        state.clients[charger.id].is_set_up = False  # it may have lost its profiles
    if (session.is_full and not was[0]) or session.is_non_compliant != was[1]:
        state.touch(charger)


def _phases(share: float, before: int | None) -> int | None:
    """A car that takes a third of its offer is on one phase. Taken for slow, it would be offered ever less."""
    return 1 if 0.29 < share < 0.36 else before if share < 0.4 else None
