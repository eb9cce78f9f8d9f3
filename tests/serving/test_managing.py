"""Set-up, cards and statements, through the operator's forms and the API."""

import asyncio
import html
import io
import re
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from python_calamine import CalamineWorkbook

from evagg.serve import background
from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving.rig import TOKEN, ZONE, at, night_prices, serve, sites, stored, until
from serving.test_access import logged_in


class Desk:
    """A browser without scripts."""

    def __init__(self, rig, cookie):
        self.rig, self.headers = rig, cookie | {"Accept": "text/html"}

    async def open(self, path, **form):
        """The page that it ends on; with a form, after posting that."""
        method = "POST" if form else "GET"
        self.status, page, headers = await self.rig.http(method, path, form=form or None, headers=self.headers)
        return await self.open(headers["Location"]) if self.status == 303 else page


def found(pattern, page):
    return html.unescape(re.search(pattern, page)[1])


def total_on(page):
    return re.findall(r">([\d.]+)</td>", found(r'(?s)<tr class="total">(.*?)</tr>', page))


def fields_of(name, page):
    """What a browser would send."""
    form = re.search(rf'(?s)id="{name}".*?</form>', page)[0]
    chosen = re.findall(r'<select name="(\w+)"[^\n]*?value="(\w*)" selected', form)
    return dict(re.findall(r'<input [^>]*?name="(\w+)" value="(.*?)"', form) + chosen)


async def is_accepted(post, card):
    return (await post.call("Authorize", {"idTag": card}))["idTagInfo"]["status"] == "Accepted"


def test_sending_a_form_again_changes_no_password_and_no_link():
    async def scene(rig):
        desk, password, link = Desk(rig, await logged_in(rig)), 'id="password">(.*?)<', 'id="link" href="(.*?)"'
        first, again = [await desk.open("/chargers", id="a", is_new=True) for _ in range(2)]
        assert found(password, first) == found(password, again)
        mark = found('name="replaces" value="(.*?)"', first)
        new, again = [found(password, await desk.open("/chargers/a/password", replaces=mark)) for _ in range(2)]
        assert found(password, first) != new == again
        rig.posts.append(post := SimulatedChargePoint("a", "1.6", rig.clock.now))
        await post.connect(rig.url, new)
        assert new not in await Desk(rig, await logged_in(rig)).open("/chargers/a/password")

        await desk.open("/cards", id="a/b&c", is_new=True)
        form = {"id": "a/b&c", "name": "Typed", "then": "link", "replaces": ""}
        url, again = [found(link, await desk.open("/cards", **form)) for _ in range(2)]
        assert (url, stored("SELECT name FROM cards")) == (again, [("Typed",)])
        assert (await rig.http("GET", url.removeprefix(rig.url)))[0] == 200

    serve(scene)


def test_a_form_that_fails_says_why_and_keeps_what_was_typed():
    async def scene(rig):
        desk = Desk(rig, await logged_in(rig))
        await rig.post("/api/chargers", id="taken", site="yard")
        for name, words in [("Süd 1", "Its id: Use up to 48 of the letters"), ("taken", "There is a charger with")]:
            page = await desk.open("/chargers", id=name, site="depot", max_kw="7.4", phases=1, is_new=True)
            for kept in (words, f'value="{name}"', 'value="7.4"', '"depot" selected', '"1" selected', 'href="/"'):
                assert kept in page
        assert stored("SELECT id, site, max_kw FROM chargers") == [("taken", "yard", 22)]
        for path in ("/nowhere", "/card?id=x", "/chargers/x", "/months/2025-13", "/cards?page=x", "/site?site=x"):
            assert 'href="/"' in await desk.open(path)
            assert desk.status in (404, 422)

    serve(scene, sites=sites(yard=40, depot=400))


def test_a_card_charges_until_its_last_day_and_leaves_no_trace_when_removed(caplog):
    async def scene(rig):
        post, card = await rig.charger("a"), "Card-0451"
        assert not await is_accepted(post, card)
        assert [each["standing"] for each in (await rig.http("GET", "/api/cards"))[1]] == ["waits to be let in"]
        await until(lambda: stored("SELECT 1 FROM alerts WHERE kind = 'cards'"))
        await rig.post("/api/cards", id=card.upper(), name="Erika Invented", allowed=True, last_day="2025-03-10")
        post.plug_in(1, Visit(card, 60))
        await rig.run(30, step=15)
        assert (await rig.http("DELETE", f"/api/cards/{card}"))[0] == 409
        post.unplug(1)
        await rig.settle()
        for moment, is_valid in [("2025-03-10 23:59", True), ("2025-03-11 00:00", False)]:
            rig.clock.moment = at(moment)
            await rig.post("/api/cards", id=card, priority=1)
            assert await is_accepted(post, card) == is_valid
        await Desk(rig, await logged_in(rig)).open("/cards", id=card, last_day="")
        assert await is_accepted(post, card)
        assert "Erika" in await Desk(rig, await logged_in(rig)).open("/months/2025-03")
        assert (await rig.http("DELETE", f"/api/cards/{card.lower()}"))[0] == 204
        assert stored("SELECT card, energy_kwh FROM sessions") == [("", pytest.approx(5.5))]
        content = b"".join(file.read_bytes() for file in Path().glob("site.db*"))
        assert (b"Erika" in content, card.encode() in content) == (False, False)
        assert card not in repr(vars(rig.server.state.chargers["a"].messages)) + caplog.text
        assert card not in await rig.alerts() + await Desk(rig, await logged_in(rig)).open("/months/2025-03")

    serve(scene, accept_any_card=False)
    with closing(sqlite3.connect("site-snapshots.db")) as archive:
        snapshots = [zlib.decompress(each) for (each,) in archive.execute("SELECT snapshot FROM steps")]
    assert snapshots
    assert not any(b"0451" in each.partition(b'"vehicle"')[2][:60] for each in snapshots)
    explained = evagg_serve(database="site.db", timezone=ZONE, explain="2025-03-10T18:20")
    assert "A removed card, session 1, 11.04 kW" in explained


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_guest_is_started_once(version):
    class Startable(SimulatedChargePoint):
        async def answer(self, action, call):
            if action in ("RemoteStartTransaction", "RequestStartTransaction"):
                asked.append(
                    (call.get("connectorId") or call["evseId"], call.get("idTag") or call["idToken"]["idToken"])
                )
                return {"status": "Accepted" if len(asked) > 1 else "Rejected"}
            return await super().answer(action, call)

    async def scene(rig):
        post = await rig.charger("a", version, sockets=2, kind=Startable)
        await rig.settle()
        assert (await rig.http("POST", "/api/chargers/a/guest", {"connector": 2}))[0] == 409
        card = (await rig.post("/api/chargers/a/guest", connector=2))["card"]
        assert asked == 2 * [(2, card)]
        post.plug_in(2, Visit(card, 20))
        await rig.run(5)
        assert rig.allowed_kw()[1] > 4
        assert (await rig.http("POST", "/api/chargers/a/guest", {"connector": 2}))[0] == 409

    asked = []
    serve(scene, accept_any_card=False)


def test_a_statement_adds_up_alike_on_the_page_and_in_the_workbook():
    async def sheets(rig, query=""):
        request = Request(
            f"{rig.url}/api/months/2025-03/statement.xlsx{query}", None, {"Authorization": f"Bearer {TOKEN}"}
        )
        content = await asyncio.to_thread(lambda: build_opener(ProxyHandler({})).open(request).read())
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}

    async def scene(rig):
        post, desk = await rig.charger("a"), Desk(rig, await logged_in(rig))
        for number, (card, minutes) in enumerate([("007", 30), ("van", 60)], 1):
            await rig.post("/api/cards", id=card, name=f"=Süd<b>{card}")
            post.plug_in(1, Visit(card, 60))
            await rig.settle()
            await rig.post(f"/api/sessions/{number}", charge_now=True)
            await rig.run(minutes, step=15)
            post.unplug(1)
        await rig.settle()
        rig.clock.moment = at("2025-04-02 12:00")
        await rig.post("/api/months/2025-04/price", basis="fixed", per_kwh=9)
        # 5.5 and 11 kWh at 0.30, and a peak of 11 kW at 6
        by_cost = [["Sessions", 16.5, 4.95, 4.95], ["Peak charge", "", 66, 66], ["Total", 16.5, 70.95, 70.95]]
        assert (await sheets(rig))["Totals"][1:4] == by_cost
        assert (await sheets(rig, "?card=VAN"))["Totals"][3] == ["Total", 11, 47.3]
        page = await desk.open("/months/2025-03/price", basis="fixed", per_kwh=0.5)
        book = await sheets(rig)
        assert book["Totals"][3] == ["Total", 16.5, 70.95, 8.25]
        assert total_on(page) == ["16.500", "70.95", "8.25"]
        assert book["Sessions"][1][:2] == ["007", "=Süd<b>007"]
        assert book["Sessions"][1][6:11] == [1000, 1005.5, 5.5, 1.65, 2.75]
        for words in ("for 70.95 EUR", "no calibrated billing", "plain load management", "&lt;b&gt;van"):
            assert words in page
        assert "70.95 EUR" in found(r'(?s)href="/months/2025-03">(.*?)</tr>', await desk.open("/months"))

    async def under_another_tariff(rig):
        assert (await sheets(rig))["Totals"][3] == ["Total", 16.5, 70.95, 8.25]

    serve(scene, prices=night_prices(), peak_price=6)
    serve(under_another_tariff, at("2025-04-03 12:00"), prices=night_prices(), peak_price=60, fee=1)


async def a_stay(rig, post, card, minutes=30):
    """At 11 kW."""
    post.plug_in(1, Visit(card, 60))
    await rig.settle()
    await rig.post(f"/api/sessions/{rig.server.state.chargers[post.name].sessions[1].id}", charge_now=True)
    await rig.run(minutes, step=15)


async def its_end(rig, post):
    post.unplug(1)
    await rig.settle()


def test_a_peak_charge_is_shared_to_the_cent_and_a_session_in_doubt_is_in_no_amount():
    async def scene(rig):
        post = await rig.charger("a")
        for card in ("x", "y", "z", "leaps"):  # the first begins in February
            await a_stay(rig, post, card)
            post.register_kwh[1] += 500 * (card == "leaps")
            await its_end(rig, post)
        rig.clock.moment = at("2025-04-02 12:00")
        told = (await rig.http("GET", "/api/months/2025-03"))[1]
        assert (told["without_amount"], told["figures"]["doubtful_sessions"], told["session_count"]) == (1, 1, 4)
        assert [each["amount"] is None for each in told["sessions"]] == [False, False, False, True]
        assert told["figures"]["peak_cost"] == pytest.approx(11 * 10)
        assert [each["peak_share"] for each in told["cards"]] == [0, 36.67, 36.66, 36.67]
        paid = 110 + 13.75 * 0.3 + 2.75 * 0.05  # the last quarter-hour is a cheap one
        assert told["figures"]["cost"] == pytest.approx(paid)
        assert sum(each["to_pay"] for each in told["cards"]) == pytest.approx(told["totals"][-1]["amount"])
        assert told["totals"][-1]["amount"] == pytest.approx(paid, abs=0.015)  # three sessions are rounded
        page = await Desk(rig, await logged_in(rig)).open("/months/2025-03")
        assert "as their energy is in doubt: 1" in page
        assert "Settle them by hand" in page

    serve(scene, at("2025-02-28 23:45"), prices=night_prices(), peak_price=10)


def test_a_page_does_not_wait_for_a_large_month_and_says_when_it_is_behind(monkeypatch):
    monkeypatch.setattr(background, "_LARGE_MONTH", 0)

    async def scene(rig):
        post, desk = await rig.charger("a"), Desk(rig, await logged_in(rig))
        for words, total in [("is being counted.", "5.500"), ("is being counted anew", "11.000")]:
            await a_stay(rig, post, "van")
            await its_end(rig, post)
            with rig.planner_held_up():
                assert words in await desk.open("/months/2025-03")
            assert (await rig.http("GET", "/api/months/2025-03"))[1]["totals"][-1]["energy_kwh"] == float(total)
            page = await desk.open("/months/2025-03")
            assert ("being counted" in page, total_on(page)[0]) == (False, total)
        assert "against plain load management:" not in page

        async def is_compared():
            return "against plain load management: 0.00" in await desk.open("/months/2025-03")

        rig.clock.moment = at("2025-04-01 00:00")
        await until(is_compared)

    serve(scene, prices=night_prices())


def test_a_form_that_was_left_open_changes_only_what_was_edited():
    async def scene(rig):
        desk = Desk(rig, await logged_in(rig))
        await rig.post("/api/chargers", id="a", site="yard", max_kw=11, sockets=2, phases=1)
        await rig.post("/api/cards", id="van", name="Van", last_day="2025-12-31")
        charger, card = fields_of("change", await desk.open("/chargers/a")), await desk.open("/card?id=van")
        await rig.post("/api/chargers", id="a", sockets=3)
        await rig.post("/api/cards", id="van", priority=5)
        await desk.open("/chargers", **charger | {"max_kw": 7.4})
        await desk.open("/cards", **fields_of("card", card) | {"last_day": ""})
        assert stored("SELECT site, max_kw, sockets, phases FROM chargers") == [("yard", 7.4, 3, 1)]
        assert stored("SELECT name, priority, last_day FROM cards") == [("Van", 5, "")]
        await desk.open("/chargers/a/remove", sure="")
        assert "has been removed" in await desk.open("/chargers", **charger)

    serve(scene, sites=sites(yard=40, depot=400))


def test_an_error_under_a_drivers_link_is_in_their_language_and_leads_back(monkeypatch):
    async def scene(rig):
        home = (await rig.post("/api/links", id="van"))["url"].removeprefix(rig.url)
        phone = Desk(rig, {"Accept-Language": "de"})
        page = await phone.open("/d/wrong")
        assert (phone.status, "nicht mehr gültig" in page, 'lang="de"' in page) == (404, True, True)
        assert f'action="{home}"' in await phone.open(f"{home}/nowhere")
        monkeypatch.setattr("evagg.serve.web.driver._cars", None)
        assert "Das hat nicht geklappt" in await phone.open(home)
        assert phone.status == 500

    serve(scene)
