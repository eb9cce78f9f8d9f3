"""Both pages of the demo in Chromium, by keyboard, and at a phone's width."""

import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.browser


def press(page, name):
    page.get_by_role("button", name=name).first.focus()
    page.keyboard.press("Enter")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


@pytest.fixture
def demo():
    command = [sys.executable, "-m", "evagg.cli", "serve", "--demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.findall(r"http://\S+", "".join(process.stdout.readline() for _ in range(6)))
        finally:
            process.kill()


def test_an_operator_and_a_driver_use_the_demo(demo):
    process, (operators_link, drivers_link, _) = demo
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        browser, errors, asked = playwright.chromium.launch(executable_path=chromium), [], []
        operator, driver = (browser.new_page(viewport={"width": width, "height": 800}) for width in (1100, 360))
        for page, link in ((operator, operators_link), (driver, drivers_link)):
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(link)
            expect(page.locator(".banner")).to_contain_text("synthetic")

        expect(driver.locator(".sentence")).to_contain_text("by 06:30; charging from")  # without a reload
        driver.get_by_label("I still need").fill("300")
        driver.locator("select").select_option("km")
        press(driver, "Save for this time")
        expect(driver.locator("#state")).to_contain_text("kWh that you asked for")
        press(driver, "Charge now")
        expect(driver.locator(".sentence")).to_contain_text("charging now")
        expect(operator.locator("#cars")).to_contain_text("as its driver asked")
        expect(operator.locator("svg .planned")).to_have_attribute("d", re.compile("^M"))

        operator.get_by_role("link", name="Months").click()
        operator.get_by_role("link", name="May 2025").click()
        expect(operator.locator(".tiles")).to_contain_text("against plain load management")
        operator.get_by_role("link", name="Cards").first.click()
        operator.get_by_role("link", name="DEMO01").click()
        press(operator, "Replace link")
        expect(operator.get_by_role("img")).to_be_visible()
        expect(driver.get_by_role("alert").last).to_contain_text("This link is not valid")
        driver.goto(operator.locator("#link").inner_text())
        assert fits(driver)
        operator.get_by_role("link", name="Overview").click()

        process.terminate()
        assert process.wait(60) == 0
        for page in (operator, driver):
            expect(page.locator("#lost")).to_contain_text("Lost the server")
        assert not errors
        assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in asked)
