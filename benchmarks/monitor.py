"""The monitor against its targets: `python -m benchmarks.monitor [PART...] [--quick]`."""

import sys
import time

import numpy as np

import mrad
from benchmarks import backgrounds, nab
from benchmarks.parallel import each
from benchmarks.tables import main
from benchmarks.timing import measured
from mrad.series import as_series

TRAINING, STREAM = 2**16, 2**17
OTHERS = (
    "plus white noise",
    "Poisson, mean 0.1",
    "Poisson, mean 10",
    "lognormal",
    "Student-t marginal, 3 df",
    "plus Student-t noise, 3 df",
    "daily cycle",
    "daily cycle, counts",
    "5% missing, scattered",
)


def firings(monitor, values):
    return [alert for alert in monitor.update(values) if alert.status == "firing"]


def false_alarms(name, hurst, budget, seed):
    series = as_series(backgrounds.simulated(name, TRAINING + STREAM, hurst, seed))
    monitor = mrad.Monitor.fit(
        mrad.Series(series.values[:TRAINING], series.clock), budget, refit_every=STREAM + 1
    )
    return len(firings(monitor, series.values[TRAINING:])) * budget / STREAM


def ratio(name, hurst, budget, count):
    trials = each(false_alarms, [(name, hurst, budget, seed) for seed in range(count)])
    return f"{np.mean(trials):.2f} ± {np.std(trials) / count**0.5:.2f}"


def rates(quick):
    for hurst in (0.6, 0.75, 0.9):
        figures = [
            ratio("fGn", hurst, b, 2 if quick else n)
            for b, n in ((10**3, 2), (10**4, 10), (10**5, 60))
        ]
        yield (
            f"fGn, H = {hurst}: false alarms over budgets of 10^3, 10^4, 10^5",
            ", ".join(figures),
            "0.4 to 1.5",
        )
    for name in OTHERS[: 1 if quick else None]:
        yield (
            f"{name}: false alarms over a budget of 10^4",
            ratio(name, 0.8, 10**4, 2 if quick else 6),
            "at most 2",
        )
    for name in ("bellcore_10ms", "bellcore_100ms", "uk_backbone_5min"):
        series = backgrounds.real(name)
        third = len(series) // 3
        monitor = mrad.Monitor.fit(mrad.Series(series.values[:third], series.clock), 10**4)
        count, due = len(firings(monitor, series.values[third:])), (len(series) - third) / 10**4
        yield (
            f"{name}, trained on a third: alerts, against the budget",
            f"{count}, against {due:.1f}",
            "",
        )


def sliding_statistic(values, hurst):
    return mrad.outlier_map(values, hurst, 15, mean=0, std=1).statistic


def sliding_threshold(hurst, count):
    """The threshold at which SWA, with the true parameters, starts an alarm once in 10^5 bins.

    Flags under 1,000 bins apart are one alarm. The search is downwards, since a low one never ends.
    """
    statistics = [sliding_statistic(mrad.fgn(2**20, hurst, seed), hurst) for seed in range(count)]
    for bound in np.arange(5.5, 2, -0.02):
        alarms = sum(
            np.sum(np.diff(np.flatnonzero(s > bound), prepend=-9999) > 1000) for s in statistics
        )
        if alarms >= count * 2**20 / 10**5:
            return bound
    raise AssertionError


def delay_trial(hurst, size, bound, seed):
    values, onset = mrad.fgn(TRAINING + 2**15, hurst, seed), TRAINING + 2000
    values[onset:] += size
    alerts = firings(mrad.Monitor.fit(values[:TRAINING], 10**5), values[TRAINING:])
    ours = [a.raised_bin - 2000 for a in alerts if a.raised_bin >= 2000 and a.direction == "up"]
    theirs = np.flatnonzero(sliding_statistic(values, hurst)[onset:] > bound)
    return min(ours, default=np.inf), min(theirs, default=np.inf)


def delays(quick):
    for hurst, size in ((0.8, 1), (0.9, 2)):
        bound = sliding_threshold(hurst, 1 if quick else 8)
        ours, theirs = np.median(
            each(delay_trial, [(hurst, size, bound, s) for s in range(4 if quick else 120)]), axis=0
        )
        yield (
            f"{size} sd at H = {hurst}: median delay, against SWA's",
            f"{ours:g}, against {theirs:g} bins",
            "at most half",
        )


def numenta(quick):
    runs = each(nab.run_file, [(name,) for name in nab.names()[: 2 if quick else None]])
    yield "NAB standard score", f"{nab.standard_score(runs):.1f}", "above 51.9"


_LONG = """
import sys, mrad
block = mrad.fgn(10**6, 0.8, 1)
monitor = mrad.Monitor.fit(mrad.fgn(2**16, 0.8, 0))
for _ in range(int(sys.argv[1])):
    monitor.update(block)
"""


def speed(quick):
    from changepoint_online import Focus, Gaussian

    def rate(work, values):
        start = time.perf_counter()
        work(values)
        return len(values) / (time.perf_counter() - start)

    values = mrad.fgn(2**15 if quick else 2**21, 0.8, 0)
    monitor, focus, few = (
        mrad.Monitor.fit(mrad.fgn(TRAINING, 0.8, 1)),
        Focus(Gaussian()),
        values[:50_000].tolist(),
    )
    monitor.update([0.0, 50.0, *[0.0] * 9])
    theirs = rate(lambda xs: [(focus.update(x), focus.statistic()) for x in xs], few)
    yield (
        "single values: speed over FOCuS",
        f"{rate(lambda xs: [*map(monitor.update, xs)], few) / theirs:.1f}",
        "at least 1",
    )
    yield (
        "blocks, with refits: speed over FOCuS",
        f"{rate(monitor.update, values) / theirs:.0f}",
        "at least 20",
    )
    if not quick:
        short, long = (
            measured([sys.executable, "-c", _LONG, millions])[1] for millions in ("3", "100")
        )
        yield "peak memory after 3 and 100 million bins", f"{short:.0f} and {long:.0f} MB", "flat"


if __name__ == "__main__":
    main("monitor", rates, delays, numenta, speed)
