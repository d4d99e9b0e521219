"""The paper's theory as functions (section 3.2), for SWA on unit fGn with known parameters."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import integrate, optimize, special, stats

from mrad._base.errors import ParameterError
from mrad._base.validation import check_choice, check_count, check_fraction, check_number
from mrad.paper.aggregation import Boxes, window_lengths
from mrad.paper.thresholds import improved, scale_correlations, two_sided

__all__ = ["power", "scale_correlation", "smallest_shift", "two_scale_threshold"]

# Absolute error of the power at three or more scales.
POWER_ERROR = 2e-4


def scale_correlation(lag: int, hurst: float, base: float = 2, method: str = "exact") -> float:
    """The correlation of two scales `lag` apart (Proposition 2), "exact" or by its "expansion"."""
    lag, hurst = check_count("lag", lag, least=0), check_fraction("hurst", hurst)
    log_ratio = lag * math.log(check_number("base", base, above=1))
    check_choice("method", method, ("exact", "expansion"))
    inverse = math.exp(-log_ratio)
    fine, coarse = math.exp(-hurst * log_ratio) / 2, math.exp((hurst - 1) * log_ratio)
    if method == "expansion" or inverse < np.finfo(float).eps:
        return fine + coarse * hurst * (1 - (2 * hurst - 1) / 2 * inverse)
    if lag == 0:
        return 1.0
    # L^2H - (L - 1)^2H, as printed, cancels to nothing at large lags.
    return fine - coarse * math.expm1(2 * hurst * math.log1p(-inverse)) / (2 * inverse)


def two_scale_threshold(alpha: float, window: int, hurst: float, method: str = "exact") -> float:
    """The threshold for windows of 1 and `window` bins, "exact" or by "expansion" (Prop. 3)."""
    alpha, hurst = check_fraction("alpha", alpha), check_fraction("hurst", hurst)
    window = check_count("window", window, least=2)
    check_choice("method", method, ("exact", "expansion"))
    if method == "exact":
        return improved(alpha, Boxes((1, window), sliding=True), hurst)
    limit = two_sided(-math.expm1(math.log1p(-alpha) / 2))
    slope = float(stats.norm.pdf(limit)) * (limit * hurst) ** 2 / (2 * math.sqrt(1 - alpha))
    return limit - slope * window ** (2 * (hurst - 1))


def power(
    shift: float,
    duration: int,
    hurst: float,
    alpha: float = 0.05,
    scales: int | Sequence[int] = 15,
    base: float = 2,
) -> float:
    """The chance of flagging a bin `duration` bins into a level shift of `shift` sd.

    `scales` is a number of scales, or the window lengths themselves: `[64]` is the one-scale
    test on 64 bins, and `[1, 64]` the two-scale test of Theorem 1.
    """
    shift, duration = check_number("shift", shift), check_count("duration", duration)
    alpha, hurst = check_fraction("alpha", alpha), check_fraction("hurst", hurst)
    windows = _windows(scales, base)
    bound = improved(alpha, windows, hurst)
    lengths = np.array(windows.lengths)
    means = shift * np.minimum(lengths, duration) / lengths**hurst
    correlation = scale_correlations(windows, hurst)[0][0]
    first = _beyond(bound, means[0], 1)
    if len(lengths) == 1:
        return first
    if len(lengths) == 2:
        slope = correlation[0, 1]

        def second_only(z: float) -> float:
            given = _beyond(bound, means[1] + slope * (z - means[0]), math.sqrt(1 - slope**2))
            return given * math.exp(-((z - means[0]) ** 2) / 2) / math.sqrt(2 * math.pi)

        return first + integrate.quad(second_only, -bound, bound, epsabs=0, epsrel=1e-11)[0]
    normal = stats.multivariate_normal(
        means, correlation, allow_singular=True, seed=0, abseps=POWER_ERROR
    )
    box = np.full(len(lengths), bound)
    return max(alpha, 1 - float(normal.cdf(box, lower_limit=-box)))


def smallest_shift(
    duration: int,
    hurst: float,
    alpha: float = 0.05,
    chance: float = 0.8,
    scales: int | Sequence[int] = 15,
    base: float = 2,
) -> float:
    """The smallest shift, in sd, flagged with probability `chance` after `duration` bins."""
    if check_fraction("chance", chance) <= power(0, duration, hurst, alpha, scales, base):
        raise ParameterError(f"chance must exceed alpha ({alpha:g}), the chance with no shift")
    windows = _windows(scales, base)
    lengths = np.array(windows.lengths)
    # The best window alone reaches `chance` here, and the others can only add to it.
    enough = improved(alpha, windows, hurst) + abs(special.ndtri(chance)) + 1
    enough /= np.max(np.minimum(lengths, duration) / lengths**hurst)

    def shortfall(shift: float) -> float:
        return power(shift, duration, hurst, alpha, scales, base) - chance

    return float(optimize.brentq(shortfall, 0, enough, rtol=1e-4))


def _windows(scales: int | Sequence[int], base: float) -> Boxes:
    if not isinstance(scales, Sequence | np.ndarray):
        return Boxes(window_lengths(scales, base), sliding=True)
    if not len(scales):
        raise ParameterError("scales must hold at least one window length")
    return Boxes(tuple(sorted({check_count("a window", size) for size in scales})), sliding=True)


def _beyond(bound: float, mean: float, spread: float) -> float:
    return float(special.ndtr((mean - bound) / spread) + special.ndtr((-mean - bound) / spread))
