"""False alarms and power of the detector: `python -m benchmarks.accuracy [PART...]`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import mrad
from benchmarks import backgrounds, scoring
from benchmarks.parallel import each
from benchmarks.tables import at_least, at_most, main, share, table
from benchmarks.timing import best_seconds
from mrad.results.event import covered
from mrad.series import as_series
from mrad.simulation.counts import Shift, paper_experiment

COUNT = 600
HURSTS = 0.5, 0.7, 0.85, 0.95


def alarms(name, bins, hurst, seed):
    return bool(mrad.detect(backgrounds.simulated(name, bins, hurst, seed)).events)


def false_share(name, trials, ceiling):
    """A quick run has too few trials to hold to the `ceiling`."""
    if len(trials) > 2:
        at_most(f"false alarms on {name}", np.mean(trials), ceiling)
    return share(trials)


@table("bins of clean fGn", *(f"H = {hurst}" for hurst in HURSTS))
def clean_fgn(quick):
    count = 2 if quick else COUNT
    for bins in (2**10, 2**13, 2**15, 2**17):
        cells = []
        for hurst in HURSTS:
            first = bins * int(100 * hurst)
            trials = each(alarms, [("fGn", bins, hurst, first + seed) for seed in range(count)])
            cells.append(false_share(f"{bins:,} bins of fGn at H = {hurst}", trials, 0.075))
        yield f"{bins:,}", *cells


@table("background", "clean series with any event")
def clean_other(quick):
    count = 2 if quick else COUNT
    for name in backgrounds.NOT_FGN:
        sizes = [(bins, hurst) for bins in (2**11, 2**13, 2**15) for hurst in (0.7, 0.85)]
        trials = each(alarms, [(name, *sizes[seed % 6], seed) for seed in range(count)])
        yield name, false_share(name, trials, 0.12)


def trained_alarms(name, bins, hurst, seed):
    """Whether the second half of a clean series has an event, when the first is the training."""
    whole = as_series(backgrounds.simulated(name, 2 * bins, hurst, seed))
    first = replace(whole, values=whole.values[:bins])
    second = mrad.Series(whole.values[bins:], whole.clock and whole.clock.skip(bins))
    return bool(mrad.detect(second, train=first).events)


@table("background, with `train`", "clean series with any event")
def trained(quick):
    count = 1 if quick else COUNT
    sizes = [(bins, hurst) for bins in (2**10, 2**11, 2**13) for hurst in (0.7, 0.85)]
    for name in ("fGn", *backgrounds.NOT_FGN):
        trials = each(trained_alarms, [(name, *sizes[s % 6], s) for s in range(count)])
        yield name, false_share(f"{name}, trained", trials, 1 if "drift" in name else 0.075)


def paper_trial(hurst, seed):
    """TDR, FDR (0 with no flag) and onset error of one series of section 5.2."""
    values, shift = paper_experiment(hurst, seed)
    events = mrad.detect(values).events
    flags, truth = covered(events, len(values)), shift.mask(len(values))
    hits = [e for e in events if scoring.overlap(e, shift.start, shift.end) > 0]
    onset = abs(hits[0].start_bin - shift.start) if hits else np.nan
    bounds = hits[0].start_bin_interval if hits else None
    held = bounds[0] <= shift.start <= bounds[1] if bounds else np.nan
    return flags[truth].mean(), (flags & ~truth).sum() / max(flags.sum(), 1), onset, held


@table("the adaptive detector", "measured")
def paper(quick):
    count = 2 if quick else COUNT
    for hurst, least, most in ((0.7, 0.9, 0.1), (0.8, 0.75, 0.1), (0.9, 0.4, 0.15)):
        tdr, fdr, onset, held = np.array(each(paper_trial, [(hurst, s) for s in range(count)])).T
        at_least(f"TDR at H = {hurst}", tdr.mean(), 0 if quick else least)
        at_most(f"FDR at H = {hurst}", fdr.mean(), 1 if quick else most)
        figures = f"{tdr.mean():.2f} ± {tdr.std() / count**0.5:.2f}, {fdr.mean():.2f}"
        yield f"H = {hurst}: TDR, FDR", figures
        if hurst == 0.8:
            yield "the same: median onset error", f"{np.nanmedian(onset):g} bins"
            yield "the same: onset within its 95% interval", share(held[~np.isnan(held)])


def sliding_statistic(values, hurst):
    return mrad.outlier_map(values, hurst, 15, mean=0, std=1).statistic


@table("H", "the paper's method: TDR, FDR")
def matched(quick):
    """SWA with the true parameters, at the threshold that 5% of clean series pass anywhere."""
    seeds = range(2 if quick else COUNT)
    for hurst in (0.7, 0.8, 0.9):
        clean = (mrad.fgn(2**15, hurst, COUNT + seed) for seed in seeds)
        bound = np.quantile([np.nanmax(sliding_statistic(y, hurst)) for y in clean], 0.95)
        rates = []
        for values, shift in (paper_experiment(hurst, seed) for seed in seeds):
            flags, truth = sliding_statistic(values, hurst) > bound, shift.mask(len(values))
            rates.append((flags[truth].mean(), (flags & ~truth).sum() / max(flags.sum(), 1)))
        yield hurst, "{:.2f}, {:.2f}".format(*np.mean(rates, axis=0))


def injected(name, length, seed):
    series = backgrounds.real(name)
    start = int(np.random.default_rng(seed).integers(len(series) - length))
    if name.startswith("uk"):
        values = series.values * (1 + 0.3 * Shift(start, start + length, 1).mask(len(series)))
    else:
        values = Shift(start, start + length, 2 * series.values.std()).added_to(series.values)
    return scoring.found(mrad.detect(replace(series, values=values)).events, start, start + length)


@table("case", "measured")
def real(quick):
    count = 2 if quick else COUNT
    for name, cases in (
        ("bellcore_100ms", [("2 sd", 300, 95), ("2 sd", 3000, 90)]),
        ("uk_backbone_5min", [("30%", 12, 90)]),
    ):
        series = backgrounds.real(name)
        events = mrad.detect(series).events
        part = covered(events, len(series)).mean()
        yield f"{name}: events, bins covered", f"{len(events)}, {part:.1%}"
        for size, length, least in cases:
            trials = each(injected, [(name, length, seed) for seed in range(count // 2)])
            at_least(f"{name} plus {size}", 100 * np.mean(trials), 0 if quick else least)
            yield f"the same plus {size} for {length:,} bins: found", share(trials)


_LARGE = """
import resource, mrad, numpy as np
from benchmarks.timing import best_seconds
y = np.concatenate([mrad.fgn(10**6, 0.8, seed) for seed in range(10)])
print(best_seconds(lambda: mrad.detect(y), 2))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


@table("case", "measured")
def speed(quick):
    clean = mrad.fgn(10**6, 0.8, 0)
    shifted = Shift(400_000, 420_000, 1).added_to(clean)
    trip = best_seconds(lambda: np.fft.irfft(np.fft.rfft(clean)))
    seconds = best_seconds(lambda: mrad.detect(clean), 3)
    yield "10^6 bins, in FFT round trips", f"{seconds / trip:.0f} ({seconds:.2f} s)"
    yield (
        "the same with a shift",
        f"{best_seconds(lambda: mrad.detect(shifted), 3) / trip:.0f}",
    )
    if not quick:
        done = subprocess.run([sys.executable, "-c", _LARGE], capture_output=True, check=True)
        longer, memory = map(float, done.stdout.split())
        yield (
            "10^7 bins: times as long, memory",
            f"{longer / seconds:.1f}, {memory:.1f} GB",
        )


if __name__ == "__main__":
    main("accuracy", clean_fgn, clean_other, trained, paper, matched, real, speed)
