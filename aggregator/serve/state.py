"""All that the server knows now, and what is due because of it."""

from __future__ import annotations

import asyncio
import math
from collections import Counter

from ..clock import local_date
from ..errors import shown
from .cards import Cards
from .clock import Clock, Span, month_around
from .meters import Meter
from .models import Charger, Session
from .planner.messages import Layout
from .protocol.connection import Connection
from .request import ServeRequest
from .smart_charging import SmartChargingClient, lease_end
from .store import Store
from .ways import WAYS, Form

_MOST_REFUSALS, _REFUSAL_SECONDS = 50, 900


class ServerState:
    def __init__(self, request: ServeRequest, store: Store, clock: Clock, layout: Layout) -> None:
        self.request, self.store, self.clock, self.layout = request, store, clock, layout
        self.chargers = {each.id: each for each in store.load(Charger)}
        self.clients: dict[str, SmartChargingClient] = {}
        """Of the chargers that are connected."""
        self.cards = Cards(request, store, lambda: local_date(clock.now(), layout.zone))
        self.meters = {site: Meter(site, store) for site in layout.sites}
        self.undecided, self.unbalanced = set(layout.sites), set[str]()
        """The sites that want a new decision, and those whose profiles may no longer be what they should."""
        self.metered, self.has_readings = set[str](), asyncio.Event()
        """The sites with a reading that load management has not seen."""
        self.turn = asyncio.Lock()
        """Work that is not urgent passes it singly, so that chargers get their replies in between."""
        self.overbooked_since: dict[str, float] = {}
        """The sites whose profiles may add up to more than a limit, by the monotonic clock."""
        self._refusals: dict[str, asyncio.TimerHandle] = {}
        self.revision = 0
        """Rises when a charger comes, goes, or changes its place or rating."""
        self.alerts: dict[str, list[str]] = {}
        """By whoever raised them, and will clear them."""
        self.counts = Counter[str]()
        self.month_revisions = Counter[Span]()
        """Each rises when a session that ended in that month changes."""
        for session in store.load(Session, "ended IS NULL"):
            self.chargers[session.charger].sessions[session.connector] = session
        self._describe_chargers()
        if store.may_be_behind:
            self._distrust_chargers()
        store.mark_as_current()

    async def wait_for_a_turn(self) -> None:
        async with self.turn:
            await asyncio.sleep(0)

    def site_of(self, charger: Charger) -> str:
        """Blank if it is not known."""
        sites = self.layout.sites
        return sites[0] if len(sites) == 1 else charger.site if charger.site in self.meters else ""

    def touch(self, charger: Charger) -> None:
        self.undecided.add(site := self.site_of(charger))
        self.unbalanced.add(site)
        if troubles := _holding_troubles(charger):
            self.alerts[f"holding {charger.id}"] = troubles
        else:
            self.alerts.pop(f"holding {charger.id}", None)

    def turned_away(self, name: str, why: str) -> None:
        """It is an alert until that charger gets in, or has given up. Known chargers go before strangers."""
        if name in self._refusals:
            self._refusals[name].cancel()
        elif name not in self.chargers and len(self._refusals) >= _MOST_REFUSALS:
            return
        self.alerts[f"refused {shown(name, 60)}"] = [f"The charger '{shown(name, 60)}' is turned away: {why}"]
        self._refusals[name] = asyncio.get_running_loop().call_later(_REFUSAL_SECONDS, self.let_in, name)

    def let_in(self, name: str) -> None:
        if name in self._refusals:
            self._refusals.pop(name).cancel()
            self.alerts.pop(f"refused {shown(name, 60)}", None)

    def rewire(self) -> None:
        self.revision += 1

    def revise_month_of(self, session: Session) -> None:
        if session.ended is not None:
            self.month_revisions[month_around(session.ended, self.layout.zone)] += 1

    def running(self) -> list[Session]:
        return [session for charger in self.chargers.values() for session in charger.sessions.values()]

    def add(self, charger: Charger) -> Charger:
        self.store.save(charger)
        self.store.guard(self.chargers)[charger.id] = charger
        self.rewire()
        return charger

    def rate(self, charger: Charger, **ratings: object) -> None:
        """If its amperes now mean another power, nothing is known to hold it."""
        if any(getattr(charger, name) != ratings.get(name, getattr(charger, name)) for name in ("phases", "max_kw")):
            ratings |= {"fallback_kw": None, "lease_until": 0}
        self.store.change(charger, **ratings)
        if "fallback_kw" in ratings and (client := self.clients.get(charger.id)) is not None:
            charger.accepted_fallback_kw = 0.0
            client.connection.end()
        self.rewire()

    def connect(self, charger: Charger, connection: Connection) -> SmartChargingClient:
        """A new connection ends the one before."""
        if (old := self.clients.get(charger.id)) is not None:
            old.close()

        sockets, charger.heard_at = charger.sockets, self.clock.now()

        def on_done(*, changed: bool) -> None:
            nonlocal sockets
            if changed:
                self.touch(charger)
            if charger.sockets != sockets:  # it has said how many it has
                sockets = charger.sockets
                self.rewire()
            self.unbalanced.add(self.site_of(charger))

        volts = self.layout.grid.place_of(charger.id, 1, self.site_of(charger)).wiring.volts
        volts = self.request.volts if math.isnan(volts) else volts
        parts = self.request, self.store, self.clock, self.counts
        self.clients[charger.id] = client = SmartChargingClient(charger, volts, connection, *parts, on_done)
        return client

    def disconnect(self, client: SmartChargingClient) -> None:
        if self.clients.get(client.charger.id) is client:
            del self.clients[client.charger.id]
            client.charger.watched_until = 0
            self.touch(client.charger)

    def state_needs(self, session: Session, **needs: object) -> None:
        if "need_kwh" in needs:
            needs = {"need_from_kwh": session.energy_kwh, "need_unit": "kWh"} | needs
        self.store.change(session, **needs)
        session.asked_at = self.clock.now()
        self.touch(self.chargers[session.charger])

    def _describe_chargers(self) -> None:
        """What the sites say of a charger goes before what was stored."""
        grid, request = self.layout.grid, self.request
        for name, circuit in grid.circuits.items():
            if circuit.sockets:
                charger = self.chargers.get(name) or self.add(
                    Charger(name, "", request.charger_kw, request.phases or 3)
                )
                stated = {"max_kw": circuit.rating_kw, "phases": circuit.phases}
                known = {key: type(getattr(charger, key))(each) for key, each in stated.items() if not math.isnan(each)}
                self.rate(charger, site=circuit.site, sockets=max(circuit.sockets, *charger.sessions, 1), **known)

    def _distrust_chargers(self) -> None:
        """After a restore, profiles may be in force that the database never heard of."""
        with self.store.writing():
            for charger in self.chargers.values():
                unsure_until = lease_end(self.request, self.clock.now())
                self.store.change(charger, fallback_kw=None, lease_until=0, unsure_until=unsure_until)


def _holding_troubles(charger: Charger) -> list[str]:
    found, name = [], charger.id
    if charger.way in WAYS and WAYS[charger.way].form == Form.NONE:
        found.append(
            f"{name} takes no default, so if the server stops its cars keep their limits and a new one has none. "
            "Set a limit in the charger's own settings."
            if charger.way == charger.proven_way
            else f"A charger that refuses its profiles counts with its rating: {name}. "
            "Turn its smart charging on, or plug a car in, so that a profile for that car can be tried."
        )
    if any(charger.connectors[number].power_kw for number in charger.unheld):
        found.append(
            f"{name} charges without a transaction, so that socket counts with its rating, and its energy is not "
            "stored. Turn its free mode off, or give that mode a card id."
        )
    return found
