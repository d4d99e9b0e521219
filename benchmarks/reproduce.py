"""The paper's experiments: `make reproduce`."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mrad
from benchmarks import backgrounds, intervention, scoring
from benchmarks.parallel import each
from benchmarks.tables import DOCS, main, table
from mrad import theory
from mrad.report import figure as drawing
from mrad.results.event import covered
from mrad.simulation.counts import Shift, paper_experiment
from mrad.simulation.scenes import simulated_capture

HURST, SCALES = 0.8, 15
METHODS = ("MRAD (SWA)", "one scale", "intervention analysis", "adaptive")


def save(figure, name, quick):
    with tempfile.TemporaryDirectory() as folder:
        figure.savefig((Path(folder) if quick else DOCS / "figures") / f"{name}.png", dpi=80)


def paper_flags(values, scales):
    return mrad.outlier_map(values, HURST, scales, mean=0, std=1).flags


def trial(seed):
    values, shift = paper_experiment(HURST, seed)
    adaptive = covered(mrad.detect(values).events, len(values))
    flags = (
        paper_flags(values, SCALES),
        paper_flags(values, 1),
        intervention.flags(values),
        adaptive,
    )
    return [tuple(mrad.error_rates(own, shift.mask(len(values)))) for own in flags]


@cache
def experiment(quick):
    """Mean rates by set, method and (TDR, FDR, FNR)."""
    sets, count = (2, 2) if quick else (10, 100)
    return np.reshape(
        each(trial, [(seed,) for seed in range(sets * count)]), (sets, count, 4, 3)
    ).mean(axis=1)


@table("method", "TDR", "FDR", "FNR")
def section_5_2(quick):
    rates, figure = experiment(quick), Figure((11, 2.8), layout="constrained")
    for axes, name, own in zip(
        figure.subplots(1, 3, sharey=True), ("TDR", "FDR", "FNR"), rates.T, strict=True
    ):
        axes.boxplot(own[::-1].T, tick_labels=METHODS[::-1], orientation="horizontal")
        axes.set_title(name)
    save(figure, "figure4", quick)
    for method, own in zip(METHODS, rates.swapaxes(0, 1), strict=True):
        yield (
            method,
            *(f"{np.mean(r):.3f} ± {np.std(r, ddof=1) / len(r) ** 0.5:.3f}" for r in own.T),
        )


def sweep_trial(size, length, seed):
    shift = Shift(10_000, 10_000 + length, size)
    values, inside = shift.added_to(mrad.fgn(2**15, HURST, seed)), slice(shift.start, shift.end)
    flags = (
        paper_flags(values, SCALES),
        paper_flags(values, 1),
        covered(mrad.detect(values).events, 2**15),
    )
    return [own[inside].mean() for own in flags]


@table("shift", "100 bins", "1,000 bins", "8,000 bins")
def sweep(quick):
    for size in (0.5, 1, 2):
        cells = (
            each(sweep_trial, [(size, n, s) for s in range(1 if quick else 50)])
            for n in (100, 1000, 8000)
        )
        yield (
            f"{size} sd",
            *(" / ".join(f"{rate:.2f}" for rate in np.mean(cell, axis=0)) for cell in cells),
        )


@table("H", "2 scales", "5", "10", "15")
def thresholds(quick):
    for hurst in (0.5, 0.7, 0.8, 0.9, 0.95):
        yield hurst, *(f"{mrad.threshold(0.05, m, hurst):.3f}" for m in (2, 5, 10, 15))
    yield (
        "asymptotic",
        *(f"{mrad.threshold(0.05, m, method='asymptotic'):.3f}" for m in (2, 5, 10, 15)),
    )
    figure, shifts = Figure((11, 3), layout="constrained"), np.linspace(0.01, 3, 3 if quick else 30)
    for axes, hurst in zip(figure.subplots(1, 3, sharey=True), (0.6, 0.8, 0.95), strict=True):
        fine, coarse, both = (
            np.array([theory.power(s, 64, hurst, scales=w) for s in shifts])
            for w in ([1], [64], [1, 64])
        )
        curves = {
            "1 bin": fine,
            "64 bins": coarse,
            "their mean": (fine + coarse) / 2,
            "both scales": both,
        }
        for label, curve in curves.items():
            axes.plot(shifts, curve, "--" if label == "their mean" else "-", label=label)
        axes.set(title=f"H = {hurst}", xlabel="shift (sd), for 64 bins")
    figure.axes[0].set_ylabel("power")
    figure.axes[0].legend()
    save(figure, "power", quick)


def draw_maps(panels, name, quick):
    figure = Figure((11, 2.9 * len(panels)), layout="constrained")
    rows = figure.subplots(2 * len(panels), sharex=True, height_ratios=[1, 2] * len(panels))
    for series, top, bottom in zip(panels, rows[::2], rows[1::2], strict=True):
        scores, edges = (
            mrad.outlier_map(series, aggregation="nowa"),
            drawing.column_edges(0, len(series)),
        )
        drawing.draw_series(top, scores.series, edges, None)
        drawing.draw_map(bottom, scores, edges, scores.peaks(edges))
    drawing.label_time(rows[-1], panels[0])
    save(figure, name, quick)


@table("attack", "series", "MRAD flags", "one scale flags", "adaptive finds it")
def section_5_3(quick):
    def row(attack, series, start, end):
        shares = (mrad.outlier_map(series, scales=m).flags[start:end].mean() for m in (None, 1))
        found = scoring.found(mrad.detect(series).events, start, end)
        return attack, series.name, *(f"{share:.0%}" for share in shares), "yes" if found else "no"

    real = backgrounds.real("bellcore_10ms")
    start, end = len(real) * 4 // 10, len(real) // 2
    for share in (0.25, 1.0)[quick:]:
        values = real.values.copy()
        values[start:end] += np.random.default_rng(0).poisson(share * values.mean(), end - start)
        scanned = mrad.Series(values, real.clock, "packets")
        yield row(f"Bellcore, scan of {share:.0%}", scanned, start, end)
    draw_maps([scanned], "bellcore-scan", quick)
    attacks = {"scan": (8, 14, 25), "syn-flood": (26, 29, 100), "rose": (42, 48, 60)}
    with tempfile.NamedTemporaryFile() as file:
        specs = [f"{kind}:{a}m:{b - a}m:{size}%" for kind, (a, b, size) in attacks.items()]
        simulated_capture(file, False, specs, 3600, 30 if quick else 300)
        file.flush()
        traffic = mrad.read(
            file.name, bin="1s" if quick else "100ms", column=["packets", "bytes", "flows"]
        )
    for kind, (first, last, size) in attacks.items():
        for series in traffic:
            yield row(
                f"{kind} of {size}%",
                series,
                *(round(60 * m / series.bin_seconds) for m in (first, last)),
            )
    draw_maps(list(traffic), "attacks", quick)


if __name__ == "__main__":
    main("reproduce", section_5_2, sweep, thresholds, section_5_3)
