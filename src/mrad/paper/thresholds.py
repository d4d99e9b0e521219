"""Test thresholds (section 4)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from mrad._base.arrays import Floats
from mrad._base.errors import ParameterError
from mrad._base.validation import check_choice, check_count, check_fraction
from mrad.paper.aggregation import Aggregation, Kernel, box_covariance, make_aggregation
from mrad.paper.exceedance import exceedance

METHODS = ("improved", "asymptotic", "single")
# Well inside the integration error, so more steps would add nothing.
TOLERANCE = 1e-5
# A window as long as the series equals its own mean; this keeps its variance above zero.
LEAST_VARIANCE = 1e-3
# Below this, normal tail areas underflow when multiplied by the integration points.
LEAST_ALPHA = 1e-250


def threshold(
    alpha: float = 0.05,
    scales: int = 15,
    hurst: float | None = None,
    method: str = "improved",
    *,
    aggregation: str | Kernel = "swa",
    base: float = 2,
) -> float:
    """Compute the threshold of the paper's test of one bin (sections 2.3 and 4).

    A bin is flagged if its largest absolute score over all the scales exceeds the threshold.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability that a clean bin is flagged, strictly between 0 and 1.
    scales : int, default 15
        The number of scales, m.
    hurst : float, optional
        The Hurst parameter of the noise. The improved threshold requires it.
    method : {"improved", "asymptotic", "single"}, default "improved"
        "improved" allows for the correlation between scales, and is exact for fractional Gaussian
        noise. "asymptotic" is `Phi^-1((1 - alpha)^(1/2m))`, which treats the scales as independent.
        "single" is `Phi^-1(1 - alpha/2)`, the two-sided threshold for one scale.
    aggregation : str or callable, default "swa"
        How each scale is formed, as in `outlier_map`. Only the improved threshold depends on it.
    base : float, default 2
        The ratio of each window's length to that of the one before. It must be greater than 1.

    Returns
    -------
    float
        The threshold, in standard deviations.

    Examples
    --------
    >>> round(mrad.threshold(0.05, method="single"), 2)
    1.96
    >>> round(mrad.threshold(0.05, scales=15, hurst=0.8), 2)
    2.74
    >>> round(mrad.threshold(0.05, scales=15, method="asymptotic"), 2)
    2.93
    """
    alpha, scales = check_fraction("alpha", alpha), check_count("scales", scales)
    check_choice("method", method, METHODS)
    if hurst is not None:
        hurst = check_fraction("hurst", hurst)
    if method == "single":
        return two_sided(alpha)
    if method == "asymptotic":
        return -float(special.ndtri(-math.expm1(math.log1p(-alpha) / (2 * scales))))
    if hurst is None:
        raise ParameterError("the improved threshold depends on hurst; pass it")
    return improved(alpha, make_aggregation(aggregation, scales, base), hurst)


def two_sided(alpha: float) -> float:
    return -float(special.ndtri(alpha / 2))


@dataclass(frozen=True)
class SampleMean:
    """A mean that was estimated from `bins` bins: of the series itself, or of another trace."""

    bins: int
    own: bool

    def variance(self, hurst: float) -> float:
        return self.bins ** (2 * hurst - 2)

    def covariances(self, lengths: tuple[int, ...], hurst: float) -> Floats:
        """With the mean of a window of each length, on average over where the window lies."""
        result = np.zeros(len(lengths))
        shares = (np.arange(16) + 0.5) / 16
        for scale, length in enumerate(lengths if self.own else ()):
            starts = np.outer(shares * (self.bins - length), [1, 0]).astype(np.int64)
            shared = box_covariance(starts, np.array([length, self.bins]), hurst)[:, 0, 1]
            result[scale] = shared.mean() / (length * self.bins)
        return result


@lru_cache(maxsize=1024)
def improved(
    alpha: float, windows: Aggregation, hurst: float, mean: SampleMean | None = None
) -> float:
    return joint_threshold(alpha, scale_correlations(windows, hurst, mean)[0])


@lru_cache(maxsize=32)
def scale_correlations(
    windows: Aggregation, hurst: float, mean: SampleMean | None = None
) -> tuple[Floats, Floats]:
    """The correlation across scales at each place, and each scale's sd relative to the paper's.

    Windows lie closer to their own series' mean than to the true one, and further from that of a
    training trace. Under long memory the difference is large even for long series.
    """
    covariance = windows.covariance(hurst)
    plain = np.diagonal(covariance[0])
    if mean:
        shared = mean.covariances(windows.lengths, hurst)
        change = mean.variance(hurst) - np.add.outer(shared, shared)
        covariance = covariance + change * np.outer(windows.totals, windows.totals)
    spread = np.sqrt(np.maximum(np.diagonal(covariance[0]), LEAST_VARIANCE * plain))
    correlation = np.clip(covariance / np.outer(spread, spread), -1, 1)
    correlation[:, *np.diag_indices(len(plain))] = 1
    return correlation, spread / np.sqrt(plain)


def joint_threshold(alpha: float, correlations: Floats) -> float:
    """Solve P(max |Z| > c) = alpha, between the one-scale threshold and Bonferroni's."""
    from scipy.optimize import brentq

    if alpha < LEAST_ALPHA:
        raise ParameterError(f"alpha must be at least {LEAST_ALPHA:g}, not {alpha:g}")
    scales = correlations.shape[-1]
    if scales == 1:
        return two_sided(alpha)
    probability = exceedance(correlations)
    # The margins keep the root bracketed when rounding puts it just outside a bound.
    low, high = two_sided(alpha) * 0.99, two_sided(alpha / scales) * 1.01
    tolerance = 1e-14 if scales == 2 else TOLERANCE
    return float(brentq(lambda c: math.log(probability(c) / alpha), low, high, xtol=tolerance))
