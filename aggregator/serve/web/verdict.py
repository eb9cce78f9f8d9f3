"""What a driver is told of their car, and in which colour. What was measured goes before what is planned."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from ...control.estimate import NOTHING_KW
from ...control.explain import WORTH_TELLING_KWH
from ...controller import Reason
from ..clock import QUARTER
from ..limits import OutsideLimit
from ..models import REACTION_SECONDS, CarPlan, Charger, Session
from ..planner.messages import Prospect
from ..server import Server
from .language import Language

_SILENT_SECONDS = 2 * QUARTER


class Tone(StrEnum):
    GOOD = "good"
    """Only for a stated need that is met, or that the controller will meet in time."""
    OPEN = "open"
    BAD = "bad"


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    advice: str = ""


@dataclass(frozen=True)
class Facts:
    """Energies are counted from when the need was stated; without one, from plugging in."""

    now: int
    km_per_kwh: float
    charged_kwh: float = 0.0
    need_kwh: float | None = None
    unit: str = "km"
    plan: CarPlan | None = None
    """None until one has been made for what the driver asks now."""
    prospect: Prospect | None = None
    limit: OutsideLimit | None = None
    may_charge: bool = True
    is_observed: bool = False
    is_offline: bool = False
    is_faulted: bool = False
    is_unsteered: bool = False
    is_silent: bool = False
    """It should be charging, and its meter has long said nothing."""
    is_idle: bool = False
    """It draws nothing of what it is offered."""
    is_withheld: bool = False
    """Its charger says that the pause is its own."""


def facts_of(server: Server, session: Session, km_per_kwh: float) -> Facts:
    state, loop = server.state, server.control_loop
    now, charger, client = state.clock.now(), state.chargers[session.charger], state.clients.get(session.charger)
    plan, prospect = session.plan if loop.has_answered(session) else None, loop.prospect_of(session)
    from_kwh = 0.0 if session.need_kwh is None else session.need_from_kwh
    is_resting = plan is not None and plan.reason in (Reason.FULL, Reason.PROBED) and session.lacks_kwh != 0
    reads_nothing = session.power_kw is not None and session.power_kw <= NOTHING_KW
    heard_at, is_uncontrolled = max(session.read_at, session.power_at), client is not None and bool(client.trouble)
    return Facts(
        now,
        km_per_kwh,
        charged_kwh=max(session.energy_kwh - from_kwh, 0.0),
        need_kwh=None if session.need_kwh is None else session.need_kwh - from_kwh,
        unit="km" if session.need_kwh is None else session.need_unit,
        plan=plan,
        prospect=prospect and prospect._replace(assured_kwh=prospect.assured_kwh - from_kwh),
        limit=server.wiring.limits.lowest(state.site_of(charger)),
        may_charge=state.cards.may_charge(session.card),
        is_observed=state.request.observe,
        is_offline=client is None,
        is_faulted=bool(charger.faults.get(0) or charger.faults.get(session.connector)),
        is_unsteered=is_uncontrolled or (session.plan is not None and session.plan.reason == Reason.UNCONTROLLED),
        is_silent=now - heard_at > _SILENT_SECONDS and _is_offered(charger, session, now - _SILENT_SECONDS, now),
        is_idle=reads_nothing
        and (
            session.is_full
            or is_resting
            or _is_offered(charger, session, session.power_since - REACTION_SECONDS, session.power_at)
        ),
        is_withheld=charger.connectors[session.connector].says_withheld,
    )


def _is_offered(charger: Charger, session: Session, since: int, until: int) -> bool:
    return session.changed_at <= since and all(charger.offer_kw(session, moment) for moment in (since, until))


def obstacle(facts: Facts, language: Language) -> Verdict | None:
    """What keeps us from steering the car, so that *Charge now* would do nothing."""
    _ = language.gettext
    if not facts.may_charge:
        return Verdict(Tone.BAD, _("This card may not charge here."), _("Ask your operator."))
    if facts.is_faulted:
        advice = _("Unplug and plug in again, or take another charger. Tell your operator if it lasts.")
        return Verdict(Tone.BAD, _("Your charger reports a fault."), advice)
    unknown = _("It may charge slowly or not at all. Look at your car, or take another charger.")
    if facts.is_offline:
        return Verdict(Tone.BAD, _("Your charger is offline."), unknown)
    if facts.is_observed:
        return Verdict(Tone.OPEN, _("Smart charging is only being tried out here, and does not steer your car."))
    if facts.is_unsteered:
        return Verdict(Tone.BAD, _("Your charger cannot be steered just now."), unknown)
    return None


def verdict(facts: Facts, language: Language) -> Verdict:
    _, plan = language.gettext, facts.plan
    if facts.need_kwh is not None and facts.charged_kwh >= facts.need_kwh - WORTH_TELLING_KWH:
        return Verdict(Tone.GOOD, _("Ready: your car has what you asked for."))
    if found := obstacle(facts, language) or _standstill(facts, language):
        return found
    if plan is None:
        return Verdict(Tone.OPEN, _("Working it out…"))
    found = _outlook(facts, plan, language)
    if facts.limit is None:
        return found
    if facts.limit.ends is None:
        limited = _("The grid operator or the site limits all cars here for now.")
    else:
        until = language.when(facts.limit.ends)
        limited = _("The grid operator or the site limits all cars here until {time}.", time=until)
    return found._replace(advice=f"{found.advice} {limited}".strip())


def _standstill(facts: Facts, language: Language) -> Verdict | None:
    _ = language.gettext
    if facts.is_silent:
        advice = _("Look at your car to see whether it charges.")
        return Verdict(Tone.BAD, _("Your charger has stopped sending readings."), advice)
    if not facts.is_idle:
        return None
    if facts.is_withheld:
        advice = _("Unplug and plug in again, or take another charger. Tell your operator if it lasts.")
        return Verdict(Tone.BAD, _("Your charger is holding the power back."), advice)
    advice = _("If its battery is not full, check the cable, and the car's own charging limit and timer.")
    if facts.need_kwh is not None:
        got, need = _amounts(facts, language, facts.charged_kwh, facts.need_kwh)
        stopped = _("Your car takes no power, at {got} of your {need} {unit}.", got=got, need=need, unit=facts.unit)
        return Verdict(Tone.BAD, stopped, advice)
    has_charged = facts.charged_kwh > WORTH_TELLING_KWH
    return Verdict(Tone.OPEN if has_charged else Tone.BAD, _("Your car takes no power."), advice)


def _outlook(facts: Facts, plan: CarPlan, language: Language) -> Verdict:
    _, when, prospect, doing = language.gettext, language.when, facts.prospect, _doing(facts, plan, language)
    if prospect is None:
        return Verdict(Tone.OPEN, _("No time can be promised just now; {doing}.", doing=doing))
    if plan.departure is None:
        ask = _("Say when you leave, and see what you can count on.")
        return Verdict(Tone.OPEN, _("No time is set; {doing}.", doing=doing), ask)
    time, is_past = when(plan.departure), plan.departure <= facts.now
    if facts.need_kwh is None:
        if is_past:
            return Verdict(Tone.OPEN, _("Your time, {time}, has passed; {doing}.", time=time, doing=doing))
        got, likely = _amounts(facts, language, prospect.assured_kwh, facts.charged_kwh + plan.expected_kwh)
        values = {"unit": facts.unit, "time": time, "doing": doing}
        if prospect.assured_kwh <= facts.charged_kwh + WORTH_TELLING_KWH < facts.charged_kwh + plan.expected_kwh:
            ask = _("Other cars share the power, so it may be much less. Say what you need, to be sure of it.")
            return Verdict(Tone.OPEN, _("Perhaps {got} {unit} by {time}; {doing}.", got=likely, **values), ask)
        ask = _("Less if your battery is full sooner. Say what you need, to be sure of it.")
        return Verdict(Tone.OPEN, _("At least {got} {unit} by {time}; {doing}.", got=got, **values), ask)
    if not is_past and prospect.assured_kwh >= facts.need_kwh - WORTH_TELLING_KWH:
        return Verdict(Tone.GOOD, _("Ready by {time}; {doing}.", time=time, doing=doing))
    if prospect.complete_at is None:
        rest = _("There is no telling yet when you will have all of it.")
    else:
        rest = _("All of it by about {time}, if you stay.", time=when(prospect.complete_at))
    if is_past:
        return Verdict(Tone.BAD, _("Your time, {time}, has passed; {doing}.", time=time, doing=doing), rest)
    got, need = _amounts(facts, language, prospect.assured_kwh, facts.need_kwh)
    values = {"got": got, "need": need, "unit": facts.unit, "time": time, "doing": doing}
    return Verdict(Tone.BAD, _("About {got} of your {need} {unit} by {time}; {doing}.", **values), rest)


def _doing(facts: Facts, plan: CarPlan, language: Language) -> str:
    _ = language.gettext
    if plan.reason == Reason.PROMISED:
        return _("waiting, since the power is promised to other cars")
    if plan.begins is None:
        return _("waiting for power to be free")
    if plan.begins <= facts.now:
        return _("charging now")
    return _("charging from {time}", time=language.when(plan.begins))


def _amounts(facts: Facts, language: Language, *energies_kwh: float) -> list[str]:
    if facts.unit == "km":
        return [language.number(each * facts.km_per_kwh, "#,##0") for each in energies_kwh]
    return [language.number(each, "#,##0.#") for each in energies_kwh]
