"""From what chargers report to sessions. Any message may come twice, or late, and counts once."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from ..clock import DAY
from ..control.estimate import NOTHING_KW
from ..domain.schedule import ChargingSchedule
from .clock import QUARTER, quarter_of
from .models import MAX_SESSION_KWH, MAX_SOCKETS, REACTION_SECONDS, Charger, Session
from .power import Draw, count_unheld, draw_of, watch_car, watch_socket
from .protocol.events import BEGIN, END, Claim, Event, MeterValue, Needs, Report, Status
from .protocol.timestamps import AHEAD_SECONDS
from .register import Doubt, Register
from .state import ServerState
from .store import Store

_METERED = (
    *("first_register_kwh", "last_register_kwh", "series", "doubt"),
    *("energy_kwh", "read_at", "booked_kwh", "peak_kw", "is_full"),
)
_SKEW_SECONDS = 60
_MOST_EARLY_CARDS = 64
_IN_USE = (Claim.OCCUPIED, Claim.CHARGING, Claim.CAR_PAUSES, Claim.CHARGER_PAUSES)


def record(state: ServerState, charger: Charger, event: Event) -> str:
    """Stored before it returns, or else nothing has changed. Gives the transaction's id, if it is of one."""
    store = state.store
    with store.writing(to_disk=isinstance(event, Report) and (event.starts or event.stops)):
        for session in store.guard(charger.sessions).values():
            store.guard(vars(session))
            if session.read_at > state.clock.now() + AHEAD_SECONDS:  # our clock has been put back
                session.read_at = session.power_at = state.clock.now()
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
        connector = charger.connectors[session.connector]
        connector.says_charging, connector.register, connector.known_at = False, None, at
        if charger.id in state.clients:
            state.clients[charger.id].climb()  # what it refused may have been for that car alone
    if not session.is_stopped:
        session.doubt = session.doubt or Doubt.NO_END
    _book(state.store, session, {quarter_of(session.read_at): session.energy_kwh - session.booked_kwh})
    state.revise_month_of(session)  # an end that was inferred may move to another
    session.ended = max(at, session.started)
    state.revise_month_of(session)
    session.is_full = session.is_full or session.energy_kwh >= (session.need_kwh or MAX_SESSION_KWH) - 0.2
    state.store.save(session, (*_METERED, "ended", "is_stopped"))
    state.counts["sessions_ended"] += 1
    state.touch(charger)


def _status(state: ServerState, charger: Charger, status: Status) -> None:
    number, claim = status.connector, status.claim
    charger.faults[number] = status.fault
    if not number:
        return
    connector, session = charger.connectors[number], charger.sessions.get(number)
    connector.busy_plugs = connector.busy_plugs - {status.plug} | ({status.plug} if claim in _IN_USE else set())
    if session is None and status.at < connector.known_at:
        return
    gone = connector.presumed_gone
    if session is None and gone is not None and claim in _IN_USE:
        # Charging needs a transaction, and no other has begun. Occupied may as well be the next car.
        is_the_same_car = claim != Claim.OCCUPIED or status.at <= (gone.ended or 0) + _SKEW_SECONDS
        session = _resume(state, charger, gone) if is_the_same_car else None
    _note_claim(state, charger, number, claim, status.at)
    # An EVSE's other connectors may be available while one charges.
    is_its_own = session is not None and status.plug == (session.plug or 1)
    if session is None:
        if claim != Claim.OCCUPIED and not (claim == Claim.CHARGING and charger.is_capped):
            count_unheld(state, charger, number, float("inf") if claim == Claim.CHARGING else None)
        if claim not in (Claim.CHARGING, Claim.OCCUPIED):
            connector.power_kw, connector.drawing_since = 0.0, None
    elif claim == Claim.FREE and status.at > session.read_at and is_its_own and not connector.busy_plugs:
        end(state, charger, session, status.at)  # its stop may be lost, or still queued
        connector.presumed_gone = session


def _note_claim(state: ServerState, charger: Charger, number: int, claim: Claim, at: int) -> None:
    connector, session = charger.connectors[number], charger.sessions.get(number)
    if claim != Claim.OCCUPIED:
        if session is None and connector.says_charging != (claim == Claim.CHARGING):
            state.touch(charger)
        connector.says_charging, connector.says_withheld = claim == Claim.CHARGING, claim == Claim.CHARGER_PAUSES
    # A pause is a mere claim, and clears no car that was measured to draw too much.
    if session is not None and claim == Claim.CAR_PAUSES and at >= session.power_at and not session.ignored_kw:
        watch_car(state, charger, session, Draw(0.0, at, at))


def _resume(state: ServerState, charger: Charger, session: Session) -> Session:
    """It goes on after all."""
    state.revise_month_of(session)
    state.store.change(session, ended=None, doubt="" if session.doubt == Doubt.NO_END else session.doubt)
    _seat(state, charger, session)
    return session


def _seat(state: ServerState, charger: Charger, session: Session) -> None:
    charger.sessions[session.connector] = session
    charger.unheld.pop(session.connector, None)
    connector = charger.connectors[session.connector]
    connector.presumed_gone, connector.register, connector.drawing_since, connector.power_kw = None, None, None, 0.0
    session.accepted = None
    if charger.watched_until:  # nothing holds it until it is told
        session.allowed = ChargingSchedule(kw=(charger.max_kw,))
    session.note_change(state.clock.now(), charger.ceiling_kw(session, state.clock.now()))
    if charger.id in state.clients:
        state.clients[charger.id].trouble = ""  # what it refused was for the car before
    state.touch(charger)


def _needs(state: ServerState, charger: Charger, needs: Needs) -> None:
    if (session := charger.sessions.get(needs.connector)) is None:
        return
    if needs.need_kwh is not None and 0 <= needs.need_kwh <= MAX_SESSION_KWH:
        state.state_needs(session, need_kwh=session.energy_kwh + needs.need_kwh)
    if needs.departure is not None and 0 < needs.departure - state.clock.now() < 30 * DAY:
        state.state_needs(session, departure=needs.departure)
    session.accepted = None  # the car expects a profile in answer


def _report(state: ServerState, charger: Charger, report: Report) -> str:
    if report.connector == 0:  # the charger's own meter stands in for that of its only socket
        if not report.transaction and (charger.sockets > 1 or charger.connectors[1].has_own_meter):
            return ""
        report = replace(report, connector=None if report.transaction else 1)
    elif report.connector and not report.starts:
        charger.connectors[report.connector].has_own_meter = True
    session = _find(state, charger, report) or _begin(state, charger, report)
    if session is None or session.is_stopped:
        number = report.connector or (session.connector if session else 0)
        if number and number not in charger.sessions and not (report.starts or report.stops):
            _without_session(state, charger, number, report)
        return session.transaction_id if session else ""
    state.store.guard(vars(session))
    session.plug = report.plug or session.plug
    if report.card and not session.card:
        state.state_needs(session, card=state.cards.charging(report.card))
        session.earlier_kw = None
    if session.ended is not None and session.connector not in charger.sessions and not report.stops:
        shows_power = any((each.power_kw or 0) > NOTHING_KW for each in report.samples)
        if report.at >= session.ended + (not shows_power) and not report.starts and _is_latest(state, session):
            _resume(state, charger, session)
    _meter(state, charger, session, report)
    if report.claim is not None and session.ended is None:
        _note_claim(state, charger, session.connector, report.claim, report.at)
    if report.stops:
        session.is_stopped, charger.connectors[session.connector].presumed_gone = True, None
        end(state, charger, session, max(report.at, session.read_at))
        is_cut_short = report.is_chargers_doing and not session.energy_kwh
        if charger.id in state.clients:
            state.clients[charger.id].note_stop(
                at_once=is_cut_short and report.at <= session.started + REACTION_SECONDS
            )
    elif session.ended is not None:
        end(state, charger, session, session.ended)
    state.store.save(session, _METERED)
    return session.transaction_id


def _is_latest(state: ServerState, session: Session) -> bool:
    later = "SELECT 1 FROM sessions WHERE charger = ? AND connector = ? AND started > ? LIMIT 1"
    return not state.store.rows(later, session.charger, session.connector, session.started)


def _without_session(state: ServerState, charger: Charger, number: int, report: Report) -> None:
    for sample in sorted(report.samples, key=lambda each: each.at):
        is_news = sample.at >= min(charger.connectors[number].known_at, state.clock.now()) and not sample.context
        if is_news and (draw := draw_of(charger, number, sample)) is not None:
            watch_socket(state, charger, number, draw)


def _find(state: ServerState, charger: Charger, report: Report) -> Session | None:
    """The session that a report is of, if there is one. A transaction's id alone is not proof."""
    if report.starts:
        return _repeated(state, charger, report)
    running = charger.sessions.get(report.connector or 0)
    if not report.transaction and not report.stops:
        gone = charger.connectors[report.connector or 0].presumed_gone
        return running or (gone if any((each.power_kw or 0) > NOTHING_KW for each in report.samples) else None)
    named = [each for each in charger.sessions.values() if each.transaction_id == report.transaction]
    if report.stops or not named:
        named = _stored(state, charger, "transaction_id = ?", report.transaction)
    named = [each for each in named if report.connector in (None, each.connector)]
    if report.stops:
        return _stopped(state, charger, report, named)
    if not named and running is not None and not running.is_confirmed and running.read_at == running.started:
        state.store.change(running, transaction_id=report.transaction)  # the charger goes by an id of its own
        return running
    for each in named[:1]:
        each.is_confirmed = True
    return next(iter(named), None)


def _stored(state: ServerState, charger: Charger, where: str, *values: object) -> list[Session]:
    """The latest few, as they are in memory if they are."""
    gone = (each.presumed_gone for each in charger.connectors.values())
    live = {each.id: each for each in (*gone, *charger.sessions.values()) if each is not None}
    query = f"charger = ? AND {where} ORDER BY id DESC LIMIT {MAX_SOCKETS}"
    return [live.get(each.id, each) for each in state.store.load(Session, query, charger.id, *values)]


def _repeated(state: ServerState, charger: Charger, start: Report) -> Session | None:
    """A start that has come before. If its charger's clock is wrong, it does not get the same time twice."""
    first_kwh = start.register_kwh(BEGIN)
    for each in _stored(state, charger, "started BETWEEN ? AND ?", start.at - AHEAD_SECONDS, start.at + AHEAD_SECONDS):
        if start.names_itself:
            if each.transaction_id == start.transaction and (each.started == start.at or not each.is_stopped):
                return each
        elif (each.connector, each.card.casefold()) == (start.connector, start.card.casefold()):
            is_fresh = each.ended is None and not each.energy_kwh
            if each.first_register_kwh == first_kwh and (each.started == start.at or is_fresh):
                if start.transaction not in ("", each.transaction_id):  # upstream has numbered it anew
                    state.store.change(each, transaction_id=start.transaction)
                return each
    return None


def _stopped(state: ServerState, charger: Charger, stop: Report, named: list[Session]) -> Session | None:
    """By its id; or else, of the sessions that lack a stop, the one whose register it follows on from."""
    last_kwh = stop.register_kwh(END)

    def could_end(session: Session) -> bool:
        return Register(session, charger.max_kw).could_end_with(last_kwh, stop.at)

    open_ones = [each for each in named if not each.is_stopped]
    if len(named) == 1 and (open_ones or stop.names_itself):
        return named[0]
    repeats = _stored(state, charger, "is_stopped AND ended = ? AND last_register_kwh IS ?", stop.at, last_kwh)
    if repeats or (stop.names_itself and not open_ones):
        return next(iter(repeats or named), None)
    lacking = open_ones or _stored(state, charger, "NOT is_stopped AND started <= ?", stop.at + _SKEW_SECONDS)
    fitting = [each for each in lacking if stop.at >= each.read_at - _SKEW_SECONDS and could_end(each)]
    fitting = [each for each in fitting if each.ended is None or stop.at <= each.ended + _SKEW_SECONDS]
    fitting = [each for each in fitting if each.card.casefold() == stop.card.casefold()] or fitting
    if (
        not open_ones
        and named
        and stop.transaction.isdigit()
        and (named[0].last_register_kwh == last_kwh or not fitting)
    ):
        return named[0]  # once more, with another time
    if len(fitting) > 1:
        fitting.sort(key=lambda each: (each.ended is not None, abs((last_kwh or 0) - (each.last_register_kwh or 0))))
        if fitting[1].ended is None:
            state.store.change(fitting[0], doubt=Doubt.MATCHED)
    return next(iter(fitting or open_ones), None)


def _begin(state: ServerState, charger: Charger, report: Report) -> Session | None:
    """A transaction that began before we came is taken up where we first hear of it, if only at its stop."""
    if report.transaction and report.card and not (report.connector or report.stops):
        charger.early_cards[report.transaction] = report.card
        if len(charger.early_cards) > _MOST_EARLY_CARDS:
            del charger.early_cards[next(iter(charger.early_cards))]
    is_evident = charger.sockets == 1 and bool(report.card or report.samples)
    number = report.connector or (1 if is_evident or (report.stops and report.samples) else None)
    if number is None or not (report.starts or report.stops or report.transaction):
        return None
    card = state.cards.charging(report.card or charger.early_cards.get(report.transaction, ""))
    started = min([report.at, *(each.at for each in report.samples)]) if not report.starts else report.at
    session = Session(None, charger.id, number, report.transaction, card, state.site_of(charger), started)
    session.read_at, session.is_confirmed = started, report.names_itself or not report.starts
    session.doubt = "" if report.starts or report.transaction in charger.early_cards else Doubt.NO_START
    state.store.save(session)
    taken = {each.transaction_id for each in charger.sessions.values()}  # perhaps from the central system before
    own = next(str(each) for each in count(session.id or 0, 1_000_000) if str(each) not in taken)
    state.store.change(session, transaction_id=report.transaction or own)
    other = charger.sessions.get(number)
    if report.stops or (other is not None and other.started > report.at and not report.starts):
        state.store.change(session, ended=report.at)
        return session
    if other is not None:
        end(state, charger, other, other.read_at)
    _seat(state, charger, session)
    return session


def _meter(state: ServerState, charger: Charger, session: Session, report: Report) -> None:
    samples = sorted(report.samples, key=lambda each: (each.context != BEGIN, each.at))
    last_kwh = report.register_kwh(END)
    if last_kwh is None:  # in 2.0.1, any value from the moment of the stop
        final = (each for each in reversed(samples) if each.at >= report.at - 5 and each.context != BEGIN)
        last_kwh = next((each.register_kwh for each in final if each.register_kwh is not None), None)
    if session.doubt == Doubt.NO_END:
        session.doubt = ""
    for sample in samples:
        if sample.context == BEGIN and sample.register_kwh is not None:
            if (energy_kwh := Register(session, charger.max_kw).begin(sample.register_kwh)) is not None:
                _gain(state.store, session, energy_kwh, session.read_at)
        elif sample.at >= session.read_at and not (report.stops and sample.register_kwh == last_kwh):
            _read(state, charger, session, sample)
    if report.stops:
        at = max(report.at, session.read_at)
        _gain(state.store, session, Register(session, charger.max_kw).close(last_kwh, at), at)


def _read(state: ServerState, charger: Charger, session: Session, sample: MeterValue) -> None:
    register, kwh, connector = (
        Register(session, charger.max_kw),
        sample.register_kwh,
        charger.connectors[session.connector],
    )
    if connector.register is None and session.first_register_kwh is not None and session.ended is None:
        connector.register = session.read_at, session.first_register_kwh + session.energy_kwh
    if kwh is not None and (energy_kwh := register.read(kwh, sample.at)) is not None:
        _gain(state.store, session, energy_kwh, sample.at)
        sample = sample._replace(register_kwh=(session.first_register_kwh or 0.0) + energy_kwh)
    else:
        sample = sample._replace(register_kwh=None)
    is_news = session.ended is None and sample.at >= session.power_at
    if is_news and (draw := draw_of(charger, session.connector, sample)) is not None:
        watch_car(state, charger, session, draw)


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
