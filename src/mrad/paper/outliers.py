"""The MRAD procedure (section 2.3) and its outlier map (section 2.4)."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad._base.errors import InputError
from mrad._base.validation import check_choice, check_fraction, check_number
from mrad.noise.hurst import LEAST_BINS, estimate_hurst
from mrad.paper import thresholds
from mrad.paper.aggregation import (
    KERNELS,
    MAX_SCALES,
    Aggregation,
    Kernel,
    make_aggregation,
    window_lengths,
)
from mrad.results.scale_map import ScaleMap
from mrad.series import Series, as_series, check_alike


@dataclass(eq=False)
class OutlierMap(ScaleMap):
    """The paper's test of every bin at every scale, as `outlier_map` returns it.

    Attributes
    ----------
    series : Series
        The series that was tested.
    windows : tuple of int
        The length of the window at each scale, in bins, with the shortest first.
    hurst : float
        The Hurst parameter that was given or estimated.
    mean : float
        The mean of a normal bin, in the series' unit.
    std : float
        The standard deviation of a normal bin, in the series' unit.
    alpha : float
        The share of clean bins that the test flags.
    threshold : float
        The value of `statistic` above which a bin is flagged, in standard deviations.
    aggregation : str
        The name of the aggregation, or "kernel" if it was given as a function.
    """

    series: Series = field(repr=False)
    hurst: float
    mean: float
    std: float
    alpha: float
    threshold: float
    aggregation: str
    _windows: Aggregation = field(repr=False)
    _gains: Floats = field(repr=False)

    def __post_init__(self) -> None:
        self.windows = self._windows.lengths

    @cached_property
    def statistic(self) -> Floats:
        """The largest absolute score of each bin over all scales, or NaN for a missing bin."""
        return self._windows.largest(self.series.values, self.mean, self.hurst, self._gains)

    @cached_property
    def flags(self) -> Flags:
        """Whether each bin's statistic exceeds the threshold."""
        return self.statistic > self.threshold

    @property
    def causal(self) -> bool:
        """Whether a bin's test uses no later bin."""
        return self.aggregation in ("swa", "kernel", *KERNELS)

    def row(self, scale: int) -> Floats:
        """Compute the scores at one scale, without building the whole map.

        Parameters
        ----------
        scale : int
            The position of the scale in `windows`, where 0 is the finest.

        Returns
        -------
        numpy.ndarray
            The score of each bin in standard deviations, or NaN where no window fits.
        """
        gain = self._gains[scale]
        return self._windows.row(self.series.values, self.mean, self.hurst, scale, gain)

    def caption(self) -> str:
        """Return one line that gives the settings and the share of bins that were flagged."""
        share = self.flags.sum() / (len(self.series) - self.series.missing_bins)
        return (
            f"MRAD ({self.aggregation}), H = {self.hurst:.2f}: {share:.1%} of bins exceed the "
            f"threshold {self.threshold:.2f}; alpha is {self.alpha:g} a bin"
        )


def outlier_map(
    y: Any,
    hurst: float | None = None,
    scales: int | None = None,
    aggregation: str | Kernel = "swa",
    alpha: float = 0.05,
    mean: float | None = None,
    std: float | None = None,
    *,
    base: float = 2,
    threshold: str = "improved",
    train: Any = None,
) -> OutlierMap:
    """Test every bin at every scale against fractional Gaussian noise, as the paper does.

    At each scale, a bin's score is the sum of the standardised series over a window of L bins,
    divided by `L^H` (section 2.2). A bin is flagged if its largest absolute score exceeds the
    threshold (section 2.3). This tests the hypothesis (2) under the model (1), which has no trend
    and no daily cycle. For traffic that has those, use `detect`.

    Parameters
    ----------
    y : array_like or Series
        The series, with NaN for a missing bin.
    hurst : float, optional
        The Hurst parameter H, strictly between 0 and 1. By default it is estimated robustly.
    scales : int, optional
        The number of scales. The default is every scale whose window fits twice in the series.
    aggregation : str or callable, default "swa"
        How each scale is formed. "swa" is sliding window aggregation, which uses no later bin, and
        "nowa" is non-overlapping window aggregation. "triangular", "epanechnikov", "biweight" and
        "exponential" are one-sided kernels. You may also name a discrete wavelet, such as "db2", or
        give a function that turns an array of ages in [0, 1) into weights.
    alpha : float, default 0.05
        The probability that a clean bin is flagged. It holds for each bin, not for the series.
    mean : float, optional
        The mean of a normal bin, in the series' unit. By default it is estimated, and the scores
        and the threshold then allow for its error.
    std : float, optional
        The standard deviation of a normal bin, in the series' unit. By default it is estimated.
    base : float, default 2
        The ratio of each window's length to that of the one before. A wavelet requires 2.
    threshold : {"improved", "asymptotic", "single"}, default "improved"
        Which threshold to use. These are the methods of `mrad.threshold`.
    train : array_like or Series, optional
        Normal traffic, with bins of the same width, to estimate from instead of `y`.

    Returns
    -------
    OutlierMap
        The scores, their p-values and the flags.

    Raises
    ------
    InputError
        If the series is too short for the scales. Also if something must be estimated from a series
        that is constant or has fewer than 32 bins.

    Examples
    --------
    >>> y = mrad.fgn(4_096, hurst=0.8, seed=0)
    >>> y[2_000:2_200] += 4
    >>> result = mrad.outlier_map(y, hurst=0.8, scales=8, mean=0, std=1)
    >>> result.windows
    (1, 2, 4, 8, 16, 32, 64, 128)
    >>> result.z.shape, bool(result.flags[2_050:2_200].all())
    ((8, 4096), True)
    """
    series = as_series(y)
    alpha = check_fraction("alpha", alpha)
    check_choice("threshold", threshold, thresholds.METHODS)
    sample = series if train is None else as_series(train)
    check_alike(sample, series)
    if hurst is None or mean is None or std is None:
        sample.require(LEAST_BINS, "estimating hurst, mean and std", varying=True)
    windows = _fit_windows(series, aggregation, scales, base)
    series.require(1, "the outlier map")
    if windows.reach > len(series):
        raise InputError(
            f"{series.title} is too short: it has {len(series):,} bins, and {len(windows.lengths)} "
            f"scales need {windows.reach:,}; ask for fewer scales"
        )

    hurst = _robust_hurst(sample) if hurst is None else check_fraction("hurst", hurst)
    estimated = None
    if mean is None:
        mean = float(np.nanmean(sample.values))
        estimated = thresholds.SampleMean(len(sample), own=train is None)
    mean = check_number("mean", mean)
    if std is None:
        # Under long memory the sample mean absorbs much of the variance: a third at H = 0.95.
        square = float(np.nanmean((sample.values - mean) ** 2))
        std = math.sqrt(square / (1 - estimated.variance(hurst) if estimated else 1))
    std = check_number("std", std, above=0)

    if threshold == "improved":
        bound = thresholds.improved(alpha, windows, hurst, estimated)
    else:
        bound = thresholds.threshold(alpha, len(windows.lengths), method=threshold)
    gains = 1 / (std * thresholds.scale_correlations(windows, hurst, estimated)[1])
    name = aggregation if isinstance(aggregation, str) else "kernel"
    return OutlierMap(series, hurst, mean, std, alpha, bound, name, windows, gains)


def _fit_windows(
    series: Series, name: str | Kernel, scales: int | None, base: float
) -> Aggregation:
    if scales is not None:
        longest = window_lengths(scales, base)[-1]
        # Boxes need no weights, so an absurd number of scales is refused without building any.
        return make_aggregation(name if longest <= len(series) else "swa", scales, base)
    half = max(len(series) / 2, 1)
    scales = int(math.log(half + 0.5, check_number("base", base, above=1))) + 1
    scales = min(scales, MAX_SCALES)
    while (windows := make_aggregation(name, scales, base)).reach > half:
        scales -= 1
    return windows


def _robust_hurst(series: Series) -> float:
    try:
        return estimate_hurst(series, "robust").value
    except InputError:  # Sparse counts: most wavelet coefficients are zero.
        return estimate_hurst(series, "whittle").value
