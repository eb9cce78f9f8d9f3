"""The operator's jobs in Chromium, by keyboard alone, at a desk's width and at a phone's. All data is synthetic."""

import re
import shutil

import pytest
from playwright.async_api import async_playwright, expect
from python_calamine import CalamineWorkbook

from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving.rig import TOKEN, at, night_prices, serve, sites, stored, until
from serving.test_managing import a_stay, is_accepted, its_end

pytestmark = [pytest.mark.browser, pytest.mark.parametrize("width", [1100, 360])]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


class Operator:
    """Each page that they leave is checked for its width, and kept as a picture in the test's folder."""

    def __init__(self, page):
        self.page, self.pictures = page, 0

    async def reach(self, control):
        await expect(control).to_be_visible()
        for _ in range(80):
            if await control.evaluate("control => control === document.activeElement"):
                return
            await self.page.keyboard.press("Tab")
        pytest.fail(f"Tab does not lead to {control}.")

    async def type(self, label, text):
        await self.reach(self.page.get_by_label(label).first)
        if await self.page.evaluate("document.activeElement.matches('input')"):
            await self.page.keyboard.press("Control+A")
        await self.page.keyboard.type(text)

    async def press(self, *names):
        for name in names:
            await self.look()
            await self.reach(self.control(name))
            async with self.page.expect_navigation():
                await self.page.keyboard.press("Enter")

    def control(self, name):
        links, buttons = (self.page.get_by_role(role, name=name, exact=True) for role in ("link", "button"))
        return links.or_(buttons).first

    async def sees(self, words):
        await expect(self.page.locator("main")).to_contain_text(words, timeout=15_000)

    async def look(self):
        assert await self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), self.page.url
        self.pictures += 1
        await self.page.screenshot(path=f"{self.pictures:02}.png", full_page=True)


def at_the_desk(job, width, **options):
    async def scene(rig):
        async with async_playwright() as playwright:
            browser, errors = await playwright.chromium.launch(executable_path=CHROMIUM), []
            page = await browser.new_page(viewport={"width": width, "height": 700}, locale="en-US")
            page.on("pageerror", lambda error: errors.append(error))
            await page.goto(rig.url)
            await (operator := Operator(page)).type("secret", TOKEN)
            await operator.press("Log in")
            await job(rig, operator)
            await operator.look()
            assert not errors

    serve(scene, prices=night_prices(), **options)


def test_a_charger_is_added_changed_and_removed(width):
    async def job(rig, operator):
        page = operator.page
        await operator.press("Add a charger")
        for label, text in {"Its id": "Süd 1", "Site": "yard", "Sockets": "2", "Phases": "1"}.items():
            await operator.type(label, text)
        await operator.press("Add charger")
        await operator.sees("Its id: Use up to 48 of the letters")
        await operator.type("Its id", "south-1")
        await operator.press("Try again")
        password = await page.locator("#password").inner_text()
        await page.reload()
        await operator.sees(password)
        await operator.press("Make a new password")
        await expect(page.locator("#password")).not_to_have_text(password)
        password = await page.locator("#password").inner_text()

        await operator.press("Chargers")
        await expect(page.get_by_label("Its id")).to_have_value("")
        await operator.press("south-1")
        await operator.type("kW of each", "3.7")
        await operator.press("Save charger")
        assert stored("SELECT site, max_kw, sockets, phases FROM chargers") == [("yard", 3.7, 2, 1)]

        await (post := SimulatedChargePoint("south-1", "1.6", rig.clock.now, 2)).connect(rig.url, password)
        post.plug_in(1, Visit("van", 20))
        await post.flush()
        await post.disconnect()
        await page.reload()
        await operator.sees("StartTransaction")
        await operator.press("It is gone for good…")
        await operator.sees("Running sessions: 1")
        await operator.press("Keep it")
        assert stored("SELECT ended FROM sessions") == [(None,)]
        await operator.press("It is gone for good…", "Remove it")
        assert not stored("SELECT * FROM chargers")

    at_the_desk(job, width, sites=sites(depot=400, yard=22))


def test_a_card_is_let_in_named_ended_blocked_and_removed(width):
    async def job(rig, operator):
        page, post = operator.page, await rig.charger("a")
        assert not await is_accepted(post, "04A1")
        await operator.sees("wait for consent: 04A1")
        await operator.press("Let cards in")
        await operator.type("Its id", "half typed")
        await operator.press("Let in")
        await operator.control("Block").hover()
        await page.mouse.down(click_count=2)  # as the second of a double click
        await page.mouse.up(click_count=2)
        await operator.look()
        assert await is_accepted(post, "04A1")
        await expect(page.get_by_label("Its id")).to_have_value("half typed")

        await operator.press("04A1")
        for label, text in {"Name": "<b>Ana</b>", "Priority": "2", "Last day": "12312025"}.items():
            await operator.type(label, text)
        await operator.press("Make link and QR code")
        assert stored("SELECT name, priority, last_day FROM cards") == [("<b>Ana</b>", 2, "2025-12-31")]
        link = await page.locator("#link").inner_text()
        await page.reload()
        await operator.sees(link)
        await operator.press("Back to the card", "Block")
        assert not await is_accepted(post, "04A1")

        await page.context.clear_cookies()  # the log-in runs out
        await operator.type("Name", "Ana B")
        await operator.press("Save card")
        await operator.type("secret", TOKEN)
        await operator.press("Log in", "Cards", "04A1")
        await expect(page.get_by_label("Name")).to_have_value("Ana B")
        await operator.press("Remove this card…", "Remove it")
        assert not stored("SELECT * FROM cards")

        await page.emulate_media(color_scheme="dark")
        await page.goto(link)
        await operator.sees("This link is not valid")
        await expect(page.locator("body")).to_have_css("background-color", "rgb(17, 22, 28)")

    at_the_desk(job, width, accept_any_card=False)


def test_a_guest_is_started_and_put_first(width):
    class Startable(SimulatedChargePoint):
        async def answer(self, action, call):
            if action == "RemoteStartTransaction":
                self.plug_in(call["connectorId"], Visit(call["idTag"], 30))
            return await super().answer(action, call)

    async def job(rig, operator):
        await rig.post("/api/cards", id="van")
        (await rig.charger("a")).plug_in(1, Visit("van", 60))
        await rig.charger("b", kind=Startable)
        await rig.run(5)
        await operator.press("Chargers", "b", "Start for a guest")
        await operator.sees("Guest at b")
        await rig.settle()
        await operator.press("Overview", "Guest at b")
        await operator.type("Priority", "5")
        await operator.press("Save priority")
        await operator.sees("priority 5")
        await rig.run(15, step=15)
        assert rig.allowed_kw() == [0, 6.9]

    at_the_desk(job, width, accept_any_card=False, site_limit_kw=6.9)


def test_a_month_is_priced_printed_and_downloaded(width):
    async def job(rig, operator):
        page, post = operator.page, await rig.charger("a")
        for card, minutes in [("Ana", 30), ("Ben", 60)]:
            await a_stay(rig, post, card, minutes)
            await its_end(rig, post)
        rig.clock.moment = at("2025-04-02 12:00")
        await until(lambda: stored("SELECT 1 FROM settings WHERE name LIKE 'month %'"))
        await operator.press("Months", "March 2025")
        await expect(page.locator("#totals")).to_contain_text(re.compile(r"Peak charge–\s*66.00\s*66.00"))
        await operator.type("Drivers pay", "a")
        await operator.type("Price or surcharge", "0.4")
        await operator.press("Save price", "Ben")
        await expect(page.locator("#totals .total")).to_contain_text("4.40")  # 11 kWh
        await operator.reach(operator.control("Download for Excel"))
        async with page.expect_download() as download:
            await page.keyboard.press("Enter")
        await (await download.value).save_as("statement.xlsx")
        totals = CalamineWorkbook.from_path("statement.xlsx").get_sheet_by_name("Totals").to_python()
        assert ["Total", 11, 4.4] in totals
        await page.set_viewport_size({"width": 718, "height": 700})  # A4, within its margins
        await page.emulate_media(media="print")
        await expect(page.get_by_text("no calibrated billing")).to_be_visible()
        await expect(page.get_by_role("navigation")).to_be_hidden()

    at_the_desk(job, width, peak_price=6)


def test_a_site_is_limited_and_an_alert_acknowledged(width):
    async def job(rig, operator):
        await a_stay(rig, post := await rig.charger("a"), "van")
        await operator.sees("All is well")
        await operator.press("Sites")
        await operator.type("kW for all together", "4.2")
        await operator.press("Limit")
        await until(lambda: rig.allowed_kw() == [4.14])
        await operator.press("Lift")
        await until(lambda: rig.allowed_kw() == [11.04])
        await post.call("StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"})
        await operator.press("Overview")
        await operator.sees("its charger has a fault")
        await expect(operator.page.get_by_text("All is well")).to_have_count(0)
        await operator.press("The alerts", "Acknowledge")
        await operator.sees("acknowledged")

    at_the_desk(job, width, sites=sites(yard=30))


def test_the_button_under_the_pointer_stays_that_cars_and_green_ends_with_the_server(width):
    async def job(rig, operator):
        page, (a, b, c, d) = operator.page, [await rig.charger(name) for name in "abcd"]
        for post in (b, c, d):
            post.plug_in(1, Visit(f"car-{post.name}", 60))
            await rig.settle()
        await operator.sees("car-d")
        await page.locator("#now-2").hover()
        box = await page.locator("#now-2").bounding_box()
        a.plug_in(1, Visit("car-a", 60))
        b.unplug(1)
        await rig.run(5)
        await d.disconnect()  # its alert makes the page grow above the table
        await operator.sees("Needs attention")
        await operator.sees("car-a")
        async with page.expect_navigation():
            await page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        assert stored("SELECT card FROM sessions WHERE is_urgent") == [("car-c",)]

        await d.connect(rig.url, d.password)
        await operator.sees("All is well")
        await page.context.set_offline(True)
        await expect(page.locator("#lost")).to_contain_text("Lost the server", timeout=15_000)
        await expect(page.get_by_text("All is well")).to_be_hidden()

    at_the_desk(job, width)
