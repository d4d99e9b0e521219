"""Whether a change could be seen on the series' graph."""

import math

import numpy as np

from mrad.detection.evidence import Evidence
from mrad.results.event import Event

# A change is visible if it is the first share of the graph's height, or if it is the second share
# of its own level and the line is thinner.
OF_HEIGHT, OF_LEVEL = 0.15, 0.2
# A graph's axis starts at zero, unless that would make it this many times the series' range.
ZOOM = 3


def visible(evidence: Evidence, events: list[Event]) -> list[Event]:
    """Where the model fits badly, a p-value cannot vouch for a change that nobody could see."""
    if not events or evidence.fits_well:
        return events
    levels, every = evidence.levels, slice(None, None, len(evidence.levels.at) >> 16 | 1)
    values = evidence.series.values[levels.at[every]]
    smooth = evidence.baseline.values[levels.at[every]] + levels.scales[0].usual[every]
    thickness = np.quantile(np.abs(values - evidence.background.transform.inverse(smooth)), 0.99)
    low, high = np.quantile(values, [0.05, 0.95])
    height = min(max(high, 0) - min(low, 0), ZOOM * (high - low))

    def shows(event: Event) -> bool:
        change = abs(event.observed - event.expected)
        if event.kind == "spread" or (event.kind == "outage" and event.observed == 0):
            return True
        if event.kind != "outage" and change * math.sqrt(event.bins) < thickness:
            return False
        return change >= min(OF_HEIGHT * height, max(OF_LEVEL * abs(event.expected), thickness))

    return list(filter(shows, events))
