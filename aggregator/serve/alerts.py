"""What needs a person now, the gravest first."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import NamedTuple

from ..control.explain import WORTH_TELLING_KWH
from ..errors import listed, shown
from .limits import OutsideLimits
from .measured import Excess, excesses, is_late, is_silent
from .meters import Meter
from .models import Charger
from .state import ServerState

log = logging.getLogger("evagg")


class Severity(StrEnum):
    CRITICAL = "critical"
    WARNING = "warning"
    INFO = "info"


class Alert(NamedTuple):
    kind: str
    severity: Severity
    cause: str
    cure: str
    subject: str = ""
    """What tells it from others of its kind, while the numbers in its cause change."""
    charger: str = ""
    """Its name follows the cause, so that many can be told in one line."""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.kind, self.subject, self.charger

    @property
    def rank(self) -> int:
        return _RANKS[self.severity]


_RANKS = {severity: rank for rank, severity in enumerate(Severity)}
_RAISED = {
    "overload": (Severity.CRITICAL, ""),
    "internal": (Severity.CRITICAL, ""),
    "dimming": (Severity.CRITICAL, ""),
    "limit": (Severity.INFO, "Nothing needs doing: cars charge more slowly until it is lifted."),
    "upstream": (Severity.WARNING, "Check the central system, and --upstream."),
    "dialling": (Severity.WARNING, "Check the central system, and --upstream."),
}
"""By the first word of a key of `ServerState.alerts`, with the cure of a text that has none."""
_CHARGERS_A_PART = 100
_NUMBERS = re.compile(r"(?<=\s)\d[\d,.:-]*")


def gravest_first(alerts: Iterable[Alert]) -> list[Alert]:
    return sorted(dict.fromkeys(alerts), key=lambda each: each.rank)


def in_parts(state: ServerState, limits: OutsideLimits) -> Iterator[list[Alert]]:
    """Each part takes about a millisecond to find, and the state may change between two."""
    if fault := state.store.fault:
        cure = "Chargers keep their messages, and cars charge at their fallbacks, until there is room on the disk."
        yield [Alert("database", Severity.CRITICAL, f"The database cannot be written: {fault}.", cure)]
    chargers = list(state.chargers.values())
    for first in range(0, len(chargers), _CHARGERS_A_PART):
        yield [alert for each in chargers[first : first + _CHARGERS_A_PART] for alert in _of_a_charger(state, each)]
    yield [alert for site in state.meters for alert in _of_meters(state, site)]
    yield [_excess(state, each) for each in excesses(state, limits)]
    if state.cards.waiting:
        cause = "Cards were turned away, and wait for consent."
        yield [Alert("cards", Severity.WARNING, cause, "Let them in under Cards, or post `allowed` to /api/cards.")]
    yield [_raised(key, text) for key, texts in state.alerts.items() for text in texts]


@contextmanager
def surviving(state: ServerState, what: str) -> Iterator[None]:
    """A fault of our own is an alert until the same work succeeds, and does not end the server."""
    try:
        yield
    except Exception as error:
        if f"internal {what}" not in state.alerts:
            log.exception(f"{what} failed.")
        state.alerts[f"internal {what}"] = [
            f"{what} failed ({type(error).__name__}). Report it, with the server's log."
        ]
    else:
        state.alerts.pop(f"internal {what}", None)


def in_lines(alerts: Iterable[Alert], *, with_cures: bool = True) -> list[str]:
    """One for all the chargers with the same trouble."""
    chargers: dict[tuple[str, str], dict[str, None]] = {}
    for alert in alerts:
        chargers.setdefault((alert.cause, alert.cure * with_cures), {}).update({alert.charger: None})
    return [
        f"{cause if '' in names else cause + ': ' + listed(names, most=20) + '.'} {cure}".strip()
        for (cause, cure), names in chargers.items()
    ]


def _raised(key: str, text: str) -> Alert:
    """Each text is a cause, and then a sentence with its cure."""
    kind, _, subject = key.lower().partition(" ")
    severity, usual = _RAISED.get(kind, (Severity.WARNING, "See the operator's page, and the server's log."))
    cause, stop, cure = text.rpartition(". ")
    cause, cure = (cause + ".", cure) if stop and kind != "limit" else (text, usual)
    if kind not in ("overload", "dimming", "limit", "notifier"):  # the others raise several, and some for each site
        subject = _NUMBERS.sub("", cause)
    return Alert(kind, severity, cause, cure, subject)


def _excess(state: ServerState, excess: Excess) -> Alert:
    who, drawn_kw, limit_kw = excess
    cause = f"{who} is over its limit by the latest readings: {drawn_kw:.1f} of {limit_kw:g} kW."
    cure = "If that outlasts the chargers' next readings, switch some off."
    cure = "Nothing is steered while the server only observes." if state.request.observe else cure
    return Alert("excess", Severity.CRITICAL, cause, cure, who)


def _of_a_charger(state: ServerState, charger: Charger) -> Iterator[Alert]:
    client, name, warning = state.clients.get(charger.id), charger.id, Severity.WARNING
    for connector, fault in charger.faults.items():
        if fault:
            cause, cure = f"Fault {fault}" if fault.isalnum() else "A fault", "Have the charger looked at."
            yield Alert("fault", Severity.CRITICAL, cause, cure, str(connector), name)
    counts = "its rating" if charger.fallback_kw is None else "its last profile, and then its fallback"
    if client is None:
        cause = f"A charger that is offline counts with {counts}"
        yield Alert("offline", warning, cause, "Check its power and its network.", charger=name)
    elif client.trouble:
        cause = f"A charger that {client.trouble} counts with {counts}"
        yield Alert("uncontrolled", warning, cause, "Check that its smart charging is turned on.", charger=name)
    elif charger.fallback_kw == 0 and not (client.is_busy or f"limit {state.site_of(charger)}" in state.alerts):
        cause = "The least current does not fit for all. If the server stops, no car will charge at"
        yield Alert("fallback", warning, cause, "Check the limits, and the building's highest load.", charger=name)
    if client is not None and is_silent(state, charger):
        cause = "A charger is connected but silent, so what it draws is not known"
        yield Alert("silent", warning, cause, "Check that it sends meter values, or restart it.", charger=name)
    for session in charger.sessions.values():
        if session.is_non_compliant:
            cause = "A charger that draws more than it is told counts with its rating"
            yield Alert("overdrawing", warning, cause, "Check its own settings, and its firmware.", charger=name)
        if is_late(session, state.clock.now()):
            cause = "A car was not ready by its time, at"
            yield Alert("late", warning, cause, "Tell its driver, or let it charge now.", charger=name)
        elif session.plan is not None and session.plan.missing_kwh > WORTH_TELLING_KWH:
            cause = "A car cannot get all that it needs before it leaves, at"
            yield Alert("shortfall", warning, cause, "Tell its driver, or let another car wait.", charger=name)


def _of_meters(state: ServerState, site: str) -> Iterator[Alert]:
    own, now, grid, row = state.meters[site], state.clock.now(), state.layout.grid, state.layout.rows[site]
    has_a_file = grid.connections[row].load is not None
    if own.is_stale(now) or (has_a_file and not own.is_live):
        present, highest = own.loads(grid, row, now)
        if present is highest:
            yield _stale(own, highest.kw, is_unknown=own.is_unknown and not has_a_file)
    for name, meter in own.circuits.items():
        if meter.is_stale(now):
            yield _stale(meter, own.circuit_loads(now)[1][name].kw, is_unknown=meter.is_unknown)


def _stale(meter: Meter, highest_kw: float, *, is_unknown: bool) -> Alert:
    source = meter.described and meter.described.source
    where = f", at {source.address.server}," if source else ""
    effect = f"the building counts with its highest load, {highest_kw:.1f} kW"
    effect = "no car behind it charges until its first reading" if is_unknown else effect
    cause = f"The meter of '{shown(meter.name)}'{where} {meter.trouble or 'is silent'}, so {effect}."
    cure = (
        "Check the device and its units, with `evagg serve --check`." if source else "Post its readings to /api/meter."
    )
    return Alert("meter", Severity.WARNING, cause, cure, meter.name)
