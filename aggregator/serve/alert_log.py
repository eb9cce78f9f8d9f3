"""Alerts from their beginning to their end. They are kept in memory too, since a full disk is one of them."""

from __future__ import annotations

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass

from ..errors import listed
from .alerts import Alert, Severity, gravest_first, in_lines, in_parts
from .limits import OutsideLimits
from .state import ServerState
from .store import StoreError

log = logging.getLogger("evagg")
_PATIENCE = {"offline": 30, "fallback": 30, "shortfall": 30, "meter": 10, "silent": 30, "excess": 90}
"""For how many looks a cause must last, so that a reboot or a passing plan wakes nobody."""
_USUAL_LOOKS, _CRITICAL_LOOKS, _FIRST_LOOKS = 5, 2, 60
_LEVELS = {Severity.CRITICAL: logging.ERROR, Severity.WARNING: logging.WARNING, Severity.INFO: logging.INFO}
_MOST_ENDED = 5000


@dataclass(eq=False)
class Episode:
    id: int
    alert: Alert
    began: int
    ended: int | None = None
    acknowledged: int | None = None
    last_event: int = 0
    """Beginnings and ends are numbered, so that each notifier knows how far it has told."""


class AlertLog:
    def __init__(self, state: ServerState, limits: OutsideLimits) -> None:
        self._state, self._limits, self._looks = state, limits, 0
        query = """SELECT id, kind, severity, cause, cure, subject, charger, began, ended, acknowledged, last_event
            FROM alerts ORDER BY id"""
        rows = state.store.rows(query)
        self.episodes = [Episode(row[0], Alert(row[1], Severity(row[2]), *row[3:7]), *row[7:]) for row in rows]
        self.open = {each.alert.key: each for each in self.episodes if each.ended is None}
        self.last_event = max((each.last_event for each in self.episodes), default=0)
        self._inherited = set(self.open)
        """From before a restart, and not seen since."""
        self._differing: dict[tuple[str, str, str], int] = {}
        """For how many looks each has been there without being open, or the reverse."""
        self._unstored: dict[Episode, None] = {}

    def attention(self) -> list[str]:
        """As of this moment. What has been acknowledged comes last."""
        found = [self._with_cards(each) for part in in_parts(self._state, self._limits) for each in part]
        unseen = self._inherited - {each.key for each in found}
        found += [self.open[key].alert for key in unseen if self._may_last(self.open[key].alert)]
        found = gravest_first(each for each in found if each.severity != Severity.INFO)
        known = {key for key, each in self.open.items() if each.acknowledged is not None}
        acknowledged = in_lines(each for each in found if each.key in known)
        return in_lines(each for each in found if each.key not in known) + [
            f"Acknowledged: {each}" for each in acknowledged
        ]

    def acknowledge(self, episodes: list[Episode]) -> None:
        store, now = self._state.store, self._state.clock.now()
        with store.writing():
            for each in episodes:
                store.guard(vars(each))["acknowledged"] = each.acknowledged or now
                self._write(each)

    async def look(self) -> None:
        alerts: list[Alert] = []
        for part in in_parts(self._state, self._limits):
            alerts += part
            await asyncio.sleep(0)  # chargers get their replies in between
        found, now = {each.key: each for each in gravest_first(alerts)}, self._state.clock.now()
        self._looks += 1
        self._inherited -= found.keys()
        for key in found.keys() & self.open.keys():
            self.open[key].alert = found[key]
        differing = [key for key in (*found, *self.open) if (key in found) != (key in self.open)]
        self._differing, begun = {key: self._differing.get(key, 0) + 1 for key in differing}, []
        for key, looks in list(self._differing.items()):
            if key in found and looks >= _patience(found[key]):
                self.open[key] = Episode(self.episodes[-1].id + 1 if self.episodes else 1, found[key], now)
                self.episodes.append(self.open[key])
                self._happened(self.open[key])
                begun.append(found[key])
            elif key not in found and looks >= _USUAL_LOOKS and not self._waits(key):
                self.open[key].ended = now
                self._inherited.discard(key)
                self._happened(self.open.pop(key))
        for severity, level in _LEVELS.items():
            for line in in_lines(each for each in begun if each.severity == severity):
                log.log(level, line)
        self._store()

    def _with_cards(self, alert: Alert) -> Alert:
        """No id is stored, logged or sent to a phone, since it could not be taken back there."""
        if alert.kind != "cards":
            return alert
        return alert._replace(cause=f"{alert.cause[:-1]}: {listed(each.id for each in self._state.cards.waiting)}.")

    def _waits(self, key: tuple[str, str, str]) -> bool:
        """After a restart, it takes a while to learn again what is wrong."""
        return key in self._inherited and (self._looks < _FIRST_LOOKS or self._may_last(self.open[key].alert))

    def _may_last(self, alert: Alert) -> bool:
        """A charger reports a fault once, so it stands until that connector says otherwise."""
        charger = self._state.chargers.get(alert.charger)
        return alert.kind == "fault" and charger is not None and int(alert.subject) not in charger.faults

    def _happened(self, episode: Episode) -> None:
        episode.last_event = self.last_event = self.last_event + 1
        self._unstored[episode] = None
        del self._differing[episode.alert.key]

    def _store(self) -> None:
        store = self._state.store
        if not self._unstored:
            return
        forgotten = set([each for each in self.episodes if each.ended is not None][:-_MOST_ENDED])
        self.episodes = [each for each in self.episodes if each not in forgotten]
        with suppress(StoreError):
            with store.writing():
                for each in self._unstored:
                    self._write(each)
                for each in forgotten:
                    store.write("DELETE FROM alerts WHERE id = ?", each.id)
            self._unstored.clear()

    def _write(self, each: Episode) -> None:
        row = each.id, *each.alert, each.began, each.ended, each.acknowledged, each.last_event
        self._state.store.write(f"REPLACE INTO alerts VALUES ({', '.join('?' * len(row))})", *row)


def _patience(alert: Alert) -> int:
    return _PATIENCE.get(alert.kind, _USUAL_LOOKS if alert.severity == Severity.WARNING else _CRITICAL_LOOKS)
