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
    """The paper's test of every bin. `alpha` is the share of clean bins that it flags."""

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
        """The largest |z| over scales for each bin; NaN for a missing bin."""
        return self._windows.largest(self.series.values, self.mean, self.hurst, self._gains)

    @cached_property
    def flags(self) -> Flags:
        """The bins whose statistic exceeds the threshold."""
        return self.statistic > self.threshold

    @property
    def causal(self) -> bool:
        """Whether a bin's test uses no later bin."""
        return self.aggregation in ("swa", "kernel", *KERNELS)

    def row(self, scale: int) -> Floats:
        gain = self._gains[scale]
        return self._windows.row(self.series.values, self.mean, self.hurst, scale, gain)

    def caption(self) -> str:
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
    """Test every bin of `y` at every scale against fGn.

    `aggregation` is "swa", "nowa", a one-sided kernel (a name, or a function of age in [0, 1))
    or a discrete wavelet's name. `hurst`, `mean` and `std` are estimated when left out, from
    `train` if it is given; the scores and threshold then allow for the error in the mean.
    `scales` defaults to all whose window fits twice in the series.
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
