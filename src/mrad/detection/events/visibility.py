"""Whether a change could be seen on the series' graph."""

import math
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats
from mrad.detection.evidence import Evidence
from mrad.results.event import Event

# A change is visible if it is the first share of the graph's height, or if it is the second share
# of its own level and the line is thinner.
OF_HEIGHT, OF_LEVEL = 0.15, 0.2
# A graph's axis starts at zero, unless that would make it this many times the series' range.
ZOOM = 3


class Graph(NamedTuple):
    """The `height` of a series' graph, and the `thickness` of its line."""

    height: float
    thickness: float

    @classmethod
    def of(cls, values: Floats, smooth: Floats) -> "Graph":
        low, high = np.quantile(values, [0.05, 0.95])
        height = min(max(high, 0) - min(low, 0), ZOOM * (high - low))
        return cls(float(height), float(np.quantile(np.abs(values - smooth), 0.99)))

    def least_change(self, expected: float) -> float:
        """The least change from an `expected` level that shows."""
        return min(OF_HEIGHT * self.height, max(OF_LEVEL * abs(expected), self.thickness))


def visible(evidence: Evidence, events: list[Event]) -> list[Event]:
    """Where the model fits badly, a p-value cannot vouch for a change that nobody could see."""
    if not events or evidence.fits_well:
        return events
    levels, every = evidence.levels, slice(None, None, len(evidence.levels.at) >> 16 | 1)
    smooth = evidence.baseline.values[levels.at[every]] + levels.scales[0].usual[every]
    graph = Graph.of(
        evidence.series.values[levels.at[every]], evidence.background.transform.inverse(smooth)
    )

    def shows(event: Event) -> bool:
        change = abs(event.observed - event.expected)
        if event.kind == "spread" or (event.kind == "outage" and event.observed == 0):
            return True
        if event.kind != "outage" and change * math.sqrt(event.bins) < graph.thickness:
            return False
        return change >= graph.least_change(event.expected)

    return list(filter(shows, events))
