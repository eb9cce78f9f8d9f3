"""What a driver is told, as a table of situations; and their page against simulated chargers."""

import asyncio
import re
from dataclasses import replace
from html import unescape
from shutil import which
from string import Formatter
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po
from playwright.sync_api import expect, sync_playwright

from evagg.controller import Reason
from evagg.domain.fleet import next_ready_by
from evagg.serve.demo.charge_point import Visit
from evagg.serve.models import CarPlan
from evagg.serve.planner.messages import Prospect
from evagg.serve.web.language import CATALOGS, LANGUAGES, Language, preferred
from evagg.serve.web.verdict import Facts, verdict
from serving.apart import ZONE
from serving.rig import at, night_prices, serve, sites, stored, until

NOON, SIX, EIGHT = (at(f"2025-03-10 {hour}:00") for hour in (12, 18, 20))
PLAN = CarPlan(Reason.CHEAP, 11, NOON, SIX, SIX)
ON_COURSE = Facts(NOON, 6.0, charged_kwh=3, need_kwh=20, plan=PLAN, prospect=Prospect(20, SIX, None))
SITUATIONS = [
    ({}, "good", "Ready by 18:00; charging now."),
    ({"plan": PLAN._replace(begins=NOON + 3600)}, "good", "Ready by 18:00; charging from 13:00."),
    ({"charged_kwh": 20, "is_idle": True, "is_offline": True}, "good", "has what you asked for"),
    ({"is_faulted": True, "is_idle": True}, "bad", "reports a fault. Unplug"),
    ({"is_idle": True}, "bad", "takes no power, at 18 of your 120 km. If its battery is not full, check"),
    ({"is_idle": True, "unit": "kWh"}, "bad", "at 3 of your 20 kWh"),
    ({"is_idle": True, "is_withheld": True}, "bad", "holding the power back"),
    ({"is_idle": True, "need_kwh": None}, "open", "takes no power."),
    ({"is_idle": True, "need_kwh": None, "charged_kwh": 0}, "bad", "takes no power."),
    ({"is_offline": True}, "bad", "is offline"),
    ({"is_silent": True}, "bad", "stopped sending readings"),
    ({"is_unsteered": True}, "bad", "cannot be steered"),
    ({"may_charge": False}, "bad", "may not charge"),
    ({"is_observed": True}, "open", "only being tried out"),
    ({"plan": None}, "open", "Working it out"),
    ({"prospect": None}, "open", "No time can be promised"),
    ({"plan": PLAN._replace(departure=None)}, "open", "No time is set; charging now. Say when"),
    ({"need_kwh": None}, "open", "At least 120 km by 18:00"),
    (
        {"prospect": Prospect(12, EIGHT, None)},
        "bad",
        "About 72 of your 120 km by 18:00; charging now. All of it by about 20:00",
    ),
    (
        {"prospect": Prospect(3, None, None), "plan": CarPlan(Reason.PROMISED, departure=SIX)},
        "bad",
        "promised to other cars",
    ),
    ({"now": SIX + 60}, "bad", "Your time, 18:00, has passed"),
]


@pytest.mark.parametrize(("change", "tone", "words"), SITUATIONS)
def test_each_situation_has_its_words_and_colour(change, tone, words):
    found = verdict(replace(ON_COURSE, **change), Language("en", NOON, ZoneInfo(ZONE)))
    assert found.tone == tone
    assert words in f"{found.headline} {found.advice}"


@pytest.mark.parametrize("code", ["de", "nl", "fr", "es", "nb"])
def test_each_language_has_every_message_with_its_values(code):
    def values(text):
        return {name for _, name, _, _ in Formatter().parse(text) if name}

    sources = [("*.py", "python"), ("templates/drive*.html", "jinja2.ext:babel_extract")]
    messages = {each[2] for each in extract_from_dir(CATALOGS.parent, sources)}
    with (CATALOGS / f"{code}.po").open("rb") as file:
        translated = {each.id: each.string for each in read_po(file) if each.id}
    assert code in LANGUAGES
    assert set(translated) == messages
    assert all(text and values(text) == values(message) for message, text in translated.items())


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ("de-CH,en;q=0.8", "de"),
        ("pl, fr;q=0.9", "fr"),
        ("no", "nb"),
        ("nn-NO", "nb"),
        ("es;q=0,nl", "nl"),
        ("*", "en"),
        ("", "en"),
    ],
)
def test_the_browser_chooses_the_language(header, code):
    assert preferred(header) == code


@pytest.mark.parametrize(
    ("hours", "expected"),
    [({5: 9}, "03-15 09:00"), ({4: 7}, "03-21 07:00"), ({4: 7, 0: 6}, "03-17 06:00"), ({4: 8, 5: 9}, "03-14 08:00")],
)
def test_on_friday_at_half_past_seven_the_next_time_ahead_counts(hours, expected):
    seconds = np.array([[3600 * hours.get(day, np.nan) for day in range(7)]])
    assert next_ready_by(seconds, np.array([at("2025-03-14 07:30")]), ZoneInfo(ZONE)) == at(f"2025-{expected}")


class Driver:
    """Of the card "mine", who has just plugged in."""

    @classmethod
    async def at(cls, rig, need_kwh=40):
        self = cls()
        self.rig, self.post = rig, await rig.charger("a")
        self.post.plug_in(1, Visit("mine", need_kwh))
        await rig.settle()
        self.path = (await rig.post("/api/links", id="mine"))["url"].removeprefix(rig.url)
        return self

    async def page(self, **headers):
        return unescape((await self.rig.http("GET", self.path, token=None, headers=headers))[1])

    async def sees(self):
        await self.rig.settle()
        return re.search(r'class="box (\w+)">\s*<p class="sentence">(.*?)</p>', await self.page()).groups()

    async def sends(self, where="now", **form):
        form |= {"session": 1} if where == "now" else {}
        return (await self.rig.http("POST", f"{self.path}/{where}", form=form, token=None))[:2]


def test_a_request_is_answered_shown_and_removed():
    async def scene(rig):
        driver = await Driver.at(rig)
        with rig.planner_held_up():
            await driver.sends(ready_by="07:00", need=120, unit="km")
            assert "Working it out" in await driver.page()
        assert await driver.sees() == ("good", "Ready by 07:00; charging from 01:00.")
        assert re.search(
            r'name="ready_by" type="time" value="07:00".*name="need"[^>]*value="120"', await driver.page(), re.S
        )
        assert "Fertig bis 07:00; lädt ab 01:00." in await driver.page(**{"Accept-Language": "de"})

        await driver.sends(ready_by="19:00", was_ready_by="07:00", need=120, was_need=120, unit="km", was_unit="km")
        # 11.04 kW for an hour, at 0.137 / 0.95 kWh a km; and 17.3 kWh take 94 minutes
        assert await driver.sees() == ("bad", "About 77 of your 120 km by 19:00; charging now.")
        assert "All of it by about 19:34" in await driver.page()

        status, page = await driver.sends(ready_by="08:15", need=-3, unit="km")
        assert (status, 'value="08:15"' in page, 'value="-3"' in page) == (422, True, True)
        await driver.sends(remove=True)
        assert stored("SELECT departure, need_kwh FROM sessions") == [(None, None)]

    serve(scene, prices=night_prices())


def test_a_car_that_stops_early_or_a_fault_is_not_ready():
    async def scene(rig):
        driver = await Driver.at(rig, need_kwh=3.1)
        await driver.sends(ready_by="20:00", need=120, unit="km")
        await rig.run(45)
        assert await driver.sees() == ("bad", "Your car takes no power, at 21 of your 120 km.")
        await driver.post.call("StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": "OtherError"})
        assert await driver.sees() == ("bad", "Your charger reports a fault.")

    serve(scene, prices=night_prices())


def test_without_a_need_the_car_gets_what_its_driver_was_told():
    async def scene(rig):
        driver = await Driver.at(rig)
        await driver.sends(ready_by="09:00")
        tone, sentence = await driver.sees()
        told_kwh = int(re.match(r"At least (\d+) km by 09:00", sentence)[1]) * 0.137 / 0.95
        await rig.run(120, step=15)
        assert tone == "open"
        assert 0.8 * driver.post.visits[1].energy_kwh <= told_kwh <= driver.post.visits[1].energy_kwh + 0.1

    serve(scene, at("2025-03-10 07:00"), prices=night_prices())


def test_without_a_need_what_is_assured_arrives_though_cars_compete():
    async def scene(rig):
        driver = await Driver.at(rig)
        (await rig.charger("b")).plug_in(1, Visit("theirs", 40))
        await rig.run(1)
        await driver.sends(ready_by="20:00")
        told_kwh = int(re.match(r"At least (\d+) km by 20:00", (await driver.sees())[1])[1]) * 0.137 / 0.95
        await rig.run(119, step=17)
        assert 4 < told_kwh <= driver.post.visits[1].energy_kwh < 20

    serve(scene, prices=night_prices(), sites=sites(yard=11))


def test_a_page_that_was_left_open_changes_only_what_was_touched_and_a_past_time_is_not_due():
    async def scene(rig):
        driver = await Driver.at(rig)
        rig.clock.moment += 900
        await driver.sends("week", monday="18:10", was_monday="", tuesday="00:00", was_tuesday="")
        await driver.sends("week", monday="", was_monday="", sunday="09:00", was_sunday="")
        assert stored("SELECT ready_by FROM cards") == [("[65400, 0, null, null, null, null, 32400]",)]
        assert "by 00:00" in (await driver.sees())[1]

    serve(scene, prices=night_prices())


def test_charge_now_holds_and_says_why_not():
    async def scene(rig):
        driver = await Driver.at(rig)
        await driver.sends(charge_now=True)
        assert re.findall(r'name="charge_now" value="(\w+)"', await driver.page()) == ["true", "false"]
        await driver.sends(charge_now=False)
        await driver.post.disconnect()
        await until(lambda: not rig.server.state.clients)
        status, page = await driver.sends(charge_now=True)
        assert (status, "cannot be started from here. Your charger is offline." in page) == (409, True)
        assert stored("SELECT is_urgent FROM sessions") == [(0,)]

    serve(scene, prices=night_prices())


def test_one_tap_accepts_the_usual_departure():
    """Synthetic: three nights, that ended at 06:50, 07:20 and 09:00."""
    nights = [
        ("mine", f"2025-03-0{day} 18:00", f"2025-03-0{day + 1} {end}", 10)
        for day, end in [(3, "06:50"), (4, "07:20"), (5, "09:00")]
    ]
    pd.DataFrame(nights, columns=["vehicle", "start", "end", "energy_kwh"]).to_csv("past.csv", index=False)

    async def scene(rig):
        driver = await Driver.at(rig)
        assert "I leave at 07:15, as usual" in await driver.page()
        await driver.sends(usual=True)
        assert stored("SELECT departure FROM sessions") == [(at("2025-03-11 07:15"),)]

    serve(scene, prices=night_prices(), history="past.csv")


def test_a_standing_time_gives_way_to_the_next_once_the_car_is_done():
    pd.DataFrame({"vehicle": ["MINE"], "ready_by": "Mon 18:30; Thu 07:00"}).to_csv("fleet.csv", index=False)

    async def scene(rig):
        driver = await Driver.at(rig)
        await driver.sends(need=11, unit="kWh")
        await rig.run(45, step=15)
        assert await driver.sees() == ("bad", "Your time, 18:30, has passed; charging now.")
        await rig.run(30, step=15)
        assert (await rig.status())["cars"][0]["departure"] == at("2025-03-13 07:00")

    serve(scene, prices=night_prices(), fleet="fleet.csv")


@pytest.mark.browser
def test_a_driver_uses_a_dark_german_phone_by_keyboard():
    def use(url):
        with sync_playwright() as playwright:
            chromium = which("chromium") or which("chromium-browser") or which("google-chrome")
            phone = {"viewport": {"width": 320, "height": 640}, "locale": "de-DE", "color_scheme": "dark"}
            page = playwright.chromium.launch_persistent_context(
                "profile", executable_path=chromium, **phone
            ).new_page()
            page.goto(url)
            page.get_by_label("Fertig bis").fill("07:00")
            page.get_by_label("Ich brauche noch").fill("100")
            page.keyboard.press("Enter")
            expect(page.locator(".good")).to_contain_text("Fertig bis 07:00; lädt ab 01:00.", timeout=20_000)
            page.get_by_role("button", name="Jetzt laden").dblclick()
            expect(page.locator(".good")).to_contain_text("lädt jetzt", timeout=20_000)
            assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
            expect(page.locator("body")).to_have_css("background-color", "rgb(17, 22, 28)")
            assert not page.context.new_cdp_session(page).send("Page.getInstallabilityErrors")["installabilityErrors"]

    async def scene(rig):
        await asyncio.to_thread(use, rig.url + (await Driver.at(rig)).path)

    serve(scene, prices=night_prices())
