"""A spell of many short events is one incident, such as a pulsing attack or a flapping link."""

import numpy as np
from scipy import special

from mrad.results.event import Event, Extent, make_event
from mrad.series import Series

# This many events are a pattern, and no longer several.
MANY = 6
# A train has no gap longer than this share of the series, and spans at most the second share.
LONGEST_GAP, LONGEST_SPAN = 0.02, 0.1
# The chance that events scattered evenly over the series would bunch as tightly.
CHANCE = 1e-3


def merge_trains(series: Series, events: list[Event]) -> list[Event]:
    """`events`, in time order, with each tight bunch of short ones as one event."""
    bins = len(series)
    short = [e for e in events if MANY * e.bins < LONGEST_GAP * bins or e.kind == "spike"]
    gaps = np.flatnonzero(np.diff([e.start_bin for e in short]) > LONGEST_GAP * bins) + 1
    for first, stop in zip([0, *gaps], [*gaps, len(short)], strict=True):
        bunch = short[first:stop]
        if len(bunch) >= MANY:
            share = (bunch[-1].end_bin - bunch[0].start_bin) / bins
            chance = len(short) * special.bdtrc(len(bunch) - 2, len(short) - 1, share)
            if share <= LONGEST_SPAN and chance < CHANCE:
                events = [*(e for e in events if e not in bunch), _train(series, bunch)]
    return sorted(events, key=lambda event: (event.start_bin, -event.end_bin))


def _train(series: Series, pulses: list[Event]) -> Event:
    """If its rises and falls mostly cancel, it is a change of spread."""
    start, end = pulses[0].start_bin, max(pulse.end_bin for pulse in pulses)
    inside = series.values[start:end]
    excess = sum(pulse.impact for pulse in pulses)
    return make_event(
        series,
        (np.nansum(inside) - excess) / np.count_nonzero(~np.isnan(inside)),
        Extent(start, end, pulses[0].start_bin_interval),
        up=excess > 0,
        kind="pulses" if 2 * abs(excess) > sum(abs(pulse.impact) for pulse in pulses) else "spread",
        p_value=min(pulse.p_value for pulse in pulses),
    )
