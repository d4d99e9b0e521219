"""A series set against a background: every window's score, and the candidates that stand out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Flags, Floats, prefix_sums
from mrad.background.local_scale import Spread, centred_scores
from mrad.background.model import Background, Baseline
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum
from mrad.background.tails import LEAST_WINDOWS, LIGHT, normal_score, tail_indices
from mrad.detection.scan.candidates import Window
from mrad.detection.scan.excursions import Levels
from mrad.detection.scan.pursuit import View, pursue
from mrad.detection.significance.calibration import Calibration, calibrate
from mrad.series import Series

# A window with a p-value below this is left out of the fit. It is far above any alpha in use,
# because a long shift inflates the spectrum and so looks weaker than it is.
SUSPECT = 0.5
# Shorter windows average too little to be Gaussian, and are judged by their level alone.
SHORT_OCTAVES = 2


class Calm(NamedTuple):
    """A series without its suspects, its local `spread`, and the bins that nothing is amiss in."""

    view: View
    spread: Spread
    normal: Flags


@dataclass(frozen=True)
class Scan:
    """The `windows` that stand out in the normal scores of `view`, and the `rest` without them.

    z has Student's t law. `freedom` is what the error in the spectrum leaves it in each octave, and
    `indices` what its measured tails, down and up, add to one over that.
    """

    view: View
    spread: Spread
    calibration: Calibration
    freedom: Floats
    indices: Floats
    windows: list[Window]
    rest: View

    @classmethod
    def of(cls, view: View, calm: Calm, spectrum: Spectrum, known: int, alpha: float) -> "Scan":
        calibration = calibrate(known, view.whitener.smoothness)
        octaves = np.arange(len(view.filled).bit_length())
        floor = calibration.critical(max(alpha, SUSPECT))
        found = pursue(view, calm.spread, np.where(octaves < SHORT_OCTAVES, np.inf, floor))
        freedom = np.maximum(spectrum.freedom(1.4 * 2.0**octaves), 1)
        return cls(view, calm.spread, calibration, freedom, _tail_indices(calm), *found)

    @property
    def whitener(self) -> Whitener:
        return self.view.whitener

    def degrees(self, octave: int) -> Floats:
        """The degrees of freedom of z, down and up."""
        return 1 / (self.indices[octave] + 1 / self.freedom[octave])

    def normal(self, octave: int, z: Floats) -> Floats:
        """Standard normal scores, allowing for the error in the spectrum and for the tails."""
        down, up = self.degrees(octave)
        return np.sign(z) * normal_score(z, np.where(z < 0, down, up))

    def exceedances(self, window: Window, tails: bool = False) -> float:
        """How many windows as strong a clean series has, if Gaussian or with these `tails`."""
        octave, z = (window.end - window.start).bit_length() - 1, np.array(window.z)
        if octave < SHORT_OCTAVES:
            return math.inf
        score = self.normal(octave, z) if tails else normal_score(z, self.freedom[octave])
        return self.calibration.exceedances(float(score))

    def suspects(self, limit: float = SUSPECT) -> list[Window]:
        return [w for w in self.windows if self.exceedances(w) <= -math.log1p(-limit)]


def _tail_indices(calm: Calm) -> Floats:
    """Each octave's own, or half the last one's, as averaging halves the excess kurtosis."""
    (view, spread, known), bins = calm, len(calm.normal)
    indices = np.zeros((bins.bit_length(), 2))
    for octave in range(1, len(indices)):
        indices[octave] = indices[octave - 1] / 2
        if (length := 1 << octave) * LEAST_WINDOWS <= bins:
            stride = max(length // 4, bins >> 15) | 1
            z = centred_scores(view.sums, view.whitener, known, length, stride)
            z /= spread.at(octave, np.arange(0, bins, stride))
            z = z[~np.isnan(z)]
            if (independent := len(z) * min(2 * stride / length, 1)) >= LEAST_WINDOWS:
                indices[octave] = np.maximum(indices[octave], tail_indices(z, independent))
    return indices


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
