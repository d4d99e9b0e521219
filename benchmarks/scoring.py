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


def instants(bins):
    """A live alert is an event of one bin, where it was raised."""
    return [SimpleNamespace(start_bin=at, end_bin=at + 1) for at in bins]


def hits(starts, ends, labels):
    """Whether each event touches each labelled run. One over a tenth of the series touches none."""
    firsts, stops = joined_runs(labels)
    starts, ends = np.reshape(starts, (-1, 1)), np.reshape(ends, (-1, 1))
    near = (starts < stops + WIDENING) & (firsts - WIDENING < ends)
    return near & (ends - starts <= len(labels) / 10)


def event_counts(events, labels):
    """(true events, events, labelled runs found, labelled runs)."""
    table = hits([e.start_bin for e in events], [e.end_bin for e in events], labels)
    return np.array([table.any(axis=1).sum(), len(events), table.any(axis=0).sum(), table.shape[1]])


def f1(counts):
    true, reported, hit, labelled = counts
    precision, recall = true / max(reported, 1), hit / labelled
    return 2 * precision * recall / (precision + recall) if true else 0.0
