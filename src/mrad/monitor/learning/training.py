"""Finding the anomalies that a training trace holds, so that they are not learned as normal."""

import numpy as np

from mrad.background.trend import LEAST_BINS
from mrad.detection.fit import learn
from mrad.detection.scan.candidates import inside
from mrad.detection.significance.judgement import judge
from mrad.detection.significance.trials import find_candidates
from mrad.monitor.history import Past, abnormal_spans
from mrad.series import Series
from mrad.series.clock import Clock

ALPHA = 0.05


def anomalies(past: Past, clock: Clock | None) -> list[list[int]]:
    """Their starts and ends. One that reaches the end, or is very long, may be the normal."""
    bins, known = len(past.values), ~np.isnan(past.values)
    if np.count_nonzero(known) < LEAST_BINS or np.nanmin(past.values) == np.nanmax(past.values):
        return []
    evidence = learn(Series(past.values, clock and clock.skip(past.first)), ALPHA)
    found = judge(evidence, find_candidates(evidence, ALPHA), ALPHA, 2)
    flags = inside(
        (c for c in found if c.end < bins and 4 * c.bins < bins and c.found_by != "spread"), bins
    )
    enough = np.count_nonzero(known & ~flags) >= LEAST_BINS
    return abnormal_spans(flags, past.first) if enough else []
