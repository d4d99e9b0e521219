"""Finding the anomalies that a training trace holds, so that they are not learned as normal."""

import numpy as np

from mrad._base.warnings import collecting
from mrad.background.trend import LEAST_BINS
from mrad.detection.pipeline import detect
from mrad.monitor.history import Past, abnormal_spans
from mrad.results.event import covered
from mrad.scoring.plain import LONGEST_FLOOD
from mrad.series import Series
from mrad.series.clock import Clock


def anomalies(past: Past, clock: Clock | None) -> list[list[int]]:
    """Their starts and ends. One that reaches the end, or is very long, may be the normal."""
    bins, known = len(past.values), ~np.isnan(past.values)
    if np.count_nonzero(known) < LEAST_BINS:
        return []
    with collecting():
        events = detect(Series(past.values, clock and clock.skip(past.first))).events
    flags = covered((e for e in events if e.end_bin < bins and e.bins < LONGEST_FLOOD * bins), bins)
    enough = np.count_nonzero(known & ~flags) >= LEAST_BINS
    return abnormal_spans(flags, past.first) if enough else []
