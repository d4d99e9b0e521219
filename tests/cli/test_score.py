"""`--min-score`, and the score in each output."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

import mrad


@pytest.fixture
def link(tmp_path):
    """The paper's method scores by a p-value, so this flood is far over 50 and under 100."""
    values = 1000 + 20 * mrad.fgn(3000, 0.6, 0)
    values[2000:2020] += 1000
    np.savetxt(tmp_path / "link.csv", values, header="load", comments="")
    return "link.csv"


def test_every_output_has_the_score(cli, link):
    shown = cli("detect", link, "--json", "--csv", "events.csv", "--report", "report.html").json
    [series], score = shown["series"], shown["incidents"][0]["score"]
    assert score == max(event["score"] for event in series["events"]) >= 50
    header, *rows = csv.reader(Path("events.csv").read_text().splitlines())
    assert header[-1] == "score"
    assert [float(row[-1]) for row in rows] == [event["score"] for event in series["events"]]
    assert f"score {math.floor(score)}" in cli("detect", link).out
    assert f"score {math.floor(score)}" in Path("report.html").read_text()


def test_detect_holds_events_to_the_cut(cli, link):
    def scores(cut):
        shown = cli("detect", link, "--method", "paper", "--json", "--min-score", cut).json
        return [event["score"] for event in shown["series"][0]["events"]]

    assert scores(80) == [score for score in scores(0) if score >= 80] != []
    assert scores(100) == []


def test_watch_holds_alerts_to_the_cut(cli, link):
    command = "watch", "--replay", link, "--method", "paper", "--false-alarm-every", 10**7
    first = json.loads(cli(*command, "--min-score", 60).out.splitlines()[0])
    assert 60 <= first["score"] < 100
    assert cli(*command, "--min-score", 100).out == ""


@pytest.mark.parametrize("command", [["detect"], ["watch", "--replay"]])
@pytest.mark.parametrize("cut", ["-1", "101", "nan"])
def test_a_cut_off_the_scale_is_refused(cli, link, command, cut):
    done = cli(*command, link, "--min-score", cut)
    assert (done.status, "min_score" in done.err) == (2, True)
