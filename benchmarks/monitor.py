"""The live detector: `python -m benchmarks.monitor [PART...] [--quick]`."""

import sys
import time

import numpy as np

import mrad
from benchmarks import backgrounds, baseline, fitting, nab, scoring
from benchmarks.accuracy import sliding_statistic
from benchmarks.parallel import each
from benchmarks.tables import at_least, at_most, main, table
from benchmarks.timing import best_seconds, measured
from mrad.series import as_series

TRAINING, STREAM = 2**16, 2**17
# Bins of five minutes in a week, which is the default budget.
WEEK = 2016
OTHERS = (
    "plus white noise",
    "Poisson, mean 0.1",
    "Poisson, mean 10",
    "lognormal",
    "Student-t marginal, 3 df",
    "plus Student-t noise, 3 df",
    "5% missing, scattered",
)
CYCLES = "daily cycle", "daily cycle, counts"
FLOORS = {"aiops": 0.64, "web": 0.8}
NAB_FLOOR = 52


def firings(monitor, values):
    return [alert for alert in monitor.update(values) if alert.status == "firing"]


def false_alarms(name, hurst, budget, seed):
    """With no clock, the stream ends before a fit is due by the schedule."""
    values = backgrounds.simulated(name, TRAINING + STREAM, hurst, seed)
    monitor = mrad.Monitor.fit(values[:TRAINING], budget)
    return len(firings(monitor, values[TRAINING:])) * budget / STREAM


def weekly_alarms(name, hurst, weeks, seed):
    """With a clock and every default: five weeks of history, its refits, and a budget of a week."""
    values = as_series(backgrounds.simulated(name, (5 + weeks) * WEEK, hurst, seed)).values
    monitor = mrad.Monitor.fit(mrad.Series(values[: 5 * WEEK], backgrounds.FIVE_MINUTES))
    return len(firings(monitor, values[5 * WEEK :])) / weeks


def mean_of(trials):
    return f"{np.mean(trials):.2f} ± {np.std(trials, ddof=1) / len(trials) ** 0.5:.2f}"


def ratio(name, hurst, budget, count):
    return mean_of(each(false_alarms, [(name, hurst, budget, seed) for seed in range(count)]))


@table("simulated background", "after five weeks of training", "from a cold start")
def defaults(quick):
    cases = [("fGn", hurst) for hurst in (0.6, 0.75, 0.9)] + [(n, 0.8) for n in (*OTHERS, *CYCLES)]
    weeks, count = (1, 2) if quick else (5, 12)
    for name, hurst in cases[-1 if quick else 0 :]:
        warm = each(weekly_alarms, [(name, hurst, weeks, seed) for seed in range(count)])
        cold = each(cold_alarms, [(name, seed, hurst) for seed in range(4 * count)])
        at_most(f"{name}: false alarms", max(np.mean(warm), np.mean(cold)), np.inf if quick else 2)
        yield f"fGn, H = {hurst}" if name == "fGn" else name, mean_of(warm), mean_of(cold)


@table("case", "measured")
def rates(quick):
    for hurst in (0.6, 0.75, 0.9):
        figures = [
            ratio("fGn", hurst, b, 2 if quick else n)
            for b, n in ((10**3, 2), (10**4, 10), (10**5, 60))
        ]
        yield (
            f"fGn, H = {hurst}: false alarms over budgets of 10^3, 10^4, 10^5",
            ", ".join(figures),
        )
    for name in OTHERS[: 1 if quick else None]:
        yield (
            f"{name}: false alarms over a budget of 10^4",
            ratio(name, 0.8, 10**4, 2 if quick else 6),
        )
    for name in ("bellcore_10ms", "bellcore_100ms", "uk_backbone_5min"):
        series = backgrounds.real(name)
        third = len(series) // 3
        monitor = mrad.Monitor.fit(mrad.Series(series.values[:third], series.clock), 10**4)
        count, due = len(firings(monitor, series.values[third:])), (len(series) - third) / 10**4
        yield (
            f"{name}, trained on a third: alerts, against the budget",
            f"{count}, against {due:.1f}",
        )


def cold_alarms(name, seed, hurst=0.8):
    """The alerts of 3,000 five-minute bins with no training, over those that the budget allows."""
    values = as_series(backgrounds.simulated(name, 3000, hurst, seed)).values
    monitor = mrad.Monitor(clock=backgrounds.FIVE_MINUTES)
    due = (len(values) - monitor.warming_up) / WEEK
    return len(firings(monitor, values)) / due


def labelled_counts(family, index, method, curves):
    """The event counts after the first week, which is the training, and the number of weeks."""
    _, series, labels = backgrounds.labelled(family)[index]
    week = backgrounds.training_bins(series)
    if method == "baseline":
        raised = baseline.alerts(series, week)
    else:
        monitor = mrad.Monitor.fit(mrad.Series(series.values[:week], series.clock))
        with fitting.using("live", curves):
            raised = [alert.raised_bin for alert in firings(monitor, series.values[week:])]
    counts = scoring.event_counts(scoring.instants(raised), labels[week:])
    return np.append(counts, (len(series) - week) / week)


def labelled_figures(family, method, run=each, curves=None, every=1):
    """The event F1, and the unlabelled alerts of a series in a week."""
    indices = range(0, len(backgrounds.labelled(family)), every)
    totals = sum(run(labelled_counts, [(family, index, method, curves) for index in indices]))
    return scoring.f1(totals[:4]), (totals[1] - totals[0]) / totals[4]


@table("family", "method", "event F1", "unlabelled alerts of a series in a week")
def labelled(quick):
    for family, floor in FLOORS.items():
        methods = {"mrad, as shipped": ("mrad", None), "baseline": ("baseline", None)}
        if not quick:
            methods = {
                "**mrad, left out of the fit**": ("mrad", fitting.left_out("live", family))
            } | methods
        for label, (method, curves) in methods.items():
            score, unlabelled = labelled_figures(family, method, each, curves, 20 if quick else 1)
            if curves:
                at_least(f"{family}: F1", score, floor)
                at_most(f"{family}: unlabelled alerts", unlabelled, 2)
            yield family, label, f"{score:.2f}", f"{unlabelled:.1f}"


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


@table("shift", "median delay of mrad, in bins", "of SWA")
def delays(quick):
    for hurst, size in ((0.8, 1), (0.9, 2)):
        bound = sliding_threshold(hurst, 1 if quick else 8)
        ours, theirs = np.median(
            each(delay_trial, [(hurst, size, bound, s) for s in range(4 if quick else 120)]), axis=0
        )
        yield f"{size} sd at H = {hurst}", f"{ours:g}", f"{theirs:g}"


@table("detector", "NAB standard score")
def numenta(quick):
    runs = each(nab.run_file, [(name,) for name in nab.names()[: 1 if quick else None]])
    ours = at_least("NAB", nab.standard_score(runs), -np.inf if quick else NAB_FLOOR)
    scores = nab.PEERS | {"**mrad, default budget**": ours}
    for label in sorted(scores, key=scores.get, reverse=True):
        yield label, f"{scores[label]:.1f}"


_LONG = """
import sys, mrad
block = mrad.fgn(10**6, 0.8, 1)
monitor = mrad.Monitor.fit(mrad.fgn(2**16, 0.8, 0))
for _ in range(int(sys.argv[1])):
    monitor.update(block)
"""


def rate(work, values):
    """Values in a second of CPU time."""
    start = time.process_time()
    work(values)
    return len(values) / (time.process_time() - start)


def real_rate(path, days):
    """Trained on five weeks of a one-minute series, and fed the days after it value by value."""
    training = mrad.read(path.parents[1] / "check" / path.name, column="value")[0]
    values = mrad.read(path, column="value")[0].values[: days * 1440].tolist()
    monitor = mrad.Monitor.fit(training)
    return rate(lambda xs: [*map(monitor.update, xs)], values)


@table("case", "values a second", "over FOCuS")
def speed(quick):
    from changepoint_online import Focus, Gaussian

    def focus():
        detector = Focus(Gaussian())
        return [(detector.update(x), detector.statistic()) for x in few]

    def row(case, ours):
        return case, f"{float(f'{ours:.2g}'):,.0f}", f"{ours / theirs:.2g}"

    values = mrad.fgn(2**15 if quick else 2**21, 0.8, 0)
    monitor, few = mrad.Monitor.fit(mrad.fgn(TRAINING, 0.8, 1)), values[:50_000].tolist()
    monitor.update([0.0, 50.0, *[0.0] * 9])
    theirs = len(few) / best_seconds(focus, 2, time.process_time)
    paths = sorted(backgrounds.required(backgrounds.DATA / "labelled/aiops/tune").glob("*.parquet"))
    real = each(
        real_rate, [(path, 1 if quick else 7) for path in paths[: 1 if quick else None : 2]]
    )
    for name, figure in (("median", np.median(real)), ("slowest", min(real))):
        yield row(f"real one-minute series, with refits: the {name} of {len(real)}", figure)
    single = len(few) / best_seconds(lambda: [*map(monitor.update, few)], 2, time.process_time)
    yield row("simulated, no clock: single values, between refits", single)
    blocks = rate(monitor.update, values)
    yield row("simulated, no clock: blocks, with a refit each 2^20 bins", blocks)


@table("case", "measured")
def memory(quick):
    sizes = (1, 2) if quick else (3, 100)
    short, long = (measured([sys.executable, "-c", _LONG, str(size)])[1] for size in sizes)
    yield (
        f"peak memory after {sizes[0]} and {sizes[1]} million bins",
        f"{short:.0f} and {long:.0f} MB",
    )


if __name__ == "__main__":
    main("monitor", labelled, defaults, rates, delays, numenta, speed, memory)
