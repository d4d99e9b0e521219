"""A cause that the search found, as a series with an event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad._base.quantities import UNITS
from mrad.inputs.binning.axis import Axis
from mrad.results.detection import Detection
from mrad.results.event import Event, Extent, covered, make_event
from mrad.results.incident import SEARCH
from mrad.results.scale_map import ScaleMap
from mrad.results.severity import SPIKE_BINS
from mrad.series import Series
from mrad.traffic.conversations import MEASURES, Conversations
from mrad.traffic.diagnosis import OUT
from mrad.traffic.search import scores
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import Group


def group_series(rows: Conversations, group: Group, measure: int, axis: Axis) -> Series:
    rows = rows.where(group.holds(rows.requests) & (rows.amounts[:, measure] > 0))
    clock = axis.clock
    table = np.zeros((1, len(MEASURES), axis.bins), np.float32)
    starts, ends = ((times - clock.start_ns) / clock.step_ns for times in (rows.starts, rows.ends))
    scores.fill(table, np.zeros(len(rows), np.int64), starts, ends, rows.amounts)
    values = table[0, measure].astype(float)
    for start, end in axis.holes:
        values[start:end] = np.nan
    return Series(
        values, clock, MEASURES[measure], group.labels, axis.partial, UNITS[MEASURES[measure]]
    )


def as_event(finding: Finding, series: Series, extent: Extent) -> Event:
    bins = extent.end - extent.start
    kind = (
        "outage"
        if finding.observed < OUT * finding.expected
        else "shift"
        if bins > SPIKE_BINS
        else "spike"
    )
    return make_event(
        series,
        finding.expected / bins,
        extent,
        up=finding.sign > 0,
        kind=kind,
        p_value=finding.p_value,
    )


def as_detection(
    series: Series, events: Sequence[Event], alpha: float, others: Sequence[Event]
) -> Detection:
    """The times of the `others`, which are events of other groups, are not taken as normal."""
    inside = covered([*events, *others], len(series))
    inside = covered(events, len(series)) if inside.mean() > 0.5 else inside
    normal = series.complete().values[~inside]
    expected = np.full(len(series), np.nanmean(normal) if np.isfinite(normal).any() else 0.0)
    for event in events:
        expected[event.start_bin : event.end_bin] = event.expected
    notes = ["The search over addresses found this group, and compared it with the other groups."]
    ordered = sorted(events, key=lambda event: event.start_bin)
    return Detection(
        series,
        SEARCH,
        alpha,
        ordered,
        None,
        expected,
        GroupMap(series.complete(), expected),
        notes,
        [],
        tuple((event.start_bin, event.end_bin, "elsewhere") for event in others),
    )


@dataclass
class GroupMap(ScaleMap):
    """Centred windows of a group, against their spread over the whole input."""

    series: Series
    expected: Floats

    def __post_init__(self) -> None:
        self.windows = tuple(
            1 << octave for octave in range(max(len(self.series).bit_length() - 2, 1))
        )

    def row(self, scale: int) -> Floats:
        length = self.windows[scale]
        values = self.series.values
        filled = np.where(np.isnan(values), self.expected, values)
        observed, expected = (
            np.sqrt(np.maximum(s[length:] - s[:-length], 0) + 3 / 8)
            for s in map(prefix_sums, (filled, self.expected))
        )
        z = 2 * (observed - expected)
        z /= max(1.4826 * float(np.median(np.abs(z))), 1)
        return np.pad(z, (length // 2, (length - 1) // 2), constant_values=np.nan)

    def caption(self) -> str:
        return "Each window against the group's usual level"
