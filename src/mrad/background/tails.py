"""How heavy the tails of z are at each scale, and the normal score that a z deserves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mrad._base.arrays import Flags, Floats
from mrad.background.local_scale import Spread, centred_scores
from mrad.background.precision import Whitener

# Windows under 2^SHORT_OCTAVES bins average too little to tame a power-law tail.
SHORT_OCTAVES = 2
MOST_SCORES = 1 << 17
# The tail is read from this share of the scores outwards. Of n scores the largest
# LEFT_OUT * sqrt(n) are left out, so that real events do not raise the threshold over themselves.
COMMON = 0.1
LEFT_OUT = 0.6
# They are read too, down to this rank, until a gap exceeds the heaviest tail's by this many sd.
LEAST_RANK, GAP_SD = 2.5, 2.0
HEAVIEST = 1 / 3
# Scores this many times beyond that tail are events, and do not count even as ranks.
APART = 1.6
# Normal scores at which a tail is tabulated, and the one near which thresholds lie.
SCORES = np.linspace(0, 12, 97)
TYPICAL = 5.0
_HEIGHTS = np.append(np.geomspace(1, 16, 48), np.geomspace(18, 1e9, 48))
# A short window's tail: how much steeper than Gaussian it is, and its power-law index.
EXCESSES = np.concatenate([[0], np.geomspace(0.03, 300, 42)])
INDICES = np.array([0, 0.1, 0.2, 0.335])
INDEX_ODDS = np.array([[4, 3, 2, 2], [4, 2, 0.5, 0.1]])
GAUSSIAN_ODDS = 30.0
# A long window's tail departs from the finer scale's only on this many standard errors.
STANDARD_ERRORS = 2.5
LEAST_WINDOWS = 128
# A few near-spikes side by side pass for a longer window, so it inherits this share of the short
# windows' excess, up to a limit: anything taller is explained as a spike.
INHERITED, MOST_INHERITED = 0.6, 6.0
# What it inherits from single bins falls by this factor an octave, as clusters that long are rare.
CLUSTER_DECAY = 0.55
# What it inherits from pairs and triples lasts as skew does, so less of it is allowed.
MOST_LASTING = 1.8
# No one power steadies both the finest scale and the coarse ones, so a `curved` scale leaves skew.
CURVED_SURPLUS = 0.3


@dataclass(frozen=True)
class Tails:
    """`heights[octave, side]` is the z that is as rare as each of `SCORES` is for a Gaussian.

    Side 0 is down and side 1 is up.
    """

    heights: Floats

    def normal(self, octave: int, z: Floats) -> Floats:
        """The standard normal scores with the same tail probabilities as `z`."""
        down, up = self.heights[min(octave, len(self.heights) - 1)]
        return np.where(z < 0, -_inverted(down, -z), _inverted(up, z))

    def height(self, octave: int, score: float) -> Floats:
        """The z, down and up, that has a normal `score`."""
        sides = self.heights[min(octave, len(self.heights) - 1)]
        return np.array([np.interp(score, SCORES, side) for side in sides])


def _inverted(heights: Floats, z: Floats) -> Floats:
    return np.interp(z, heights, SCORES) * np.sqrt(np.maximum(z / heights[-1], 1))


class Scores(NamedTuple):
    """Every window's z: prefix `sums` of P times a series, its local spread, and its known bins."""

    sums: Floats
    whitener: Whitener
    spread: Spread
    known: Flags


def fit_tails(
    scores: Scores, peaks: list[tuple[int, int, float]], freedom: Floats, curved: bool
) -> Tails:
    """Tails from `scores`, which lack the short candidates, and their (octave, bin, z).

    A spike lights every window that holds it, but it is explained as a spike, so it counts at its
    own octave only. `freedom` is that of each octave's variance, as in Student's t.
    """
    sums, whitener, spread, known = scores
    bins, count = len(known), np.count_nonzero(known)
    heights = np.empty((len(freedom), 2, len(SCORES)))
    surplus = clusters = np.zeros(2)
    for octave, degrees in enumerate(freedom):
        length = 1 << octave
        if octave and count >= length:
            surplus *= _averaging(whitener, length)
        if count / length >= LEAST_WINDOWS or octave < SHORT_OCTAVES:
            stride = max(length // 8, bins // MOST_SCORES) | 1
            z = centred_scores(sums, whitener, known, length, stride)
            for own, at, peak in peaks if octave < SHORT_OCTAVES else ():
                if own == octave and at % stride < length:
                    z[at // stride] = peak
            z /= spread.at(octave, np.arange(0, bins, stride))
            z = np.sort(z[~np.isnan(z)])
            independent = len(z) * min(1, stride / max(length / 2, 1))
            if octave < SHORT_OCTAVES:
                heights[octave] = short_tails(z, independent, octave)
                if octave:  # Neighbours stray together no more often than one does alone.
                    heights[octave] = np.minimum(
                        heights[octave], np.maximum(heights[0], 1.5 * SCORES)
                    )
                excess = Tails(heights).height(octave, TYPICAL) - TYPICAL
                excess = np.maximum(np.maximum(excess, excess.max() / 2) - 1, 0)
                if octave:
                    surplus = np.minimum(INHERITED * excess, MOST_LASTING)
                    # A short sample can lack the pairs of near-spikes that a heavy tail will give.
                    paired = SCORES + CLUSTER_DECAY * clusters[:, None] * (SCORES / TYPICAL) ** 2
                    heights[octave] = np.maximum(heights[octave], paired)
                else:
                    clusters = np.minimum(INHERITED * excess, MOST_INHERITED)
                continue
            if independent >= LEAST_WINDOWS:
                surplus = np.array(
                    [
                        _long(side, independent, s)
                        for side, s in zip((-z, z[::-1]), surplus, strict=True)
                    ]
                )
        student = np.sqrt(degrees * np.expm1(np.minimum(SCORES**2 / max(degrees - 0.5, 1), 50)))
        clusters = clusters * CLUSTER_DECAY
        extra = np.maximum(np.maximum(surplus, clusters), CURVED_SURPLUS * curved)
        heights[octave] = student + extra[:, None] * (student / TYPICAL) ** 2
    return Tails(heights)


def _averaging(whitener: Whitener, length: int) -> float:
    """The share of its skewness that a window keeps when its length doubles to `length`."""
    lengths = np.concatenate([[0], 2 ** np.arange(length.bit_length())])
    energies = np.maximum.accumulate(whitener.energies[np.minimum(lengths, whitener.bins // 2)])
    cubes = np.cumsum(np.diff(energies) ** 1.5 / np.sqrt(np.diff(lengths))) / energies[1:] ** 1.5
    return float(min(cubes[-1] / cubes[-2], 1))


def _rungs(independent: float, count: int) -> Floats:
    """Tail probabilities, from common to as rare as a few events cannot reach."""
    rarest = LEFT_OUT / math.sqrt(independent)
    return np.geomspace(min(max(COMMON, 8 * rarest), 0.4), min(rarest, 0.1), count)


def _ladder(falling: Floats, independent: float, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Heights of z down the tail, a Gaussian's at the same ranks, and the data between rungs."""
    ranks = shares * (len(falling) + 1) - 1
    heights = np.interp(ranks, np.arange(len(falling)), falling)
    return heights, -special.ndtri(shares), -np.diff(shares) * independent


def _long(falling: Floats, independent: float, inherited: float) -> float:
    """How far the z as rare as TYPICAL lies beyond it, if the tail is at worst exponential."""
    heights, scores, counts = _ladder(falling, independent, _rungs(independent, 5)[1:])
    slope = (heights[-1] - heights[0]) / (scores[-1] - scores[0])
    lever = (TYPICAL**2 - scores[-1] ** 2) / (scores[0] + scores[-1])
    seen = heights[-1] - scores[-1] + (slope - 1) * lever
    error = (1 + inherited / lever) * (1 + lever) * math.sqrt((1 / counts).sum()) / len(counts)
    belief = np.clip(abs(seen - inherited) / error - STANDARD_ERRORS + 1, 0, 1)
    return float(inherited + belief * max(seen - inherited, 0))


def short_tails(ordered: Floats, independent: float, octave: int) -> Floats:
    """The posterior predictive tails, down and up, over a family of curves from Gaussian to Pareto.

    The two sides are alike with even prior odds, so each learns from the other.
    """
    if len(ordered) < 16:
        return np.tile(SCORES * (1 + SCORES / TYPICAL), (2, 1))
    sides = [_family(falling, independent) for falling in (-ordered, ordered[::-1])]
    prior = np.tile(INDEX_ODDS[octave], (len(EXCESSES), 1))
    prior[0] *= GAUSSIAN_ODDS
    prior /= prior.sum()
    alike = prior * sides[0][1] * sides[1][1]
    totals = [(prior * fit).sum() for _, fit in sides]
    odds = [
        alike + prior * fit * total for (_, fit), total in zip(sides, totals[::-1], strict=True)
    ]
    return np.array([_predictive(curves, o) for (curves, _), o in zip(sides, odds, strict=True)])


def _family(falling: Floats, independent: float) -> tuple[Floats, Floats]:
    """Curves of slope 1 + excess * x * (tail probability)^-index, and each one's likelihood."""
    shares = _rungs(independent, 6)
    middle = -float(special.ndtri(shares).mean())
    falling, shares = _read_further(falling, independent, shares)
    heights, scores, counts = _ladder(falling, independent, shares)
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
    return curves + (heights[2] - rungs[:, :, 2])[:, :, None], np.exp(logs - logs.max())


def _read_further(falling: Floats, independent: float, shares: Floats) -> tuple[Floats, Floats]:
    """The scores without any group that no tail could give, and rungs among the largest left."""
    step, rank = len(falling) / independent, shares[-1] * independent
    anchor = max(float(_ladder(falling, independent, shares)[0][-1]), 1)

    def limit(ranks: Floats) -> Floats:
        room = np.log(rank / ranks) + GAP_SD * np.sqrt(np.maximum(1 / ranks - 1 / rank, 0))
        return anchor * np.exp(HEAVIEST * room)

    ranks = np.arange(1, int(rank * step / 2) + 1) / step
    beyond = np.flatnonzero((falling[: len(ranks)] > APART * limit(ranks)) & (ranks > LEAST_RANK))
    further = rank / 2.0 ** np.arange(1, max(int(math.log2(rank / LEAST_RANK)), 0) + 1)
    if len(beyond):
        falling = falling[beyond[-1] + 1 :]
    heights = _ladder(falling, independent, further / independent)[0]
    return falling, np.append(
        shares, further[np.logical_and.accumulate(heights <= limit(further))] / independent
    )


def _predictive(curves: Floats, odds: Floats) -> Floats:
    likely = odds > 1e-7 * odds.sum()
    grid = _HEIGHTS
    chances = special.ndtr([-np.interp(grid, curve, SCORES) for curve in curves[likely]])
    normal = -special.ndtri(odds[likely] @ chances / odds[likely].sum())
    rising = normal < SCORES[-1] - 0.01
    heights = np.exp(np.interp(SCORES, normal[rising], np.log(grid[rising])))
    body = SCORES < 3
    heights[body] = np.minimum(heights, SCORES * np.interp(3, SCORES, heights) / 3)[body]
    return np.maximum(heights, SCORES)
