"""How much an event matters: the scale of its score, and its severity."""

import numpy as np
from numpy.typing import ArrayLike

from mrad._base.arrays import Floats
from mrad._base.units import DAY
from mrad.results.terms import Kind, Severity

SEVERITIES: tuple[str, ...] = tuple(Severity)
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


def is_outage(observed: float, expected: float) -> bool:
    return 0 <= observed < OUTAGE_SHARE * expected


def worst(*severities: str) -> Severity:
    return Severity(max(severities, key=SEVERITIES.index))


def severity(
    kind: str, change: float, bins: int, bin_seconds: float | None, score: float | None = None
) -> Severity:
    """`change` is |observed - expected| over the series' usual level.

    It counts a quarter at the cut, and in full with a full `score` or none. More of any input never
    lowers the result.
    """
    weight = change if score is None else change * (score / MOST_SCORE) ** 2
    outage = kind == Kind.OUTAGE
    if weight < LARGE:
        return Severity.MAJOR if outage or score == MOST_SCORE else Severity.MINOR
    swamping = bins > SPIKE_BINS and (outage or weight >= HUGE)
    long = weight * bins * (bin_seconds or 0) >= LONG_VOLUME
    return Severity.CRITICAL if swamping or long else Severity.MAJOR
