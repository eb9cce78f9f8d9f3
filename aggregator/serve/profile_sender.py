"""From what is in force to what was decided, without a moment above a limit: first every cut, then what rises fit."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from ..errors import shown
from ..operation.lease import SKEW_SECONDS
from .clock import QUARTER
from .gate import Gate
from .models import Charger, Session
from .planner.messages import Answer, Question
from .protocol.connection import NoAnswerError
from .smart_charging import RefusedError, SmartChargingClient
from .state import ServerState
from .steps import Steps
from .store import StoreError

log = logging.getLogger("evagg")
PATIENCE_SECONDS = 2.0
"""For which the others wait for a slow charger. It then counts with the higher of its two profiles."""
_RETRY_SECONDS = 60
Job = Callable[[], Awaitable[None]]


def send_on_errand(
    state: ServerState, charger: Charger, jobs: list[Job], *, then_decide: bool = False
) -> asyncio.Task[None]:
    """One that fails is planned around for a while."""

    async def run() -> None:
        link, trouble = charger.link, ""
        try:
            for job in jobs:
                await job()
        except RefusedError:
            trouble = "refuses its profiles"
        except NoAnswerError:
            trouble = "does not answer"
        except StoreError:
            trouble = "cannot be recorded"
        except Exception as error:
            log.exception(f"A call to {charger.id} could not be made: {shown(repr(error), 200)}")
            trouble = "cannot be addressed"
        if trouble and charger.link is link:
            charger.trouble = trouble
            charger.retry_at = state.clock.now() + (QUARTER if _balks(charger) else _RETRY_SECONDS)
        if trouble or then_decide:
            state.touch(charger)

    charger.errand = asyncio.create_task(run())
    return charger.errand


class ProfileSender:
    def __init__(self, state: ServerState, question: Question, answer: Answer, sessions: dict[int, Session]) -> None:
        """`sessions` are those that were asked about, by the place of their socket."""
        self._state, self._question, self._answer, self._sessions = state, question, answer, sessions
        self._rows: dict[Charger, list[int]] = {}
        for row, socket in enumerate(question.sockets):
            self._rows.setdefault(state.chargers[socket.charger], []).append(row)
        self._until = question.until

    async def cut(self) -> None:
        """A longer lease is a cut too: it puts a fallback off. While no rise can be stored, the leases run out."""
        now, errands = self._state.clock.now(), self._errands()
        self._fallbacks_kw = {each: errands[each].rounded_kw(self._answer.fallbacks_kw[each.id]) for each in errands}
        # Against what will be left once the cuts are in force, so that no decision that does not fit is kept.
        wanted = {
            row: errands[charger].shaped(self._answer.wanted.get(row, Steps()), now, self._until)
            for charger in errands
            for row in self._running(charger)
        }
        gate = Gate(self._answer.fuses, now, [each.reserved for each in self._question.sockets], wanted.values())
        self._wanted = {row: gate.grant(row, steps, self._shaper(errands, row, now)) for row, steps in wanted.items()}
        jobs: dict[Charger, list[Job]] = {each: [] for each in errands}
        for charger, errand in errands.items():
            for row, session in self._running(charger).items():
                old = session.allowed.since(now)
                if (lesser := errand.shaped(old.merged(self._wanted[row], min), now, self._until)) != old:
                    jobs[charger].append(partial(errand.allow, session, lesser, self._until))
            fallback_kw = min(self._fallbacks_kw[charger], charger.fallback_kw or 0.0)
            is_due = charger.capabilities and charger.capabilities.has_lease and charger.lease_until < self._until
            is_due = is_due and not _balks(charger)
            if (is_due or fallback_kw != charger.fallback_kw) and not self._state.store.fault:
                jobs[charger].append(partial(errand.set_defaults, fallback_kw, self._lease_end(charger)))
        await self._send(jobs)

    async def rise(self) -> None:
        """Each is stored before it is sent, so that a restart counts it."""
        state, now = self._state, self._state.clock.now()
        errands = {each: errand for each, errand in self._errands().items() if each in self._fallbacks_kw}
        most = [state.chargers[each.charger].most(each.connector) for each in self._question.sockets]
        gate = Gate(self._answer.fuses, now, most, [*self._wanted.values(), *(each.default for each in errands)])
        jobs: dict[Charger, list[Job]] = {each: [] for each in errands}
        with state.store.writing():
            for charger, errand in errands.items():
                for row, session in self._running(charger).items():
                    steps = gate.grant(row, self._wanted[row].since(now), self._shaper(errands, row, now))
                    if not _is_in_force(session, steps, now, self._until):
                        jobs[charger].append(partial(errand.allow, session, steps, self._until, session.allowed))
                        session.allowed = session.allowed.merged(steps, max).since(now)
                    state.store.save(session, ["allowed"])
                fallback_kw = self._fallbacks_kw[charger]
                default = Steps.of((0, charger.lease_until), (0.0, fallback_kw))
                if fallback_kw != charger.accepted_fallback_kw and gate.admits(self._rows[charger], default):
                    charger.fallback_kw = max(fallback_kw, charger.fallback_kw or 0.0)
                    # A refusal ends the errand, and the fallback is all that a refused car will get.
                    place = 0 if any(each.refusals for each in charger.sessions.values()) else len(jobs[charger])
                    jobs[charger].insert(place, partial(errand.set_defaults, fallback_kw, self._lease_end(charger)))
            for charger in self._rows:
                state.store.save(charger, ["fallback_kw", "lease_until"])
                for session in () if charger in errands else charger.sessions.values():
                    state.store.save(session, ["allowed"])
        await self._send(jobs)

    def _lease_end(self, charger: Charger) -> int:
        return charger.lease_until if _balks(charger) else self._until

    def _errands(self) -> dict[Charger, SmartChargingClient]:
        told = (each for each in self._rows if each.id in self._answer.fallbacks_kw and each.is_steerable)
        return {each: SmartChargingClient(self._state, each) for each in told}

    def _running(self, charger: Charger) -> dict[int, Session]:
        sessions = ((row, self._sessions.get(row)) for row in self._rows[charger])
        return {row: each for row, each in sessions if each is not None and each.ended is None}

    def _shaper(self, errands: dict[Charger, SmartChargingClient], row: int, now: int) -> Callable[[Steps], Steps]:
        errand = errands[self._state.chargers[self._question.sockets[row].charger]]
        return partial(errand.shaped, now=now, until=self._until)

    async def _send(self, jobs: dict[Charger, list[Job]]) -> None:
        tasks = {}
        for charger, own in jobs.items():
            if own and charger.is_steerable:
                tasks[send_on_errand(self._state, charger, own)] = charger
                await asyncio.sleep(0)  # other chargers' calls are answered in between
        if tasks:
            for slow in (await asyncio.wait(tasks, timeout=PATIENCE_SECONDS))[1]:
                self._state.touch(tasks[slow])
                slow.add_done_callback(partial(self._touch, tasks[slow]))

    def _touch(self, charger: Charger, _: object) -> None:
        self._state.touch(charger)


def _balks(charger: Charger) -> bool:
    """If it keeps refusing a car's profile, its lease must run out, or that car would never charge."""
    return any(session.refusals > 1 for session in charger.sessions.values())


def _is_in_force(session: Session, steps: Steps, now: int, until: int) -> bool:
    if session.accepted is None or session.accepted[0].since(now) != steps:
        return False
    return session.accepted[1] >= min(until - SKEW_SECONDS, steps.starts[-1] or until)
