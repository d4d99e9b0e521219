"""The paper's SWA, one bin at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import kernel
from mrad.monitor.history import History
from mrad.monitor.kernels import FIRED, QUIET, RESOLVED
from mrad.monitor.state import PAPER_CONSTANTS, PAPER_STATE, One, PaperConstants, PaperState, one
from mrad.results.severity import chance_score

# As many as `threshold` has by default.
MOST_SCALES = 15


@dataclass
class PaperDetector:
    """The rings hold prefix sums of the standardised series, and of its known bins."""

    lengths: Ints
    constants: One[PaperConstants]
    rings: Floats
    state: One[PaperState]

    @classmethod
    def fit(cls, normal: Floats, budget: float, scales: int | None) -> "PaperDetector":
        """It flags one bin in `budget`. With no `scales`, it has all that fit twice."""
        from mrad.paper.outliers import outlier_map
        from mrad.paper.thresholds import threshold

        scales = scales or min(len(normal).bit_length() - 1, MOST_SCALES)
        fitted = outlier_map(normal, scales=1)
        bound = threshold(1 / budget, scales, fitted.hurst)
        constants = one(
            PAPER_CONSTANTS,
            hurst=fitted.hurst,
            location=fitted.mean,
            scale=fitted.std,
            threshold=bound,
        )
        return cls(2 ** np.arange(scales), constants, np.zeros((2, 1 << scales)), one(PAPER_STATE))

    @property
    def score(self) -> float:
        return float(self.state[0].score)

    @property
    def usual(self) -> float:
        return abs(float(self.constants[0].location))

    @property
    def smallest_change(self) -> float:
        return float(self.constants[0].threshold * self.constants[0].scale)

    def parameters(self, budget: float) -> dict[str, Any]:
        constants = self.constants[0]
        return {
            "hurst": float(constants.hurst),
            "mean": float(constants.location),
            "std": float(constants.scale),
            "scales": len(self.lengths),
            "alpha": 1 / budget,
        }

    def advance(self, values: Floats, first: int) -> tuple[int, int]:
        """Take bins until something happens. Gives their number, and what happened."""
        return _slide(values, self.lengths, self.constants, self.rings, self.state)

    def standing(self, bins: int) -> float:
        """The incident's score, from the chance of its threshold."""
        return float(chance_score(2 * special.ndtr(-self.constants[0].threshold)))

    def extent(self, history: History) -> tuple[int, int, int]:
        """The sign, start and end of the incident, so far."""
        state = self.state[0]
        end = state.now if state.sign else state.end
        lead = history.end - int(state.now)
        return int(state.sign), lead + int(state.onset), lead + int(end)

    def figures(self, history: History) -> tuple[float, float]:
        """The incident's observed and expected means. The first is NaN if no bin is still kept."""
        _, start, end = self.extent(history)
        values = history.values(start)
        values = values[: max(len(values) - (history.end - end), 0)]
        known = values[~np.isnan(values)]
        return float(known.mean()) if len(known) else math.nan, float(self.constants[0].location)


@kernel
def _slide(
    values: Floats,
    lengths: Ints,
    fitted: One[PaperConstants],
    rings: Floats,
    current: One[PaperState],
) -> tuple[int, int]:
    constants, state = fitted[0], current[0]
    mask, hurst = rings.shape[1] - 1, constants.hurst
    whole = lengths**hurst
    for i in range(len(values)):
        now, known = state.now + 1, not math.isnan(values[i])
        standardised = (values[i] - constants.location) / constants.scale if known else 0
        total = rings[0, now - 1 & mask] + standardised
        count = rings[1, now - 1 & mask] + known
        rings[0, now & mask], rings[1, now & mask], state.now = total, count, now
        best, window = 0.0, 1
        for k in range(len(lengths) if known else 0):
            length = lengths[k]
            if length > now:
                break
            seen, spread = count - rings[1, now - length & mask], whole[k]
            if seen < length:
                spread = (
                    seen**hurst if hurst >= 0.5 else min(seen**0.5, spread + (length - seen) ** 0.5)
                )
            z = (total - rings[0, now - length & mask]) / spread
            if abs(z) > abs(best):
                best, window = z, length
        if known:
            state.score = abs(best) / constants.threshold
            flagged = abs(best) > constants.threshold
            if flagged and not state.sign:
                state.sign, state.onset = 1 if best > 0 else -1, now - window
                return i + 1, FIRED
            if state.sign and not flagged:
                state.sign, state.end = 0, now - 1
                return i + 1, RESOLVED
    return len(values), QUIET
