"""An operator's "This was normal" is bounded, shown and undoable, and excuses no outage."""

from datetime import UTC, datetime

import numpy as np
import pytest

from mrad.live.web.history import History
from mrad.live.web.page_state import PageState

START = 1_767_571_200
HOUR = 3600
DAY = 24


class Link:
    """A service that watches one link in hourly rows, and its page."""

    def __init__(self, harness, clock):
        self.service = harness("-", "--warm-up", 200, "--false-alarm-every", "7000d")
        self.page = PageState(self.service.service, History(None, 10**9, clock))
        self._clock = clock
        self._random = np.random.default_rng(0)
        self._bins = 0
        self.service.write(["time,load\n"])
        self.run(400)

    def run(self, bins, factor=1):
        """Gives the directions of what fired meanwhile."""
        before = len(self.service.alerts)
        values = factor * self._random.normal(1000, 20, bins)
        times = START + HOUR * (self._bins + np.arange(bins))
        rows = zip((datetime.fromtimestamp(t, UTC) for t in times), values, strict=True)
        self.service.write([f"{time.isoformat()},{value:.0f}\n" for time, value in rows])
        self._bins += bins
        return [a["direction"] for a in self.service.alerts[before:] if a["status"] == "firing"]

    def spell(self, factor):
        """At an hour of its own each time, so that it keeps no schedule."""
        return self.run(8, factor) + self.run(3 * DAY - 1)

    def act(self, action, *arguments):
        done = self.service.loop.ask(lambda: action(*arguments), changes=True)
        self._clock.sleep(1)
        return done.result(0)

    def judge(self):
        name = self.page.history.find()[0]["id"]
        self.act(self.page.judge, name, "normal")
        return name

    @property
    def excuses(self):
        return self.page.overview()["excuses"]


@pytest.fixture
def link(harness, clock):
    return Link(harness, clock)


def test_an_outage_that_was_normal_excuses_no_later_fall(link):
    assert link.spell(0) == ["down"]
    link.judge()
    assert link.excuses == []
    assert link.spell(0) == link.spell(0.5) == ["down"]


def test_an_outage_in_progress_ends_and_the_next_one_fires(link):
    assert link.run(20, 0) == ["down"]
    link.judge()
    assert link.page.history.find()[0]["status"] == "resolved"
    assert link.run(3 * DAY, 0) + link.run(DAY) == []
    assert link.spell(0) == ["down"]


def test_a_deep_fall_that_was_normal_excuses_no_outage(link):
    assert link.spell(0.15) == ["down"]
    link.judge()
    assert link.spell(0.15) == []
    assert link.spell(0) == ["down"]


@pytest.mark.parametrize("in_progress", [False, True])
def test_a_flood_that_was_normal_excuses_its_like_and_no_larger(link, in_progress):
    assert (link.run(8, 4) if in_progress else link.spell(4)) == ["up"]
    name = link.judge()
    (excuse,) = link.excuses
    assert (excuse["incident"], excuse["title"], excuse["direction"]) == (name, "load", "up")
    assert excuse["size"] == pytest.approx(1.25 * 3000, rel=0.1)
    assert link.run(3 * DAY) + link.spell(4) == []
    assert link.spell(6) == ["up"]


def test_an_excuse_lapses_after_thirty_days(link):
    link.spell(4)
    link.judge()
    link.run(29 * DAY)
    assert len(link.excuses) == 1
    link.run(2 * DAY)
    link.run(2)
    assert (link.excuses, link.spell(4)) == ([], ["up"])


@pytest.mark.parametrize("way", ["undo", "withdraw"])
def test_an_excuse_can_be_taken_back(link, way):
    link.spell(4)
    name = link.judge()
    link.act(getattr(link.page, way), name if way == "undo" else 0)
    assert (link.excuses, link.spell(4)) == ([], ["up"])
    assert link.page.history.get(name)["verdict"] == (None if way == "undo" else "normal")


def test_undoing_makes_an_outage_in_progress_fire_again(link):
    link.run(20, 0)
    link.act(link.page.undo, link.judge())
    assert link.run(5, 0) == ["down"]
