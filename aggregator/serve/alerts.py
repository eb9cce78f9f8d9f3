"""What needs a person, the gravest first."""

from __future__ import annotations

from ..control.explain import WORTH_TELLING_KWH
from ..errors import listed
from .state import ServerState


def attention(state: ServerState) -> list[str]:
    found, names = [], dict[str, list[str]]()
    if fault := state.store.fault:
        found.append(
            f"The database cannot be written: {fault}. Chargers keep their messages, and cars charge at their "
            "fallbacks, until there is room on the disk."
        )
    for charger in state.chargers.values():
        client = state.clients.get(charger.id)
        counts = "its rating" if charger.fallback_kw is None else "its last profile, and then its fallback"
        troubles = [f"Fault {fault}: {{}}." for fault in charger.faults.values() if fault and fault.isalnum()]
        troubles += ["A fault: {}." for fault in charger.faults.values() if fault and not fault.isalnum()]
        if client is None or client.trouble:
            what = "is offline" if client is None else client.trouble
            troubles.append(f"A charger that {what} counts with {counts}: {{}}.")
        elif charger.fallback_kw == 0 and not client.is_busy:
            troubles.append("The least current does not fit for all. If the server stops, no car will charge at: {}.")
        for session in charger.sessions.values():
            if session.is_non_compliant:
                troubles.append("A charger that draws more than it is told counts with its rating: {}.")
            if session.plan is not None and session.plan.missing_kwh > WORTH_TELLING_KWH:
                troubles.append("A car cannot get all that it needs before it leaves, at: {}.")
        for trouble in dict.fromkeys(troubles):
            names.setdefault(trouble, []).append(charger.id)
    found += [text.format(listed(each, most=20)) for text, each in names.items()]
    for site, row in state.layout.rows.items():
        found += state.meters[site].alerts(state.layout.grid, row, state.clock.now())
    if waiting := state.cards.waiting:
        cure = "Let them in under Cards, or post `allowed` to /api/cards."
        found.append(
            f"These cards were turned away, and wait for consent: {listed(each.id for each in waiting)}. {cure}"
        )
    return list(dict.fromkeys([*found, *(alert for alerts in state.alerts.values() for alert in alerts)]))
