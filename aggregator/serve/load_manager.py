"""From what was decided to what is in force, within the limits as the latest readings leave them.

For each socket we know the most that it may draw at every later time, should nothing more be said. Cuts go out at
once. A rise is stored, and then sent, only as far as it fits beside all those amounts.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..control.load_management import lowered
from ..controller import Reason
from ..controller.even_shares import even_shares
from ..controller.limits import DRAWING
from ..domain.schedule import ChargingSchedule
from ..domain.site import Load
from ..formulation import Array
from .clock import QUARTER, quarter_of
from .groups import Group
from .models import Charger, Session
from .smart_charging import Job, SmartChargingClient, lease_end
from .state import ServerState
from .ways import Form

_EPSILON = 1e-6
_NOTHING = ChargingSchedule()
_WEEK = 7 * 96 * QUARTER


class LoadManager:
    def __init__(self, state: ServerState, group: Group, until: int = 0) -> None:
        self._state, self.group = state, group
        self.until = until
        """When the leases are to end. Each decision moves it on."""
        self._counted: tuple[Array, Array] | None = None
        """The starts and each limit's load, as last found. Only `balance` raises any."""

    def reserved(self, now: int) -> list[ChargingSchedule]:
        """By socket: what it may draw, whatever is decided."""
        found = []
        for charger, number in self.group.sockets:
            if self._state.request.observe:
                found.append(_NOTHING)
            elif (client := self.client_of(charger)) is None or charger.is_out_of_hand(number):
                found.append(charger.most(number, now))
            elif client.way.has_lease:
                found.append(_NOTHING)
            else:  # its fallback begins at once, so the others must make room for it
                held = charger.default.since(now) if client.way.steers_cars else charger.most(number, now)
                found.append(held.merged(ChargingSchedule(kw=(client.share_kw,)), max))
        return found

    def client_of(self, charger: Charger, number: int = 0) -> SmartChargingClient | None:
        """If it can be told its defaults; or with a socket's `number`, what that car may draw."""
        client, is_sure = self._state.clients.get(charger.id), charger.unsure_until <= self._state.clock.now()
        is_told = client is not None and client.is_responsive and (client.way.steers_cars or not number)
        return client if is_told and is_sure else None

    def room(self, now: int) -> Array:
        """By limit: what the buildings and the reserves leave now."""
        reserved_kw = np.array([each.at(now) for each in self.reserved(now)])
        return np.asarray(self._capacity(np.array([now]), now + 1)[:, 0] - reserved_kw @ self.group.network.weights)

    def cut_if_over(self) -> None:
        """After a reading. Most leave all within the limits, which is quick to see."""
        if self._counted is not None:
            starts, load = self._counted
            starts = np.maximum(starts, self._state.clock.now())
            if (load <= self._capacity(starts, self.until) + _EPSILON).all():
                return
        self.balance(only_cars_cuts=True)

    def balance(self, *, only_cars_cuts: bool = False) -> None:
        state, group, now = self._state, self.group, self._state.clock.now()
        self.until = min(self.until, lease_end(state.request, now))  # the clock may have been put back
        if state.request.observe or not group.sockets or now >= self.until:
            return
        reserved, most = self.reserved(now), [charger.most(number, now) for charger, number in group.sockets]
        cars = {
            row: (client, charger.sessions[number])
            for row, (charger, number) in enumerate(group.sockets)
            if number in charger.sessions and (client := self.client_of(charger, number))
        }
        decided = [_wanted(cars[row][1]) if row in cars else _NOTHING for row in range(len(most))]
        starts = self._starts(now, {*reserved, *most, *decided})
        capacity, reserved_kw, most_kw = (
            self._capacity(starts, self.until),
            _laid(reserved, starts),
            _laid(most, starts),
        )
        crowded_out = [row for row, (_, session) in cars.items() if _is_crowded_out(session)]
        fitting_kw = self._fitting_kw(_laid(decided, starts), reserved_kw, most_kw, capacity, crowded_out)
        wanted = {
            row: client.shaped(starts.tolist(), fitting_kw[row].tolist(), self.until)
            for row, (client, _) in cars.items()
        }
        jobs = self._cuts(cars, wanted, now)
        fallbacks_kw = {} if only_cars_cuts else self._fallbacks_kw(reserved_kw, capacity)
        for client, fallback_kw in fallbacks_kw.items():
            # A longer lease is a cut too: it puts a fallback off. While nothing can be stored, the leases run out.
            lesser_kw = min(fallback_kw, client.charger.fallback_kw or 0.0)
            if (client.lease_is_due(self.until) or lesser_kw != client.charger.fallback_kw) and not state.store.fault:
                jobs.setdefault(client, []).append(partial(client.set_defaults, lesser_kw, self.until))
        is_cutting = bool(jobs) or any(
            each.is_cutting for each in (*fallbacks_kw, *(client for client, _ in cars.values()))
        )
        for client, own in jobs.items():
            if not client.is_busy:
                client.start(own if only_cars_cuts else [state.wait_for_a_turn, *own], is_cut=True)
        if only_cars_cuts:
            state.unbalanced.update(group.sites)
        elif not (is_cutting or state.store.fault):
            self._raise(_Headroom(group.network.weights, starts, most_kw, capacity), cars, wanted, fallbacks_kw)
        self._counted = starts, (load := group.network.weights.T @ most_kw)
        is_overbooked = (load > capacity + _EPSILON)[:, starts < self.until].any()
        for site in group.sites:
            if is_overbooked:
                state.overbooked_since.setdefault(site, time.monotonic())
            else:
                state.overbooked_since.pop(site, None)

    def _starts(self, now: int, schedules: Iterable[ChargingSchedule]) -> Array:
        """Of the periods in which nothing changes. The last has no end."""
        changes = {start for each in schedules for start in each.starts}
        changes |= {*range(quarter_of(now) + QUARTER, self.until, QUARTER), self.until}
        return np.array([now, *sorted(start for start in changes if start > now)])

    def _capacity(self, starts: Array, until: int) -> Array:
        """By limit and period. From `until` on, a connection counts at its lowest, and a building at its highest."""
        state, network, layout = self._state, self.group.network, self._state.layout
        load_kw, amps = np.zeros((2, len(layout.sites), 1)), [dict[int, tuple[float, ...]](), {}]
        circuits = [dict[str, Load](), {}]
        for site in self.group.sites:
            row = layout.rows[site]
            for when, loads in enumerate(state.meters[site].circuit_loads(int(starts[0]))):
                circuits[when] |= loads
            for when, load in enumerate(state.meters[site].loads(layout.grid, row, int(starts[0]))):
                load_kw[when, row] = load.kw
                amps[when] |= {} if load.amps is None else {row: load.amps}
        edges = np.unique([*starts[starts < until], until])
        later_kw = network.connection_kw(np.array([starts[0], starts[0] + _WEEK]))
        capacity = network.capacity(later_kw, load_kw[1], amps[1], circuits[1])
        if len(edges) > 1:
            building_kw = load_kw[0].repeat(len(edges) - 1, axis=1)
            soon = network.capacity(network.connection_kw(edges), building_kw, amps[0], circuits[0])
            capacity = np.concatenate([soon, capacity], axis=2)
        capacity = capacity[DRAWING][:, np.searchsorted(edges, np.minimum(starts, until))]
        if any(overdraw_kw := [charger.overdraw_kw(number) for charger, number in self.group.sockets]):
            capacity = np.maximum(capacity - (overdraw_kw @ network.weights)[:, None], 0)
        return np.asarray(capacity)

    def _fitting_kw(
        self, decided_kw: Array, reserved_kw: Array, most_kw: Array, capacity: Array, crowded_out: list[int]
    ) -> Array:
        """Where not all fit above their floors, those that are on stay on."""
        weights, floor_kw = self.group.network.weights, self.group.connectors.floor_kw
        beyond_kw, room = np.maximum(decided_kw - reserved_kw, 0), capacity - weights.T @ reserved_kw
        order = np.argsort(most_kw[:, 0] == 0, kind="stable")
        beyond_kw = lowered(beyond_kw, weights, room, np.maximum(floor_kw - reserved_kw[:, 0], 0), order)
        fitting_kw = np.minimum(decided_kw, reserved_kw + beyond_kw)
        # A fallback without a lease takes room from the others. That would lie idle, unless its own car gets it.
        is_taken = (fitting_kw < decided_kw - _EPSILON).any(axis=0) & (room >= -_EPSILON).all(axis=0)
        fitting_kw[crowded_out] = np.maximum(fitting_kw, reserved_kw * is_taken)[crowded_out]
        return np.asarray(fitting_kw)

    def _cuts(
        self, cars: dict[int, tuple[SmartChargingClient, Session]], wanted: dict[int, ChargingSchedule], now: int
    ) -> dict[SmartChargingClient, list[Job]]:
        jobs: dict[SmartChargingClient, list[Job]] = {}
        for row, (client, session) in cars.items():
            old = session.allowed.since(now)
            if (lesser := old.merged(wanted[row], min)) != old:
                jobs.setdefault(client, []).append(
                    partial(client.allow, session, client.shaped(*lesser, self.until), self.until)
                )
        return jobs

    def _fallbacks_kw(self, reserved_kw: Array, capacity: Array) -> dict[SmartChargingClient, float]:
        """An even share for each socket of the chargers that can be told, beside all that the others may ever draw."""
        group, weights = self.group, self.group.network.weights
        told = {client: rows for charger, rows in group.rows.items() if (client := self.client_of(charger))}
        told = {client: rows for client, rows in told.items() if client.way.form != Form.NONE}
        heads, taken_kw = np.array([rows[0] for rows in told.values()], int), reserved_kw.copy()
        taken_kw[[row for rows in told.values() for row in rows]] = 0
        by_charger = np.array([weights[rows].sum(axis=0) for rows in told.values()]).reshape(len(told), len(capacity))
        floor_kw, max_kw = group.connectors.floor_kw[heads], group.connectors.max_kw[heads]
        # Without a lease, a fallback takes room now. So it comes first where a car needs it, and otherwise last.
        has_lease = np.array([each.way.has_lease for each in told], bool)
        rank = np.array([1 if each.way.has_lease else 0 if each.charger.has_a_car else 2 for each in told])
        is_waiting = (rank == 2) & np.array([not each.way.steers_cars for each in told], bool)
        most_kw, order = np.where(is_waiting, np.minimum(floor_kw, max_kw), max_kw), rank.argsort(kind="stable")
        shares_kw = even_shares(by_charger, capacity[:, -1] - taken_kw[:, -1] @ weights, floor_kw, most_kw, order)
        # A socket that is out of hand keeps its share, in case it comes to obey, and the others fit beside its rating.
        for at, (client, rows) in enumerate(told.items()):
            if wild := [row for row in rows if client.charger.is_out_of_hand(group.sockets[row][1])]:
                taken_kw[wild] = reserved_kw[wild]
                by_charger[at] = weights[[row for row in rows if row not in wild]].sum(axis=0)
        room = capacity - weights.T @ taken_kw
        shares_kw = even_shares(by_charger, room[:, -1], floor_kw, shares_kw, order)
        at_once_kw = even_shares(by_charger, room.min(axis=1), floor_kw, shares_kw * ~has_lease, order)
        shares_kw = np.where(has_lease, shares_kw, at_once_kw)
        for client, kw in zip(told, shares_kw.tolist(), strict=True):
            share_kw, client.share_kw = client.share_kw, client.rounded_kw(kw)
            if client.share_kw != share_kw and not client.way.has_lease:
                self._state.touch(client.charger)
        return {client: client.share_kw for client in told}

    def _raise(
        self,
        headroom: _Headroom,
        cars: dict[int, tuple[SmartChargingClient, Session]],
        wanted: dict[int, ChargingSchedule],
        fallbacks_kw: dict[SmartChargingClient, float],
    ) -> None:
        """One call to each charger, so that none waits behind another while the readings change."""
        store, now, jobs = self._state.store, self._state.clock.now(), dict[SmartChargingClient, Job]()
        with store.writing():
            for client in dict.fromkeys([*fallbacks_kw, *(client for client, _ in cars.values())]):
                charger, rows = client.charger, self.group.rows[client.charger]
                if client.is_busy:
                    continue
                for row in (row for row in rows if row in cars):
                    session = cars[row][1]
                    granted = client.shaped(*headroom.within(row, wanted[row]), self.until)
                    if not session.follows(granted, now, self.until):
                        headroom.take([row], granted)
                        jobs[client] = partial(client.allow, session, granted, self.until, session.allowed)
                        store.change(session, allowed=session.allowed.merged(granted, max).since(now))
                        break
                fallback_kw = fallbacks_kw.get(client, charger.accepted_fallback_kw)
                default = ChargingSchedule.of((0, charger.lease_until), (0.0, fallback_kw))
                if (
                    fallback_kw != charger.accepted_fallback_kw
                    and client not in jobs
                    and headroom.admits(rows, default)
                ):
                    headroom.take(rows, default)
                    store.change(charger, fallback_kw=max(fallback_kw, charger.fallback_kw or 0.0))
                    jobs[client] = partial(client.set_defaults, fallback_kw, self.until)
            store.save_what_waits()  # the cuts that made room, or a restart would count both
        for client, job in jobs.items():
            client.start([self._state.wait_for_a_turn, job])


class _Headroom:
    """What the limits leave beside the `most_kw` of every socket, which it keeps up to date."""

    def __init__(self, weights: Array, starts: Array, most_kw: Array, capacity: Array) -> None:
        self._weights, self._starts, self._most_kw = weights, starts, most_kw
        self._room = capacity - weights.T @ most_kw

    def within(self, row: int, wanted: ChargingSchedule) -> ChargingSchedule:
        if (more_kw := self._more_kw([row], wanted)[0]).max() <= _EPSILON:
            return wanted
        behind = self._weights[row] > 0
        spare_kw = (np.maximum(self._room[behind], 0) / self._weights[row, behind, None]).min(axis=0, initial=np.inf)
        if (more_kw <= spare_kw + _EPSILON).all():
            return wanted
        starts = np.union1d(self._starts, wanted.starts[1:]).astype(int)
        ceiling_kw = (self._most_kw[row] + spare_kw)[np.searchsorted(self._starts, starts, "right") - 1]
        return ChargingSchedule.of(starts, np.minimum(wanted.over(starts), ceiling_kw))

    def admits(self, rows: list[int], wanted: ChargingSchedule) -> bool:
        """On all of these sockets at once."""
        return bool((self._weights[rows].T @ self._more_kw(rows, wanted) <= np.maximum(self._room, 0) + _EPSILON).all())

    def take(self, rows: list[int], granted: ChargingSchedule) -> None:
        more_kw = self._more_kw(rows, granted)
        self._most_kw[rows] += more_kw
        self._room -= self._weights[rows].T @ more_kw

    def _more_kw(self, rows: list[int], wanted: ChargingSchedule) -> Array:
        return np.asarray(np.maximum(wanted.over(self._starts) - self._most_kw[rows], 0))


def _wanted(session: Session) -> ChargingSchedule:
    return session.decided if session.trial_kw is None else ChargingSchedule(kw=(session.trial_kw,))


def _is_crowded_out(session: Session) -> bool:
    reason = session.plan.reason if session.plan and session.trial_kw is None else None
    return reason in (Reason.LIMITED, Reason.PROMISED)


def _laid(schedules: Sequence[ChargingSchedule], starts: Array) -> Array:
    """Many are alike."""
    moments = starts.tolist()
    distinct = {each: [each.at(moment) for moment in moments] for each in set(schedules)}
    return np.array([distinct[each] for each in schedules])
