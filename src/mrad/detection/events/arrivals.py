"""Traffic that arrives on a silent link is the event, and the silence is not."""

import numpy as np

from mrad._base.arrays import Floats, runs
from mrad.detection.scan.pursuit import OPENING_SHARE
from mrad.results.event import Event, Extent, covered, make_event
from mrad.results.severity import SPIKE_BINS
from mrad.series import Series


def as_arrivals(
    series: Series, events: list[Event], expected: Floats
) -> tuple[list[Event], Floats]:
    """The events and expected levels, turned round if the series opens with a long silence.

    Noise can be learned only where a series moves, so the silence was found as a fall from there.
    """
    known = np.flatnonzero(~np.isnan(series.values))
    level = float(series.values[known[0]])
    silent = [
        event
        for event in events
        if event.direction == "down"
        and np.nanmax(series.values[event.start_bin : event.end_bin]) == level
    ]
    if not silent or silent[0].start_bin > known[0]:
        return events, expected
    if 2 * sum(event.bins for event in silent) < len(series):
        silent = silent[:1]
    if sum(event.bins for event in silent) < OPENING_SHARE * len(series):
        return events, expected
    others, arrivals = [event for event in events if event not in silent], []
    p_value = min(event.p_value for event in silent)
    for first, stop in zip(*runs(~covered(silent, len(series))[known]), strict=True):
        start, end = int(known[first]), int(known[stop - 1]) + 1
        kind = "step" if stop == len(known) else "shift" if end - start > SPIKE_BINS else "spike"
        extent = Extent(start, end, (start, start))
        arrival = make_event(series, level, extent, up=True, kind=kind, p_value=p_value)
        arrivals += [arrival] * (arrival.observed > level)
    events = sorted(arrivals + others, key=lambda event: (event.start_bin, -event.end_bin))
    return events, np.where(covered(others, len(series)), expected, level)
