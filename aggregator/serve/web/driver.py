"""The driver's page. Its link is the key to one card, and to nothing else."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from pydantic import ValidationError

from ...domain.fleet import DEFAULTS
from ..access import digest
from ..clock import month_around
from ..models import MAX_SESSION_KWH, Card, Session
from ..server import Server
from ..state import ServerState
from ..store import StoreError
from . import wishes
from .actions import Given
from .language import Language, preferred
from .pages import page
from .verdict import Facts, Verdict, facts_of, obstacle, verdict

router = APIRouter(prefix="/d/{key}", include_in_schema=False)
_Form = TypeVar("_Form", bound=Given)


class Visit(NamedTuple):
    """A request of one driver's."""

    request: Request
    server: Server
    card: Card
    home: str
    language: Language

    @property
    def km_per_kwh(self) -> float:
        """At the charger's meter."""
        kwh_per_km = self.server.state.layout.kwh_per_km.get(self.card.id.casefold(), DEFAULTS["kwh_per_km"])
        return DEFAULTS["efficiency"] / kwh_per_km


class Car(NamedTuple):
    session: Session
    facts: Facts
    verdict: Verdict
    usual_departure: int | None
    fields: dict[str, str]


class RefusedError(Exception):
    def __init__(self, status: int, why: str) -> None:
        self.status, self.why = status, why


def _visit_to(request: Request, key: str) -> Visit | None:
    server, wanted = request.app.state.server, digest(key)
    card = next((each for each in server.state.cards.values() if each.link_hash == wanted), None)
    return card and Visit(request, server, card, f"/d/{key}", _language(request))


async def _visit(request: Request, key: str) -> Visit:
    if (visit := _visit_to(request, key)) is None:
        raise HTTPException(404, _not_valid(_language(request).gettext))
    return visit


def _language(request: Request) -> Language:
    state = request.app.state.server.state
    return Language(preferred(request.headers.get("accept-language", "")), state.clock.now(), state.layout.zone)


def _not_valid(_: Callable[[str], str]) -> str:
    return _("This link is not valid, or no longer. Ask your operator for a new one.")


def error_page(request: Request, status: int) -> Response:
    """For anything that goes wrong under a link. Where the link itself holds, it leads back."""
    visit, language = _visit_to(request, request.url.path.split("/")[2]), _language(request)
    _ = language.gettext
    text, home = (_("That did not work."), visit.home) if visit else (_not_valid(_), "")
    return page(request, "driver_error.html", status, _=_, language=language, text=text, home=home)


Visiting = Annotated[Visit, Depends(_visit)]


@router.get("")
@router.get("/now")  # a page that shows a refusal stays at its form's address, and keeps itself current from there
@router.get("/week")
async def own_page(visit: Visiting) -> Response:
    return _page(visit)


@router.get("/manifest.webmanifest")
async def manifest(visit: Visiting) -> Response:
    icons = [{"src": f"/static/icon-{px}.png", "sizes": f"{px}x{px}", "type": "image/png"} for px in (192, 512)]
    described = {"name": visit.language.gettext("Your car"), "lang": visit.language.code, "icons": icons}
    described |= {"start_url": visit.home, "scope": visit.home, "display": "standalone", "theme_color": "#0072b2"}
    return JSONResponse(described, media_type="application/manifest+json")


@router.post("/now")
@router.post("/week")
async def save(visit: Visiting) -> Response:
    form = {name: str(value) for name, value in (await visit.request.form()).items()}
    try:
        if visit.request.url.path.endswith("/week"):
            given = _read(visit, wishes.EveryTime, form)
            wishes.change_week(visit.server.state, visit.card, given, wishes.changed_fields(form))
        else:
            _save_this_time(visit, form)
    except RefusedError as refused:
        return _page(visit, refused, form)
    except StoreError:
        why = visit.language.gettext("That could not be stored. Try again, or tell your operator.")
        return _page(visit, RefusedError(503, why), form)
    return RedirectResponse(visit.home, 303)


def _save_this_time(visit: Visit, form: dict[str, str]) -> None:
    state, given, _ = visit.server.state, _read(visit, wishes.ThisTime, form), visit.language.gettext
    car = next((each for each in _cars(visit) if each.session.id == given.session), None)
    if car is None:
        raise RefusedError(404, _("Your car is no longer plugged in."))
    if given.charge_now and (found := obstacle(car.facts, visit.language)):
        raise RefusedError(409, _("Charging cannot be started from here.") + f" {found.headline}")
    if given.usual and car.usual_departure is not None:
        state.state_needs(car.session, departure=car.usual_departure)
    elif given.usual and car.session.departure is None:
        raise RefusedError(409, _("That time no longer applies. Please set one."))
    wishes.change_this_time(state, car.session, given, wishes.changed_fields(form), visit.km_per_kwh)


def _read(visit: Visit, kind: type[_Form], form: dict[str, str]) -> _Form:
    try:
        return kind.model_validate({name: value for name, value in form.items() if not name.startswith("was_")})
    except ValidationError:
        most = MAX_SESSION_KWH if kind is wishes.ThisTime else wishes.MOST_AT_ONCE_KWH
        why = visit.language.gettext(
            "Nothing was saved. Give times like 07:30, and amounts from 0 to {most}.", most=most
        )
        raise RefusedError(422, why) from None


def _cars(visit: Visit) -> list[Car]:
    server, cars = visit.server, []
    for session in wishes.sessions_of(server.state, visit.card):
        facts = facts_of(server, session, visit.km_per_kwh)
        usual = facts.prospect.usual_departure if facts.prospect else None
        fields = wishes.shown_this_time(server.state, session, visit.km_per_kwh)
        is_ahead = usual is not None and usual > facts.now
        cars.append(Car(session, facts, verdict(facts, visit.language), usual if is_ahead else None, fields))
    return cars


def _page(visit: Visit, refused: RefusedError | None = None, typed: dict[str, str] | None = None) -> Response:
    server, language = visit.server, visit.language
    count, energy_kwh, saved = _month(server.state, visit.card, month_around(language.now, language.zone)[0])
    return page(
        visit.request,
        "driver.html",
        refused.status if refused else 200,
        {"Vary": "Accept-Language", "Content-Language": language.code},
        _=language.gettext,
        language=language,
        home=visit.home,
        card=visit.card,
        cars=_cars(visit),
        week=wishes.shown_week(visit.card),
        days=dict(zip(wishes.DAYS, language.weekdays, strict=True)),
        refusal=refused.why if refused else "",
        typed=typed or {},
        month={"sessions": count, "energy_kwh": energy_kwh, "saved": saved},
        currency=server.background.month.currency if server.background.month else "",
    )


def _month(state: ServerState, card: Card, since: int) -> tuple[int, float, float]:
    ((count, energy_kwh, saved),) = state.store.rows(
        "SELECT count(cost), total(energy_kwh), total(arrival_cost - cost) FROM sessions "
        "WHERE card = ? AND ended >= ? AND cost IS NOT NULL AND doubt = ''",
        *(card.id, since),
    )
    return count, energy_kwh, saved
