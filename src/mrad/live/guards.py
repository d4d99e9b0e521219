"""The alerts that need no model: a series that vanishes, and one above a fixed ceiling."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats
from mrad.live.registry import Watched
from mrad.live.sinks.sink import Record
from mrad.monitor.feedback import Feedback
from mrad.results.alert import Alert

# A series has vanished after this many bins with no value, or twice its longest pause so far.
LEAST_ABSENCE = 5
# It is back under its ceiling after this many bins.
CALM = 3


def has_vanished(watched: Watched, bins: int) -> bool:
    """Whether it has, when the source has reached its bin `bins`."""
    return (
        bins - watched.heard >= max(LEAST_ABSENCE, 2 * watched.pause + 1)
        and not watched.monitor.warming_up
    )


def firing(
    watched: Watched, direction: str, start: int, raised: int, observed: float, expected: float
) -> Alert:
    time = watched.blank().time
    severity = "critical" if direction == "up" else "major"
    return Alert(
        "firing",
        raised,
        start,
        None,
        direction,
        observed,
        expected,
        time(raised + 1),
        time(start),
        None,
        severity=severity,
    )


def absence(watched: Watched, bins: int) -> Alert:
    return firing(watched, "down", watched.heard, bins - 1, 0.0, Feedback(watched.monitor).usual)


def resolved(watched: Watched, record: Record, end: int, raised: int) -> Alert:
    time = watched.blank().time
    fired = firing(
        watched,
        record["direction"],
        record["start_bin"],
        raised,
        record["observed"],
        record["expected"],
    )
    return replace(fired, status="resolved", end_bin=end, end=time(end))


def crossings(
    watched: Watched, values: Floats, ceiling: float
) -> Iterator[tuple[bool, int, float]]:
    """Whether it went over or came back, at which bin, and the value there."""
    first = watched.monitor.bins - len(values)
    for at in np.flatnonzero(~np.isnan(values)).tolist():
        was, watched.over = watched.over, CALM if values[at] > ceiling else max(watched.over - 1, 0)
        if bool(was) != bool(watched.over):
            yield not was, first + at, float(values[at])
