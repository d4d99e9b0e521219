"""The report, in a real browser."""

from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import mrad
from mrad.report import html
from tests.browser import launch

BINS, SPIKE = 40_000, 31_234
HOSTILE = "</script><img src=x onerror=console.error(1)><b>"


@pytest.fixture(scope="module")
def opened(program):
    with sync_playwright() as playwright:
        browser = launch(playwright, program("chromium"))

        @contextmanager
        def opener(path, width=1200):
            page, faults = browser.new_page(viewport={"width": width, "height": 1100}), []
            page.on(
                "console", lambda message: message.type == "error" and faults.append(message.text)
            )
            page.on("pageerror", faults.append)
            page.on(
                "request",
                lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url),
            )
            page.goto(path.as_uri())
            page.wait_for_selector("[data-ready]")
            yield page
            assert not faults
            page.close()

        yield opener


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    y, clock = (
        100 + mrad.fgn(BINS, 0.8, 0),
        mrad.Clock(1_774_000_800 * 10**9, 60 * 10**9, "Europe/Berlin"),
    )
    y[SPIKE] += 25
    y[10_000:10_600] += 4
    series = [
        mrad.Series(y, clock, HOSTILE),
        mrad.Series(mrad.fgn(BINS, 0.6, 1), clock, "calm", {HOSTILE: HOSTILE}),
    ]
    path = tmp_path_factory.mktemp("report") / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(html, "CELLS", 16_000)
        mrad.detect_all(mrad.Traffic(series), 0.01).to_html(path, HOSTILE)
    return path


def view(page):
    return page.evaluate("chart.layout.xaxis.range")


def until(page, condition):
    page.wait_for_function(
        f"() => {{ const [a, b] = chart.layout.xaxis.range; return {condition}; }}"
    )


def point(page, across, down):
    box = page.locator("#chart .nsewdrag").last.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def test_the_answer_is_on_top_and_names_stay_text(opened, report):
    with opened(report) as page:
        expect(page.locator("#answer")).to_contain_text(
            "2 incidents. The worst began at 2026-03-27 09:40"
        )
        for where in ("#title", "#answer", "#series", "#modelled"):
            expect(page.locator(where)).to_contain_text(HOSTILE)
        assert not page.locator("img").count()
        expect(page.locator("#hurst")).to_contain_text("0.80 (95% interval")


def test_a_one_bin_spike_shows_at_every_zoom(opened, report):
    with opened(report) as page:
        expect(page.locator("#detail")).to_contain_text("detail is reduced")
        assert page.evaluate("Math.max(...chart.data[0].y)") > 122
        assert page.evaluate("Math.max(...chart.data[3].z[0])") > 0.9
        page.locator(".incident .head").last.click()
        until(page, f"a < {SPIKE} && b > {SPIKE} && b - a < 100")
        expect(page.locator("#detail")).to_contain_text("Every bin is shown")
        page.mouse.move(*point(page, 0.5, 0.98))
        # This is after the clocks went forward.
        expect(page.locator("#chart .hoverlayer")).to_have_text(
            "2026-04-11 04:34window 1 minp below 1e-9"
        )


def test_zoom_pan_play_and_selectors(opened, report):
    with opened(report) as page:
        page.mouse.move(*point(page, 0.2, 0.5))
        page.mouse.down()
        page.mouse.move(*point(page, 0.3, 0.5), steps=4)
        page.mouse.up()
        until(page, "Math.abs(a - 8000) < 200 && Math.abs(b - 12000) < 200")
        until(page, "chart.data[3].x[1] - chart.data[3].x[0] < 30")
        page.click("#play")
        until(page, "a > 9000 && b - a < 4400")
        page.click("#play")
        stopped = view(page)
        page.wait_for_timeout(200)
        assert view(page) == stopped
        page.locator("#slider").fill("1000")
        until(page, f"b == {BINS}")
        page.select_option("#map", "paper")
        expect(page.locator("#caption")).to_contain_text("MRAD (nowa)")
        page.select_option("#series", "1")
        expect(page.locator("#modelled")).to_contain_text("calm")
        page.click("#reset")
        assert view(page) == [0, BINS]


def test_the_slider_reaches_the_very_end_at_any_width(opened, report):
    with opened(report) as page:
        for start, end in np.random.default_rng(0).uniform((7900, 11900), (8100, 12100), (24, 2)):
            page.evaluate("r => { Plotly.relayout(chart, {'xaxis.range': r}); }", [start, end])
            until(page, "b < 13000")
            page.locator("#slider").fill("1000")
            assert view(page)[1] == BINS


@pytest.mark.parametrize("kind", ["clean", "constant", "paper", "fleet", "capture"])
def test_other_reports_fit_a_phone(opened, tmp_path, cli, kind):
    noise, path = mrad.fgn(2000, 0.7, 3), tmp_path / "report.html"
    if kind == "capture":
        cli("simulate", "-o", "a.pcap", "--duration", "5m", "--attack", "scan:::20%")
        cli("detect", "a.pcap", "--report", path)
    elif kind == "fleet":
        fleet = {
            f"link {i}": mrad.fgn(500, 0.7, i) + 30 * (np.arange(500) == 9 * i) * (i > 5)
            for i in range(30)
        }
        mrad.detect_all(fleet).to_html(path)
    else:
        mrad.detect(
            noise * (kind != "constant"), method="paper" if kind == "paper" else "adaptive"
        ).to_html(path)
    words = {
        "clean": "would have been seen",
        "constant": "constant",
        "paper": "incidents",
        "fleet": "24 of 30 series",
        "capture": "port scan from 203.0.113.66",
    }
    with opened(path, 380) as page:
        expect(page.locator("body > header, main")).to_contain_text([words[kind]])
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        if kind == "capture":
            expect(page.locator(".tiers").first).to_contain_text("203.0.113.0/24host203.0.113.66")
            page.click(".copy")
            assert page.evaluate("getSelection().toString()").startswith("ip.src == 203.0.113.66")


def test_the_chart_keeps_its_height_when_the_window_changes(opened, report):
    with opened(report) as page:
        for width in (380, 900, 380, 1400):
            page.set_viewport_size({"width": width, "height": 700})
            page.wait_for_function("() => chart.layout.width == chart.clientWidth")
            assert page.locator("#chart .main-svg").first.bounding_box()["height"] > 400


def test_red_is_for_incidents_and_hovering_says_why_the_rest_is_none(opened, tmp_path):
    y = 100 + mrad.fgn(4000, 0.7, 0)
    y[1000:1200] += 2
    y[3000] += 30
    result = mrad.detect(y, min_duration=10)
    assert [reason for *_, reason in result.dismissed] == ["filtered"]
    result.to_html(path := tmp_path / "report.html")
    with opened(path) as page:
        x, heat, words = page.evaluate("[chart.data[3].x, chart.data[3].z, chart.data[3].text]")
    red = np.array(x[:-1])[(np.array(heat, float) > 0.8).any(axis=0)]
    assert red.min() <= 1020 < 1180 <= red.max() < 2500
    assert "your filters" in words[0][np.searchsorted(x, 3000, "right") - 1]


def test_every_incident_of_a_fleet_opens_its_chart_and_the_list_can_be_sifted(opened, tmp_path):
    bins = np.arange(500)
    fleet = {
        f"link{i}": 50 + mrad.fgn(500, 0.7, i) + (20 + i) * (i > 0) * (bins == 15 * i)
        for i in range(30)
    }
    fleet["twin"] = fleet["link29"] - 1
    mrad.detect_all(fleet).to_html(path := tmp_path / "report.html")
    with opened(path) as page:
        expect(page.locator(".chosen .sketches li")).to_have_count(2)
        page.click("#further")
        expect(page.locator(".incident:visible")).to_have_count(29)
        page.select_option("#order", "began")
        page.locator(".incident .head").first.click()
        expect(page.locator("#modelled")).to_have_text("link1")
        page.fill("#words", "twin")
        expect(page.locator(".incident:visible")).to_have_count(1)


def test_a_week_is_drawn_from_monday_and_windows_are_round(opened, tmp_path):
    hours = np.arange(24 * 42)  # From a Wednesday's midnight.
    weekend = (hours // 24 + 2) % 7 >= 5
    y = 100 + 40 * (hours % 24 >= 12) - 50 * weekend + mrad.fgn(len(hours), 0.6, 0)
    series = mrad.Series(y, mrad.Clock(1_767_744_000 * 10**9, 3600 * 10**9, "UTC"))
    mrad.detect(series).to_html(path := tmp_path / "report.html")
    with opened(path) as page:
        expect(page.locator(".cycle").last).to_contain_text("MonTueWed")
        week = page.locator(".cycle > div").last.evaluate("e => e.data[0].y")
        assert page.evaluate("chart.layout.yaxis2.ticktext")[:4] == ["1 h", "3 h", "8 h", "1 d"]
    expected = [100, 140] * 5 + [50, 90] * 2
    np.testing.assert_allclose(np.reshape(week, (14, 12)).mean(axis=1), expected, atol=8)


def test_the_stated_sensitivity_is_true():
    rise, box = (
        mrad.detect(mrad.fgn(4000, 0.7, 0)).map.smallest_rise(40, 0.05),
        abs(np.arange(4000) - 1999.5) < 20,
    )
    hits = [bool(mrad.detect(mrad.fgn(4000, 0.7, seed) + rise * box).events) for seed in range(100)]
    assert 0.68 <= np.mean(hits) <= 0.95


def test_a_notebook_gets_a_still_view():
    shown = mrad.detect(mrad.Series(mrad.fgn(500, 0.7, 0), name=HOSTILE))._repr_html_()
    assert "data:image/png" in shown
    assert HOSTILE not in shown


def test_movies(cli, program):
    cli("simulate", "--bins", 80)
    cli("map", "simulated.csv", "-o", "movie.gif")
    with Image.open("movie.gif") as movie:
        assert movie.n_frames == 17
    program("ffmpeg")
    assert cli("map", "simulated.csv", "-o", "movie.mp4").status == 0
    with open("movie.mp4", "rb") as file:  # noqa: PTH123
        assert file.read(8).endswith(b"ftyp")
