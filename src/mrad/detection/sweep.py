"""One search of a residual, whether its background came from itself or from a training trace."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.local_scale import Spread
from mrad.detection.evidence import Background, Evidence
from mrad.detection.scan.candidates import Candidate
from mrad.detection.scan.nested import inner_candidates
from mrad.detection.scan.pursuit import View, pursue
from mrad.detection.significance.calibration import Calibration, calibrate
from mrad.series import Series


@dataclass(frozen=True)
class Sweep:
    """The `candidates` in `residual`, and the `rest` that they leave.

    `floors` is the least z worth a look in each octave: heavier tails can only ask for more.
    """

    residual: Floats
    view: View
    spread: Spread
    calibration: Calibration
    floors: Floats
    candidates: list[Candidate]
    rest: View

    @classmethod
    def of(cls, residual: Floats, view: View, spread: Spread, alpha: float) -> "Sweep":
        known = int(np.count_nonzero(~np.isnan(residual)))
        calibration = calibrate(known, view.whitener.smoothness)
        loosest, octaves = max(alpha, Evidence.SUSPECT), range(len(residual).bit_length())
        floors = np.array([calibration.critical(octave, loosest) for octave in octaves])
        return cls(
            residual, view, spread, calibration, floors, *pursue(residual, view, spread, floors)
        )

    def marked(self, mark: Callable[[Candidate], Candidate]) -> "Sweep":
        return replace(self, candidates=list(map(mark, self.candidates)))

    def evidence(self, series: Series, background: Background, baseline: Floats) -> Evidence:
        inner = inner_candidates(self.residual, self.candidates, background.spectrum, self.floors)
        return Evidence(
            series,
            background,
            baseline,
            self.residual,
            self.view.whitener,
            self.spread,
            self.calibration,
            self.view.sums,
            self.rest.filled,
            self.candidates + inner,
        )
