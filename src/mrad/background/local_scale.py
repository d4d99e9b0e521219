"""Where the background is noisier than usual: in a restless spell, or at a phase of a cycle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.kernels import kernel
from mrad.background.cycles.seasonality import Cycle
from mrad.background.precision import Whitener, window_energy
from mrad.series.clock import Clock

# The spread on each side of a window is the median over this many blocks of this many scores.
# That spans 40 window lengths, so an event cannot raise the spread at its own scale.
BLOCK, BLOCKS = 16, 5
# An estimate counts in full from this many of its standard errors above 1, and not at all below
# two thirds of that. A Gaussian background then keeps its power.
STANDARD_ERRORS = 3.3
BLOCKS_ERROR = 0.11
# Phases are also pooled until they hold this many scores, to see a mild change by time of day.
POOLED = 120
LEAST_PERIODS = 5


@dataclass(frozen=True)
class Spread:
    """For windows of 2^octave bins or more, but under twice that, the local sd of z, at least 1.

    `cells` holds one value for each half window, octave after octave from `offsets`.
    """

    cells: NDArray[np.float32]
    offsets: Ints

    def at(self, octave: int, centres: Ints) -> Floats:
        return self.cells[self.offsets[octave] + (centres >> max(octave - 1, 0))]

    def of(self, start: int, end: int) -> float:
        return window_spread(self.cells, self.offsets, start, end)


@kernel
def window_spread(cells: NDArray[np.float32], offsets: Ints, start: int, end: int) -> float:
    octave = int(math.log2(end - start + 0.5))
    return float(cells[offsets[octave] + (((start + end) // 2) >> max(octave - 1, 0))])


def centred_scores(
    sums: Floats, whitener: Whitener, known: Flags, length: int, stride: int = 1
) -> Floats:
    """z of the window of `length` around every `stride`-th bin; NaN if an end bin is missing."""
    return _centred_scores(sums, whitener.energies, whitener.weights[0], known, length, stride)


@kernel
def _centred_scores(
    sums: Floats, energies: Floats, mean_weight: float, known: Flags, length: int, stride: int
) -> Floats:
    bins = len(known)
    scores = np.full((bins - 1) // stride + 1, np.nan)
    usual = 1 / math.sqrt(energies[length] + mean_weight * length**2 / bins)
    for i in range(len(scores)):
        start = i * stride - length // 2
        end = start + length
        if start >= 0 and end <= bins and known[start] and known[end - 1]:
            gain = usual
            if min(start, bins - end) < 16 * length:  # Farther in, the mirror image has no say.
                gain = 1 / math.sqrt(window_energy(energies, mean_weight, start, end))
            scores[i] = (sums[end] - sums[start]) * gain
    return scores


def phase_spreads(
    sums: Floats, whitener: Whitener, known: Flags, cycles: list[Cycle], clock: Clock | None
) -> list[list[Floats]]:
    """For each cycle, and each octave that is short beside it, the sd of z at each phase."""
    spreads = []
    for cycle in cycles:
        layout = cycle.fold(np.arange(len(known), dtype=float), clock)
        octaves = (layout.shape[1] // 4).bit_length() if len(layout) >= LEAST_PERIODS else 0
        scores = (centred_scores(sums, whitener, known, 1 << octave) for octave in range(octaves))
        spreads.append([spread_by_phase(z, layout, 1 << octave) for octave, z in enumerate(scores)])
    return spreads


def fit_spread(
    sums: Floats,
    whitener: Whitener,
    known: Flags,
    cyclic: Sequence[tuple[Ints, list[Floats]]] = (),
) -> Spread:
    """The greatest of the spread nearby and, for each (phases, spreads) in `cyclic`, by phase."""
    bins, octaves = len(known), []
    in_time = np.ones(bins, np.float32)
    for octave in range(bins.bit_length()):
        length, stride = 1 << octave, 1 << max(octave - 1, 0)
        if (count := (bins - 1) // stride + 1) >= 2 * BLOCK * BLOCKS:
            in_time = _by_time(centred_scores(sums, whitener, known, length, stride))
        else:  # Too few windows to tell: take the finer octave's word.
            in_time = in_time[:: 2 if octave > 1 else 1][:count]
        cells = in_time
        for phases, spreads in cyclic:
            if octave < len(spreads):
                cells = np.maximum(cells, spreads[octave][phases[::stride]])
        octaves.append(cells.astype(np.float32, copy=False))
    return Spread(np.concatenate(octaves), np.cumsum([0, *map(len, octaves)]))


@kernel
def _believed(spread: float, error: float) -> float:
    belief = min(max(3 * (spread - 1) / (STANDARD_ERRORS * error) - 2, 0.0), 1.0)
    return 1 + (spread - 1) * belief


@kernel
def _by_time(scores: Floats) -> NDArray[np.float32]:
    """The greater of the spreads before and after each block."""
    blocks = (len(scores) - 1) // BLOCK + 1
    squares = np.zeros(blocks)
    for block in range(blocks):
        total, count = 0.0, 0
        for score in scores[block * BLOCK : (block + 1) * BLOCK]:
            if not math.isnan(score):
                total, count = total + score * score, count + 1
        squares[block] = total / max(count, 4)
    medians = np.ones(blocks - BLOCKS + 1)
    for first in range(len(medians)):
        if (squares[first] > 1.5) + (squares[first + 2] > 1.5) + (squares[first + 4] > 1.5):
            medians[first] = math.sqrt(np.median(squares[first : first + BLOCKS]))
    cells = np.empty(len(scores), np.float32)
    for block in range(blocks):
        before, after = max(block - BLOCKS + 1, 0), min(block, len(medians) - 1)
        spread = max(medians[before], medians[after])
        cells[block * BLOCK : (block + 1) * BLOCK] = _believed(spread, BLOCKS_ERROR)
    return cells


def spread_by_phase(scores: Floats, layout: Floats, length: int) -> Floats:
    """The spread at each phase, with the largest seventh of the periods cut down to the next."""
    slots, stride = layout.shape[1], max(length // 4, 1)
    layout = layout[:, ::stride]
    inside = ~np.isnan(layout)
    squares = (
        np.where(inside, scores[np.rint(np.where(inside, layout, 0)).astype(int)], np.nan) ** 2
    )
    squares.sort(axis=0)
    seen = np.count_nonzero(~np.isnan(squares), axis=0)
    caps = squares[np.maximum(seen * 6 // 7 - 1, 0), np.arange(len(seen))]
    # Capping leaves a Gaussian about three quarters of its variance.
    totals = np.nansum(np.minimum(squares, caps), axis=0) / 0.75
    spread = np.ones(len(seen))
    apart = length / stride
    for width in {1, int(min(POOLED * apart / len(layout), len(seen) / 6)) | 1}:
        pooled, count = (_around(part, width).sum(axis=1) for part in (totals, seen))
        errors = 0.85 / np.sqrt(np.maximum(count / min(width, apart), 1))
        spread = np.maximum(spread, _all_believed(np.sqrt(pooled / np.maximum(count, 1)), errors))
    # Longer windows of this octave, and ones a little off centre, hold the same noise.
    return np.repeat(_around(spread, 2 * int(apart) - 1).max(axis=1), stride)[:slots]


@kernel
def _all_believed(spreads: Floats, errors: Floats) -> Floats:
    return np.array([_believed(spreads[i], errors[i]) for i in range(len(spreads))])


def _around(values: Floats, width: int) -> Floats:
    """A row for each phase, holding it and its neighbours round the cycle."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, width // 2, "wrap"), width)
