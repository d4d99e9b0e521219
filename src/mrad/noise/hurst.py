"""Estimating the Hurst parameter, with a confidence interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mrad._base.errors import InputError, StationarityWarning
from mrad._base.validation import check_choice, check_fraction
from mrad._base.warnings import warn
from mrad.noise.wavelet import LogscaleDiagram, logscale_diagram
from mrad.noise.whittle import HURST_RANGE, whittle
from mrad.series import as_series

METHODS = ("whittle", "wavelet", "robust")
# Two octaves of eight coefficients: the least that gives a slope.
LEAST_BINS = 32
# A random walk or a smooth cycle drives Whittle's estimate to its bound.
STATIONARY_BELOW = 0.99
# About thirty spans of octaves are tried; this margin keeps chance warnings under 1%.
TREND_MARGIN = 3.5
# Short-range correlation in stationary traffic can lift a few octaves a little above H = 1.
# A random walk gives 1.5, and a trend or a smooth cycle 2.
STEEPEST = 1.2


@dataclass(frozen=True)
class HurstEstimate:
    """An estimate of the Hurst parameter, as `estimate_hurst` returns it.

    `float(estimate)` gives its value. The standard error and the interval assume that the series is
    fractional Gaussian noise.

    Attributes
    ----------
    value : float
        The estimate, between 0 and 1.
    stderr : float
        Its standard error.
    interval : tuple of (float, float)
        The lower and upper ends of the confidence interval, kept between 0 and 1.
    method : str
        The estimator: "whittle", "wavelet" or "robust".
    stationary : bool
        False if the series has a trend, a cycle or a large shift, so that one Hurst parameter does
        not describe it.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    method: str
    stationary: bool

    def __float__(self) -> float:
        return self.value


def estimate_hurst(y: Any, method: str = "whittle", confidence: float = 0.95) -> HurstEstimate:
    """Estimate the Hurst parameter of a series, which measures how long its memory is.

    Parameters
    ----------
    y : array_like or Series
        The series, with NaN for a missing bin. It needs at least 32 bins with a value.
    method : {"whittle", "wavelet", "robust"}, default "whittle"
        Whittle's estimate is the most precise on clean fractional Gaussian noise (fGn). "wavelet"
        regresses wavelet energy on scale. "robust" is the wavelet estimate in a form that tolerates
        spikes and level shifts.
    confidence : float, default 0.95
        The confidence level of the interval, strictly between 0 and 1.

    Returns
    -------
    HurstEstimate
        The estimate, with its standard error and confidence interval.

    Raises
    ------
    InputError
        If the series is too short or constant, or has too many gaps for a wavelet estimate.

    Warns
    -----
    StationarityWarning
        If the series wanders more than any fGn would.

    Examples
    --------
    >>> estimate = mrad.estimate_hurst(mrad.fgn(20_000, hurst=0.8, seed=0))
    >>> round(estimate.value, 1), estimate.stationary
    (0.8, True)
    """
    check_choice("method", method, METHODS)
    confidence = check_fraction("confidence", confidence)
    series = as_series(y)
    series.require(LEAST_BINS, "estimating the Hurst parameter", varying=True)
    diagram = logscale_diagram(series.values, robust=method == "robust")
    if method == "whittle":
        value, stderr = whittle(series.values)
    elif len(diagram.octaves) < 2:
        raise InputError(
            f"{series.title} has too many gaps or equal values for the {method} estimate of the "
            'Hurst parameter; use method="whittle"'
        )
    else:
        value, stderr = diagram.hurst()
    stationary = value < STATIONARY_BELOW and not _grows_too_fast(diagram)
    if not stationary:
        warn(
            f"{series.title} does not look stationary (it has a trend, a cycle or a large shift), "
            "so one Hurst parameter does not describe it",
            StationarityWarning,
        )
    value = float(np.clip(value, *HURST_RANGE))
    margin = float(special.ndtri((1 + confidence) / 2)) * stderr
    interval = (max(value - margin, 0.0), min(value + margin, 1.0))
    return HurstEstimate(value, stderr, interval, method, stationary)


def _grows_too_fast(diagram: LogscaleDiagram) -> bool:
    """Whether energy grows over some span of octaves clearly faster than stationary noise."""
    octaves = len(diagram.octaves)
    spans = (
        slice(first, first + width) for width in (2, 3, 4) for first in range(octaves - width + 1)
    )
    return any(
        value - TREND_MARGIN * error > STEEPEST for value, error in map(diagram.hurst, spans)
    )
