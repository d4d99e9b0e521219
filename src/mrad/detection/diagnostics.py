"""What was learned, and where it fits badly, in plain words."""

import math

import numpy as np
from scipy import fft

from mrad._base.arrays import runs
from mrad._base.units import DAY, WEEK, format_quantity
from mrad.background.seasonality import Cycle
from mrad.detection.evidence import Evidence
from mrad.results.event import Event, covered
from mrad.series import Series

# A tail is worth a word if a normal score of 5 needs this many times the z.
HEAVY = 1.25
# Beyond these shares, too little of a series is normal and known to trust what was learned.
MOST_ABNORMAL, MOST_MISSING = 0.3, 0.5
MANY_EVENTS = 20
# A counter rises in this share of its changes, and wraps or resets in the rest.
RISING = 0.98
# Once events are removed, whitened bins that correlate more than this show a pattern not modelled.
MOST_CORRELATION = 0.25


def notes(evidence: Evidence) -> list[str]:
    background, series = evidence.background, evidence.series
    spectrum = background.spectrum
    if spectrum.bent:
        lines = [
            f"Memory: H is about {spectrum.coarse_hurst:.2f} at coarse scales. The spectrum is not "
            "fGn's, so its own shape is used."
        ]
    else:
        lines = [
            f"Memory: fGn fits, with H = {spectrum.hurst:.2f} ± {2 * spectrum.hurst_error:.1g}."
        ]
    names = ", ".join(cycle_name(cycle, series) for cycle in background.cycles)
    lines.append(f"Cycles: {names or 'none found'}.")
    down, up = background.tails.height(0, 5.0) / 5
    if max(down, up) < HEAVY:
        lines.append("Tails: close to Gaussian.")
    else:
        lines.append(
            f"Tails: heavy {'upwards' if up > down else 'downwards'}; one bin must stray "
            f"{format_quantity(round(max(down, up), 1))} times as far as under Gaussian noise."
        )
    if (power := background.transform.power) < 1:
        scale = {0: "logarithms", 0.5: "square roots"}.get(power, f"values to the power {power:g}")
        lines.append(f"Spread: grows with the level, so {scale} are compared.")
    if background.transform.two_sided:
        lines.append("Spread: grows at high and low levels alike, so extremes are drawn in.")
    if background.drifts:
        lines.append("Drift: the level moves slowly throughout, and that is taken as normal.")
    return lines


def cycle_name(cycle: Cycle, series: Series) -> str:
    if series.clock is None:
        return f"every {cycle.period:.5g} bins"
    seconds = round(cycle.period * series.clock.bin_seconds)
    if cycle.calendar and seconds in (DAY, WEEK):
        return "daily" if seconds == DAY else "weekly"
    return f"every {series.duration(cycle.period)}"


def fit_warnings(evidence: Evidence, events: list[Event], trained: bool) -> list[str]:
    """Reasons to doubt the false-alarm rate."""
    series, found = evidence.series, []
    share = covered((event for event in events if event.kind != "step"), len(series)).mean()
    if len(events) >= MANY_EVENTS + math.sqrt(len(series)) / 10 or (
        share > MOST_ABNORMAL and len(events) > 3
    ):
        remedy = (
            "the training trace may be unlike it" if trained else "try --train with a calm period"
        )
        found.append(f"{len(events)} events cover {share:.0%} of it, a sign of a bad fit; {remedy}")
    if (missing := series.missing_bins / len(series)) > MOST_MISSING:
        starts, ends = runs(np.isnan(series.values))
        remedy, hole = "a wider --bin may serve better", int(np.argmax(ends - starts))
        if ends[hole] - starts[hole] > series.missing_bins / 2:
            since = series.time(int(starts[hole])) or f"bin {starts[hole]}"
            remedy = f"most are one hole from {since}, so a row's date may be wrong"
        found.append(f"{missing:.0%} of its bins are missing; {remedy}")
    steps = np.diff(series.values[: 1 << 12])
    if np.sum(steps > 0) > max(RISING * np.sum(np.abs(steps) > 0), len(steps) / 2):
        found.append("it only rises; if it is a running total, test its increases instead")
    if not trained and (lag := _pattern(evidence)):
        found.append(
            f"it partly repeats every {series.duration(lag)} in a way that the model does not "
            "capture, so p-values are rough"
        )
    return [f"{series.title}: {text}" for text in found]


def _pattern(evidence: Evidence) -> int | None:
    """The lag, if any, at which what the model leaves is still strongly correlated."""
    rest = evidence.rest[: 1 << 15]
    if len(rest) < 1024 or evidence.series.missing_bins > len(evidence.series) / 5:
        return None
    weights = evidence.background.spectrum.cosine_weights(len(rest))
    white = fft.idct(fft.dct(rest) * np.sqrt(weights))
    size = fft.next_fast_len(2 * len(white), real=True)
    lags = fft.irfft(np.abs(fft.rfft(white, size)) ** 2, size)[: len(white) // 4]
    lag = 2 + int(np.argmax(lags[2:]))
    varies = np.var(rest) > evidence.background.transform.floor
    return lag if varies and lags[lag] > MOST_CORRELATION * lags[0] else None
