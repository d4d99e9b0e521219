"""From the offline detector's background to a causal predictor and its thresholds."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from mrad._base.arrays import Flags, Floats, Ints, prefix_sums, runs
from mrad.background.cycles.seasonality import Cycle, cycle_level
from mrad.background.spectrum import Spectrum, fit_spectrum
from mrad.background.tails import LEAST_WINDOWS, Tail, fit_tail, student_height, tail_indices
from mrad.background.transform import Transform
from mrad.background.trend import LEAST_BINS
from mrad.detection.fit import learn
from mrad.detection.scan.candidates import inside
from mrad.detection.significance.judgement import judge
from mrad.detection.significance.trials import find_candidates
from mrad.monitor import kernels
from mrad.monitor.state import CONSTANTS, STATE, WINDOW, Constants, One, State, Windows, one
from mrad.series import Series
from mrad.series.clock import Clock

LONGEST = 1 << 14
# The longest window that is tested is this many times shorter than the longest that predicts.
BEHIND = 4
# A window of L bins passes a high score s about min(1, PEAKS s^2 / L) times as often as one bin
# does, and this share of those passes are alarms that no other length raises. The form is Pickands'
# for the peaks of a Gaussian process. Both values are tuning constants, and no script derives them.
# benchmarks/monitor.py checks only their joint result, which is the rate of false alarms.
PEAKS, OWN_SHARE = 0.35, 0.56
# The share of the budget for single bins. The longer windows, which wait longest, share the rest in
# proportion to this power of their length.
SINGLE_SHARE, TILT = 0.25, 0.2
# Spikes that come this many times more than the budget allows are the background.
SEVERAL = 2
# The threshold is then this far above them. Incidents over BRIEF bins count only if over MANY.
MARGIN, BRIEF, MANY = 1.3, 16, 5
# A level crossing has this share of the budget on each side. Its tail is read from this many
# peaks, and its limit lies at least this share of its range beyond them.
RANGE_SHARE, RANGE_PEAKS, RANGE_MARGIN = 0.15, 12, 0.05
# With more incidents than twice the budget allows, the model is partly to blame. The thresholds of
# windows rise by this power of the overrun.
OVERRUN = 0.2
MOST_SCORES = 1 << 13
SIDES = "down", "up"


@dataclass(frozen=True)
class Model:
    """`spreads[i]` is the sd at each phase of `cycles[i]`. `bias` turns a median into a mean."""

    transform: Transform
    mean: float
    bias: float
    hurst: float
    cycles: list[Cycle]
    spreads: list[Floats]
    windows: Windows
    constants: One[Constants]

    def seasonal(self, clock: Clock | None, first: int, bins: int) -> Floats:
        """A row for each of `bins` bins from `first`: the baseline and scale that cycles give."""
        baseline, scale = np.full(bins, self.mean), np.ones(bins)
        for cycle, spread in zip(self.cycles, self.spreads, strict=True):
            own = (
                cycle
                if cycle.calendar
                else replace(cycle, lead=(cycle.lead + first) % cycle.period)
            )
            later = clock.skip(first) if clock else None
            baseline += own.level(later, bins)
            np.maximum(scale, spread[own.phases(later, bins)], out=scale)
        return np.column_stack([baseline, scale])


def fit_model(
    normal: Floats, everything: Floats, clock: Clock | None, first: int, budget: float
) -> tuple[Model, Floats, One[State]]:
    """A model of the bins from `first` on, and the rings and state that they leave.

    `normal` is `everything` with the incidents missing. One false alarm is due in `budget` bins.
    """
    evidence = learn(Series(normal, clock.skip(first) if clock else None))
    background, transform = evidence.background, evidence.background.transform
    cycles = [
        c if c.calendar else replace(c, lead=(c.lead - first) % c.period) for c in background.cycles
    ]
    spreads = [
        own[0] if own else np.ones(len(c.profile))
        for c, own in zip(cycles, background.phase_spreads, strict=True)
    ]
    # Anomalies that the history held from the start are left out too, unless they reach its end.
    found = judge(evidence, find_candidates(evidence, 0.05), 0.05, 2)
    past = (c for c in found if c.end < len(normal) and c.bins < len(normal) / 4)
    anomalous = inside((c for c in past if c.found_by != "spread"), len(normal))
    seasons = background.mean + cycle_level(background.cycles, evidence.series.clock, len(normal))
    calm = (transform.forward(normal) - seasons)[evidence.normal & ~anomalous]
    calm = calm if len(calm) >= LEAST_BINS // 2 else evidence.levels.values
    spectrum = fit_spectrum(calm, transform.floor)
    windows, sigma = _predictor(spectrum, len(normal))
    constants = one(
        CONSTANTS,
        power=transform.power,
        origin=transform.origin,
        unit=transform.unit,
        knee=transform.knee,
        two_sided=transform.two_sided,
        sigma=sigma,
        lowest=-np.inf,
        highest=np.inf,
    )
    bias = float(np.nanmean(normal - transform.inverse(seasons))) * transform.curved
    model = Model(
        transform,
        background.mean,
        bias,
        background.spectrum.coarse_hurst,
        cycles,
        spreads,
        windows,
        constants,
    )

    normal = np.where(anomalous, np.nan, normal)
    seasonal = model.seasonal(clock, first, len(normal))
    errors, rings, state = _replayed(model, normal, seasonal)
    _set_thresholds(model, errors[0], spectrum, budget)
    recurring = _with_recurring(normal, everything)
    _set_range(model, transform.forward(recurring) - seasonal[:, 0], budget)
    if not np.array_equal(normal, everything, equal_nan=True):
        errors = _replayed(model, recurring, seasonal)[0]
    _allow_for_recurring(model, errors[1], budget)
    incidents = len(runs(np.isnan(normal) & ~np.isnan(everything))[0])
    for side in SIDES:
        windows[side][1:] *= max(incidents / (1 + 2 * len(normal) / budget), 1) ** OVERRUN
    return model, rings, state


def _replayed(model: Model, values: Floats, seasonal: Floats) -> tuple[Floats, Floats, One[State]]:
    rings = np.zeros((4, 2 * model.windows["length"][-1]))
    state = one(STATE, variance=1, gap=len(values))
    errors = kernels.replay(values, seasonal, model.windows, model.constants, rings, state)
    state[0].fresh = state[0].now
    return errors, rings, state


def _predictor(spectrum: Spectrum, bins: int) -> tuple[Windows, float]:
    """The best predictor from window means whose weights add up to 1, so it needs no mean."""
    longest = min(1 << bins.bit_length() - 2, LONGEST)
    lengths = np.unique(np.outer(2 ** np.arange(longest.bit_length()), [1, 1.5]).astype(np.int64))
    lengths = lengths[lengths <= longest]
    size = 4 * longest
    density = np.append(
        spectrum.at(np.array([0.25 / size])), spectrum.at(np.arange(1, size // 2 + 1) / size)
    )
    sums = _sum_variances(density)

    def covariance(a: Ints, b: Ints, c: Ints, d: Ints) -> Floats:
        """Of the sums over bins a to b and c to d."""
        return (sums[abs(d - a)] + sums[abs(c - b)] - sums[abs(c - a)] - sums[abs(d - b)]) / 2

    zero, ones = np.zeros_like(lengths), np.ones_like(lengths)
    among = covariance(zero[:, None], lengths[:, None], zero, lengths) / np.outer(lengths, lengths)
    among += 1e-9 * sums[1] * np.eye(len(lengths))
    ahead = covariance(-ones, zero, zero, lengths) / lengths
    system = np.block([[among / sums[1], ones[:, None]], [ones, 0]])
    weights = np.linalg.solve(system, np.append(ahead / sums[1], 1))[:-1]

    windows, widths = np.zeros(len(lengths), WINDOW), np.diff(lengths, prepend=0)
    windows["length"], windows["coefficient"] = lengths, weights / lengths
    taps = np.append(1, -np.repeat(np.cumsum(windows["coefficient"][::-1])[::-1], widths))
    errors = _sum_variances(density * np.abs(fft.rfft(taps, size)) ** 2)
    windows["response"] = np.add.reduceat(np.cumsum(taps)[:-1], lengths - widths) / widths
    for k in np.flatnonzero(lengths <= longest // BEHIND):
        edges, jumps = (
            np.append(0, lengths[: k + 1]),
            np.diff(windows["response"][: k + 1], prepend=0, append=0),
        )
        windows["norm"][k] = math.sqrt(
            -jumps @ errors[abs(edges - edges[:, None])] @ jumps / (2 * errors[1])
        )
    windows["sd"] = np.sqrt(sums[lengths]) / lengths
    return windows, math.sqrt(errors[1])


def _sum_variances(density: Floats) -> Floats:
    """The variance of a sum of 0, 1, 2, ... bins."""
    covariances = fft.irfft(density)[: len(density)]
    return prefix_sums(2 * np.cumsum(covariances) - covariances[0])


def _set_thresholds(model: Model, errors: Floats, spectrum: Spectrum, budget: float) -> None:
    windows, lengths = model.windows, model.windows["length"]
    tested = np.flatnonzero(windows["norm"])
    freedom = np.maximum(spectrum.freedom(lengths.astype(float)), 4)
    sums, known = (
        prefix_sums(np.nan_to_num(errors).clip(-kernels.CLIP, kernels.CLIP)),
        ~np.isnan(errors),
    )
    single = errors[known]
    tails = [fit_tail(side, len(side), 0) for side in (-single[single < 0], single[single > 0])]
    indices = np.array([tail.index if tail else 0.0 for tail in tails])
    shares = lengths**TILT * (1 - SINGLE_SHARE) / (lengths[tested[1:]] ** TILT).sum() / OWN_SHARE
    for k in tested.tolist():
        length = int(lengths[k])
        if k and length & length - 1 == 0:
            indices /= 2
            if (independent := known.sum() / (length / 2)) >= LEAST_WINDOWS:
                z = _scores(model, sums, known, k, max(length // 4, len(errors) // MOST_SCORES) | 1)
                if len(z) >= LEAST_WINDOWS:
                    indices = np.maximum(indices, tail_indices(z, min(independent, len(z))))
        rate = (shares[k] if k else SINGLE_SHARE) / budget
        score = 4.0
        for _ in range(4):
            score = max(-special.ndtri(min(rate / 2 / min(1, PEAKS * score**2 / length), 0.2)), 2)
        student = float(student_height(score, freedom[k] - 0.5))
        if k:
            thresholds = student_height(score, 1 / (indices + 1 / (freedom[k] - 0.5)))
        else:
            thresholds = student + np.array([_excess(tail, score) for tail in tails])
        if length > 16:  # Clipped errors cannot add up to much more, whatever their tail.
            weight = _responses(windows, k) @ np.diff(lengths[: k + 1], prepend=0)
            most = 0.8 * kernels.CLIP * weight / windows["norm"][k]
            thresholds = np.minimum(thresholds, max(most, student))
        windows["down"][k], windows["up"][k] = thresholds


def _responses(windows: Windows, k: int) -> Floats:
    """The step response over the k-th window, as a contiguous array for BLAS."""
    return windows["response"][: k + 1].copy()


def _excess(tail: Tail | None, score: float) -> float:
    """How much higher than a normal `score` a side's values reach equally often."""
    if tail is None:  # Too few to tell, so their tail is taken to be exponential.
        return score
    return max(tail.height(2 * tail.count * special.ndtr(-score)) - score, 0)


def _scores(model: Model, sums: Floats, known: Flags, k: int, stride: int) -> Floats:
    """z of the windows of the k-th length that start on a known bin, at every `stride`-th."""
    windows, lengths = model.windows, model.windows["length"]
    starts = np.arange(0, len(known) - lengths[k] + 1, stride)
    edges = sums[starts[known[starts]] + np.append(0, lengths[: k + 1])[:, None]]
    return _responses(windows, k) @ np.diff(edges, axis=0) / windows["norm"][k]


def _with_recurring(normal: Floats, everything: Floats) -> Floats:
    """The history with its brief incidents put back, and its long ones too if they are many."""
    starts, ends = runs(np.isnan(normal) & ~np.isnan(everything))
    long, values = ends - starts > BRIEF, everything.copy()
    for start, end in zip(starts[long], ends[long], strict=True) if long.sum() <= MANY else ():
        values[start:end] = np.nan
    return values


def _set_range(model: Model, residual: Floats, budget: float) -> None:
    """The limits that are passed once in several budgets, if the peaks have an exponential tail."""
    known = residual[~np.isnan(residual)]
    blocks = known[: len(known) // BRIEF * BRIEF].reshape(-1, BRIEF)
    rarity = max(math.log(budget / (RANGE_SHARE * len(known))), 0)
    limits = []
    for sign in (-1, 1):
        peaks = np.sort((sign * blocks).max(axis=1))[::-1][: RANGE_PEAKS + 1]
        # Under that law, the gap below the k-th peak times k has the same mean for every k.
        scale = np.median(-np.diff(peaks) * np.arange(1, len(peaks))) / math.log(2)
        margin = max(
            scale * rarity, RANGE_MARGIN * np.ptp(known), 4 * math.sqrt(model.transform.floor)
        )
        limits.append(sign * (max((sign * known).max(), 0) + margin))
    model.constants[0].lowest, model.constants[0].highest = limits


def _allow_for_recurring(model: Model, errors: Floats, budget: float) -> None:
    """Incidents are left out of the tails, so a burst that keeps coming would else always fire."""
    known, windows = ~np.isnan(errors), model.windows
    sums = prefix_sums(np.nan_to_num(errors).clip(-kernels.CLIP, kernels.CLIP))
    for k in np.flatnonzero(windows["norm"]).tolist():
        length = int(windows["length"][k])
        rank = SEVERAL + int(len(errors) / budget * (SINGLE_SHARE if k else 1))
        stride = max(length // kernels.LOOKS, 1)
        z = _scores(model, sums, known, k, stride) if k else errors[known]
        for side, scores in zip(SIDES, (-z, z), strict=True):
            over = np.flatnonzero(scores > windows[side][k])
            firsts = np.flatnonzero(np.diff(over, prepend=-len(errors)) * stride > length + BRIEF)
            if len(firsts) >= rank:
                peaks = np.maximum.reduceat(scores[over], firsts)
                windows[side][k] = MARGIN * np.sort(peaks)[-rank]
