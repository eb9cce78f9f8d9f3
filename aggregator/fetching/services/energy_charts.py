"""Energy-Charts, by Fraunhofer ISE: most of Europe, without a key."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime

from ...clock import CENTRAL_EUROPE, instant
from ...errors import shown
from ...inputs import Reading
from ...inputs.prices.quotes import parse_unit
from ..client import Client
from ..service import PriceReply, Question, Service

URL = "https://api.energy-charts.info/price"


def _ask(question: Question, client: Client) -> Iterator[PriceReply]:
    for stretch in question.stretches():
        # A date would be on the zone's own clock, which need not be the market's. The end is included.
        start, end = (instant(day, CENTRAL_EUROPE) for day in stretch)
        reply = client.get(URL, {"bzn": question.zone, "start": _iso(start), "end": _iso(end - 60)})
        if reply.status == 404 and (b"no content" in reply.body.lower() or not reply.is_web_page):
            continue
        document = client.document(reply, "price")
        if all(price is None for price in document["price"]):
            continue
        licence = shown(document.get("license_info") or "none is stated", 1000)
        notes = [f"The licence of {question.zone}'s prices: {licence}"]
        if "CC BY" not in licence:
            notes.append("That is not an open licence. Check that it allows your use, above all a commercial one.")
        if document.get("deprecated"):
            notes.append("Energy-Charts says that this service will be withdrawn. Update evagg, or change --source.")
        has_unit = parse_unit(str(document.get("unit"))).to_per_kwh is not None
        if not has_unit:
            notes.append("Energy-Charts states no unit. Its prices were taken as EUR/MWh, as it documents.")
        reading = Reading(price_unit=None if has_unit else "EUR/MWh")
        yield PriceReply("Energy-Charts' reply", reply.body, reading, tuple(notes))


def _iso(moment: int) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%dT%H:%MZ}"


SERVICE = Service(
    "energy-charts", "Energy-Charts", "Source: Energy-Charts.info, Fraunhofer ISE. The licence differs by zone.", _ask
)
