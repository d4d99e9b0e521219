"""The chance that any of several correlated normal variables exceeds a threshold."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from mrad._base.arrays import Floats

# Samples times scales squared. The threshold's error is then about 0.0005 at any alpha.
WORK = 1 << 21
LEAST_SAMPLES = 1 << 11
MOST_SAMPLES = 1 << 14


def pair_exceedance(threshold: float, correlation: float) -> float:
    """P(|X| > c or |Y| > c) for standard normals, exactly, by Owen's T function."""
    slope = math.sqrt((1 - correlation) / (1 + correlation))
    other = 1 / slope if slope else math.inf
    return 4 * float(special.owens_t(threshold, slope) + special.owens_t(threshold, other))


def exceedance(correlations: Floats) -> Callable[[float], float]:
    """P(max |Z| > c) as a function of c, averaged over a stack of correlation matrices.

    Each variable in turn is drawn beyond c and the rest given it. The union's probability is the
    sum of the single ones times the mean of 1 / (how many exceed). That mean lies between 1/m and
    1, so the relative error does not grow as the probability falls. The points are a fixed
    low-discrepancy set, so the result is deterministic.
    """
    places, scales, _ = correlations.shape
    if scales == 2:
        return lambda c: float(np.mean([pair_exceedance(c, r) for r in correlations[:, 0, 1]]))
    samples = int(np.clip(WORK // scales**2, LEAST_SAMPLES, MOST_SAMPLES)) // places
    points = _lattice(places * samples, scales + 1).reshape(places, samples, scales + 1)
    variances, axes = np.linalg.eigh(correlations)
    roots = axes * np.sqrt(np.maximum(variances, 0))[:, None, :] @ axes.transpose(0, 2, 1)
    # Scales come first, so that counting exceedances adds long contiguous rows.
    draws = (special.ndtri(points[:, :, 1:]) @ roots).transpose(2, 0, 1).astype(np.float32, "C")
    slopes = correlations.transpose(1, 2, 0)[..., None].astype(np.float32)

    def probability(threshold: float) -> float:
        tail = special.ndtr(-threshold)
        beyond = -special.ndtri(points[:, :, 0] * tail).astype(np.float32)
        share = 0.0
        for given in range(scales):
            exceeds = np.abs(draws + slopes[given] * (beyond - draws[given])) > threshold
            exceeds[given] = True
            share += np.mean(1 / exceeds.sum(axis=0, dtype=np.uint8))
        return float(2 * tail * share)

    return probability


def _lattice(count: int, dimensions: int) -> Floats:
    """Richtmyer's points, folded: multiples of the square roots of primes, modulo 1."""
    primes: list[int] = []
    candidate = 2
    while len(primes) < dimensions:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return np.abs(2 * (np.outer(np.arange(1, count + 1), np.sqrt(primes)) % 1) - 1)
