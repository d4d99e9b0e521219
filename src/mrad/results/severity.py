"""How much an event matters: the scale of its score, and its severity."""

import numpy as np
from numpy.typing import ArrayLike

from mrad._base.arrays import Floats
from mrad._base.units import DAY

SEVERITIES = ("minor", "major", "critical")
# Only a plain incident has the full score. By default an event is reported from CUT on.
MOST_SCORE = 100.0
CUT = MOST_SCORE / 2
USUAL_ALPHA = 0.05
# A p-value is never reported as exactly zero, so its logarithm always exists.
LEAST_P_VALUE = 1e-300
# An event of up to this many bins is a spike.
SPIKE_BINS = 3
# In an outage the traffic is under this share of what was expected.
OUTAGE_SHARE = 0.05
# Changes, as multiples of the usual level, that strain a link and that swamp it.
LARGE = 0.25
HUGE = 2.0
# A large change is critical too once it has moved this many seconds' worth of the usual traffic.
LONG_VOLUME = DAY / 8


def chance_score(p_value: ArrayLike) -> Floats:
    """The score of what is known only by its p-value. It passes the cut at the usual alpha."""
    surprise = np.abs(np.log(np.maximum(p_value, LEAST_P_VALUE)))
    return MOST_SCORE * surprise / (surprise - np.log(USUAL_ALPHA))


def severity(
    kind: str, change: float, bins: int, bin_seconds: float | None, score: float | None = None
) -> str:
    """`change` is |observed - expected| over the series' usual level.

    It counts a quarter at the cut, and in full with a full `score` or none. More of any input never
    lowers the result.
    """
    weight = change if score is None else change * (score / MOST_SCORE) ** 2
    outage = kind == "outage"
    if weight < LARGE:
        return "major" if outage or score == MOST_SCORE else "minor"
    swamping = bins > SPIKE_BINS and (outage or weight >= HUGE)
    return "critical" if swamping or weight * bins * (bin_seconds or 0) >= LONG_VOLUME else "major"
