"""A cause that the search found, as a series with an event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats, best_run, prefix_sums
from mrad._base.quantities import UNITS
from mrad.inputs.binning.axis import Axis
from mrad.results.detection import Detection
from mrad.results.event import Event, Extent, covered, make_event
from mrad.results.incident import SEARCH
from mrad.results.scale_map import ScaleMap
from mrad.results.severity import SEVERITIES, SPIKE_BINS, severity
from mrad.series import Series
from mrad.traffic.change import Interval
from mrad.traffic.conversations import MEASURES, SPREAD, Conversations
from mrad.traffic.diagnosis import ATTACKS, OUT, OUTAGE
from mrad.traffic.search import scores
from mrad.traffic.search.groups import Group
from mrad.traffic.search.scan import Finding

# The onset is plausible wherever the log likelihood is within this of its greatest.
PLAUSIBLE = 3.0


def group_series(rows: Conversations, group: Group, measure: int, axis: Axis) -> Series:
    rows = rows.where(group.holds(rows.requests) & (rows.amounts[:, measure] > 0))
    table, clock = np.zeros((1, len(MEASURES), axis.bins), np.float32), axis.clock
    starts, ends = ((times - clock.start_ns) / clock.step_ns for times in (rows.starts, rows.ends))
    scores.fill(table, np.zeros(len(rows), np.int64), starts, ends, rows.amounts)
    values = table[0, measure].astype(float)
    for start, end in axis.holes:
        values[start:end] = np.nan
    return Series(
        values, clock, MEASURES[measure], group.labels, axis.partial, UNITS[MEASURES[measure]]
    )


def sharpened(
    finding: Finding, series: Series, others: Sequence[Interval]
) -> tuple[Finding, Extent]:
    """`finding` with its edges at the bins where a Poisson rate most likely changed.

    It does not grow into the `others` of its group.
    """
    assert series.clock
    origin, step = series.clock.start_ns, series.clock.step_ns
    start, end = (finding.start - origin) // step, min((finding.end - origin) // step, len(series))
    usual, length = finding.expected / (end - start), end - start
    before = [(b - origin) // step for _, b in others if b <= finding.start]
    after = [(a - origin) // step for a, _ in others if a >= finding.end]
    first = max([start - length, 0, *before])
    values = series.complete().values[first : min([end + length, *after])]
    low, high = sorted((usual, finding.observed / length))
    low = max(low, high / 100)
    unit = max(high, 1.0) if finding.measure in SPREAD else 1.0
    ratios = finding.sign * np.nan_to_num(values * np.log(high / low) - (high - low)) / unit
    begin, stop = best_run(ratios)
    shared = min(first + stop, end) - max(first + begin, start)
    agrees = finding.sign * (np.nansum(values[begin:stop]) - usual * (stop - begin)) > 0
    if not agrees or 4 * shared < min(length, 2 * (stop - begin)):
        begin, stop = start - first, end - first
    sums = prefix_sums(ratios[:stop])[:-1]
    near = np.append(np.flatnonzero(sums <= sums[begin] + PLAUSIBLE), begin) + first
    extent = Extent(first + begin, first + stop, (int(near.min()), int(near.max())))
    observed, expected = float(np.nansum(values[begin:stop])), usual * (stop - begin)
    moved = replace(
        finding,
        start=origin + extent.start * step,
        end=origin + extent.end * step,
        observed=observed,
        expected=expected,
    )
    return moved, extent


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


def group_severity(kind: str | None, change: float, bins: int, bin_seconds: float | None) -> str:
    """An attack or outage is at least major. `change` is a share of the whole link's traffic.

    Anything else is minor in itself. If it moves the totals, its incident has their severity.
    """
    if kind not in ATTACKS and kind != OUTAGE:
        return "minor"
    return max("major", severity("shift", change, bins, bin_seconds), key=SEVERITIES.index)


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
        length, values = self.windows[scale], self.series.values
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
