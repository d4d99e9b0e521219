"""How reported events are scored against the truth."""

from types import SimpleNamespace

import numpy as np

from mrad._base.arrays import runs

WIDENING = 5


def overlap(event, start, end):
    """Intersection over union."""
    shared = min(event.end_bin, end) - max(event.start_bin, start)
    return max(shared, 0) / (max(event.end_bin, end) - min(event.start_bin, start))


def found(events, start, end, direction="up"):
    return any(e.direction == direction and overlap(e, start, end) >= 0.5 for e in events)


def joined_runs(flags, gap=WIDENING):
    """Starts and ends of the runs in `flags`, with runs up to `gap` bins apart as one."""
    starts, ends = runs(flags)
    apart = starts[1:] - ends[:-1] > gap
    return np.append(starts[:1], starts[1:][apart]), np.append(ends[:-1][apart], ends[-1:])


def intervals(flags, gap=WIDENING):
    """The joined runs, as events."""
    spans = zip(*joined_runs(flags, gap), strict=True)
    return [SimpleNamespace(start_bin=start, end_bin=end) for start, end in spans]


def event_counts(events, labels):
    """(true events, events, labelled runs found, labelled runs).

    An event longer than a tenth of the series is false and finds nothing.
    """
    starts, ends = joined_runs(labels)
    hits = np.array(
        [
            (e.start_bin < ends + WIDENING) & (starts - WIDENING < e.end_bin)
            for e in events
            if e.end_bin - e.start_bin <= len(labels) / 10
        ]
    ).reshape(-1, len(starts) or 1)
    return np.array([hits.any(axis=1).sum(), len(events), hits.any(axis=0).sum(), len(starts)])


def f1(counts):
    true, reported, hit, labelled = counts
    precision, recall = true / max(reported, 1), hit / labelled
    return 2 * precision * recall / (precision + recall) if true else 0.0
