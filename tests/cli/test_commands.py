import json
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import mrad


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mrad", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "polars", "matplotlib"}


def test_every_public_name_loads():
    assert all(getattr(mrad, name) for name in mrad.__all__)


def test_paper_method_on_bellcore(cli, data):
    path = data / "backgrounds" / "bellcore_100ms.csv"
    (series,) = cli("detect", path, "--method", "paper", "--json").json["series"]
    assert (series["name"], series["bins"], series["bin_seconds"]) == ("packets", 31428, 0.1)
    assert series["total"] == pl.read_csv(path)["packets"].sum()
    assert all(e["start"] == pytest.approx(e["start_bin"] / 10) for e in series["events"])
    assert "worst" in cli("detect", path, "--method", "paper").out
    assert cli("map", path).status == 0
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_then_detect(cli):
    cli("simulate", "-o", "s.csv", "--bins", 8192, "--shift", 5, "--length", 200)
    (truth,) = json.loads(Path("s.csv.truth.json").read_text())["events"]
    assert cli("detect", "s.csv", "--csv", "e.csv", "--fail-on-event").status == 1
    worst = pl.read_csv("e.csv").sort("p_value").row(0, named=True)
    assert worst["start_bin"] == pytest.approx(truth["start_bin"], abs=3)


@pytest.mark.parametrize(("name", "magic"), [("m.svg", b"<?xml"), ("m.pdf", b"%PDF")])
def test_map_formats(cli, name, magic):
    cli("simulate", "--bins", 500)
    cli("map", "simulated.csv", "-o", name, "--aggregation", "db2")
    assert Path(name).read_bytes().startswith(magic)


def test_demo_says_that_it_is_simulated(cli):
    out = cli("demo").out
    assert "Simulated" in out
    assert "from 203.0.113.66" in out
    assert Path("mrad-demo/map.png").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["detect", "absent.csv"], "absent.csv"),
        (["detect", "simulated.csv", "--alpha", "2"], "alpha"),
        (["detect", "simulated.csv", "--column", "x"], "value"),
        (["map", "simulated.csv", "-o", "m.bmp"], ".png"),
        (["simulate", "--hurst", "1"], "hurst"),
        (["simulate", "--shift", "1", "--start", "99999"], "does not fit"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(cli, arguments, cause):
    cli("simulate", "--bins", 500)
    run = cli(*arguments)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err


def test_a_first_run_says_that_it_compiles_even_with_nowhere_to_cache(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(map(str, mrad.fgn(300, 0.7, 0))))
    no_cache = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    code = f"{no_cache}; from mrad.cli import main; main()"
    command = [sys.executable, "-c", code, "detect", tmp_path / "a.csv", "--method", "paper"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr.count("compiling") == 1
    assert "300 bins" in done.stdout


def test_a_reader_that_stops_early_gets_no_traceback(tmp_path):
    (tmp_path / "rows.csv").write_text("load\n" + "1.5\n2.5\n" * 100_000)
    command = [sys.executable, "-m", "mrad", "bin", tmp_path / "rows.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"time,load\n"
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
