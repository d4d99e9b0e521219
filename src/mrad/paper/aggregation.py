"""The ways of forming a series at each scale (section 2.2), and their covariance under fGn."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.errors import ParameterError
from mrad._base.validation import check_count, check_number
from mrad.noise.fractional import autocovariance
from mrad.paper import box_sums

Kernel = Callable[[Floats], Floats]

# One-sided kernels: the weight of a bin whose age is this share of the window.
KERNELS: dict[str, Kernel] = {
    "triangular": lambda age: 1 - age,
    "epanechnikov": lambda age: 1 - age**2,
    "biweight": lambda age: (1 - age**2) ** 2,
    "exponential": lambda age: np.exp(-4 * age),
}
# With blocks, the correlation across scales depends on a bin's place in them. Averaging over
# this many places moves the threshold by under 0.002.
PLACES = 256
# Longer windows fit no series, and their lengths would not be exact in a float.
LONGEST_WINDOW = 2**52
MAX_SCALES = 128


@dataclass(frozen=True)
class Aggregation(ABC):
    """Windows of growing length, and the weights within them."""

    lengths: tuple[int, ...]

    @abstractmethod
    def covariance(self, hurst: float) -> Floats:
        """Of the weighted sums that test one bin of unit fGn: (places, scales, scales)."""

    @abstractmethod
    def row(self, values: Floats, mean: float, hurst: float, scale: int, gain: float) -> Floats:
        """`gain` times the unit-variance sums of `values - mean` at one scale, a value a bin."""

    @property
    def totals(self) -> Floats:
        """The sum of each scale's weights."""
        return np.array(self.lengths, dtype=float)

    @property
    def reach(self) -> int:
        """The number of bins under the longest window."""
        return self.lengths[-1]

    def largest(self, values: Floats, mean: float, hurst: float, gains: Floats) -> Floats:
        """The largest magnitude over all rows, holding one row at a time."""
        result = np.full(len(values), np.nan)
        for scale, gain in enumerate(gains):
            np.fmax(result, np.abs(self.row(values, mean, hurst, scale, gain)), out=result)
        return result


@dataclass(frozen=True)
class Boxes(Aggregation):
    """Equal weights: sliding windows (SWA) or non-overlapping blocks (NOWA)."""

    sliding: bool

    def covariance(self, hurst: float) -> Floats:
        lengths = np.array(self.lengths)
        if self.sliding:
            starts = -lengths[None, :]
        else:
            starts = _places(self.lengths[-1])[:, None] // lengths * lengths
        return box_covariance(starts, lengths, hurst)

    def row(self, values: Floats, mean: float, hurst: float, scale: int, gain: float) -> Floats:
        windows = box_sums.Windows(np.array([self.lengths[scale]]), np.array([gain]), self.sliding)
        return box_sums.scan(values, box_sums.Background(mean, hurst), windows, signed=True)

    def largest(self, values: Floats, mean: float, hurst: float, gains: Floats) -> Floats:
        windows = box_sums.Windows(np.array(self.lengths), gains, self.sliding)
        return box_sums.scan(values, box_sums.Background(mean, hurst), windows, signed=False)


@dataclass(frozen=True)
class Filters(Aggregation):
    """Any weights. Bin `i` is tested by the window that begins at `i // stride * stride - lead`."""

    @property
    @abstractmethod
    def layout(self) -> list[tuple[Floats, int, int]]:
        """Each scale's weights (oldest bin first), stride and lead."""

    @property
    def totals(self) -> Floats:
        return np.array([weights.sum() for weights, _, _ in self.layout])

    @property
    def reach(self) -> int:
        return len(self.layout[-1][0])

    def covariance(self, hurst: float) -> Floats:
        places = _places(self.layout[-1][1])
        starts = [places // stride * stride - lead for _, stride, lead in self.layout]
        result = np.empty((len(places), len(starts), len(starts)))
        for coarse, (weights, _, _) in enumerate(self.layout):
            margin = len(weights)
            with_bins = _covariance_with_bins(weights, hurst, margin)
            for fine, (other, _, _) in enumerate(self.layout[: coarse + 1]):
                lags, inverse = np.unique(starts[fine] - starts[coarse], return_inverse=True)
                shared = [other @ with_bins[margin + lag :][: len(other)] for lag in lags]
                result[:, fine, coarse] = result[:, coarse, fine] = np.array(shared)[inverse]
        return result

    def row(self, values: Floats, mean: float, hurst: float, scale: int, gain: float) -> Floats:
        weights, stride, lead = self.layout[scale]
        missing = np.isnan(values)
        sums = _correlate(np.where(missing, 0, values - mean), weights)
        spread = np.sqrt(weights @ _covariance_with_bins(weights, hurst, 0))
        if hurst < 0.5 and missing.any():
            # Anti-correlated bins cancel, so leaving some out can add up to this much spread.
            spread += np.sqrt(np.abs(_correlate(missing.astype(float), weights**2)))
        sums *= gain / spread
        starts = np.arange(len(values)) // stride * stride - lead
        fits = (starts >= 0) & (starts < len(sums)) & ~missing
        return np.where(fits, sums.take(starts, mode="clip"), np.nan)


@dataclass(frozen=True)
class OneSidedKernel(Filters):
    """Sliding windows whose weights depend on a bin's age."""

    kernel: Kernel

    @cached_property
    def layout(self) -> list[tuple[Floats, int, int]]:
        layout = []
        for length in self.lengths:
            weights = np.asarray(self.kernel(np.arange(length)[::-1] / length), dtype=float)
            if weights.shape != (length,) or not (weights.min() >= 0 < weights.sum() < np.inf):
                raise ParameterError(
                    "a kernel must map an array of ages in [0, 1) to as many finite, "
                    "non-negative weights, with a positive weight at age 0"
                )
            layout.append((weights, 1, length - 1))
        return layout


@dataclass(frozen=True)
class WaveletApproximation(Filters):
    """Approximation coefficients of a discrete wavelet transform, centred on their blocks."""

    wavelet: str

    @cached_property
    def layout(self) -> list[tuple[Floats, int, int]]:
        import pywt

        low_pass = np.array(pywt.Wavelet(self.wavelet).dec_lo)[::-1]
        layout, weights = [], np.ones(1)
        for length in self.lengths:
            if length > 1:
                spaced = np.zeros(2 * len(weights) - 1)
                spaced[::2] = weights
                weights = np.convolve(spaced, low_pass)
            centre = np.arange(len(weights)) @ weights / weights.sum()
            layout.append((weights, length, round(centre - (length - 1) / 2)))
        return layout


def window_lengths(scales: int, base: float) -> tuple[int, ...]:
    """1, b, b^2, ... rounded to whole bins, each at least one bin longer than the last."""
    scales, base = check_count("scales", scales), check_number("base", base, above=1)
    if scales > MAX_SCALES or (scales - 1) * np.log2(base) > np.log2(LONGEST_WINDOW):
        raise ParameterError(
            f"{scales} scales of base {base:g} are too many: the limits are {MAX_SCALES} scales "
            "and a window of 2^52 bins"
        )
    lengths = [1]
    for scale in range(1, scales):
        lengths.append(max(round(base**scale), lengths[-1] + 1))
    return tuple(lengths)


def make_aggregation(name: str | Kernel, scales: int, base: float) -> Aggregation:
    lengths = window_lengths(scales, base)
    if callable(name):
        return OneSidedKernel(lengths, name)
    if name in ("swa", "nowa"):
        return Boxes(lengths, sliding=name == "swa")
    if name in KERNELS:
        return OneSidedKernel(lengths, KERNELS[name])
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise ParameterError(
            f"aggregation must be swa, nowa, a kernel ({', '.join(KERNELS)}) or a discrete "
            f"wavelet (haar, db2, sym4, ...); not {name!r}"
        )
    if base != 2:
        raise ParameterError(f"a wavelet doubles its scale, so base must be 2, not {base:g}")
    return WaveletApproximation(lengths, name)


def box_covariance(starts: Ints, lengths: Ints, hurst: float) -> Floats:
    """Covariance of sums of unit fGn over [start, start + length); `starts` is (places, scales)."""
    short = np.minimum.outer(lengths, lengths).astype(float)
    row_is_short = lengths[:, None] <= lengths[None, :]
    offset = (starts[:, :, None] - starts[:, None, :]) * np.where(row_is_short, 1.0, -1.0)
    to_end = offset - np.maximum.outer(lengths, lengths)
    return (_power_step(offset, short, 2 * hurst) - _power_step(to_end, short, 2 * hurst)) / 2


def _power_step(start: Floats, step: Floats, power: float) -> Floats:
    """|start + step|^power - |start|^power, without cancellation when `step` is the smaller."""
    small = step < np.abs(start)
    ratio = np.where(small, step, 0) / np.where(small, start, 1)
    careful = np.abs(start) ** power * np.expm1(power * np.log1p(ratio))
    return np.where(small, careful, np.abs(start + step) ** power - np.abs(start) ** power)


def _places(period: int) -> Ints:
    """Positions that represent all of a period, evenly at every coarseness."""
    if period <= PLACES:
        return np.arange(period)
    return np.random.default_rng(0).integers(period, size=PLACES)


def _covariance_with_bins(weights: Floats, hurst: float, margin: int) -> Floats:
    """Covariance of a weighted sum with each bin under it, and `margin` bins either side."""
    reach = len(weights) - 1 + margin
    return _correlate(autocovariance(np.arange(-reach, reach + 1), hurst), weights[::-1])


def _correlate(values: Floats, weights: Floats) -> Floats:
    """The weighted sum of every window that fits."""
    from scipy.signal import oaconvolve

    return oaconvolve(values, weights[::-1], mode="valid")
