"""The search over every window for the ones whose level stands out.

A window's score is z = b'Py / sqrt(b'Pb), and b'Py is a difference of two prefix sums. So among
windows that start in one block and end in another, the best joins the lowest sum of one to the
highest of the other. A pyramid of blocks covers all n^2 / 2 windows in time proportional to n.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import kernel
from mrad.background.precision import Whitener, window_score

# At each level of the pyramid a window's ends are from half this many to this many blocks apart.
REACH = 8
# A window under this share of the best one's z may be its echo, and waits until that is removed.
ECHO_SHARE = 0.5
# An echo is at most this many times shorter than its source.
ECHO_LENGTH = 8
# On a smooth series one event's start and another's end score as well as either event. So the
# part of z above SURE, where no power is at stake, loses this share for each octave of length.
SURE = 8.0
LENGTH_COST = 0.03
# Mirroring can lower a window's energy to this share of what it is mid-series.
LEAST_ENERGY_SHARE = 0.3
# Edges settle in two or three moves.
MOST_MOVES = 20

Found = tuple[float, int, int]


def best_windows(sums: Floats, whitener: Whitener, floors: Floats) -> list[tuple[int, int]]:
    """The strongest windows that do not touch each other, as (start, end), strongest first.

    A window of 2^octave bins, or under twice that, counts if z reaches `floors[octave]`.
    """
    model = whitener.energies, whitener.weights[0]
    found = np.array(_scan(sums, *model, floors)).reshape(-1, 3)
    penalty = np.maximum(found[:, 0] - SURE, 0) * LENGTH_COST * np.log2(found[:, 2] - found[:, 1])
    merits = found[:, 0] - penalty
    least = min(ECHO_SHARE * found[:, 0].max(initial=0), merits.max(initial=0))
    found = found[np.argsort(-merits, kind="stable")[: np.count_nonzero(merits >= least)]]
    return _apart(sums, *model, np.ascontiguousarray(found[:, 1:], dtype=np.int64))


@kernel
def _scan(sums: Floats, energies: Floats, mean_weight: float, floors: Floats) -> list[Found]:
    bins = len(sums) - 1
    found = [(0.0, 0, 0)][:0]
    threshold = np.array([floors.min()])

    def offer(start: int, end: int) -> None:
        z = abs(window_score(sums, energies, mean_weight, start, end))
        if z >= threshold[0] and z >= floors[int(math.log2(end - start + 0.5))]:
            found.append((z, start, end))
            threshold[0] = max(threshold[0], ECHO_SHARE * z)

    lows, highs = sums, sums
    low_at = high_at = np.arange(bins + 1).astype(np.int32)
    width = 1
    while len(lows) > REACH // 2:
        for lag in range(1 if width == 1 else REACH // 2, min(REACH, len(lows) - 1) + 1):
            shortest, longest = (lag - 1) * width + 1, min((lag + 1) * width - 1, bins)
            usual = math.sqrt(min(energies[shortest], energies[longest]))
            for first in range(0, len(lows) - lag, 64):
                stop = min(first + 64, len(lows) - lag)
                least = 0.97 * threshold[0] * usual
                if min(first, len(lows) - stop) < 8 * REACH:
                    least *= math.sqrt(LEAST_ENERGY_SHARE)
                if _any_apart(lows[first : stop + lag], highs[first : stop + lag], lag, least):
                    for block in range(first, stop):
                        if highs[block + lag] - lows[block] >= least:
                            offer(int(low_at[block]), int(high_at[block + lag]))
                        if highs[block] - lows[block + lag] >= least:
                            offer(int(high_at[block]), int(low_at[block + lag]))
        lows, low_at = _halved(lows, low_at, -1.0)
        highs, high_at = _halved(highs, high_at, 1.0)
        width *= 2
    # A window that reaches an end has one edge, and the pyramid may prefer a neighbouring sum.
    for edge in range(1, bins):
        if abs(sums[bins] - sums[edge]) >= threshold[0] * math.sqrt(
            energies[min(2 * edge, 2 * (bins - edge))] / 2
        ):
            offer(edge, bins)
    offer(0, bins)
    return found


@kernel
def _any_apart(lows: Floats, highs: Floats, lag: int, least: float) -> bool:
    """Branch-free, so that the compiler can vectorise the test that nearly always fails."""
    later_lows, later_highs, hits = lows[lag:], highs[lag:], 0
    for i in range(len(later_lows)):
        hits += (later_highs[i] - lows[i] >= least) | (highs[i] - later_lows[i] >= least)
    return hits > 0


@kernel
def _halved(
    values: Floats, places: NDArray[np.int32], sign: float
) -> tuple[Floats, NDArray[np.int32]]:
    size = (len(values) + 1) // 2
    best, best_at = np.empty(size), np.empty(size, np.int32)
    for i in range(size):
        other = min(2 * i + 1, len(values) - 1)
        pick = 2 * i + (other - 2 * i) * (sign * values[other] > sign * values[2 * i])
        best[i], best_at[i] = values[pick], places[pick]
    return best, best_at


@kernel
def _apart(
    sums: Floats, energies: Floats, mean_weight: float, windows: Ints
) -> list[tuple[int, int]]:
    taken = np.zeros(len(sums), np.bool_)
    kept = [(0, 0)][:0]
    longest = len(sums)
    for i in range(len(windows)):
        start, end = windows[i, 0], windows[i, 1]
        if taken[start] or taken[end] or end - start > longest:
            continue
        if taken[start:end].any():
            # It surrounds a stronger one and must wait. So must weaker ones that may echo it.
            longest = (end - start) // ECHO_LENGTH
            continue
        start, end = _refined(sums, energies, mean_weight, start, end)
        margin = 2 + (end - start) // 2
        if not taken[start : end + 1].any():
            kept.append((start, end))
        taken[max(start - margin, 0) : end + margin + 1] = True
    return kept


@kernel
def _refined(
    sums: Floats, energies: Floats, mean_weight: float, start: int, end: int
) -> tuple[int, int]:
    """Move each edge in turn to its best place within a quarter of the window's length."""
    sign = np.sign(sums[end] - sums[start])
    for _ in range(MOST_MOVES):
        reach = (end - start) // 4 + 1
        best, best_start, best_end = -math.inf, start, end
        for first in range(max(start - reach, 0), min(start + reach + 1, end)):
            z = sign * window_score(sums, energies, mean_weight, first, end)
            if z > best:
                best, best_start = z, first
        for stop in range(max(end - reach, best_start + 1), min(end + reach + 1, len(sums))):
            z = sign * window_score(sums, energies, mean_weight, best_start, stop)
            if z > best:
                best, best_end = z, stop
        if best_start == start and best_end == end:
            break
        start, end = best_start, best_end
    return start, end
