"""Months and their statements: their API and their pages. The application adds who may use them."""

from __future__ import annotations

import asyncio
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Form, Path, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from ...clock import instant, local_date
from ..clock import Span, month_around
from ..server import Server
from ..statement import NO_BILLING, Price, Statement
from .actions import Given
from .pages import Paged, Served, page
from .workbook import MEDIA_TYPE, workbook

api, pages = APIRouter(prefix="/api/months"), APIRouter(prefix="/months", include_in_schema=False)
MonthName = Annotated[str, Path(pattern="^2[0-9]{3}-(0[1-9]|1[0-2])$", description="Such as 2027-01.")]
_MOST_MONTHS = 120


class NewPrice(Given):
    basis: Literal["fixed", "cost"]
    per_kwh: float = Field(ge=0, le=10_000, description="The price; or by cost, what is added to it.")


async def _spelt(server: Served, card: str | None = None) -> str | None:
    return server.state.cards[card].id if card and card in server.state.cards else card


Whose = Annotated[str | None, Depends(_spelt)]


@api.get("/{month}")
async def get_statement(server: Served, month: MonthName, card: Whose) -> Statement:
    """The month's figures, and the statement for all cards or for one. A session counts where it ended."""
    return await server.statements.statement(await server.statements.tally(_span(server, month)), card)


@pages.get("/{month}/statement.xlsx")
@api.get("/{month}/statement.xlsx", response_class=Response, responses={200: {"content": {MEDIA_TYPE: {}}}})
async def download_statement(server: Served, month: MonthName, card: Whose) -> Response:
    statement = await get_statement(server, month, card)
    content = await asyncio.to_thread(workbook, statement, _title(server, month, card), server.state.layout.zone)
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="statement-{month}.xlsx"'}, MEDIA_TYPE)


@api.post("/{month}/price", status_code=204)
async def post_price(server: Served, month: MonthName, price: NewPrice) -> None:
    """What drivers pay from that month on, until a month that has a price of its own."""
    server.statements.set_price(_span(server, month), Price(price.basis, price.per_kwh))


@pages.post("/{month}/price")
async def price_from_the_page(server: Served, month: MonthName, price: Annotated[NewPrice, Form()]) -> Response:
    await post_price(server, month, price)
    return RedirectResponse(f"/months/{month}", 303)


@pages.get("")
async def listing(request: Request, server: Served, card: Whose) -> Response:
    months = [
        (each, _title(server, each, None), server.background.as_last_counted(_span(server, each)))
        for each in _months(server)
    ]
    return page(request, "months.html", months=months, card=card, whose=_name(server, card or ""))


@pages.get("/{month}")
async def month_page(request: Request, server: Served, paging: Paged, month: MonthName, card: Whose) -> Response:
    statements, span = server.statements, _span(server, month)
    shared = {"month": month, "title": _title(server, month, card), "card": card}
    if (tally := await statements.at_hand(span)) is None:
        return page(request, "month.html", 200, {"Refresh": "2"}, statement=None, **shared)
    return page(
        request,
        "month.html",
        statement=await statements.statement(tally, card, paging.rows),
        is_current=statements.is_current(tally),
        is_over=span[1] <= tally.counted_at,
        card_count=len(tally.cards),
        paging=paging,
        no_billing=NO_BILLING,
        **shared,
    )


def _span(server: Server, month: str) -> Span:
    zone = server.state.layout.zone
    return month_around(instant(date.fromisoformat(f"{month}-01"), zone), zone)


def _name(server: Server, card: str) -> str:
    known = server.state.cards.get(card)
    return (known and known.name) or card or "no card"


def _title(server: Server, month: str, card: str | None) -> str:
    title = f"{date.fromisoformat(f'{month}-01'):%B %Y}"
    return title if card is None else f"{title}: {_name(server, card)}"


def _months(server: Server) -> list[str]:
    """From this one back to that of the first session."""
    state, now = server.state, server.state.clock.now()
    earliest = state.store.rows("SELECT min(ended) FROM sessions")[0][0] or now
    first, last = (local_date(each, state.layout.zone) for each in (min(earliest, now), now))
    numbers = range(12 * last.year + last.month - 1, 12 * first.year + first.month - 2, -1)
    return [f"{each // 12}-{each % 12 + 1:02}" for each in numbers[:_MOST_MONTHS]]
