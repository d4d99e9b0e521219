"""`mrad tune`: the table of known incidents, and the choice of a cut."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import mrad
from mrad.fleet.tuning import compare
from mrad.inputs.known import Known, KnownTable, Placed
from mrad.inputs.options import Options
from mrad.report.tuning import summary
from mrad.results.event import Extent, make_event

START = datetime(2026, 1, 15, tzinfo=UTC)
MINUTE = 60 * 10**9
DATED = mrad.Clock(int(START.timestamp()) * 10**9, MINUTE, "UTC")
RELATIVE = mrad.Clock(0, MINUTE, relative=True)


def verdict(scores=None, clock=None, name="east"):
    """Of 1,000 bins, with an event of ten bins at each start in `scores`."""
    series = mrad.Series(np.ones(1000), clock, name)
    events = []
    for start, score in (scores or {}).items():
        extent = Extent(start, start + 10, (start, start))
        event = make_event(series, 0.5, extent, up=True, kind="shift", p_value=1e-3)
        events.append(replace(event, score=score))
    return replace(mrad.detect(series).verdict(), events=events)


def compared(verdicts, *spans, series=""):
    placed = [
        Placed(Known(row, str(start), str(end), series), start, end)
        for row, (start, end) in enumerate(spans, 2)
    ]
    return compare(mrad.Findings(verdicts, 0.05), placed)


def counts(tuning, cut):
    outcome = tuning.outcomes[cut]
    return outcome.found, outcome.missed, outcome.others


def test_the_best_cut_is_the_middle_of_a_tie():
    events = {100: 80.5, 200: 20.5, 300: 90, 400: 60.5}
    tuning = compared([verdict(events)], (100, 110), (295, 305), (700, 710))
    assert [counts(tuning, cut) for cut in (20, 21, 61, 81, 90, 91)] == [
        (2, 1, 2),
        (2, 1, 1),
        (2, 1, 0),
        (1, 2, 0),
        (1, 2, 0),
        (0, 3, 0),
    ]
    assert (tuning.best.cut, tuning.best.f1) == (71, 0.8)
    assert "use --min-score 71" in summary(tuning)
    assert "row 4: 700 to 710" in summary(tuning)


def test_of_two_ties_the_wider_is_taken():
    tuning = compared([verdict({100: 10, 200: 15, 300: 15, 400: 90})], (100, 110), (400, 410))
    assert tuning.outcomes[0].f1 == tuning.best.f1
    assert tuning.best.cut == 53


def test_incidents_are_counted_and_not_their_events():
    east, west = verdict({100: 70, 130: 70, 500: 70}), verdict({100: 70, 500: 70}, name="west")
    assert counts(compared([east, west], (100, 140)), 0) == (1, 0, 1)


def test_an_incident_of_one_series_is_not_found_in_another():
    tuning = compared([verdict({100: 70}), verdict(name="west")], (100, 110), series="west")
    assert (counts(tuning, 0), tuning.best) == ((0, 1, 1), None)
    assert "no best cut" in summary(tuning)


@pytest.fixture
def placed(tmp_path):
    def read(text, clock, **options):
        (tmp_path / "known.csv").write_text(text)
        table = KnownTable.read(tmp_path / "known.csv")
        return table.placed([verdict(clock=clock)], Options(**options))

    return read


@pytest.mark.parametrize(
    ("text", "clock"),
    [
        ("start,end\n2026-01-15T01:00:00Z,2026-01-15T02:00:00Z", DATED),
        ("End;Note;Start\n15.01.2026 02:00;a flood;15.01.2026 01:00\n\n", DATED),
        ("start,end,series\n2026-01-15 03:00+02:00,2026-01-15 04:00+02:00,east", DATED),
        ("start,end,series\n1768438800,1768442400,", DATED),
        ("start,end\n2026-01-15 02:00,2026-01-15 03:00", replace(DATED, timezone="Europe/Paris")),
        ("start,end\n2026-01-15 01:00,2026-01-15 02:00", replace(DATED, timezone=None)),
        ("start,end\n3600,7200.0", RELATIVE),
        ("start,end\n1h,02:00:00", RELATIVE),
    ],
)
def test_times_are_read_on_the_input_s_clock(placed, text, clock):
    [one] = placed(text, clock)
    origin = clock.start_ns / 1e9
    assert (one.start - origin, one.end - origin) == (3600, 7200)


def test_a_series_without_times_takes_bins(placed):
    spans = [(one.start, one.end) for one in placed("start,end\n0,7\n990,1200\n5,5", None)]
    assert spans == [(0, 7), (990, 1200), (5, 5)]


@pytest.mark.parametrize(
    ("text", "clock", "message"),
    [
        ("", None, "empty|no rows"),
        ("start,end\n", None, "no rows"),
        ("begin,end\n1,2", None, "no column 'start'"),
        ("start,end\n1,2\n3,", None, "row 3 lacks its end"),
        ("start,end\n1,2\n9,3", None, "row 3 ends at 3, before it starts"),
        ("start,end\n1000,1010", None, "row 2.*outside the input.*bin 0 to bin 1000"),
        ("start,end\n2025-01-15,2025-01-16", DATED, "outside the input.*2026-01-15T00:00:00Z"),
        ("start,end\n2026-01-15,2026-01-16", None, "numbers of bins"),
        ("start,end\n2026-01-15,2026-01-16", RELATIVE, "give seconds"),
        ("start,end\n10,20", DATED, "like 2026-01-15T00:00:00Z"),
        ("start,end\n2026-01-15,2026-01-16\n2026-01-15,soon", DATED, "row 3 has 'soon'"),
        ("start,end\n01/02/2026,01/03/2026", DATED, "--dates"),
        ("start,end\n2026-01-15 01:00Z,2026-01-15 02:00Z", replace(DATED, timezone=None), "zone"),
        ("start,end,series\n1,2,north", None, "'north', but the input has east"),
    ],
)
def test_a_mistake_names_the_file_and_its_cause(placed, text, clock, message):
    with pytest.raises(mrad.InputError, match=f"known.csv.*({message})"):
        placed(text, clock)


def test_detect_reports_at_the_best_cut_what_tune_counted(cli, tmp_path):
    def time(minute):
        return (START + timedelta(minutes=minute)).isoformat()

    values = 1000 + 20 * mrad.fgn(4000, 0.7, 0)
    values[1000:1040] += 2000
    values[2500:2540] += 1500
    rows = (f"{time(minute)},{value}\n" for minute, value in enumerate(values))
    (tmp_path / "link.csv").write_text("time,load\n" + "".join(rows))
    spans = (f"{time(start)},{time(start + 40)}\n" for start in (1000, 2500, 3500))
    (tmp_path / "known.csv").write_text("start,end\n" + "".join(spans))

    tuned = cli("tune", "link.csv", "--known", "known.csv", "--json").json
    best = tuned["best"]
    assert (best["found"], best["missed"], best["others"]) == (2, 1, 0)
    assert [known["score"] is None for known in tuned["known"]] == [False, False, True]
    assert (
        len(cli("detect", "link.csv", "--min-score", best["cut"], "--json").json["incidents"]) == 2
    )
    shown = cli("tune", "link.csv", "--known", "known.csv").out
    assert f"--min-score {best['cut']}" in shown
    assert "only a guide for mrad watch" in " ".join(shown.split())
    absent = cli("tune", "link.csv", "--known", "absent.csv")
    assert (absent.status, "absent.csv" in absent.err) == (2, True)
