"""The paper's method as a detector: runs of flagged bins become events."""

from itertools import pairwise

import numpy as np
from scipy import special

from mrad._base.warnings import collecting, warn
from mrad.paper.outliers import OutlierMap, outlier_map
from mrad.results.detection import Detection
from mrad.results.event import Event, Extent, make_event
from mrad.series import Series


def paper_detection(series: Series, alpha: float, training: Series | None) -> Detection:
    with collecting() as caught:
        grid = outlier_map(series, alpha=alpha, train=training)
    for warning in caught:
        warn(str(warning), type(warning))
    expected, warned = np.broadcast_to(grid.mean, len(series)), list(map(str, caught))
    events, notes = flagged_events(grid), [grid.caption()]
    return Detection(series, "paper", alpha, events, grid.hurst, expected, grid, notes, warned)


def flagged_events(grid: OutlierMap) -> list[Event]:
    """One event for each run of flags in one direction. Missing bins do not break a run.

    The p-value is the strongest score's, with Bonferroni's correction for every bin and scale, so
    most runs on a clean series have a p-value of 1. The onset is only known to lie within the
    window that raised the first flag.
    """
    known = np.flatnonzero(~np.isnan(grid.statistic))
    strongest, window = np.zeros(len(known)), np.ones(len(known), np.int64)
    for scale, length in enumerate(grid.windows):
        scores = grid.row(scale)[known]
        stronger = np.abs(scores) > np.abs(strongest)
        strongest[stronger], window[stronger] = scores[stronger], length
    sides = np.sign(strongest) * grid.flags[known]
    tests = len(known) * grid.scales
    events = []
    for first, stop in pairwise(np.flatnonzero(np.diff(sides, prepend=0, append=0))):
        if sides[first]:
            start, end = known[first], known[stop - 1] + 1
            latest = start if grid.causal else min(start + window[first], end) - 1
            events.append(
                make_event(
                    grid.series,
                    grid.mean,
                    Extent(start, end, (max(start - window[first] + 1, 0), latest)),
                    up=sides[first] > 0,
                    kind="spike" if end - start == 1 else "shift",
                    p_value=2 * tests * special.ndtr(-np.abs(strongest[first:stop]).max()),
                )
            )
    return events
