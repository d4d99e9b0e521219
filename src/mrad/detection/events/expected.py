"""The level that a series would have had with no event, for drawing."""

import numpy as np

from mrad._base.arrays import Flags, Floats, block_means, bridged, moving_mean
from mrad.detection.evidence import Evidence
from mrad.results.event import Event, covered

# The expected level follows wander slower than one part in this many of the series.
WANDER_SHARE = 64


def expected_level(evidence: Evidence, events: list[Event]) -> Floats:
    """Cycles and slow wander, passing through each event at the level that it reports."""
    transform, bins = evidence.background.transform, len(evidence.series)
    inside = covered(events, bins)
    width = max(bins // WANDER_SHARE, 8)
    level = transform.inverse(evidence.baseline + _smoothed(evidence.residual, inside, width))
    if transform.curved:  # Back on the input's scale that is a median; a mean lies higher.
        level += _smoothed(evidence.series.values - level, inside, 4 * width)
    for event in sorted(events, key=lambda event: event.bins):
        span = slice(event.start_bin, event.end_bin)
        level[span] += event.expected - level[span].mean()
    return np.maximum(level, transform.least, out=level)


def _smoothed(values: Floats, hidden: Flags, width: int) -> Floats:
    block = width // 256 + 1
    means = block_means(np.where(hidden, np.nan, values) if hidden.any() else values, block)
    return np.repeat(bridged(moving_mean(means, width // block)), block)[: len(values)]
