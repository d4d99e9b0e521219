"""Streams that go wrong in ordinary ways, fed in this process."""

import json
import struct

import pytest

from mrad.live.sources import chunks
from tests.live.sources.feeding import in_blocks
from tests.live.test_watch import EXPECTED, HEADER, RARE, ROWS, VALUES, brief

START = 1_700_000_000


@pytest.fixture
def piped(cli, monkeypatch):
    def run(lines, *arguments, block=500, fault=None):
        monkeypatch.setattr(chunks, "piped", lambda: in_blocks(lines, block, fault))
        done = cli("watch", "-", *RARE, *arguments)
        return done, [json.loads(line) for line in done.out.splitlines()]

    return run


@pytest.mark.parametrize("block", [1, 500, 1002])
def test_one_row_dated_ahead_is_skipped(piped, block):
    rows = [*ROWS[:1000], f"{START + 40 * 86_400},1000\n", *ROWS[1001:]]
    done, alerts = piped([HEADER, *rows], block=block, fault=1000)
    assert brief(alerts) == EXPECTED
    assert "late: 0, malformed: 1" in done.err


@pytest.mark.parametrize("block", [1, 500])
def test_a_true_gap_is_believed(piped, block):
    done, alerts = piped([HEADER, *ROWS[:1000], *ROWS[1200:]], block=block)
    assert brief(alerts) == EXPECTED
    assert "late: 0, malformed: 0" in done.err


def flow(second, size):
    times = dict.fromkeys(("time_flow_start_ns", "time_flow_end_ns"), (START + second) * 10**9)
    ends = {"src_addr": "10.0.0.1", "dst_addr": "10.0.0.2", "proto": "UDP"}
    return json.dumps(times | ends | {"bytes": int(size), "packets": 1}) + "\n"


def test_one_flow_dated_ahead_closes_no_bins(piped):
    flows = [flow(second, size) for second, size in enumerate(VALUES)]
    flows.insert(1000, flow(86_400, 100))
    done, alerts = piped(flows, "--bin", "1s", "--late", "5s", "--column", "bytes")
    assert [alert["direction"] for alert in alerts] == ["up", "up", "down", "down"]
    assert "late: 0" in done.err


def test_a_stream_that_is_all_late_says_so(piped):
    done, _ = piped([HEADER, *ROWS[2000:], *ROWS[:1000]])
    assert "bins that have closed" in done.err


def test_a_later_header_may_reorder_the_columns(piped):
    before = [row.replace("\n", ",7\n") for row in ROWS[:1000]]
    after = [row.replace(",", ",7,") for row in ROWS[1000:]]
    _, alerts = piped(["time,load,fixed\n", *before, "time,fixed,load\n", *after])
    assert brief(alerts) == EXPECTED
    assert {alert["series"] for alert in alerts} == {"load"}


def test_the_state_of_another_kind_of_source_is_refused_and_kept(piped, tmp_path):
    piped([HEADER, *ROWS[:100]], "--state", "state")
    saved = (tmp_path / "state").read_bytes()
    done, _ = piped([flow(second, 100) for second in range(50)], "--state", "state")
    assert "the state is for rows" in done.err
    assert (tmp_path / "state").read_bytes() == saved


def test_training_on_one_counter_leaves_other_columns_alone(piped, tmp_path):
    totals = (f"{START + 60 * i},{total}\n" for i, total in enumerate(VALUES[:1400].cumsum()))
    (tmp_path / "train.csv").write_text("time,octets\n" + "".join(totals))
    rows = [row.replace("\n", ",7\n") for row in ROWS]
    done, alerts = piped(["time,load,fixed\n", *rows], "--train", "train.csv")
    assert "has no series load" in done.err
    assert brief(alerts) == EXPECTED


def test_a_damaged_capture_on_a_pipe_is_named(cli, monkeypatch):
    header = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1)
    monkeypatch.setattr(chunks, "piped", lambda: iter([header + b"\xff" * 64]))
    assert "the source is damaged" in cli("watch", "-").err


LONG = ["time,host,load\n", *(r.replace(",", f",{host},") for r in ROWS[:9] for host in "ab")]


@pytest.mark.parametrize(
    ("lines", "arguments", "message"),
    [
        (LONG, [], "use --by host"),
        ([HEADER, *ROWS], ["--bin", "10s"], "the rows are 1 min apart"),
        ([HEADER, *ROWS], ["--to", "2026-01-01"], "are for --replay"),
        ([HEADER, *ROWS], ["--column", "nope"], "the source has no column 'nope'"),
        ([HEADER, *ROWS[:2]], ["--column", "nope"], "the source has no column 'nope'"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(piped, lines, arguments, message):
    done, alerts = piped(lines, *arguments)
    assert "error" in done.err
    assert message in done.err
    assert not alerts
