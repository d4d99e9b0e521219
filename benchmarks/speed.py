"""Time and memory: `python -m benchmarks.speed`."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import mrad
from benchmarks import backgrounds, rivals
from benchmarks.reading import write_capture
from benchmarks.tables import main, table
from benchmarks.timing import best_seconds, measured
from tests import naive
from tests.browser import launch

MRAD = sys.executable, "-m", "mrad"


def noise(bins):
    return np.concatenate(
        [mrad.fgn(min(bins, 10**6), 0.8, seed) for seed in range(-(-bins // 10**6))]
    )


def statistic_seconds(bins):
    """Prints the CPU time of the paper's statistic, of a cumulative sum, and of a NumPy loop."""
    y = noise(bins)
    for work, repeats in (
        (lambda: mrad.outlier_map(y, 0.8, 15, mean=0, std=1).statistic, 5),
        (y.cumsum, 5),
        (lambda: naive.sliding_statistic(y, 0.8, 15), 2),
    ):
        print(best_seconds(work, repeats, time.process_time))


@table("case", "ratio of CPU times")
def statistic(quick):
    """NumPy has one thread, so mrad is held to one. Numba reads that limit as it is imported."""
    code = f"from benchmarks import speed; speed.statistic_seconds({10**5 if quick else 10**7})"
    limits = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | limits)
    ours, cumsum, loop = map(float, printed.split())
    yield (
        "the paper's statistic, 10^7 bins, over one `np.cumsum`",
        f"{ours / cumsum:.1f}",
    )
    yield "a NumPy loop over scales, over the paper's statistic", f"{loop / ours:.0f}"


@table("case", "ratio of elapsed times")
def start_up(quick):
    # An install has bytecode, as the libraries do. A checkout may be kept from writing its own.
    compileall.compile_dir(Path(mrad.__file__).parent, quiet=1)
    path = backgrounds.required(backgrounds.DATA / "backgrounds" / "bellcore_100ms.csv")
    commands = (
        [*MRAD, "detect", path],
        [sys.executable, "-c", "import numpy, scipy.special, numba, polars"],
    )
    turns = [[measured(command)[0] for command in commands] for _ in range(1 if quick else 10)]
    whole, imports = np.min(turns, axis=0)
    yield (
        "`mrad detect bellcore_100ms.csv`, over importing its libraries",
        f"{whole / imports:.2f}",
    )


_ONE = """
import sys, numpy as np
from benchmarks import speed
speed.run(sys.argv[1], np.load(sys.argv[2]), sys.argv[3])
"""


def run(name, y, output):
    work = mrad.detect if name == "mrad" else lambda values: rivals.onsets(name, values, 1)
    work(y[:4096])
    start = time.perf_counter()
    work(y)
    Path(output).write_text(str(time.perf_counter() - start))


@table("method", "seconds for 10^6 bins", "peak MB")
def beside_peers(quick):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "y.npy"), noise(10**4 if quick else 10**6))
        for name in ("mrad", *rivals.OFFLINE, *rivals.ONLINE)[: 2 if quick else None]:
            peak = measured([sys.executable, "-c", _ONE, name, path, Path(folder, "t")])[1]
            yield name, f"{float(Path(folder, 't').read_text()):.2f}", f"{peak:.0f}"


@table("`mrad detect` on", "seconds", "peak MB")
def scaling(quick):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.npy")
        for unit, powers in (("bins", (5, 6, 7)), ("packets", (6, 7, 8))):
            for power in powers[: 1 if quick else None]:
                if unit == "bins":
                    np.save(path, noise(10**power))
                else:
                    write_capture(path, 10**power)
                seconds, peak = measured([*MRAD, "detect", path])
                yield (
                    f"10^{power} {unit} ({path.stat().st_size / 1e6:,.0f} MB)",
                    f"{seconds:.1f}",
                    f"{peak:.0f}",
                )


@table("report on", "MB", "seconds until usable", "over the first row")
def report(quick):
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser, seconds = launch(playwright, shutil.which("chromium")), []

        def opened(path):
            with browser.new_page() as page:
                page.goto(path.as_uri())
                page.wait_for_selector("[data-ready]")

        for power in (3,) if quick else (3, 7):
            y = noise(10**power)
            y[len(y) // 2 : len(y) // 2 + 100] += 5
            mrad.detect(y).to_html(path := Path(folder, "report.html"))
            seconds.append(best_seconds(lambda path=path: opened(path)))
            yield (
                f"10^{power} bins",
                f"{path.stat().st_size / 1e6:.1f}",
                f"{seconds[-1]:.1f}",
                f"{seconds[-1] / seconds[0]:.1f}",
            )


if __name__ == "__main__":
    main("speed", statistic, start_up, beside_peers, scaling, report)
