import json
import subprocess
import sys
import threading

import numpy as np
import polars as pl
import pytest
from distributed import Client
from statsmodels.stats.multitest import multipletests

import mrad
from benchmarks.fleet import fleet
from mrad.fleet import executors, multiple_testing
from tests import servers
from tests.servers import wait_for


@pytest.fixture(scope="module")
def frame():
    return fleet(60, 0, shifted=5)


@pytest.fixture(scope="module")
def serial(frame):
    return mrad.detect_all(frame, by="link", jobs=1)


def test_shifted_series_rank_first_in_a_long_or_a_wide_frame(frame, serial):
    assert sorted(int(v.labels["link"]) for v in serial.series if v.events) == list(range(5))
    wide = mrad.detect_all(frame.pivot("link", index="time"), jobs=1)
    assert [v.events for v in wide.series] == [v.events for v in serial.series]


def test_partitions_on_several_processes_give_the_same(frame, serial, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "WORTH", 0)
    for (link, half), rows in frame.group_by("link", half=pl.col("time").dt.day() > 4):
        (folder := tmp_path / f"link={link}").mkdir(exist_ok=True)
        rows.drop("link").write_parquet(folder / f"{half}.parquet")
    assert mrad.detect_all(tmp_path, by="link", jobs=2).to_dict() == serial.to_dict()


def test_fdr_is_benjamini_and_hochbergs(serial):
    p_values = np.random.default_rng(0).random(60) ** 4
    event = serial.series[0].events[0]
    verdicts = [
        mrad.Verdict(**vars(v) | {"events": [mrad.Event(**vars(event) | {"p_value": p})]})
        for v, p in zip(serial.series, p_values, strict=True)
    ]
    kept, adjusted, *_ = multipletests(p_values, 0.05, "fdr_bh")
    ours = [
        e.p_value
        for v in multiple_testing.false_discovery(verdicts, 0.05, len(verdicts))
        for e in v.events
    ]
    np.testing.assert_allclose(ours, adjusted[kept])


def test_events_that_coincide_are_one_incident():
    columns = {f"link {i}": mrad.fgn(1000, 0.7, i) for i in range(12)}
    for i, (start, end) in enumerate([(300, 340), (302, 341), (299, 338), (200, 600)]):
        columns[f"link {i}"][start:end] += 6
    assert sorted(len(i.events) for i in mrad.detect_all(columns, 0.01).incidents) == [1, 3]


def test_a_bad_file_and_a_bad_series_are_named_and_the_rest_complete(cli, tmp_path):
    for name, text in {
        "a.csv": "\n".join(map(str, mrad.fgn(500, 0.7, 0))),
        "b.csv": "1\n5\n2",
        "c.csv": "v\n1\n2\nx\n4",
    }.items():
        (tmp_path / name).write_text(text)
    run = cli("detect", "*.csv", "--json")
    assert (run.status, [s["labels"] for s in run.json["series"]]) == (2, [{"file": "a.csv"}])
    assert "c.csv: row 4" in run.err
    assert "value{file=b.csv} is too short" in run.err


def test_rotated_captures_on_a_local_cluster_equal_the_whole(cli, tmp_path):
    cli("simulate", "-o", "whole.pcap", "--duration", "5m", "--attack", "scan:::30%")
    content = (tmp_path / "whole.pcap").read_bytes()
    for number, first in enumerate(range(24, len(content), 70 * 20_001)):
        (tmp_path / f"part{number}").write_bytes(
            content[:24] + content[first : first + 70 * 20_001]
        )
    whole = cli("detect", "whole.pcap", "--by", "proto", "--json", "--jobs", 1).json
    assert whole["incidents"]
    assert (
        cli("detect", "part*", "--by", "proto", "--json", "--scheduler", "local", "--jobs", 2).json
        == whole
    )


def test_a_real_cluster_survives_a_killed_worker(frame, serial, tmp_path):
    frame.write_parquet(tmp_path / "fleet.parquet")
    address = f"tcp://127.0.0.1:{(port := servers.free_port())}"
    common = "--host", "127.0.0.1", "--no-dashboard"
    commands = [("dask_scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0")]
    commands += [
        ("dask_worker", address, "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{program}", *rest, *common],
            stderr=subprocess.DEVNULL,
            cwd=tmp_path,
        )
        for program, *rest in commands
    ]
    results = []
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            (victim,) = (
                at for at, info in client.scheduler_info()["workers"].items() if info["name"] == "b"
            )
            run = threading.Thread(
                target=lambda: results.append(
                    mrad.detect_all(tmp_path, by="link", scheduler=address)
                ),
                daemon=True,
            )
            run.start()
            wait_for(lambda: "judged" in json.dumps(client.processing()[victim]))
            processes[-1].kill()
            run.join(90)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert results[0].to_dict() == serial.to_dict()
