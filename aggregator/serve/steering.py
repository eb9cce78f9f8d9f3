"""When to decide, for which chargers together, and what to tell the planner of them."""

from __future__ import annotations

import asyncio
import logging
from contextlib import suppress

from ..errors import InputError, shown
from ..inputs.live.wiring import chain
from .clock import QUARTER, quarter_of
from .errands import Errands, lease_end
from .estate import Estate
from .handover import PATIENCE_SECONDS, Handover, send_on_errand
from .planning.messages import Answer, Car, Course, Question, Socket
from .planning.planner import decide
from .planning.worker import Worker, WorkerError
from .steps import Steps
from .store import StoreError
from .things import Card, Charger, Outlook, Session

log = logging.getLogger("evagg")
_FRESH_SECONDS = QUARTER + 60
Sites = tuple[str, ...]


class Steering:
    def __init__(self, estate: Estate, planner: Worker) -> None:
        self._estate, self._planner = estate, planner
        self._rounds: dict[Sites, asyncio.Task[None]] = {}
        self._quarter = self._plain_until = 0
        self.courses: dict[str, Course] = {}
        self.decided_at = 0

    @property
    def is_settled(self) -> bool:
        """Whether all that is known now has been acted on."""
        estate, now = self._estate, self._estate.clock.now()
        is_due = quarter_of(now) != self._quarter or any(each.wants_a_decision(now) for each in estate.meters.values())
        return not (is_due or estate.changed or self._rounds or any(each.is_busy for each in estate.chargers.values()))

    def tick(self) -> None:
        estate, now = self._estate, self._estate.clock.now()
        if estate.store.fault:
            estate.store.probe()
            estate.changed.update(() if estate.store.fault else estate.layout.sites)
        for charger in estate.chargers.values():
            if charger.trouble and now >= charger.retry_at:
                charger.trouble = ""
                estate.touch(charger)
            if charger.abilities is None:
                self.set_up(charger)
        if estate.request.hand_back:
            return
        if quarter_of(now) != self._quarter:
            self._quarter = quarter_of(now)
            estate.changed.update(estate.layout.sites)
        estate.changed.update(site for site, meter in estate.meters.items() if meter.wants_a_decision(now))
        if not estate.changed:
            return
        for sites in self._groups():
            is_free = not any(set(sites) & set(running) for running in self._rounds)
            if is_free and estate.changed & {*sites, ""}:
                estate.changed -= {*sites, ""}
                self._rounds[sites] = asyncio.create_task(self._round(sites))

    def is_deciding(self, site: str) -> bool:
        return site in self._estate.changed or any(site in sites for sites in self._rounds)

    def set_up(self, charger: Charger) -> None:
        if charger.link is not None and charger.link.is_ready and not (charger.is_busy or charger.trouble):
            errands = Errands(self._estate, charger)
            job = errands.hand_back if self._estate.request.hand_back else errands.set_up
            send_on_errand(self._estate, charger, [job], then_decide=True)

    def stop(self) -> None:
        for task in (*self._rounds.values(), *(each.errand for each in self._estate.chargers.values())):
            if task is not None:
                task.cancel()

    def _groups(self) -> list[Sites]:
        """Sites are decided one by one, unless a purchase, a limit or a charger without a place ties them together."""
        estate = self._estate
        sites, circuits = estate.layout.sites, estate.layout.circuits
        is_tied = estate.request.is_bidding or estate.request.site_limit_kw is not None
        owners: dict[str, str] = {}
        for charger in () if is_tied or len(sites) == 1 else estate.chargers.values():
            is_tied |= not (site := estate.site_of(charger))
            for socket in range(1, charger.sockets + 1) if circuits else ():
                name = next((each for each in (f"{charger.id}/{socket}", charger.id) if each in circuits), "")
                is_tied |= not name or owners.setdefault(chain(circuits, name)[-1], site) != site
        return [tuple(sites)] if is_tied else [(site,) for site in sites]

    def _chargers(self, sites: Sites) -> list[Charger]:
        found = (each for each in self._estate.chargers.values() if self._estate.site_of(each) in (*sites, ""))
        return sorted(found, key=lambda each: each.id)

    async def _round(self, sites: Sites) -> None:
        estate = self._estate
        try:
            # One that has just booted is soon held again, and need not stop all others meanwhile.
            if booting := [each.errand for each in self._chargers(sites) if each.errand and each.abilities is None]:
                await asyncio.wait(booting, timeout=PATIENCE_SECONDS / 4)
            async with self._planner.queue:
                estate.changed -= set(sites)
                question, sessions = self._question(sites)
                if not question.sockets:
                    return
                answer = await self._planner.ask(decide, question.now, question)
            self._note(sites, question, answer, sessions)
            if not estate.request.observe and self._still_fits(sites, question):
                handover = Handover(estate, question, answer, sessions)
                await handover.cut()
                if self._still_fits(sites, question) and not estate.store.fault:
                    await handover.rise()
        except StoreError:
            estate.changed.update(sites)
        except Exception as error:
            is_first = estate.clock.now() >= self._plain_until
            if not isinstance(error, WorkerError | InputError):
                log.debug("A decision failed.", exc_info=True)
            text = f"No decision could be made ({shown(error, 200)}). If that lasts, cars charge at their fallbacks."
            estate.alerts.update({f"site {site}": [text] for site in sites})
            self._plain_until = quarter_of(estate.clock.now()) + QUARTER
            estate.changed.update(sites if is_first else ())
        finally:
            del self._rounds[sites]

    def _still_fits(self, sites: Sites, question: Question) -> bool:
        """Whether the question had every socket that there is now, and its answer is still about the present."""
        estate = self._estate
        places = [
            (each.id, number, estate.site_of(each), each.max_kw, each.phases)
            for each in self._chargers(sites)
            for number in range(1, each.sockets + 1)
        ]
        if places == [each[:5] for each in question.sockets] and estate.clock.now() < question.until - 120:
            return True
        estate.changed.update(sites)
        return False

    def _question(self, sites: Sites) -> tuple[Question, dict[int, Session]]:
        estate, now = self._estate, self._estate.clock.now()
        sockets, sessions, observes = list[Socket](), {}, estate.request.observe
        for charger in self._chargers(sites):
            is_steerable = charger.is_steerable or observes
            is_leased = observes or (is_steerable and charger.abilities is not None and charger.abilities.has_lease)
            for number in range(1, charger.sockets + 1):
                session, car = charger.sessions.get(number), None
                is_told = is_steerable and not (session and session.disobeys)
                reserved = Steps() if is_leased else charger.default
                if session is not None:
                    sessions[len(sockets)] = session
                    car = self._car(session, now) if is_told and estate.may_charge(session.card) else None
                place = (charger.id, number, estate.site_of(charger), charger.max_kw, charger.phases)
                sockets.append(
                    Socket(*place, car, (reserved if is_told else charger.most(number)).since(now), is_steerable)
                )
        buildings = {site: estate.meters[site].building(now) for site in sites}
        return Question(now, lease_end(estate, now), sockets, buildings, now < self._plain_until), sessions

    def _car(self, session: Session, now: int) -> Car:
        card, is_fresh = self._estate.cards.get(session.card) or Card(""), now - session.power_at < _FRESH_SECONDS
        if session.earlier_kw is None:
            last = "SELECT peak_kw FROM sessions WHERE card = ? AND card != '' AND ended ORDER BY ended DESC LIMIT 10"
            session.earlier_kw = max((kw for (kw,) in self._estate.store.rows(last, session.card)), default=0.0)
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
        estate, self.decided_at = self._estate, question.now
        estate.counts["decisions"] += 1
        self.courses.update(answer.courses)
        estate.alerts.update({f"site {site}": answer.alerts for site in sites})
        for row, session in sessions.items():
            why = "cannot be controlled now" if estate.may_charge(session.card) else "has no card that may charge"
            session.outlook = answer.outlooks.get(row) or Outlook(why)
            session.memory = answer.memories.get(row, session.memory)
        with suppress(StoreError), estate.store.writing():
            for site in sites:
                rows = (row for row in answer.outlooks if question.sockets[row].site == site)
                estate.store.write(
                    """INSERT INTO quarters (site, quarter, planned_kw) VALUES (?, ?, ?)
                    ON CONFLICT (site, quarter) DO UPDATE SET planned_kw = excluded.planned_kw""",
                    *(site, quarter_of(question.now), sum(answer.outlooks[row].power_kw for row in rows)),
                )
