"""The level that a series would have had with no event, for drawing."""

import numpy as np

from mrad.arrays import Floats, bridged, moving_mean
from mrad.detection.events import Event, covered
from mrad.detection.evidence import Evidence

# The expected level follows wander slower than one part in this many of the series.
WANDER_SHARE = 64


def expected_level(evidence: Evidence, events: list[Event]) -> Floats:
    """Cycles and slow wander, passing through each event at the level that it reports."""
    transform, bins = evidence.background.transform, len(evidence.series)
    inside = covered(events, bins)
    width = max(bins // WANDER_SHARE, 8)
    wander = bridged(moving_mean(np.where(inside, np.nan, evidence.residual), width))
    level = transform.inverse(evidence.level + wander)
    if transform.curved:  # Back on the input's scale that is a median; a mean lies higher.
        bias = np.where(inside, np.nan, evidence.series.values - level)
        level += bridged(moving_mean(bias, 4 * width))
    for event in sorted(events, key=lambda event: event.bins):
        span = slice(event.start_bin, event.end_bin)
        level[span] += event.expected - level[span].mean()
    return np.maximum(level, transform.least)
