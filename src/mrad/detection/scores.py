"""The adaptive detector's own outlier map."""

import numpy as np

from mrad.arrays import Floats
from mrad.detection.evidence import Evidence
from mrad.detection.spread import centred_scores
from mrad.scalemap import ScaleMap
from mrad.series import Series


class AdaptiveMap(ScaleMap):
    """The normal score of the window centred on each bin, against its surroundings."""

    def __init__(self, evidence: Evidence) -> None:
        self.series = evidence.series
        self.windows = tuple(
            1 << level for level in range(max(len(self.series).bit_length() - 1, 1))
        )
        self._sums, self._whitener = evidence.sums, evidence.whitener
        self._spread, self._tails = evidence.spread, evidence.background.tails

    def row(self, scale: int) -> Floats:
        known = ~np.isnan(self.series.values)
        z = centred_scores(self._sums, self._whitener, known, self.windows[scale])
        z /= self._spread.at(scale, np.arange(len(z)))
        return self._tails.normal(scale, z)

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
