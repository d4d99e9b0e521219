"""The thresholds of the monitor's three tests, from its history and its budget."""

import math

import numpy as np
from scipy import special

from mrad._base.arrays import Floats
from mrad.background.fluctuation import LEAST_PEAKS, find_peaks, ordinary_height
from mrad.background.spectrum import Spectrum
from mrad.background.tails import fit_tail, student_height
from mrad.detection.scan.excursions import HEAVIEST
from mrad.monitor.kernels import BLOCK, CLIP
from mrad.monitor.state import GROUP, LENGTHS, OCTAVES, SURROUNDINGS, WIDTHS, Plan

# A window of L bins passes a high score s about min(1, PEAKS s^2 / L) times as often as one bin
# does, and this share of those passes are alarms that no other length raises. The form is Pickands'
# for the peaks of a Gaussian process. Both values are tuning constants, and no script derives them.
# benchmarks/monitor.py checks only their joint result, which is the rate of false alarms.
PEAKS, OWN_SHARE = 0.35, 0.56
# The share of the budget for single bins. The longer windows, which wait longest, share the rest in
# proportion to this power of their length.
SINGLE_SHARE, TILT = 0.25, 0.2
# A window is tested if the history is this many times as long.
BEHIND = 8
# The history is worth this many degrees of freedom for each window that it holds, whatever the
# spectrum's fit claims.
FREEDOM = 4
# The share of the budget for each side of each width of the level test, and of the past range.
# The tests overlap, and the prominences bind first, so the shares add up to more than is spent.
LEVEL_SHARE, RANGE_SHARE = 0.35, 0.04
# A limit is at least this many times the ordinary height of its width. They were chosen on
# aiops/tune, where slow changes are seldom labelled.
PROMINENCES = np.array([2.5, 4, 5, 8, 8])
# The range's tail is read from this many peaks, and a bound lies at least this share of it beyond.
RANGE_PEAKS, RANGE_MARGIN = 12, 0.02
# The gate is at least this where the noise is not fGn: about the ordinary height.
LEAST_GATE = 0.3
# The kurtosis of the clipped errors from which their tails are heavy. A Gaussian's is 3.
HEAVY = 4.0
# The scan overruns its budget if its alarms are this many standard errors too many, and over two.
OVERRUN = 1.5


def set_thresholds(plan: Plan, errors: Floats, spectrum: Spectrum, budget: float) -> None:
    """The scan's, from the known `errors` of normal bins. They allow for the error of the fit."""
    tested = np.flatnonzero(len(errors) >= BEHIND * LENGTHS)
    lengths = LENGTHS[tested].astype(float)
    shares = lengths**TILT * (1 - SINGLE_SHARE) / (lengths[1:] ** TILT).sum() / OWN_SHARE
    shares[0], scores = SINGLE_SHARE, np.full(len(lengths), 4.0)
    for _ in range(4):
        chances = shares / budget / 2 / np.minimum(1, PEAKS * scores**2 / lengths)
        scores = np.maximum(-special.ndtri(np.minimum(chances, 0.2)), 2)
    heights = student_height(
        scores,
        np.maximum(np.minimum(spectrum.freedom(lengths), FREEDOM * len(errors) / lengths), 4) - 0.5,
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
    count, least = LEVEL_SHARE * contrasts.shape[1] / budget, step
    # The widths that are set against groups of groups need several of their surroundings.
    widths = len(WIDTHS) if contrasts.shape[1] > 3 * SURROUNDINGS * GROUP**2 else 3
    for k, row in enumerate(contrasts[:widths]):
        sides = [np.sort(side[find_peaks(side)])[::-1] for side in (-row, row)]
        ordinary = max(
            least / math.sqrt(WIDTHS[k]), step, *(ordinary_height(row, p) for p in sides)
        )
        least = least if k else ordinary
        for side, peaks in enumerate(sides):
            rank = math.sqrt(max(len(peaks), LEAST_PEAKS))
            heaviest = ordinary * (rank / count) ** (1 / HEAVIEST)
            height = _pareto_height(peaks[: round(2 * rank)], math.ceil(rank / 3), count)
            plan.limits[side, k] = max(min(height, heaviest), PROMINENCES[k] * ordinary)


def _pareto_height(peaks: Floats, rank: int, count: float) -> float:
    """The height that `count` peaks exceed, predicted from the `rank`-th tallest downwards."""
    if (gaps := len(peaks) - rank) < 2:
        return math.inf
    spacings = -np.diff(np.log(peaks[rank - 1 :])) @ np.arange(rank, len(peaks))
    return float(peaks[rank - 1] * math.exp(min(spacings * ((rank / count) ** (1 / gaps) - 1), 99)))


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
            scale * worth * (odds ** (1 / worth) - 1), RANGE_MARGIN * np.ptp(residual), 1.5 * step
        )
        plan.bounds[side] = sign * (max((sign * residual).max(), 0) + margin)


def has_heavy_tails(errors: Floats) -> bool:
    squares = errors.clip(-CLIP, CLIP) ** 2
    return bool(np.mean(squares**2) > HEAVY * np.mean(squares) ** 2)


def overrun_gate(plan: Plan, scan: Floats, contrasts: Floats, budget: float) -> float:
    """If the scan would have fired far too often, the model is at fault and size must decide.

    The gate then rises until the past alarms fit the budget, but never above the level test's
    limits. Otherwise it is 0.
    """
    over = np.flatnonzero(np.abs(scan) >= 1)
    firsts = np.flatnonzero(np.diff(over, prepend=-len(scan)) > 2 * BLOCK)
    due = len(scan) / budget
    if len(firsts) <= max(due + OVERRUN * math.sqrt(due) + 0.5, 2):
        return 0.0
    limits = plan.limits[(scan[over] > 0).astype(int)].T
    levels = (np.sign(scan[over]) * contrasts[:, over] / limits).max(axis=0)
    sizes = np.sort(np.maximum.reduceat(levels, firsts))
    return float(np.clip(sizes[-1 - int(0.75 * due)], 0, 1))


def gate_relief(bins: int, budget: float) -> float:
    """A strict budget raises the limits, and the gate, which is a share of them, must not follow.

    It stays where a budget of ten histories would put it, since the scan keeps the budget itself.
    """
    return float(min(10 * bins / budget, 1) ** (1 / HEAVIEST))
