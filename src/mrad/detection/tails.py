"""How heavy the tails of z are at each scale, and the normal score that a z deserves."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mrad.arrays import Flags, Floats
from mrad.detection.spread import Spread, centred_scores
from mrad.detection.whitening import Whitener

# Windows under 2^SHORT_LEVELS bins average too little to tame a power-law tail.
SHORT_LEVELS = 2
MOST_SCORES = 1 << 17
# The tail is read from this share of the scores outwards. Of n scores the largest
# LEFT_OUT * sqrt(n) are left out, so that real events do not raise the bar over themselves.
COMMON = 0.1
LEFT_OUT = 0.6
# Normal scores at which a tail is tabulated, and the one near which thresholds lie.
SCORES = np.linspace(0, 12, 97)
TYPICAL = 5.0
# A short window's tail: how much steeper than Gaussian it is, and its power-law index.
EXCESSES = np.concatenate([[0], np.geomspace(0.03, 300, 42)])
INDICES = np.array([0, 0.1, 0.2, 0.3, 0.4])
INDEX_ODDS = np.array([[4, 3, 2, 1, 0.5], [4, 2, 0.5, 0.1, 0.01]])
GAUSSIAN_ODDS = 30.0
# A long window's tail departs from the finer scale's only on this many standard errors.
DOUBT = 2.5
LEAST_WINDOWS = 128


@dataclass(frozen=True)
class Tails:
    """`heights[level, side]` is the z that is as rare as each of `SCORES` is for a Gaussian.

    Side 0 is down and side 1 is up.
    """

    heights: Floats

    def normal(self, level: int, z: Floats) -> Floats:
        """The standard normal scores with the same tail probabilities as `z`."""
        down, up = self.heights[min(level, len(self.heights) - 1)]
        return np.where(z < 0, -_inverted(down, -z), _inverted(up, z))

    def height(self, level: int, score: float) -> Floats:
        """The z, down and up, that has a normal `score`."""
        sides = self.heights[min(level, len(self.heights) - 1)]
        return np.array([np.interp(score, SCORES, side) for side in sides])


def _inverted(heights: Floats, z: Floats) -> Floats:
    return np.interp(z, heights, SCORES) * np.sqrt(np.maximum(z / heights[-1], 1))


def fit_tails(
    sums: Floats,
    peaks: list[tuple[int, int, float]],
    whitener: Whitener,
    spread: Spread,
    known: Flags,
    freedom: Floats,
) -> Tails:
    """Tails from `sums`, which are free of short pieces, and those pieces' (level, bin, z).

    A spike lights every window that holds it, but it is explained as a spike, so it counts at its
    own level only. `freedom` is that of each level's variance, as in Student's t.
    """
    bins, count = len(known), np.count_nonzero(known)
    heights = np.empty((len(freedom), 2, len(SCORES)))
    surplus = np.zeros(2)
    for level, degrees in enumerate(freedom):
        length = 1 << level
        if level and count >= length:
            surplus *= _averaging(whitener, length)
        if count / length >= LEAST_WINDOWS or level < SHORT_LEVELS:
            stride = max(length // 8, bins // MOST_SCORES) | 1
            z = centred_scores(sums, whitener, known, length, stride)
            for own, at, peak in peaks if level < SHORT_LEVELS else ():
                if own == level and at % stride < length:
                    z[at // stride] = peak
            z /= spread.at(level, np.arange(0, bins, stride))
            z = np.sort(z[~np.isnan(z)])
            independent = len(z) * min(1, stride / max(length / 2, 1))
            if level < SHORT_LEVELS:
                heights[level] = [_short(side, independent, level) for side in (-z, z[::-1])]
                continue
            if independent >= LEAST_WINDOWS:
                surplus = np.array(
                    [
                        _long(side, independent, s)
                        for side, s in zip((-z, z[::-1]), surplus, strict=True)
                    ]
                )
        student = np.sqrt(degrees * np.expm1(np.minimum(SCORES**2 / max(degrees - 0.5, 1), 50)))
        heights[level] = student + surplus[:, None] * (student / TYPICAL) ** 2
    return Tails(heights)


def _averaging(whitener: Whitener, length: int) -> float:
    """The share of its skewness that a window keeps when its length doubles to `length`."""
    lengths = np.concatenate([[0], 2 ** np.arange(length.bit_length())])
    energies = np.maximum.accumulate(whitener.energies[np.minimum(lengths, whitener.bins // 2)])
    cubes = np.cumsum(np.diff(energies) ** 1.5 / np.sqrt(np.diff(lengths))) / energies[1:] ** 1.5
    return float(min(cubes[-1] / cubes[-2], 1))


def _ladder(falling: Floats, independent: float, rungs: int) -> tuple[Floats, Floats, Floats]:
    """Heights of z down the tail, a Gaussian's at the same ranks, and the data between rungs."""
    rarest = LEFT_OUT / math.sqrt(independent)
    shares = np.geomspace(min(max(COMMON, 8 * rarest), 0.4), min(rarest, 0.1), rungs)
    ranks = shares * (len(falling) + 1) - 1
    heights = np.interp(ranks, np.arange(len(falling)), falling)
    return heights, -special.ndtri(shares), -np.diff(shares) * independent


def _long(falling: Floats, independent: float, inherited: float) -> float:
    """How far the z as rare as TYPICAL lies beyond it, if the tail is at worst exponential."""
    heights, scores, counts = _ladder(falling, independent, 5)
    heights, scores, counts = heights[1:], scores[1:], counts[1:]
    slope = (heights[-1] - heights[0]) / (scores[-1] - scores[0])
    lever = (TYPICAL**2 - scores[-1] ** 2) / (scores[0] + scores[-1])
    seen = heights[-1] - scores[-1] + (slope - 1) * lever
    error = (1 + inherited / lever) * (1 + lever) * math.sqrt((1 / counts).sum()) / len(counts)
    belief = np.clip(abs(seen - inherited) / error - DOUBT + 1, 0, 1)
    return max(inherited + belief * (seen - inherited), 0.0)


def _short(falling: Floats, independent: float, level: int) -> Floats:
    """The posterior predictive tail, over slopes 1 + excess * x * (tail probability)^-index."""
    if len(falling) < 16:
        return SCORES * (1 + SCORES / TYPICAL)
    heights, scores, counts = _ladder(falling, independent, 6)
    middle = float(scores.mean())
    rarity = special.log_ndtr(-middle) - special.log_ndtr(-SCORES)
    growth = SCORES / middle * np.exp(np.outer(INDICES, rarity))
    bends = (np.cumsum(growth, axis=1) - growth / 2) * SCORES[1]
    at_rungs = np.array([np.interp(scores, SCORES, bend) for bend in bends])
    # The sd is 1, but a heavy tail takes much of it from the body.
    body = float(np.clip((falling[len(falling) // 8] - falling[-len(falling) // 8]) / 2.3, 0.3, 1))
    curves = body * (SCORES + EXCESSES[:, None, None] * bends)
    rungs = body * (scores + EXCESSES[:, None, None] * at_rungs)
    # The gap between two order statistics is close to a gamma variable.
    expected, seen = np.diff(rungs), np.diff(heights)
    logs = -(np.minimum(counts, 200) * (np.log(expected) + seen / expected)).sum(axis=2)
    odds = np.exp(logs - logs.max()) * INDEX_ODDS[level]
    odds[0] *= GAUSSIAN_ODDS
    curves += (heights[2] - rungs[:, :, 2])[:, :, None]
    likely = odds > 1e-7 * odds.sum()
    grid = np.geomspace(1, 1e9, 400)
    chances = [special.ndtr(-np.interp(grid, curve, SCORES)) for curve in curves[likely]]
    normal = -special.ndtri(odds[likely] @ chances / odds[likely].sum())
    rising = normal < SCORES[-1] - 0.01
    result = np.exp(np.interp(SCORES, normal[rising], np.log(grid[rising])))
    return np.maximum(
        np.minimum(result, SCORES * result[24] / SCORES[24], where=SCORES < 3, out=result), SCORES
    )
