"""The page in a real browser."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import launch

HOSTILE = "<img src=x onerror=console.error(1)>"


@pytest.mark.parametrize("width", [1366, 380])
def test_an_incident_appears_is_acknowledged_and_passes_into_history(site, program, width):
    site.write(0, 990, f"{HOSTILE},west")
    site.start()
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser, faults = launch(playwright, program("chromium")), []
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.goto(site.url)
        expect(page.locator("#answer")).to_have_text("Nothing is firing")
        expect(page.locator("#chart .hm")).to_be_attached()
        site.write(990, 1010)
        expect(page.locator("#answer")).to_have_text("1 incident firing")
        expect(page.locator("#firing")).to_contain_text(HOSTILE)
        page.get_by_text("Acknowledge").click()
        expect(page.get_by_text("Acknowledged")).to_be_disabled()
        site.write(1010, 1200)
        expect(page.locator("#answer")).to_have_text("Nothing is firing")
        page.locator("#mute button").click()
        expect(page.locator("#mutes li")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not page.locator("img").count()
        page.locator("#history a").click()
        expect(page.locator("#answer")).to_have_text("This incident has ended")
        expect(page.locator("#chart .shapelayer path")).to_be_attached()
        page.get_by_text("This was normal").click()
        expect(page.get_by_text("Undo")).to_be_visible()
        page.goto(site.url)
        expect(page.locator("#excuses li").last).to_contain_text("A rise of up to")
        page.locator("#history a").click()
        page.get_by_text("Undo").click()
        expect(page.get_by_text("This was normal")).to_be_enabled()
        assert site.client.get("/api/status").json()["excuses"] == []
        assert not faults
        site.kill()
        expect(page.locator("#answer")).to_have_text("mrad does not answer")
