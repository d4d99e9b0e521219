"""A spell of many spikes is one incident, such as a pulsing attack or a flapping link."""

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
    """`events`, in time order, with each tight bunch of like spikes as one event."""
    bins = len(series)
    for direction in ("up", "down"):
        spikes = [e for e in events if e.kind == "spike" and e.direction == direction]
        gaps = np.flatnonzero(np.diff([e.start_bin for e in spikes]) > LONGEST_GAP * bins) + 1
        for first, stop in zip([0, *gaps], [*gaps, len(spikes)], strict=True):
            if stop - first < MANY:
                continue
            bunch = spikes[first:stop]
            share = (bunch[-1].end_bin - bunch[0].start_bin) / bins
            chance = len(spikes) * special.bdtrc(len(bunch) - 2, len(spikes) - 1, share)
            if share <= LONGEST_SPAN and chance < CHANCE:
                events = [*(e for e in events if e not in bunch), _train(series, bunch)]
    return sorted(events, key=lambda event: (event.start_bin, -event.end_bin))


def _train(series: Series, pulses: list[Event]) -> Event:
    start, end = pulses[0].start_bin, pulses[-1].end_bin
    inside = series.values[start:end]
    excess = sum((pulse.observed - pulse.expected) * pulse.bins for pulse in pulses)
    return make_event(
        series,
        (np.nansum(inside) - excess) / np.count_nonzero(~np.isnan(inside)),
        Extent(start, end, pulses[0].start_bin_interval),
        up=excess > 0,
        kind="pulses",
        p_value=min(pulse.p_value for pulse in pulses),
    )
