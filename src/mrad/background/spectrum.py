"""The background's spectrum: fGn's, bent only as far as the data demand."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from mrad._base.arrays import Floats
from mrad.background.transform import MOST_LOG
from mrad.noise.fractional import spectral_density
from mrad.noise.whittle import fit_bands

# Cosine coefficients within this ratio of frequency are pooled, so a fit costs the same at any n.
BAND_RATIO = 1.1
HURST_RANGE = (0.05, 0.995)
# Prior sd of the change in log-log slope from one octave to the next. Each is tried.
BENDS = (0.04, 0.2, 1.0)
# Log odds that a bent spectrum must win by. Freedom costs power, and fGn rarely loses by chance.
FGN_ADVANTAGE = 3.0
# Over its lowest coefficients a spectrum may not fall: too few data would vouch for the dip.
RISING_COEFFICIENTS = 32
# Traffic's fine scales are the best measured and the least regular, so the top octave has a knot.
TOP_KNOT = 0.35
NEWTON_STEPS = 40
# The weights of a series are interpolated between this many frequencies.
NODES = 2048


@dataclass(frozen=True)
class Spectrum:
    """Spectral density at `frequencies` (cycles a bin); white noise of variance 1 has density 1.

    `errors` has a column for each independent error of the fit: its effect on the log density.
    `measured` is the mean squared cosine coefficient in each band, and `counts` their number.
    """

    frequencies: Floats
    density: Floats
    errors: Floats
    measured: Floats
    counts: Floats
    hurst: float
    hurst_error: float
    bent: bool

    @property
    def coarse_hurst(self) -> float:
        """H itself under fGn. Otherwise the slope of the slower half of the octaves, at most 1."""
        if not self.bent:
            return self.hurst
        ends = self._coarse_band
        slope = np.diff(np.log(self.at(ends)))[0] / math.log(ends[1] / ends[0])
        return float(np.clip((1 - slope) / 2, *HURST_RANGE))

    @property
    def coarse_hurst_error(self) -> float:
        if not self.bent:
            return self.hurst_error
        slow, fast = np.minimum(
            np.searchsorted(self.frequencies, self._coarse_band), len(self.errors) - 1
        )
        width = math.log(self._coarse_band[1] / self._coarse_band[0])
        return float(np.linalg.norm(self.errors[fast] - self.errors[slow])) / (2 * width)

    @property
    def _coarse_band(self) -> Floats:
        return np.array(
            [4 * self.frequencies[0], max(math.sqrt(self.frequencies[0]), 8 * self.frequencies[0])]
        )

    def spreads(self, lengths: Floats) -> Floats:
        """The sd of the change between neighbouring windows: measured, fitted, and for fGn."""
        angles = np.pi * np.outer(lengths, self.frequencies)
        gain = np.where(angles < 4 * np.pi, np.sin(angles) ** 4, 3 / 8)
        shares = gain * self.counts / np.outer(lengths, np.sin(np.pi * self.frequencies)) ** 2
        plain = spectral_density(self.frequencies, self.hurst)
        plain *= np.average(np.maximum(self.measured, 1e-300) / plain, weights=self.counts)
        return np.sqrt(
            4 * np.array([self.measured, self.density, plain]) @ shares.T / self.counts.sum()
        )

    def at(self, frequencies: Floats) -> Floats:
        """Log-log interpolation. Below the lowest band the last octave's slope continues."""
        known, logs, wanted = np.log(self.frequencies), np.log(self.density), np.log(frequencies)
        slope = (logs[0] - logs[1]) / (known[1] - known[0])
        return np.exp(np.interp(wanted, known, logs) + slope * np.maximum(known[0] - wanted, 0))

    def cosine_weights(self, bins: int) -> Floats:
        """One over the variance of each cosine coefficient of `bins` bins; 0 for the mean."""
        nodes = np.unique(np.geomspace(1, max(bins - 1, 1), NODES).round())
        return np.interp(np.arange(bins), nodes, 1 / self.at(nodes / (2 * bins)), left=0)

    def freedom(self, lengths: Floats) -> Floats:
        """Degrees of freedom of the variance that this fit gives a window of each length."""
        angles = np.pi * np.outer(lengths, self.frequencies)
        gain = np.where(angles < np.pi / 4, np.sin(angles) ** 2, 0.5)
        shares = gain * self.counts / (self.density * np.sin(np.pi * self.frequencies) ** 2)
        relative = shares @ self.errors / shares.sum(axis=1, keepdims=True)
        return 2 / (relative**2).sum(axis=1)


def fit_spectrum(values: Floats, floor: float = 0.0) -> Spectrum:
    """Whittle's likelihood on the cosine transform.

    `floor` is the variance of white noise that is taken to be present whatever the data say.
    """
    # An awkward length would cost more than all the rest, and a few bins fewer cost nothing.
    bins = fft.prev_fast_len(len(values), real=True)
    squares = fft.dct(values[:bins], norm="ortho")[1:]
    squares *= squares
    steps = np.arange(math.log(bins) / math.log(BAND_RATIO) - 0.5)
    firsts = np.unique((BAND_RATIO**steps).astype(np.int64))
    counts = np.diff(firsts, append=bins).astype(float)
    measured = np.add.reduceat(squares, firsts - 1) / counts
    frequencies = (firsts + (counts - 1) / 2) / (2 * bins)
    power = np.maximum(measured, floor)

    hurst, shape, slope = fit_bands(
        power, counts, partial(spectral_density, frequencies), HURST_RANGE
    )
    straight = np.column_stack([np.ones_like(slope), slope])
    plain = _fit(shape, straight, np.zeros(2), power, counts, shape + _level(shape, power, counts))
    best, hinges, start = plain, _hinges(frequencies), np.log(power)
    for bend in BENDS[::-1]:
        stiffness = np.concatenate([np.zeros(2), np.full(hinges.shape[1], bend**-2)])
        fit = _fit(shape, np.hstack([straight, hinges]), stiffness, power, counts, start)
        start = fit.logs
        if fit.evidence > max(best.evidence, plain.evidence + FGN_ADVANTAGE):
            best = fit
    density = np.maximum(np.exp(best.logs), floor)
    if best is not plain:
        slowest = slice(np.searchsorted(firsts, RISING_COEFFICIENTS), None, -1)
        density[slowest] = np.maximum.accumulate(density[slowest])
    error = math.sqrt(2 / (counts @ slope**2))
    return Spectrum(
        frequencies, density, best.errors, measured, counts, hurst, error, best is not plain
    )


@dataclass(frozen=True)
class _Fit:
    logs: Floats
    errors: Floats
    evidence: float


def _level(shape: Floats, power: Floats, counts: Floats) -> float:
    return math.log(counts @ (power * np.exp(-shape)) / counts.sum())


def _hinges(frequencies: Floats) -> Floats:
    """A column an octave: the log-log slope may change at each knot, towards low frequencies."""
    octaves = np.arange(2, -math.log2(frequencies[0]) - 0.5)
    knots = np.concatenate([[TOP_KNOT], 2.0**-octaves])
    return np.maximum(np.log(knots / frequencies[:, None]), 0)


def _fit(
    shape: Floats, basis: Floats, stiffness: Floats, power: Floats, counts: Floats, start: Floats
) -> _Fit:
    """Penalised gamma regression of `power`, and Laplace's approximation of its evidence."""

    def loss(terms: Floats) -> float:
        logs = shape + basis @ terms
        misfit = power * np.exp(np.minimum(-logs, MOST_LOG))
        return float(counts @ (logs + misfit) + stiffness @ terms**2) / 2

    information = (basis.T * counts) @ basis / 2 + np.diag(stiffness)
    terms = np.linalg.solve(information, basis.T @ (counts * (start - shape)) / 2).astype(float)
    current = loss(terms)
    for _ in range(NEWTON_STEPS):
        ratios = power * np.exp(np.minimum(-shape - basis @ terms, MOST_LOG))
        gradient = basis.T @ (counts * (ratios - 1)) / 2 - stiffness * terms
        curvature = (basis.T * (counts * np.clip(ratios, 0.5, 1e6))) @ basis / 2
        step = np.linalg.solve(curvature + np.diag(stiffness), gradient)
        step *= min(1, 5 / max(np.abs(basis @ step).max(), 1))
        while (reached := loss(terms + step)) > current + 1e-6 * abs(current):
            step /= 2
        terms, gain, current = terms + step, current - reached, reached
        if gain < 0.01:
            break
    root = np.linalg.cholesky(information)
    occam = np.log(stiffness[stiffness > 0]).sum() / 2 - np.log(np.diag(root)).sum()
    return _Fit(shape + basis @ terms, np.linalg.solve(root, basis.T).T, occam - current)
