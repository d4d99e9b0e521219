"""The alerts that need no model: a series that vanishes, and one above a fixed ceiling."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats
from mrad.live.registry import Watched
from mrad.monitor.feedback import Feedback
from mrad.results.alert import Alert
from mrad.results.terms import Direction, Severity, Status
from mrad.series import Series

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
    severity = Severity.CRITICAL if direction == Direction.UP else Severity.MAJOR
    return Alert(
        Status.FIRING,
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
    return firing(
        watched, Direction.DOWN, watched.heard, bins - 1, 0.0, Feedback(watched.monitor).usual
    )


def resolved(series: Series, fired: Alert, end: int, raised: int) -> Alert:
    return replace(
        fired,
        status=Status.RESOLVED,
        raised_bin=raised,
        raised=series.time(raised + 1),
        end_bin=end,
        end=series.time(end),
    )


def crossings(
    watched: Watched, values: Floats, ceiling: float
) -> Iterator[tuple[bool, int, float]]:
    """Whether it went over or came back, at which bin, and the value there."""
    first = watched.monitor.bins - len(values)
    for at in np.flatnonzero(~np.isnan(values)).tolist():
        was, watched.over = watched.over, CALM if values[at] > ceiling else max(watched.over - 1, 0)
        if bool(was) != bool(watched.over):
            yield not was, first + at, float(values[at])
