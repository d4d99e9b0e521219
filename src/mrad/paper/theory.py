"""The paper's theory (section 3.2) as functions.

They hold for sliding window aggregation (SWA) of fractional Gaussian noise whose mean, variance and
Hurst parameter are known. `Phi` and `phi` are the standard normal distribution and its density.
"""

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
    """Compute the correlation between a bin's scores at two scales (Proposition 2).

    If one window is L times as long as the other, the correlation is `(1 + L^2H - (L - 1)^2H) / (2
    L^H)`.

    Parameters
    ----------
    lag : int
        How many scales apart the two are, so that L is `base**lag`.
    hurst : float
        The Hurst parameter H, strictly between 0 and 1.
    base : float, default 2
        The ratio of each window's length to that of the one before.
    method : {"exact", "expansion"}, default "exact"
        Whether to use the formula above, or the proposition's expansion for large lags.

    Returns
    -------
    float
        The correlation.

    Examples
    --------
    >>> round(mrad.theory.scale_correlation(1, hurst=0.8), 3)
    0.871
    """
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
    """Compute the threshold of the test that uses one bin and one longer window.

    Proposition 3 expands it as `C - phi(C) C^2 H^2 L^(2H - 2) / (2 sqrt(1 - alpha))` for a long
    window, where `C = Phi^-1((1 + sqrt(1 - alpha)) / 2)`.

    Parameters
    ----------
    alpha : float
        The probability that a clean bin is flagged, strictly between 0 and 1.
    window : int
        The length L of the longer window, in bins. It must be at least 2.
    hurst : float
        The Hurst parameter H, strictly between 0 and 1.
    method : {"exact", "expansion"}, default "exact"
        Whether to solve for the threshold numerically, or to use the expansion.

    Returns
    -------
    float
        The threshold, in standard deviations.

    Examples
    --------
    >>> round(mrad.theory.two_scale_threshold(0.05, window=64, hurst=0.8), 3)
    2.224
    """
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
    """Compute the probability that a bin inside a level shift is flagged.

    The shift is that of the paper's equation (1), and the test uses the improved threshold. With
    three or more scales, the result has a numerical error of about 0.0002.

    Parameters
    ----------
    shift : float
        The size of the shift, in standard deviations of one bin.
    duration : int
        How many bins the shift has lasted, counting the bin that is tested.
    hurst : float
        The Hurst parameter, strictly between 0 and 1.
    alpha : float, default 0.05
        The probability that a clean bin is flagged.
    scales : int or sequence of int, default 15
        The number of scales, or the lengths of the windows in bins. `[64]` is the one-scale test on
        64 bins, and `[1, 64]` is the two-scale test of Theorem 1.
    base : float, default 2
        The ratio of each window's length to that of the one before, if `scales` is a number.

    Returns
    -------
    float
        The power of the test, between `alpha` and 1.

    Examples
    --------
    Two scales together have more power than the mean of each alone, as in Theorem 1.

    >>> for scales in ([1], [64], [1, 64]):
    ...     print(scales, round(mrad.theory.power(1, duration=64, hurst=0.8, scales=scales), 2))
    [1] 0.17
    [64] 0.63
    [1, 64] 0.56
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
    """Compute the smallest level shift that the test is likely to flag, by inverting `power`.

    Parameters
    ----------
    duration : int
        How many bins the shift has lasted, counting the bin that is tested.
    hurst : float
        The Hurst parameter, strictly between 0 and 1.
    alpha : float, default 0.05
        The probability that a clean bin is flagged.
    chance : float, default 0.8
        The power that is required. It must be greater than `alpha` and less than 1.
    scales : int or sequence of int, default 15
        The number of scales, or the lengths of the windows in bins.
    base : float, default 2
        The ratio of each window's length to that of the one before, if `scales` is a number.

    Returns
    -------
    float
        The size of the shift, in standard deviations of one bin.

    Examples
    --------
    >>> round(mrad.theory.smallest_shift(duration=64, hurst=0.8, scales=[1, 64]), 2)
    1.31
    """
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
