"""A series set against a background: every window's score, and the candidates that stand out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrad._base.arrays import Flags, Floats, prefix_sums, runs
from mrad.background.local_scale import Spread, centred_scores
from mrad.background.model import Background, Baseline
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum
from mrad.background.tails import LEAST_WINDOWS, LIGHT, normal_score, tail_indices
from mrad.detection.scan.candidates import Window, inside
from mrad.detection.scan.excursions import Levels
from mrad.detection.scan.pursuit import View, pursue
from mrad.detection.significance.calibration import Calibration, calibrate
from mrad.series import Series

# A window with a p-value below this is left out of the fit. It is far above any alpha in use,
# because a long shift inflates the spectrum and so looks weaker than it is.
SUSPECT = 0.5
# Shorter windows average too little to be Gaussian, and are judged by their level alone.
SHORT_OCTAVES = 2


@dataclass(frozen=True)
class Scan:
    """The `windows` that stand out in the normal scores of `view`, and the `rest` without them.

    z has Student's t law. `freedom` is what the error in the spectrum leaves it in each octave.
    """

    view: View
    spread: Spread
    calibration: Calibration
    freedom: Floats
    windows: list[Window]
    rest: View

    @classmethod
    def of(cls, view: View, spread: Spread, spectrum: Spectrum, known: int, alpha: float) -> "Scan":
        calibration = calibrate(known, view.whitener.smoothness)
        octaves = np.arange(len(view.filled).bit_length())
        floor = calibration.critical(max(alpha, SUSPECT))
        found = pursue(view, spread, np.where(octaves < SHORT_OCTAVES, np.inf, floor))
        freedom = np.maximum(spectrum.freedom(1.4 * 2.0**octaves), 1)
        return cls(view, spread, calibration, freedom, *found)

    @property
    def whitener(self) -> Whitener:
        return self.view.whitener

    def exceedances(self, window: Window, index: float = 0.0) -> float:
        """How many windows as strong a clean series has, with this tail `index`; 0 is Gaussian."""
        if window.octave < SHORT_OCTAVES:
            return math.inf
        degrees = 1 / (index + 1 / self.freedom[window.octave])
        return self.calibration.exceedances(float(normal_score(np.array(window.z), degrees)))

    def suspects(self, limit: float = SUSPECT) -> list[Window]:
        return [w for w in self.windows if self.exceedances(w) <= -math.log1p(-limit)]


@dataclass(frozen=True)
class Evidence:
    """`residual` is the transformed series less its `baseline`, and `scores` its normal scores.

    The `normal` bins are those that the noise was fitted to. `levels` holds the contrasts at every
    scale, and the `scan` saw the scores without their tall excursions.
    """

    series: Series
    background: Background
    baseline: Baseline
    residual: Floats
    scores: Floats
    normal: Flags
    levels: Levels
    scan: Scan

    @property
    def trained(self) -> bool:
        """Whether the background was learned from another series."""
        return self.baseline is not self.background.baseline

    @property
    def has_light_tails(self) -> bool:
        """Whether single bins stray from their surroundings about as Gaussian ones do."""
        return all(side.tail and side.tail.index < LIGHT for side in self.levels.norms[0])

    @property
    def fits_well(self) -> bool:
        """Whether the noise is fGn, or near enough."""
        return self.has_light_tails and not self.background.spectrum.bent

    @cached_property
    def sums(self) -> Floats:
        """The prefix sums of P times the scores, with the excursions back in."""
        whole = np.where(np.isnan(self.scores), self.scan.view.filled, self.scores)
        return prefix_sums(self.scan.whitener.precision(whole))

    @cached_property
    def tail_indices(self) -> Floats:
        """One over the degrees of freedom of z in each octave, down and up.

        Each octave has its own, or half the last one's, as averaging halves the excess kurtosis.
        Short excursions are part of the tail. A long event would pass for many, and is left out.
        """
        scan, bins = self.scan, len(self.scores)
        spans = [
            *scan.suspects(),
            *(Window(a, b, 0) for a, b in zip(*runs(~self.normal), strict=True)),
        ]
        long = inside((w for w in spans if (w.end - w.start) * LEAST_WINDOWS > bins), bins)
        known, indices = ~long & ~np.isnan(self.scores), np.zeros((bins.bit_length(), 2))
        sums = View(np.where(known, self.scores, scan.rest.filled), scan.whitener).sums
        for octave in range(1, len(indices)):
            indices[octave] = indices[octave - 1] / 2
            if (length := 1 << octave) * LEAST_WINDOWS <= bins:
                stride = max(length // 4, bins >> 15) | 1
                z = centred_scores(sums, scan.whitener, known, length, stride)
                z /= scan.spread.at(octave, np.arange(0, bins, stride))
                z = z[~np.isnan(z)]
                if (independent := len(z) * min(2 * stride / length, 1)) >= LEAST_WINDOWS:
                    indices[octave] = np.maximum(indices[octave], tail_indices(z, independent))
        return indices

    def exceedances(self, window: Window) -> float:
        """How many windows as strong a clean series with these tails has."""
        return self.scan.exceedances(window, self.tail_indices[window.octave, int(window.z > 0)])

    def degrees(self, octave: int) -> Floats:
        """The degrees of freedom of z, down and up, from the tails and the spectrum's error."""
        return 1 / (self.tail_indices[octave] + 1 / self.scan.freedom[octave])
