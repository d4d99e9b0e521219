"""When the live search opens and ends an episode, fed one bin at a time."""

import copy
from typing import NamedTuple

import numpy as np
import pytest

from mrad.inputs.records import IS_BARE, joined
from mrad.traffic.recent import Recent
from mrad.traffic.search.groups import HIERARCHY
from mrad.traffic.search.live_search import LiveSearch
from tests.traffic.search.streams import (
    CLIENT,
    HALF_OPEN,
    SERVER,
    STEP,
    VICTIM,
    flows,
    spoofed,
    usual,
)

OTHER = "10.7.0.1"


class News(NamedTuple):
    at: int
    ended: bool
    target: str
    kind: str
    bins: tuple[int, int]


class Stream:
    def __init__(self):
        self.recent = Recent(STEP)
        self.search = LiveSearch(HIERARCHY, self.recent)
        self.search.table.budget = 10_000
        self.at = 0

    def run(self, bins, *extras, servers=8):
        """What is told in so many bins of the usual traffic, and of what each of `extras` adds."""
        news = []
        for at in range(self.at, self.at + bins):
            random = np.random.default_rng(at)
            parts = usual(at, random, servers), *(extra(at, random) for extra in extras)
            rows, cut = self.recent.add(joined(parts), at * STEP)
            for episode in self.search.add(rows, cut, at * STEP):
                finding = episode.finding
                kind = self.search.explain(finding).kind
                span = finding.start // STEP, finding.end // STEP
                news.append(News(at, episode.ended, finding.group.labels.get("dst"), kind, span))
        self.at += bins
        return news


def flood(count, target=VICTIM, flags=HALF_OPEN):
    return lambda at, random: spoofed(at, random, random.poisson(count), target, flags)


@pytest.fixture(scope="module")
def trained():
    stream = Stream()
    assert stream.run(100) == []
    return stream


@pytest.fixture
def stream(trained):
    return copy.deepcopy(trained)


@pytest.mark.parametrize("target", [VICTIM, SERVER])
@pytest.mark.parametrize("count", [40, 2000])
def test_a_flood_opens_once_and_ends_within_a_few_bins(stream, count, target):
    (opened,) = stream.run(10, flood(count, target))
    (ended,) = stream.run(15)
    assert (opened.target, opened.kind, opened.ended) == (target, "SYN flood", False)
    assert (ended.bins, ended.ended) == ((100, 110), True)
    assert ended.at < 110 + 4


@pytest.mark.parametrize("count", [20, 60])
def test_the_retries_of_its_clients_do_not_keep_a_flood_open(stream, count):
    def retries(at, random):
        return flows(at, random, random.poisson(2), CLIENT, VICTIM, HALF_OPEN, sources=40)

    stream.run(15, flood(count), retries)
    (ended,) = stream.run(6, retries)
    assert (ended.ended, ended.bins) == (True, (100, 115))


def test_a_flood_that_weakens_or_pauses_stays_open(stream):
    news = stream.run(5, flood(400)) + stream.run(2) + stream.run(20, flood(20))
    assert [told.ended for told in news] == [False]


def test_a_second_victim_and_an_outage_are_told_during_a_flood(stream):
    stream.run(5, flood(300))
    (second,) = stream.run(5, flood(300), flood(300, OTHER))
    (outage,) = stream.run(20, flood(300), flood(300, OTHER), servers=7)
    assert (second.target, second.kind) == (OTHER, "SYN flood")
    assert (outage.target, outage.kind) == ("10.9.0.8", "outage")


def test_a_flood_that_returns_is_told_again(stream):
    news = stream.run(5, flood(300)) + stream.run(10) + stream.run(5, flood(300))
    assert [(told.ended, told.bins[0]) for told in news] == [
        (False, 100),
        (True, 100),
        (False, 115),
    ]


def test_a_flood_without_syns_is_an_ack_flood(stream):
    (opened,) = stream.run(5, flood(300, flags=IS_BARE))
    assert (opened.target, opened.kind) == (VICTIM, "ACK flood")


@pytest.mark.parametrize("forbidden", [False, True])
def test_a_lasting_change_is_accepted_unless_that_is_forbidden(stream, forbidden):
    stream.search.patience = 8
    stream.run(3, flood(300))
    (episode,) = stream.search.open
    episode.forbidden = forbidden
    stream.run(5, flood(300))
    assert episode.accepted == episode.ended == (not forbidden)


def test_an_episode_is_told_only_once_it_has_lasted(stream):
    stream.search.least = lambda _: 6
    assert stream.run(4, flood(300)) + stream.run(10) == []
    assert [told.at for told in stream.run(8, flood(300, OTHER))] == [119]


def test_an_open_episode_ends_after_a_restart(stream):
    stream.run(5, flood(300))
    saved = stream.search.stored()
    assert set(saved) == {"ledger", "open", "ended"}
    restarted = Stream()
    restarted.search.restore(saved)
    restarted.at = stream.at
    (ended,) = restarted.run(3, flood(300)) + restarted.run(5)
    assert (ended.ended, ended.target, ended.bins) == (True, VICTIM, (100, 108))
