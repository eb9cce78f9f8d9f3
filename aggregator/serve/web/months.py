"""Months and their statements: their API and their page. The application adds who may use them."""

from __future__ import annotations

import asyncio
from datetime import date, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Path, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from ...clock import instant, local_date
from ..planner.savings import Month
from ..server import Server
from ..statement import NO_BILLING, Price, Statement, price_in, read_statement, set_price
from .actions import Given
from .pages import Paged, Served, page
from .workbook import MEDIA_TYPE, workbook

api, pages = APIRouter(prefix="/api/months"), APIRouter(prefix="/months", include_in_schema=False)
MonthName = Annotated[str, Path(pattern="^2[0-9]{3}-(0[1-9]|1[0-2])$", description="Such as 2027-01.")]
_PATIENCE_SECONDS, _KEPT_SECONDS = 2, 10
_MOST_MONTHS = 120


class NewPrice(Given):
    basis: Literal["fixed", "cost"]
    per_kwh: float = Field(ge=0, le=10_000, description="The price; or by cost, what is added to it.")


@api.get("/{month}")
async def get_statement(server: Served, month: MonthName, card: str | None = None) -> Statement:
    """The month's figures, and the statement for all cards or for one. A session counts where it ended."""
    figures = await server.background.month_of(_span(server, month)[0])
    return await _statement(server, month, card, figures, slice(None))


@pages.get("/{month}/statement.xlsx")
@api.get("/{month}/statement.xlsx", response_class=Response, responses={200: {"content": {MEDIA_TYPE: {}}}})
async def download_statement(server: Served, month: MonthName, card: str | None = None) -> Response:
    statement = await get_statement(server, month, card)
    content = await asyncio.to_thread(workbook, statement, _title(server, month, card), server.state.layout.zone)
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="statement-{month}.xlsx"'}, MEDIA_TYPE)


@api.post("/{month}/price", status_code=204)
async def post_price(server: Served, month: MonthName, price: NewPrice) -> None:
    """What drivers pay from that month on, until a month that has a price of its own."""
    set_price(server.state.store, month, Price(price.basis, price.per_kwh))


@pages.post("/{month}/price")
async def price_from_the_page(server: Served, month: MonthName, price: Annotated[NewPrice, Form()]) -> Response:
    await post_price(server, month, price)
    return RedirectResponse(f"/months/{month}", 303)


@pages.get("")
async def this_month(request: Request, server: Served, paging: Paged, card: str | None = None) -> Response:
    return await month_page(request, server, paging, _months(server)[0], card)


@pages.get("/{month}")
async def month_page(
    request: Request, server: Served, paging: Paged, month: MonthName, card: str | None = None
) -> Response:
    shared = {"month": month, "title": _title(server, month, card), "months": _months(server), "card": card}
    countings: dict[str, asyncio.Task[Month | None]] = request.app.state.countings
    if month not in countings:
        countings[month] = asyncio.create_task(server.background.month_of(_span(server, month)[0]))
        later = asyncio.get_running_loop().call_later
        countings[month].add_done_callback(lambda _: later(_KEPT_SECONDS, countings.pop, month, None))
    done, _ = await asyncio.wait([countings[month]], timeout=_PATIENCE_SECONDS)
    if not done:  # a large month takes a while the first time, and the page asks again
        return page(request, "month.html", 200, {"Refresh": "1"}, statement=None, **shared)
    countings.pop(month, None)
    statement = await _statement(server, month, card, done.pop().result(), paging.rows)
    return page(request, "month.html", statement=statement, paging=paging, no_billing=NO_BILLING, **shared)


async def _statement(server: Server, month: str, card: str | None, figures: Month | None, rows: slice) -> Statement:
    store, cards = server.state.store, server.state.cards
    card = cards[card].id if card and card in cards else card
    parts = _span(server, month), card, price_in(store, month), figures, rows
    return await asyncio.to_thread(read_statement, store.path, *parts)


def _span(server: Server, month: str) -> tuple[int, int]:
    first, zone = date.fromisoformat(f"{month}-01"), server.state.layout.zone
    return instant(first, zone), instant((first + timedelta(days=32)).replace(day=1), zone)


def _title(server: Server, month: str, card: str | None) -> str:
    title = f"{date.fromisoformat(f'{month}-01'):%B %Y}"
    if card is None:
        return title
    known = server.state.cards.get(card)
    return f"{title}: {(known and known.name) or card or 'no card'}"


def _months(server: Server) -> list[str]:
    """From this one back to that of the first session."""
    state, now = server.state, server.state.clock.now()
    earliest = state.store.rows("SELECT min(ended) FROM sessions")[0][0] or now
    first, last = (local_date(each, state.layout.zone) for each in (min(earliest, now), now))
    numbers = range(12 * last.year + last.month - 1, 12 * first.year + first.month - 2, -1)
    return [f"{each // 12}-{each % 12 + 1:02}" for each in numbers[:_MOST_MONTHS]]
