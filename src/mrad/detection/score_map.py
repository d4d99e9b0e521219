"""The adaptive detector's own outlier map."""

import math
from functools import cached_property

import numpy as np

from mrad._base.arrays import Floats, bridged, prefix_sums
from mrad.background.local_scale import centred_scores
from mrad.detection.evidence import Evidence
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
        self._excess = None
        if events:
            inside = covered(events, len(evidence.rest))
            self._excess = bridged(np.where(inside, evidence.residual - evidence.rest, 0))
        self.series = evidence.series
        self.windows = tuple(
            1 << octave for octave in range(max(len(self.series).bit_length() - 1, 1))
        )
        self._sums, self._whitener = evidence.sums, evidence.whitener
        self._spread, self._tails = evidence.spread, evidence.background.tails
        self.background, self._calibration = evidence.background, evidence.calibration

    @cached_property
    def _parts(self) -> tuple[Floats, Floats | None]:
        """Prefix sums of P times the series without its events, and of those events."""
        if self._excess is None:
            return self._sums, None
        return self._sums - prefix_sums(self._whitener.precision(self._excess)), prefix_sums(
            self._excess
        )

    def row(self, scale: int) -> Floats:
        known = ~np.isnan(self.series.values)
        length, (sums, totals) = self.windows[scale], self._parts
        z = centred_scores(sums, self._whitener, known, length)
        if totals is not None:
            gain = math.sqrt(self._whitener.energies[length]) / length
            z[length // 2 :][: len(z) + 1 - length] += gain * (totals[length:] - totals[:-length])
        z /= self._spread.at(scale, np.arange(len(z)))
        return self._tails.normal(scale, z)

    def smallest_rise(self, bins: int, alpha: float) -> float:
        """The rise from the usual level that is found four times in five if it lasts `bins`."""
        octave, usual = bins.bit_length() - 1, self.background.mean
        z = self._tails.height(octave, self._calibration.critical(octave, alpha))[1] + POWER_MARGIN
        ends = usual + np.array([0, z / math.sqrt(self._whitener.energies[bins])])
        return float(np.diff(self.background.transform.inverse(ends))[0])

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
