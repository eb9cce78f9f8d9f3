"""When to decide and when to manage the load. A decision is made in another process, and nothing waits for it."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..controller import Reason
from ..controller.even_shares import even_shares
from ..domain.schedule import ChargingSchedule
from ..errors import InputError, listed, shown
from .alerts import surviving
from .clock import quarter_of
from .groups import Sites, groups_of
from .limits import OutsideLimits
from .load_manager import LoadManager
from .models import CarPlan, Session
from .overload import overloads
from .planner.deciding import decide
from .planner.messages import Decided, Prospect, SiteChart
from .planner.worker import Worker, WorkerError
from .smart_charging import lease_end
from .snapshots import cars_to_serve, task_of, wishes_of
from .state import ServerState
from .store import StoreError

log = logging.getLogger("evagg")
OVERDUE_SECONDS = 60
"""After so long without a decision that was asked for, the limits are shared evenly."""
_BOOT_SECONDS = 0.5
_REST_SECONDS = 0.001  # between two sites: a reply takes several rounds of the loop


class ControlLoop:
    def __init__(self, state: ServerState, planner: Worker, limits: OutsideLimits) -> None:
        self._state, self._planner, self._limits = state, planner, limits
        self._managers: dict[Sites, LoadManager] = {}
        self._outside_kw: dict[str, ChargingSchedule] = {}
        """The limits from outside that the managers were made for."""
        self._deciding: dict[Sites, asyncio.Task[None]] = {}
        self._failures: dict[Sites, int] = {}
        """In this quarter-hour."""
        self._due_since: dict[Sites, float] = {}
        self._quarter, self._revision, self._ticked_at = 0, -1, 0
        self._prospects = WeakKeyDictionary[Session, tuple[object, Prospect | None]]()
        """Each with the wishes that it answers."""
        self.charts: dict[str, SiteChart] = {}
        self.decided_at = 0

    @property
    def is_settled(self) -> bool:
        """Whether all that is known now has been acted on."""
        state, now = self._state, self._state.clock.now()
        is_due = quarter_of(now) != self._quarter or any(each.wants_a_decision(now) for each in state.meters.values())
        is_due |= abs(now - self._ticked_at) > 1  # the clock has jumped, maybe past a retry
        is_working = self._deciding or any(each.is_busy for each in state.clients.values())
        return not (is_due or is_working or state.undecided or state.unbalanced or state.revision != self._revision)

    def has_answered(self, session: Session) -> bool:
        """Whether its plan was made for what its driver asks now."""
        return session in self._prospects and self._prospects[session][0] == wishes_of(self._state, session)

    def prospect_of(self, session: Session) -> Prospect | None:
        """None while the limits are shared without the controller."""
        return self._prospects[session][1] if self.has_answered(session) else None

    def is_working_on(self, site: str) -> bool:
        state = self._state
        is_due = site in state.unbalanced or state.revision != self._revision
        return is_due or any(each.is_cutting for each in state.clients.values())

    async def keep_deciding(self) -> None:
        while True:
            with surviving(self._state, "The control loop"):
                await self._tick()
            await asyncio.sleep(self._state.clock.tick_seconds)

    async def keep_the_limits(self) -> None:
        """A reading is answered as it comes."""
        state = self._state
        while not state.request.hand_back:
            await state.has_readings.wait()
            state.has_readings.clear()
            for site in list(state.metered):
                with surviving(state, "Keeping the limits"):
                    is_due = site in state.metered
                    state.metered.discard(site)
                    for manager in (each for each in self._current_managers() if is_due and site in each.group.sites):
                        state.metered.difference_update(manager.group.sites)
                        manager.cut_if_over()
                await asyncio.sleep(0)  # its cuts go out before the next site is looked at

    def stop(self) -> None:
        for task in self._deciding.values():
            task.cancel()
        for client in self._state.clients.values():
            client.start_afresh()

    async def _tick(self) -> None:
        state, now = self._state, self._state.clock.now()
        if state.store.fault:
            state.store.probe()
            state.undecided.update(() if state.store.fault else state.layout.sites)
        for client in state.clients.values():
            client.look_after(now)
        self._ticked_at = now
        if state.request.hand_back:
            return
        if quarter_of(now) < self._quarter:  # the clock was set back, and what was learnt is of times to come
            for session in state.running():
                session.memory = None
        if quarter_of(now) != self._quarter:
            self._quarter = quarter_of(now)
            self._failures.clear()
            state.undecided.update(state.layout.sites)
        moved = {site for site, meter in state.meters.items() if meter.wants_a_decision(now)} - state.undecided
        state.undecided |= moved
        state.unbalanced |= {site for site in moved if state.meters[site].is_stale(now)}
        for manager in self._current_managers():
            sites, own = manager.group.sites, {*manager.group.sites, ""}
            is_current = state.revision == self._revision and manager in self._current_managers()
            if not (is_current and (own & state.undecided or own & state.unbalanced)):
                continue
            if self._waits_for_a_boot(manager):
                continue
            if own & state.undecided and sites not in self._deciding:
                self._deciding[sites] = asyncio.create_task(self._decide(sites))
            if own & state.unbalanced:
                state.unbalanced -= own
                self._balance(manager)
                await asyncio.sleep(_REST_SECONDS)
                await state.wait_for_a_turn()  # after its calls
                while state.metered:  # readings go first
                    await asyncio.sleep(0)

    def _current_managers(self) -> list[LoadManager]:
        state = self._state
        if state.revision != self._revision:
            until = max((each.until for each in self._managers.values()), default=0)
            self._revision, self._outside_kw = state.revision, {}
            self._managers = {each.sites: LoadManager(state, each, until) for each in groups_of(state)}
            state.alerts["places"] = [alert for each in self._managers.values() for alert in each.group.alerts]
            state.undecided, state.unbalanced = set(state.layout.sites), set(state.layout.sites)
        if (outside_kw := self._limits.schedules) != self._outside_kw:
            for sites, old in self._managers.items():
                if any(outside_kw.get(site) != self._outside_kw.get(site) for site in sites):
                    group = replace(old.group, grid=state.layout.grid.under(self._outside_by_row(sites)))
                    self._managers[sites] = LoadManager(state, group, old.until)
            self._outside_kw = dict(outside_kw)
        return list(self._managers.values())

    def _outside_by_row(self, sites: Sites) -> dict[int, ChargingSchedule]:
        rows = self._state.layout.rows
        return {rows[site]: each for site, each in self._limits.schedules.items() if site in sites}

    def _waits_for_a_boot(self, manager: LoadManager) -> bool:
        """A charger that has just booted is soon held again, and need not stop all others meanwhile."""
        clients, sites = self._state.clients, manager.group.sites
        if any(each.id in clients and clients[each.id].is_setting_up for each in manager.group.rows):
            return time.monotonic() - self._due_since.setdefault(sites, time.monotonic()) < _BOOT_SECONDS
        self._due_since.pop(sites, None)
        return False

    def _balance(self, manager: LoadManager) -> None:
        with surviving(self._state, f"Load management at {listed(manager.group.sites)}"):
            with suppress(StoreError):  # the store's fault is an alert, and its end brings a new decision
                manager.balance()
            self._state.alerts |= overloads(self._state, manager)

    async def _decide(self, sites: Sites) -> None:
        state, late = self._state, "No decision has come in time"
        overdue = asyncio.get_running_loop().call_later(OVERDUE_SECONDS, self._share_evenly, sites, late)
        try:
            if self._failures.get(sites, 0) > 1:
                raise WorkerError("its process ended, or took too long")
            async with self._planner.queue:
                self._current_managers()
                if (manager := self._managers.get(sites)) is None:
                    return
                state.undecided -= {*sites, ""}
                cars = cars_to_serve(state, manager)
                task, decided = task_of(state, manager, cars, self._outside_by_row(sites)), None
                asked = {session: wishes_of(state, session) for session in cars.values()}
                if manager.group.sockets:
                    decided = await self._planner.ask(decide, task.snapshot.now, task)
            if decided is None:
                state.unbalanced.update(sites)
            else:
                self._adopt(sites, decided, asked, task.snapshot.now)
        except Exception as error:  # whatever it was, the cars must charge
            if not isinstance(error, WorkerError | InputError):
                log.debug("A decision failed.", exc_info=True)
            self._failures[sites] = self._failures.get(sites, 0) + isinstance(error, WorkerError)
            if isinstance(error, WorkerError) and self._failures[sites] == 1:
                state.undecided.update(sites)  # a new process gets one more try
            else:
                state.undecided -= {*sites, ""}
                self._share_evenly(sites, f"The controller failed ({shown(error, 200)})")
        finally:
            overdue.cancel()
            del self._deciding[sites]

    def _adopt(self, sites: Sites, decided: Decided, asked: Mapping[Session, object], at: int) -> None:
        """Only what the controller owns is written, so nothing that a driver asked meanwhile is lost."""
        state, self.decided_at = self._state, at
        state.counts["decisions"] += 1
        self.charts.update(decided.charts)
        if decided.layout is not None:
            state.layout = decided.layout
            state.rewire()
        for session, schedule, plan, prospect in zip(
            asked, decided.schedules, decided.plans, decided.prospects, strict=True
        ):
            session.decided, session.plan, session.memory = schedule, plan, decided.memory.get(session.id)
            self._prospects[session] = asked[session], prospect
        self._conclude(sites, list(asked), at, decided.alerts)

    def _share_evenly(self, sites: Sites, why: str) -> None:
        """Where the least current does not fit for all, those that have had least come first."""
        self._current_managers()
        if (manager := self._managers.get(sites)) is None:
            return
        state, now, network = self._state, self._state.clock.now(), manager.group.network
        cars, most_kw, drawn_kwh = cars_to_serve(state, manager), *np.zeros((2, len(network.connectors)))
        for row, session in cars.items():
            most_kw[row], drawn_kwh[row] = network.connectors.max_kw[row] * (session.lacks_kwh != 0), session.energy_kwh
        room = manager.room(now)
        shares_kw = even_shares(network.weights, room, network.connectors.floor_kw, most_kw, drawn_kwh.argsort())
        for row, session in cars.items():
            kw = float(shares_kw[row])
            session.decided = ChargingSchedule(kw=(kw,))
            reason = Reason.SHARED if kw else Reason.LIMITED if most_kw[row] else Reason.FULL
            session.plan = CarPlan(reason, kw, now if kw else None)
            self._prospects[session] = wishes_of(state, session), None
        self._conclude(
            sites, list(cars.values()), now, [f"{why}, so the limits are shared plainly, and cars charge at once."]
        )

    def _conclude(self, sites: Sites, served: list[Session], at: int, alerts: list[str]) -> None:
        state, planned_kw = self._state, dict.fromkeys((*sites, ""), 0.0)
        state.alerts.update({f"site {site}": alerts for site in sites})
        state.unbalanced.update(sites)
        if (manager := self._managers.get(sites)) is None:
            return
        manager.until, are_served = lease_end(state.request, at), set(served)
        for charger in manager.group.rows:
            for session in charger.sessions.values():
                if session in are_served and session.plan is not None:
                    planned_kw[state.site_of(charger)] += session.plan.power_kw
                elif not state.cards.may_charge(session.card):
                    session.decided, session.plan = ChargingSchedule(), CarPlan(Reason.NOT_ALLOWED)
                elif manager.client_of(charger, session.connector) is None:
                    session.plan = CarPlan(Reason.UNCONTROLLED)
        with suppress(StoreError), state.store.writing():
            for site in sites:
                state.store.write(
                    """INSERT INTO quarters (site, quarter, planned_kw) VALUES (?, ?, ?)
                    ON CONFLICT (site, quarter) DO UPDATE SET planned_kw = excluded.planned_kw""",
                    *(site, quarter_of(at), planned_kw[site]),
                )
