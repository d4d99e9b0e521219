"""The whitened scan of one series: its faint shifts, and how rare any window's score is."""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, prefix_sums, runs
from mrad.background.imputation import predicted
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum, fit_spectrum
from mrad.background.tails import normal_score, student_height
from mrad.detection.scan.calibration import Calibration, calibrate
from mrad.detection.scan.pursuit import Window, pursue, removed

# A window with a p-value below this is left out of the fit. It is far above any alpha in use,
# because a long shift inflates the spectrum and so looks weaker than it is.
SUSPECT = 0.5
# Shorter windows average too little to be Gaussian, and are judged by their level alone.
SHORT_OCTAVES = 3
# One fit finds the shifts, the next finds their true extents, and the last tests them.
MOST_FITS = 3
# A window that is this share of the series can inflate the spectrum enough to look like chance.
HIDING_SHARE = 1 / 64
# Where windows of both signs cancel to under this share of the larger, the level is normal again.
CANCELLED = 0.4
# The mean of n bins varies about as much as a swing with a period of this many times n.
MEAN_PERIOD = 16


@dataclass(frozen=True)
class Scan:
    """`sums` are those of the normal scores, and `faint` those without the tall excursions.

    Among the faint ones the `windows` stand out. `excess` has the plain prefix sums of the rest.
    z has Student's t law, with the `freedom` that the spectrum's error leaves it in each octave.
    """

    spectrum: Spectrum
    whitener: Whitener
    calibration: Calibration
    sums: Floats
    faint: Floats
    excess: Floats | None
    freedom: Floats
    windows: list[Window]

    def scores(self, starts: Ints, ends: Ints) -> Floats:
        """z of each window, without the echo of any tall excursion outside it."""
        z = self.whitener.scores(self.sums, starts, ends)
        if self.excess is None:
            return z
        gain = np.sqrt(self.whitener.energies[ends - starts]) / (ends - starts)
        alone = self.whitener.scores(self.faint, starts, ends)
        alone += gain * (self.excess[ends] - self.excess[starts])
        return np.clip(alone, np.minimum(z, 0), np.maximum(z, 0))

    def normal_scores(self, z: Floats, lengths: Ints) -> Floats:
        """The normal score that is as rare as each z. A short window has none."""
        octaves = np.log2(lengths).astype(np.int64)
        return normal_score(z, self.freedom[octaves]) * (octaves >= SHORT_OCTAVES)

    def shifts(self) -> list[Window]:
        """The windows added up, and cut where the sum changes sign or returns to normal."""
        if not self.windows:
            return []
        starts, ends, sizes, z = np.array(self.windows).T
        edges = np.unique([starts, ends]).astype(np.int64)
        over = (starts <= edges[:-1, None]) & (edges[1:, None] <= ends)
        totals, largest = over @ sizes, (over * np.abs(sizes)).max(axis=1)
        return [
            Window(edges[a], edges[b], totals[a:b].mean(), sign * (sign * z * over[a:b]).max())
            for sign in (-1, 1)
            for a, b in zip(*runs(sign * totals > CANCELLED * largest), strict=True)
        ]


def scan_alone(scores: Floats, normal: Flags, tall: Flags, floor: float, alpha: float) -> Scan:
    """Fit the spectrum to the `normal` bins, search, and fit again without the long shifts."""
    aside = list[Window]()
    for _ in range(MOST_FITS):
        spectrum = fit_spectrum(removed(scores, aside)[normal], floor)
        scan = scan_with(scores, tall, spectrum, 0, alpha)
        before = {window[:2] for window in aside}
        aside = [w for w in scan.windows if w.end - w.start > HIDING_SHARE * len(scores)]
        # Among many windows the fit has other faults than a hidden shift.
        if before == {window[:2] for window in aside} or len(scan.windows) > MOST_FITS:
            break
    return scan


def mean_weight(spectrum: Spectrum, bins: int, trained: int) -> float:
    """The evidence in a series' mean, beside that of a training trace of so many bins."""
    lengths = np.array([bins, trained])
    return 1 / (bins * float(np.sum(spectrum.at(1 / (MEAN_PERIOD * lengths)) / lengths)))


def scan_with(scores: Floats, tall: Flags, spectrum: Spectrum, weight: float, alpha: float) -> Scan:
    """The `tall` excursions would echo, so the search sees them as their surroundings predict.

    The mean has this `weight`.
    """
    bins, known = len(scores), ~np.isnan(scores)
    weights = spectrum.cosine_weights(bins)
    weights[0] = weight
    whitener = Whitener(weights)
    faint = predicted(np.where(tall, np.nan, scores) if tall.any() else scores, whitener)
    sums = whitener.sums(faint)
    octaves = np.arange(bins.bit_length())
    freedom = np.maximum(spectrum.freedom(2.0 ** (octaves + 0.5)), 1)
    calibration = calibrate(int(np.count_nonzero(known)), whitener.smoothness)
    least = calibration.critical(max(alpha, SUSPECT))
    floors = student_height(least, freedom)
    floors[:SHORT_OCTAVES] = math.inf
    windows = pursue(faint, sums, whitener, floors)
    whole, excess = sums, None
    if tall.any():
        faint = np.where(known, scores - faint, 0)
        whole, excess = sums + whitener.sums(faint), prefix_sums(faint)
    return Scan(spectrum, whitener, calibration, whole, sums, excess, freedom, windows)
