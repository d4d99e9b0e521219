"""The adaptive detector's own outlier map."""

import math
from functools import cached_property

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad.background.local_scale import centred_scores
from mrad.background.tails import normal_score, student_height
from mrad.detection.evidence import SHORT_OCTAVES, Evidence
from mrad.detection.significance.calibration import SHARES
from mrad.results.event import Event, covered
from mrad.results.scale_map import ScaleMap
from mrad.series import Series

# A normal score exceeds its mean less this four times in five.
POWER_MARGIN = 0.84


class AdaptiveMap(ScaleMap):
    """The normal score of the window centred on each bin, against its surroundings.

    An event counts only in the windows that overlap it, so that it casts no echo on the others.
    """

    def __init__(self, evidence: Evidence, events: list[Event]) -> None:
        self.series, self.background = evidence.series, evidence.background
        octaves = range(max(len(self.series).bit_length() - 1, 1))
        self.windows = tuple(1 << octave for octave in octaves)
        self._scores, self._scan, self._events = evidence.scores, evidence.scan, events
        self._degrees = [evidence.degrees(octave) for octave in range(len(evidence.tail_indices))]

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """Prefix sums of P times the series without its events, and of those events."""
        scan, inside = self._scan, covered(self._events, len(self.series))
        whole = np.where(np.isnan(self._scores), scan.view.filled, self._scores)
        excess = np.where(inside, whole - scan.rest.filled, 0)
        return prefix_sums(scan.whitener.precision(whole - excess)), prefix_sums(excess)

    def row(self, scale: int) -> Floats:
        known, whitener = ~np.isnan(self.series.values), self._scan.whitener
        length, (sums, totals) = self.windows[scale], self._parts
        z = centred_scores(sums, whitener, known, length)
        gain = math.sqrt(whitener.energies[length]) / length
        z[length // 2 :][: len(z) + 1 - length] += gain * (totals[length:] - totals[:-length])
        z /= self._scan.spread.at(scale, np.arange(len(z)))
        down, up = self._degrees[scale]
        return np.sign(z) * normal_score(z, np.where(z < 0, down, up))

    def smallest_rise(self, bins: int, alpha: float) -> float:
        """About the least rise that is found four times in five if it lasts `bins`."""
        background, scan = self.background, self._scan
        octave, single = bins.bit_length() - 1, background.fluctuations[0][1]
        if octave < SHORT_OCTAVES:
            rise = single.tail.height(alpha * SHARES.level / 4) if single.tail else single.ordinary
            rise += POWER_MARGIN * float(np.diff(background.marginal.inverse(np.arange(2.0)))[0])
        else:
            z = student_height(scan.calibration.critical(alpha), self._degrees[octave][1])
            size = (z + POWER_MARGIN) / math.sqrt(scan.whitener.energies[bins])
            rise = float(np.diff(background.marginal.inverse(np.array([0, size])))[0])
        return float(
            np.diff(background.transform.inverse(background.mean + np.array([0, rise])))[0]
        )

    def caption(self) -> str:
        return "Each window against what its surroundings predict"


class BlankMap(ScaleMap):
    """A series that never changes: nothing stands out at any scale."""

    def __init__(self, series: Series) -> None:
        self.series, self.windows = series, (1,)

    def row(self, scale: int) -> Floats:
        return self.series.values * 0

    def caption(self) -> str:
        return "The series is constant"
