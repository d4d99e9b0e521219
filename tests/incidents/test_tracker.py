"""Which alerts are one incident, and what people are told of it."""

import json
from dataclasses import replace

import pytest

from mrad import Alert, Attribution, Culprit, Diagnosis
from mrad.incidents.alerts import SeriesAlert, Told
from mrad.incidents.ongoing import Ongoing
from mrad.incidents.tracker import Tracker

STEP = 10**10


def against(victim, source="203.0.113.9"):
    return Attribution((Culprit(source, 1.0),), (Culprit(victim, 1.0),), (), (), (), False, "ip")


class Stream:
    """Alerts in, and the news of each bin out, as the service does it."""

    def __init__(self):
        self.tracker, self.fired = Tracker("test"), {}

    def fire(self, series, at, labels=None, severity="major", began=None, **cause):
        title = series + "".join(f"{{{k}={v}}}" for k, v in (labels or {}).items())
        start = at if began is None else began
        alert = Alert("firing", at, start, None, "up", 9.0, 1.0, None, None, None, False, severity)
        self.fired[title] = SeriesAlert(series, labels or {}, title, alert, **cause)
        return self._told(title, at)

    def resolve(self, title, at, **changes):
        named = self.fired[title]
        alert = replace(named.alert, status="resolved", raised_bin=at, end_bin=at, **changes)
        self.fired[title] = replace(named, alert=alert)
        return self._told(title, at)

    def news(self, at):
        return [(news, one.title) for news, one in self.tracker.notices((at + 1) * STEP)]

    def _told(self, title, at):
        alert = self.fired[title].alert
        times = alert.start_bin * STEP, (at + 1) * STEP, alert.end_bin and alert.end_bin * STEP
        self.last = self.tracker.add(Told(self.fired[title], title, *times, STEP))
        return [news for news, _ in self.news(at)]


@pytest.fixture
def stream():
    return Stream()


@pytest.mark.parametrize("labels", [{}, {"router": "edge"}])
def test_a_second_link_that_fails_later_is_an_incident_of_its_own(stream, labels):
    assert stream.fire("east", 100, labels) == ["opened"]
    assert stream.fire("west", 160, labels) == ["opened"]
    assert len(stream.tracker.incidents) == 2


def test_a_second_link_that_fails_a_bin_later_joins_and_is_told(stream):
    stream.fire("east", 100)
    stream.last.acknowledged = True
    assert stream.fire("west", 101) == ["worsened"]
    assert [member.series for member in stream.last.members] == ["east", "west"]
    assert stream.last.story.headline.startswith("west")


def test_the_measures_of_one_attack_are_told_once(stream):
    cause = {"attribution": against("192.0.2.7")}
    assert stream.fire("packets", 100, **cause) == ["opened"]
    assert stream.fire("bytes", 102, began=101, **cause) == []
    diagnosis = Diagnosis("SYN flood", "")
    assert stream.fire("unanswered", 120, {"dst": "192.0.2.7"}, diagnosis=diagnosis, **cause) == []
    assert stream.last.story.headline == "SYN flood on 192.0.2.7"


@pytest.mark.parametrize("acknowledged", [False, True])
@pytest.mark.parametrize("at", [101, 150])
def test_a_greater_severity_and_a_new_victim_are_always_told(stream, at, acknowledged):
    stream.fire("packets", 100, severity="minor", attribution=against("192.0.2.7"))
    stream.last.acknowledged = acknowledged
    assert stream.fire("bytes", at, attribution=against("192.0.2.7")) == ["worsened"]
    assert stream.last.severity == "major"
    assert stream.fire("flows", at + 1, attribution=against("192.0.2.8")) == ["worsened"]
    assert stream.last.attribution == against("192.0.2.8")


@pytest.mark.parametrize(("acknowledged", "told"), [(False, ["worsened"]), (True, [])])
def test_mere_growth_is_told_unless_it_was_acknowledged(stream, acknowledged, told):
    stream.fire("east", 100)
    stream.last.acknowledged = acknowledged
    assert stream.resolve("east", 150, superseded=True) == []
    assert stream.fire("east", 150) == told


def test_two_attacks_at_once_stay_two(stream):
    for victim, source in ("192.0.2.7", "203.0.113.1"), ("192.0.2.8", "203.0.113.2"):
        told = stream.fire("flows", 100, {"dst": victim}, attribution=against(victim, source))
        assert told == ["opened"]


def test_an_incident_ends_once_all_its_alerts_have_been_quiet_for_three_bins(stream):
    stream.fire("packets", 100)
    stream.fire("bytes", 100)
    assert stream.resolve("packets", 110) == stream.news(119) == []
    assert stream.resolve("bytes", 120) == stream.news(122) == []
    assert stream.news(123) == [("ended", "packets")]
    assert stream.fire("packets", 124) == ["opened"]


def test_an_incident_and_its_alert_come_back_whole_from_json(stream):
    cause = {"attribution": against("192.0.2.7"), "diagnosis": Diagnosis("SYN flood", "Many.")}
    stream.fire("flows", 100, {"dst": "192.0.2.7"}, **cause)
    for one in (stream.last, *stream.fired.values()):
        assert type(one).of_record(json.loads(json.dumps(one.record()))) == one
    stream.tracker = Tracker("test", [Ongoing.of_record(stream.last.record())])
    stream.resolve("flows{dst=192.0.2.7}", 110)
    assert stream.news(113) == [("ended", "flows{dst=192.0.2.7}")]
