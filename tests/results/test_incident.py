"""Grouping, severity and order, on simulated links."""

import numpy as np
import pandas as pd
import pytest

import mrad
from mrad.results.severity import severity

BINS = 2016


def network(levels):
    """A week of five-minute bins for each link, which wanders by 1% about its level."""
    index = pd.date_range("2026-01-05", periods=BINS, freq="5min", tz="UTC", name="time")
    columns = {f"link {i}": c * (1 + mrad.fgn(BINS, 0.8, i) / 100) for i, c in enumerate(levels)}
    return pd.DataFrame(columns, index)


def incidents(frame):
    return mrad.detect_all(frame, 0.01, jobs=1).incidents


@pytest.mark.parametrize(
    ("kind", "change", "bins", "expected"),
    [
        ("spike", 0.2, 1, "minor"),
        ("spike", 1.0, 1, "major"),
        ("spike", 5.0, 1, "major"),
        ("shift", 0.1, 500, "minor"),
        ("shift", 0.5, 10, "major"),
        ("shift", 0.5, 100, "critical"),
        ("shift", 3.0, 5, "critical"),
        ("outage", 1.0, 1, "major"),
        ("outage", 1.0, 5, "critical"),
        ("outage", 0.1, 5, "major"),
    ],
)
def test_the_documented_rule_of_severity(kind, change, bins, expected):
    assert severity(kind, change, bins, 300) == expected


def test_a_low_score_lowers_the_severity_and_a_plain_incident_is_never_minor():
    assert [severity("shift", 0.5, 10, 300, score) for score in (55, 95)] == ["minor", "major"]
    assert severity("shift", 0.01, 10, 300, 100) == "major"


def test_an_outage_of_a_large_link_comes_before_a_surge_on_a_tiny_one():
    frame = network([1e9, 1e9, 1e3, *[1e6] * 9])
    frame.iloc[1500:1700, 0] = 0
    frame.iloc[800:803, 1] *= 1.5
    frame.iloc[100:400, 2] *= 50
    found = incidents(frame)
    assert [(i.series.title, i.severity) for i in found] == [
        ("link 0", "critical"),
        ("link 2", "critical"),
        ("link 1", "major"),
    ]
    assert found[0].impact == pytest.approx(-200e9, rel=0.02)


def test_events_that_overlap_and_begin_apart_are_two_incidents():
    frame = network([1e6] * 12)
    frame.iloc[300:900, 0] *= 2
    frame.iloc[500:900, 1] *= 2
    frame.iloc[301:850, 2] *= 2
    titles = [sorted(verdict.title for verdict, _ in i.events) for i in incidents(frame)]
    assert titles == [["link 0", "link 2"], ["link 1"]]


def test_a_fall_with_a_rise_is_one_reroute():
    frame = network([1e6] * 12)
    frame.iloc[700:760, 4] += frame.iloc[700:760, 3]
    frame.iloc[700:760, 3] = 0
    findings = mrad.detect_all(frame, 0.01, jobs=1)
    (incident,) = findings.incidents
    assert [verdict.title for verdict in incident.reroute] == ["link 3", "link 4"]
    assert "reroute: traffic moved from link 3 to link 4" in findings.summary()


def test_falls_alone_are_no_reroute_and_their_impacts_add_up():
    frame = network([1e6] * 12)
    frame.iloc[700:760, :3] = 0
    (incident,) = incidents(frame)
    assert incident.reroute is None
    assert incident.impact == pytest.approx(-180e6, rel=0.02)
    assert incident.impact == pytest.approx(np.sum([e.impact for _, e in incident.events]))
