"""The adaptive detector's own outlier map."""

import math
from functools import cached_property

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad.background.imputation import predicted
from mrad.background.tails import normal_score, student_height
from mrad.detection.fit import Evidence
from mrad.detection.scan.calibration import SCAN_SHARE
from mrad.detection.scan.shifts import SHORT_OCTAVES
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
        self._residual, self._scan, self._events = evidence.residual, evidence.scan, events

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """Prefix sums of P times the series without its events, and of those events."""
        scores, whitener = self.background.marginal.forward(self._residual), self._scan.whitener
        inside = covered(self._events, len(scores))
        calm = predicted(np.where(inside, np.nan, scores), whitener)
        return whitener.sums(calm), prefix_sums(np.nan_to_num(scores - calm))

    def row(self, scale: int) -> Floats:
        known, whitener = ~np.isnan(self.series.values), self._scan.whitener
        length, (sums, totals) = self.windows[scale], self._parts
        starts = np.flatnonzero(known[length - 1 :] & known[: len(known) + 1 - length])
        gain = math.sqrt(whitener.energies[length]) / length
        z = whitener.scores(sums, starts, starts + length)
        z += gain * (totals[starts + length] - totals[starts])
        row = np.full(len(known), np.nan)
        row[starts + length // 2] = np.sign(z) * normal_score(z, self._scan.freedom[scale])
        return row

    def smallest_rise(self, bins: int, alpha: float) -> float:
        """About the least rise that is significant four times in five if it lasts `bins`."""
        background, scan = self.background, self._scan
        octave, single = bins.bit_length() - 1, background.fluctuations[0]
        usual, raised = background.marginal.inverse(np.array([0, POWER_MARGIN]))
        if octave < SHORT_OCTAVES:
            tail = single.tails[1]
            raised += tail.height(alpha * (1 - SCAN_SHARE) / 2) if tail else single.ordinary
        else:
            z = student_height(scan.calibration.critical(alpha), scan.freedom[octave])
            size = (z + POWER_MARGIN) / math.sqrt(scan.whitener.energies[bins])
            raised = background.marginal.inverse(np.array([size]))[0]
        levels = background.baseline.mean + np.array([usual, raised])
        return float(np.ptp(background.transform.inverse(levels)))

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
