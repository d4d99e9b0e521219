import numpy as np

import mrad
from mrad.detection.paper_method import flagged_events


def test_events_cover_exactly_the_flags():
    result = mrad.detect(mrad.fgn(5000, 0.8, 0), method="paper")
    covered = np.zeros(5000, int)
    for event in result.events:
        covered[event.start_bin : event.end_bin] += 1
    np.testing.assert_array_equal(covered, result.map.flags)


def test_a_run_survives_a_missing_bin_and_splits_on_direction():
    grid = mrad.outlier_map([0, 9, np.nan, 7, -9, 0], 0.8, 1, mean=0, std=1)
    events = flagged_events(grid)
    found = [(e.start_bin, e.end_bin, e.direction, e.observed) for e in events]
    assert found == [(1, 4, "up", 8), (4, 5, "down", -9)]
