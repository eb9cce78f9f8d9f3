"""All that the server knows now, and who is told when it changes."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from ..errors import InputError
from .clock import Clock
from .meters import Meter
from .models import Card, Charger, Session
from .planner.messages import Layout
from .request import ServeRequest
from .store import Store

_MAX_CARDS_BYTES = 10_000_000


class ServerState:
    def __init__(self, request: ServeRequest, store: Store, clock: Clock, layout: Layout) -> None:
        self.request, self.store, self.clock, self.layout = request, store, clock, layout
        self.chargers = {each.id: each for each in store.load(Charger)}
        self.cards = {each.id: each for each in store.load(Card)}
        self.meters = {site: Meter(site, store) for site in layout.sites}
        self.changed = set(layout.sites)
        """The sites that want a new decision."""
        self.alerts: dict[str, list[str]] = {}
        """By whoever raised them, and will clear them."""
        self.counts = Counter[str]()
        self._listed_cards = None if request.cards is None else _read_cards(Path(request.cards))
        for session in store.load(Session, "ended IS NULL"):
            self.chargers[session.charger].sessions[session.connector] = session

    def site_of(self, charger: Charger) -> str:
        """Blank if it is not known."""
        sites = self.layout.sites
        return sites[0] if len(sites) == 1 else charger.site if charger.site in sites else ""

    def touch(self, charger: Charger) -> None:
        self.changed.add(self.site_of(charger))

    def may_charge(self, card: str) -> bool:
        return self._listed_cards is None or card.casefold() in self._listed_cards

    def running(self) -> list[Session]:
        return [session for charger in self.chargers.values() for session in charger.sessions.values()]

    def add(self, charger: Charger) -> Charger:
        self.store.save(charger)
        self.chargers[charger.id] = charger
        self.touch(charger)
        return charger

    def card(self, name: str) -> Card:
        if name not in self.cards:
            self.store.save(card := Card(name))
            self.cards[name] = card
        return self.cards[name]

    def wish(self, session: Session, **wishes: object) -> None:
        self.store.change(session, **wishes)
        self.touch(self.chargers[session.charger])


def _read_cards(path: Path) -> set[str]:
    try:
        if path.stat().st_size > _MAX_CARDS_BYTES:
            raise InputError(f"{path} is larger than the limit of {_MAX_CARDS_BYTES // 10**6} MB. Check --cards.")
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --cards.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it so, with one card on each line.") from None
    # A list that is misread locks its drivers out, so a spreadsheet's columns and quotes are refused.
    for number, line in enumerate(lines, 1):
        if not line.isprintable() or set(line) & set(',;"'):
            raise InputError(f"{path}, line {number}: {line[:40]!r} is not one card. Write one on each line, unquoted.")
    if not any(lines):
        raise InputError(f"{path} lists no card, so no car could charge. Add some, or leave out --cards.")
    return {line.casefold() for line in lines if line}
