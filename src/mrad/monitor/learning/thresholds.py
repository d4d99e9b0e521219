"""The thresholds of the monitor's three tests, from its history and its budget."""

import math

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, block_means, median, quantiles, runs
from mrad.background.fluctuation import BODY, LEAST_PEAKS, NOTABLE, find_peaks, fit_fluctuation
from mrad.background.spectrum import Spectrum
from mrad.background.tails import Spacings, fit_tail, student_height
from mrad.background.trend import LEAST_BINS
from mrad.monitor.kernels import BLOCK, CLIP
from mrad.monitor.state import GROUP, LENGTHS, OCTAVES, SURROUNDINGS, WIDTHS, Plan
from mrad.scoring import plain

# A window of L bins passes a high score s about min(1, PEAKS s^2 / L) times as often as one bin
# does, and this share of those passes are alarms that no other length raises. The form is Pickands'
# for the peaks of a Gaussian process. Both values are tuning constants, and no script derives them.
# benchmarks/monitor.py checks only their joint result, which is the rate of false alarms.
PEAKS = 0.35
OWN_SHARE = 0.56
# The share of the budget for single bins. The longer windows, which wait longest, share the rest in
# proportion to this power of their length.
SINGLE_SHARE = 0.25
TILT = 0.2
# A window is tested if the history is this many times as long.
BEHIND = 8
# The history is worth this many degrees of freedom for each window that it holds, whatever the
# spectrum's fit claims.
FREEDOM = 4
# The share of the budget for each side of each width of the level test, and of the past range.
# The tests overlap, and the score drops more, so the shares add up to more than is spent.
LEVEL_SHARE = 0.15
RANGE_SHARE = 0.04
# The heaviest tail that is taken for noise is Pareto's of this exponent.
HEAVIEST = 3.0
# The range's tail is read from this many peaks, and a bound lies at least this share of it beyond.
RANGE_PEAKS = 12
RANGE_MARGIN = 0.02
# Errors have light tails up to this kurtosis. A Gaussian's is 3.
LIGHT_KURTOSIS = 3.2


def set_thresholds(plan: Plan, errors: Floats, spectrum: Spectrum, budget: float) -> None:
    """The scan's, from the known `errors` of normal bins. They allow for the error of the fit."""
    tested = np.flatnonzero(len(errors) >= BEHIND * LENGTHS)
    lengths = LENGTHS[tested].astype(float)
    shares = lengths**TILT * (1 - SINGLE_SHARE) / (lengths[1:] ** TILT).sum() / OWN_SHARE
    shares[0], scores = SINGLE_SHARE, np.full(len(lengths), CLIP)
    for _ in range(2):
        chances = shares / budget / 2 / np.minimum(1, PEAKS * scores**2 / lengths)
        scores = np.maximum(-special.ndtri(np.minimum(chances, 0.5)), 2)
    heights = student_height(
        scores,
        np.maximum(np.minimum(spectrum.freedom(lengths), FREEDOM * len(errors) / lengths), FREEDOM)
        - 0.5,
    )

    # A window's skewness and kurtosis follow from those of one error (Cornish and Fisher).
    clipped, shapes, cell = errors.clip(-CLIP, CLIP), plan.shapes[tested], 2.0 ** OCTAVES[tested]
    squares = clipped**2
    skewness = float(np.mean(squares * clipped)) * cell * (shapes**3).sum(axis=1)
    kurtosis = max(float(np.mean(squares**2)) - 3, 0) * cell * (shapes**4).sum(axis=1)
    # Under a strict budget, two errors must still be able to reach a short window's threshold.
    plan.cap = max(CLIP, float(heights[0]))
    most = plan.cap * cell * np.abs(shapes).sum(axis=1)
    plan.thresholds[:] = np.inf
    for side, sign in enumerate((-1, 1)):
        extra = (
            np.maximum(sign * skewness, 0) * (scores**2 - 1) / 6
            + kurtosis * (scores**3 - 3 * scores) / 24
        )
        plan.thresholds[side, tested] = np.minimum(heights + extra, np.maximum(most, heights))
        positive = sign * errors[sign * errors > 0]
        tail = fit_tail(positive, len(positive), 0)
        single = tail.height(len(errors) * SINGLE_SHARE / budget / 2) if tail else 2 * scores[0]
        plan.thresholds[side, 0] = max(single, heights[0])


def set_limits(plan: Plan, contrasts: Floats, step: float, budget: float) -> None:
    """The level test's, from the `contrasts` at each width, with past incidents among them.

    The tallest peaks have no say, and the tail is taken to be no heavier than noise can be. So a
    flood would have to come dozens of times a week to raise a limit.
    """
    count = LEVEL_SHARE * contrasts.shape[1] / budget
    # The widths that are set against groups of groups need several of their surroundings.
    wide = contrasts.shape[1] > 2 * SURROUNDINGS * GROUP**2
    plan.ordinary[:] = plan.body[:] = np.inf
    for k in np.flatnonzero((WIDTHS <= GROUP) | wide):
        least = plan.body[0] / math.sqrt(WIDTHS[k]) if k else 0
        norm = fit_fluctuation(contrasts[k], step, least)
        plan.ordinary[k], plan.body[k] = norm.ordinary, norm.body
        for side, (peaks, tail) in enumerate(zip(norm.peaks, norm.tails, strict=True)):
            rank = math.sqrt(max(len(peaks), LEAST_PEAKS))
            heaviest = norm.ordinary * (rank / count) ** (1 / HEAVIEST)
            # A fitted tail is read as it is, and so gets a smaller share than the cautious bound.
            height = tail.height(count * LEVEL_SHARE) if tail else heaviest
            plan.limits[side, k] = min(max(height, NOTABLE * norm.ordinary), heaviest)


def set_bounds(plan: Plan, residual: Floats, step: float, budget: float) -> None:
    """Those that the known `residual` passes as seldom as it may, if its peaks are exponential."""
    odds = max(budget / (RANGE_SHARE * len(residual)), 1)
    for side, sign in enumerate((-1, 1)):
        values = sign * (residual - np.median(residual))
        peaks = np.append(np.sort(values[find_peaks(values)])[::-1], 0)[: RANGE_PEAKS + 1]
        # Under that law, the gap below the k-th peak times k has the same mean for every k.
        gaps = -np.diff(peaks) * np.arange(1, len(peaks))
        scale = max(np.median(gaps) / math.log(2) if len(gaps) else 0, step / 2)
        # The estimate is about as good as the mean of half as many gaps.
        worth = max(len(gaps) / 2, 1)
        margin = max(
            Spacings(worth, worth * scale).excess(odds),
            RANGE_MARGIN * np.ptp(residual),
            NOTABLE * step,
        )
        plan.bounds[side] = sign * (max((sign * residual).max(), 0) + margin)


def has_light_tails(errors: Floats) -> bool:
    squares = errors.clip(-CLIP, CLIP) ** 2
    return bool(np.mean(squares**2) < LIGHT_KURTOSIS * np.mean(squares) ** 2)


def keeps_budget(scan: Floats, budget: float) -> bool:
    """Whether the scan's past alarms, but for two, are within two standard errors of those due."""
    over = np.flatnonzero(np.abs(scan) >= 1)
    due = len(scan) / budget
    return int(np.count_nonzero(np.diff(over) > 2 * BLOCK)) < due + 2 * math.sqrt(due) + 2


def set_streaks(plan: Plan, values: Floats, expected: Floats) -> None:
    """What makes an incident plain, after these known `values` and what their cycles `expected`.

    A trickle must lie well under the quietest hours, or a first weekend would be an outage.
    """
    origin = median(values) * plain.is_signed(values)
    top = max(plain.highest(values - origin), expected.max() - origin)
    plan.levels[-1], plan.edges[1] = origin + plain.FAR * top, origin + top
    plan.lengths[-1] = plain.SHORTEST_BINS if top else np.inf
    if not plain.is_signed(values) and values.max() > 0:
        clipped = plain.capped(values, expected)
        quiet = quantiles(block_means(clipped, len(values) // LEAST_BINS + 1), 1 - BODY)
        plan.levels[1] = plan.edges[0] = min(plain.TRICKLE * clipped.mean(), quiet / plain.FAR)
        for k, level in enumerate(plan.levels[:-1]):
            starts, ends = runs(values <= level)
            busy = float(np.mean(values > plain.FAR * level))
            plan.lengths[k] = plain.shortest_outage(1.0 * ends - starts, busy)
