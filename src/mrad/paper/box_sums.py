"""The compiled kernel behind SWA and NOWA: normalised window sums from prefix sums.

Prefix sums are taken of centred values and restart in every chunk. They stay in cache, and they
never grow to where rounding would matter, however long the series and however large its mean.
"""

from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import in_threads, inlined, kernel

# Each chunk repeats the prefix sums of one longest window; four windows make that a quarter.
CHUNK_WINDOWS = 4
LEAST_CHUNK = 1 << 15
# 8 kB of results stay in the first-level cache while every scale passes over them.
TILE = 1024


class Windows(NamedTuple):
    """Each scale's length and gain. Windows end at each bin if `sliding`, or else tile the bins."""

    lengths: Ints
    gains: Floats
    sliding: bool


class Background(NamedTuple):
    """The noise that window sums are centred and normalised for."""

    mean: float
    hurst: float


def scan(values: Floats, background: Background, windows: Windows, *, signed: bool) -> Floats:
    """For each bin, the largest |gain * sum / length^H| over `windows`; NaN for a missing bin.

    With `signed`, the value itself for a single length, and NaN where its window does not fit.
    """
    result = np.empty(len(values))

    def work(start: int, stop: int) -> None:
        _scan(values, background, windows, signed, (start, stop), result)

    in_threads(work, len(values))
    return result


@kernel
def _scan(
    values: Floats,
    background: Background,
    windows: Windows,
    signed: bool,
    span: tuple[int, int],
    result: Floats,
) -> None:
    mean, hurst = background
    lengths, gains, sliding = windows
    start, stop = span
    chunk = max(LEAST_CHUNK, CHUNK_WINDOWS * lengths[-1])
    before = lengths[-1]
    after = 0 if sliding else before
    sums = np.empty(min(before + chunk + after, len(values)) + 1)
    seen = np.empty(len(sums), np.int64)
    weights = gains / lengths**hurst
    for first in range(start, stop, chunk):
        last = min(first + chunk, stop)
        origin = max(first - before, 0)
        segment = values[origin : last + after]
        complete = _accumulate(segment, mean, sums)
        if not complete:
            _accumulate_known(segment, mean, sums, seen)
        for tile in range(first, last, TILE):
            out = result[tile : min(tile + TILE, last)]
            out[:] = np.nan if signed else 0.0
            done = 0
            while sliding and complete and tile >= before and done + 4 <= len(lengths):
                _slide_four(sums, tile + 1 - origin, lengths[done:], weights[done:], out)
                done += 4
            for scale in range(done, len(lengths)):
                length = lengths[scale]
                if sliding and complete:
                    skip = min(max(length - 1 - tile, 0), len(out))
                    end = tile + skip + 1 - origin
                    _slide(
                        sums[end:], sums[max(end - length, 0) :], weights[scale], signed, out[skip:]
                    )
                    continue
                at = tile
                while at < tile + len(out):
                    low = at + 1 - length if sliding else at - at % length
                    high = min(low + length, len(values))
                    until = at + 1 if sliding else min(high, tile + len(out))
                    if low >= 0:
                        known = high - low if complete else seen[high - origin] - seen[low - origin]
                        z = sums[high - origin] - sums[low - origin]
                        if known == length:
                            z *= weights[scale]
                        else:
                            z *= gains[scale] / _partial_spread(known, high - low, hurst)
                        for bin_ in range(at - tile, until - tile):
                            out[bin_] = z if signed else max(out[bin_], abs(z))
                    at = until
        if not complete:
            for at in range(first, last):
                if np.isnan(values[at]):
                    result[at] = np.nan


@kernel
def _accumulate(values: Floats, mean: float, sums: Floats) -> bool:
    """Fill `sums` with prefix sums; false if a bin was missing, which spoils them."""
    total = sums[0] = 0.0
    out = sums[1:]
    for at in range(len(values)):
        total += values[at] - mean
        out[at] = total
    return not np.isnan(total)


@kernel
def _accumulate_known(values: Floats, mean: float, sums: Floats, seen: Ints) -> None:
    seen[0] = 0
    for at in range(len(values)):
        known = not np.isnan(values[at])
        sums[at + 1] = sums[at] + (values[at] - mean if known else 0.0)
        seen[at + 1] = seen[at] + known


@kernel
def _slide(ends: Floats, starts: Floats, weight: float, signed: bool, out: Floats) -> None:
    # Indices that count up from zero need no wrap-around check, so these loops vectorise.
    if signed:
        for at in range(len(out)):
            out[at] = (ends[at] - starts[at]) * weight
    else:
        for at in range(len(out)):
            out[at] = _larger(abs(ends[at] - starts[at]) * weight, out[at])


@kernel
def _slide_four(sums: Floats, end: int, lengths: Ints, weights: Floats, out: Floats) -> None:
    """Four scales in one pass, which halves the loads and stores that bound `_slide`."""
    ends = sums[end:]
    a, b = sums[end - lengths[0] :], sums[end - lengths[1] :]
    c, d = sums[end - lengths[2] :], sums[end - lengths[3] :]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    for at in range(len(out)):
        now = ends[at]
        one = _larger(abs(now - a[at]) * wa, abs(now - b[at]) * wb)
        two = _larger(abs(now - c[at]) * wc, abs(now - d[at]) * wd)
        out[at] = _larger(_larger(one, two), out[at])


@inlined
def _larger(one: float, other: float) -> float:
    """Unlike `max`, this is one vector instruction."""
    return one if one > other else other


@kernel
def _partial_spread(known: int, length: int, hurst: float) -> float:
    """The largest sd that a sum of `known` bins out of `length` adjacent ones can have.

    Positively correlated bins vary most when adjacent. Negatively correlated ones vary less than
    independent ones, and no more than the whole window plus its missing bins.
    """
    if hurst >= 0.5:
        return max(known, 1) ** hurst
    return min(max(known, 1) ** 0.5, length**hurst + (length - known) ** 0.5)
