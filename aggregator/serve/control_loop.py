"""When to decide, for which chargers together, and what to tell the planner of them."""

from __future__ import annotations

import asyncio
import logging
from contextlib import suppress

from ..errors import InputError, shown
from ..inputs.live.wiring import chain
from .clock import QUARTER, quarter_of
from .models import Card, CarPlan, Charger, Session
from .planner.deciding import decide
from .planner.messages import Answer, Car, Question, SiteChart, Socket
from .planner.worker import Worker, WorkerError
from .profile_sender import PATIENCE_SECONDS, ProfileSender, send_on_errand
from .smart_charging import SmartChargingClient, lease_end
from .state import ServerState
from .steps import Steps
from .store import StoreError

log = logging.getLogger("evagg")
_FRESH_SECONDS = QUARTER + 60
Sites = tuple[str, ...]


class ControlLoop:
    def __init__(self, state: ServerState, planner: Worker) -> None:
        self._state, self._planner = state, planner
        self._rounds: dict[Sites, asyncio.Task[None]] = {}
        self._quarter = self._plain_until = 0
        self.courses: dict[str, SiteChart] = {}
        self.decided_at = 0

    @property
    def is_settled(self) -> bool:
        """Whether all that is known now has been acted on."""
        state, now = self._state, self._state.clock.now()
        is_due = quarter_of(now) != self._quarter or any(each.wants_a_decision(now) for each in state.meters.values())
        return not (is_due or state.changed or self._rounds or any(each.is_busy for each in state.chargers.values()))

    def tick(self) -> None:
        state, now = self._state, self._state.clock.now()
        if state.store.fault:
            state.store.probe()
            state.changed.update(() if state.store.fault else state.layout.sites)
        for charger in state.chargers.values():
            if charger.trouble and now >= charger.retry_at:
                charger.trouble = ""
                state.touch(charger)
            if charger.capabilities is None:
                self.set_up(charger)
        if state.request.hand_back:
            return
        if quarter_of(now) != self._quarter:
            self._quarter = quarter_of(now)
            state.changed.update(state.layout.sites)
        state.changed.update(site for site, meter in state.meters.items() if meter.wants_a_decision(now))
        if not state.changed:
            return
        for sites in self._groups():
            is_free = not any(set(sites) & set(running) for running in self._rounds)
            if is_free and state.changed & {*sites, ""}:
                state.changed -= {*sites, ""}
                self._rounds[sites] = asyncio.create_task(self._round(sites))

    def is_deciding(self, site: str) -> bool:
        return site in self._state.changed or any(site in sites for sites in self._rounds)

    def set_up(self, charger: Charger) -> None:
        if charger.link is not None and charger.link.is_ready and not (charger.is_busy or charger.trouble):
            errands = SmartChargingClient(self._state, charger)
            job = errands.hand_back if self._state.request.hand_back else errands.set_up
            send_on_errand(self._state, charger, [job], then_decide=True)

    def stop(self) -> None:
        for task in (*self._rounds.values(), *(each.errand for each in self._state.chargers.values())):
            if task is not None:
                task.cancel()

    def _groups(self) -> list[Sites]:
        """Sites are decided one by one, unless a purchase, a limit or a charger without a place ties them together."""
        state = self._state
        sites, circuits = state.layout.sites, state.layout.circuits
        is_tied = state.request.is_bidding or state.request.site_limit_kw is not None
        owners: dict[str, str] = {}
        for charger in () if is_tied or len(sites) == 1 else state.chargers.values():
            is_tied |= not (site := state.site_of(charger))
            for socket in range(1, charger.sockets + 1) if circuits else ():
                name = next((each for each in (f"{charger.id}/{socket}", charger.id) if each in circuits), "")
                is_tied |= not name or owners.setdefault(chain(circuits, name)[-1], site) != site
        return [tuple(sites)] if is_tied else [(site,) for site in sites]

    def _chargers(self, sites: Sites) -> list[Charger]:
        found = (each for each in self._state.chargers.values() if self._state.site_of(each) in (*sites, ""))
        return sorted(found, key=lambda each: each.id)

    async def _round(self, sites: Sites) -> None:
        state = self._state
        try:
            # One that has just booted is soon held again, and need not stop all others meanwhile.
            if booting := [each.errand for each in self._chargers(sites) if each.errand and each.capabilities is None]:
                await asyncio.wait(booting, timeout=PATIENCE_SECONDS / 4)
            async with self._planner.queue:
                state.changed -= set(sites)
                question, sessions = self._question(sites)
                if not question.sockets:
                    return
                answer = await self._planner.ask(decide, question.now, question)
            self._note(sites, question, answer, sessions)
            if not state.request.observe and self._still_fits(sites, question):
                handover = ProfileSender(state, question, answer, sessions)
                await handover.cut()
                if self._still_fits(sites, question) and not state.store.fault:
                    await handover.rise()
        except StoreError:
            state.changed.update(sites)
        except Exception as error:
            is_first = state.clock.now() >= self._plain_until
            if not isinstance(error, WorkerError | InputError):
                log.debug("A decision failed.", exc_info=True)
            text = f"No decision could be made ({shown(error, 200)}). If that lasts, cars charge at their fallbacks."
            state.alerts.update({f"site {site}": [text] for site in sites})
            self._plain_until = quarter_of(state.clock.now()) + QUARTER
            state.changed.update(sites if is_first else ())
        finally:
            del self._rounds[sites]

    def _still_fits(self, sites: Sites, question: Question) -> bool:
        """Whether the question had every socket that there is now, and its answer is still about the present."""
        state = self._state
        places = [
            (each.id, number, state.site_of(each), each.max_kw, each.phases)
            for each in self._chargers(sites)
            for number in range(1, each.sockets + 1)
        ]
        if places == [each[:5] for each in question.sockets] and state.clock.now() < question.until - 120:
            return True
        state.changed.update(sites)
        return False

    def _question(self, sites: Sites) -> tuple[Question, dict[int, Session]]:
        state, now = self._state, self._state.clock.now()
        sockets, sessions, observes = list[Socket](), {}, state.request.observe
        for charger in self._chargers(sites):
            is_steerable = charger.is_steerable or observes
            is_leased = observes or (
                is_steerable and charger.capabilities is not None and charger.capabilities.has_lease
            )
            for number in range(1, charger.sockets + 1):
                session, car = charger.sessions.get(number), None
                is_told = is_steerable and not (session and session.is_non_compliant)
                reserved = Steps() if is_leased else charger.default
                if session is not None:
                    sessions[len(sockets)] = session
                    car = self._car(session, now) if is_told and state.may_charge(session.card) else None
                place = (charger.id, number, state.site_of(charger), charger.max_kw, charger.phases)
                sockets.append(
                    Socket(*place, car, (reserved if is_told else charger.most(number)).since(now), is_steerable)
                )
        buildings = {site: state.meters[site].building(now) for site in sites}
        return Question(now, lease_end(state, now), sockets, buildings, now < self._plain_until), sessions

    def _car(self, session: Session, now: int) -> Car:
        card, is_fresh = self._state.cards.get(session.card) or Card(""), now - session.power_at < _FRESH_SECONDS
        if session.earlier_kw is None:
            last = "SELECT peak_kw FROM sessions WHERE card = ? AND card != '' AND ended ORDER BY ended DESC LIMIT 10"
            session.earlier_kw = max((kw for (kw,) in self._state.store.rows(last, session.card)), default=0.0)
        offered_kw, session.offered_kw = session.offered_kw, None  # each reading is evidence once
        need_kwh = None if session.need_kwh is None else max(session.need_kwh - session.energy_kwh, 0.0)
        if need_kwh is not None and need_kwh < 0.02:
            need_kwh = None if session.is_urgent else 0.0
        return Car(
            session.card,
            min(session.started, now),
            session.energy_kwh,
            need_kwh,
            session.departure,
            card.ready_by,
            card.at_once_kwh,
            bool(session.is_urgent),
            session.power_kw if is_fresh else None,
            offered_kw if is_fresh else None,
            session.phases,
            session.memory,
            session.earlier_kw,
        )

    def _note(self, sites: Sites, question: Question, answer: Answer, sessions: dict[int, Session]) -> None:
        state, self.decided_at = self._state, question.now
        state.counts["decisions"] += 1
        self.courses.update(answer.courses)
        state.alerts.update({f"site {site}": answer.alerts for site in sites})
        for row, session in sessions.items():
            why = "cannot be controlled now" if state.may_charge(session.card) else "has no card that may charge"
            session.outlook = answer.outlooks.get(row) or CarPlan(why)
            session.memory = answer.memories.get(row, session.memory)
        with suppress(StoreError), state.store.writing():
            for site in sites:
                rows = (row for row in answer.outlooks if question.sockets[row].site == site)
                state.store.write(
                    """INSERT INTO quarters (site, quarter, planned_kw) VALUES (?, ?, ?)
                    ON CONFLICT (site, quarter) DO UPDATE SET planned_kw = excluded.planned_kw""",
                    *(site, quarter_of(question.now), sum(answer.outlooks[row].power_kw for row in rows)),
                )
