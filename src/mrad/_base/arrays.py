"""Array types, and the run-finding that every layer needs."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """Starts and (exclusive) ends of the stretches where `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def sums_by(numbers: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the `values` of each number, for at least `count` numbers."""
    return np.bincount(numbers, values, count).astype(float, copy=False)


def prefix_sums(values: Floats | Flags) -> Floats:
    """Entry i is the sum of the first i values."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def moving_mean(values: Floats, width: int) -> Floats:
    """The mean of the known values among `width` around each bin; NaN where there are none.

    Near either end the window slides inwards instead of shrinking.
    """
    width = max(min(width, len(values)), 1)
    known = ~np.isnan(values)
    totals, counts = prefix_sums(np.where(known, values, 0)), prefix_sums(known)
    counts = counts[width:] - counts[:-width]
    means = (totals[width:] - totals[:-width]) / np.where(counts > 0, counts, np.nan)
    return np.pad(means, (width // 2, (width - 1) // 2), mode="edge")


def block_means(values: Floats, width: int) -> Floats:
    """The mean of the known values in each `width` bins; NaN where there are none."""
    firsts, missing = np.arange(0, len(values), width), np.isnan(values)
    counts = np.diff(firsts, append=len(values)).astype(float)
    if missing.any():
        counts -= np.add.reduceat(missing, firsts, dtype=float)
        values = np.where(missing, 0, values)
    return np.add.reduceat(values, firsts) / np.where(counts > 0, counts, np.nan)


def bridged(values: Floats) -> Floats:
    """`values` with straight lines across the missing ones."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    # Only the neighbours of gaps are needed, and a long series has little memory to spare.
    edges = np.flatnonzero((np.roll(missing, 1) | np.roll(missing, -1)) & ~missing)
    filled = values.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), edges, values[edges]) if len(edges) else 0
    return filled


def thinned(values: Floats, most: int = 1 << 16) -> Floats:
    """At most about `most` known values, evenly spread: enough for a quantile."""
    # An odd stride does not lock onto a cycle of 2^k or 60k bins.
    sample = values[:: len(values) // most | 1]
    sample = sample[~np.isnan(sample)]
    return sample if len(sample) > most // 16 else values[~np.isnan(values)]


def dithered(values: Floats, step: float) -> Floats:
    """`values` spread evenly over their rounding `step`, the same way each time."""
    spread = np.random.default_rng(0).uniform(-step / 2, step / 2, values.shape)
    spread += values
    return spread


def best_run(values: Floats) -> tuple[int, int]:
    """The start and end of the stretch with the greatest sum; empty if no value is positive."""
    totals = prefix_sums(values)
    end = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return end - int(np.argmin(totals[end::-1])), end


def quantiles(values: Floats, shares: ArrayLike) -> Floats:
    """`np.quantile` of the known values, or of an even sample of them, in a fifth of the time."""
    ordered = np.sort(thinned(values))
    places = np.multiply(shares, len(ordered) - 1)
    below = places.astype(np.int64)
    above = np.minimum(below + 1, len(ordered) - 1)
    return ordered[below] + (places - below) * (ordered[above] - ordered[below])


def median(values: Floats) -> float:
    return float(quantiles(values, 0.5))


def medians(table: Floats) -> Floats:
    """The median of the known values along the last axis; NaN where there are none."""
    ordered = np.sort(table)
    seen = np.count_nonzero(~np.isnan(table), axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, -1) for at in ((seen - 1) // 2, seen // 2))
    return (lower + upper)[..., 0] / 2


def spanned(starts: Iterable[int], ends: Iterable[int], bins: int) -> Flags:
    """The inverse of `runs`. The stretches may overlap."""
    flags = np.zeros(bins, bool)
    for start, end in zip(starts, ends, strict=True):
        flags[start:end] = True
    return flags
