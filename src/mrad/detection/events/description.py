"""From groups of candidates to events: shape, kind, onset and levels in the input's unit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mrad._base.arrays import Floats, bridged, prefix_sums
from mrad.background.precision import Whitener
from mrad.background.trend import LEAST_BINS, stuck_bins
from mrad.detection.events.merge import NESTING, Group, group_candidates, with_support
from mrad.detection.events.trains import merge_trains
from mrad.detection.evidence import Evidence
from mrad.detection.scan.candidates import Candidate, removed
from mrad.detection.scan.shapes import Shape, Surroundings
from mrad.detection.significance.level_crossings import SMOOTH, find_crossings
from mrad.results.event import Event, Extent, covered, make_event
from mrad.series import Series

SPIKE_BINS = 3
# An edge that takes this share of an event makes it a ramp or a burst.
SLOPE_SHARE = 0.3
# In an outage seven bins in ten carry under this share of the expected traffic.
OUTAGE_SHARE = 0.05
# Two or three flat levels of at least this many bins each are incidents back to back...
LEVEL_BINS, MOST_LEVELS = 16, 3
# ... if each differs from the last by this share, and each extra edge adds this to z squared.
LEVEL_CHANGE, LEVEL_COST = 0.3, 25.0
# A candidate under this share of a group's strongest z may be a trace of it, and gives no p-value.
LEADING = 0.5
# A shape is fitted among this many of its own lengths on each side.
CONTEXT = 4
# An event this many times shorter than a crossing around it is an incident of its own.
CROSSING_NESTING = 32


def describe(evidence: Evidence, alpha: float) -> list[Event]:
    """The events with a p-value of at most `alpha`, in time order."""
    sure = evidence.suspects(alpha)
    suspects = with_support(sure, evidence.suspects(max(alpha, evidence.SUSPECT)))
    groups = group_candidates(suspects, evidence.candidates)
    # Long candidates that made no event are background, or the foot of a ramp: put them back.
    used = {candidate for group in groups for candidate in group.candidates}
    spare = (p for p in evidence.candidates if not p.cut and p.bins > SPIKE_BINS and p not in used)
    rest = removed(evidence.rest, (candidate._replace(size=-candidate.size) for candidate in spare))
    events: list[Event] = []
    for group in groups:
        leaders = (
            candidate
            for candidate in group.candidates
            if abs(candidate.z) >= LEADING * group.strength
        )
        lead = min(leaders, key=evidence.p_value)
        if evidence.p_value(lead) <= alpha:
            is_cut = any(candidate.cut for candidate in group.candidates)
            if is_cut:
                events += _excursion(evidence, rest, group, evidence.p_value(lead))
            else:
                events += _windows(evidence, rest, group, lead)
    if evidence.whitener.smoothness > SMOOTH:
        events = _with_crossings(evidence, events, alpha)
    outages = [event for event in events if event.kind == "outage"]
    events = [event for event in events if not any(_hides(outage, event) for outage in outages)]
    return merge_trains(evidence.series, sorted(events, key=lambda event: event.start_bin))


def _with_crossings(evidence: Evidence, events: list[Event], alpha: float) -> list[Event]:
    """A crossing takes the place of the events that are only its steepest parts."""
    values = evidence.residual.copy()
    usual = ~np.isnan(values) & ~stuck_bins(evidence.series.values)
    outside = usual & ~covered(events, len(values))
    normal = np.median(values[outside]) if outside.any() else 0.0
    for event in sorted(events, key=lambda event: -event.bins):
        span = slice(event.start_bin, event.end_bin)
        if event.kind in ("shift", "step"):
            values[span] -= np.nanmedian(values[span]) - normal
        else:
            usual[span] = False
    if np.count_nonzero(usual) < LEAST_BINS:
        return events
    for start, end, size, exceedances in find_crossings(
        values, usual, evidence.background.transform.floor
    ):
        if (p_value := -math.expm1(-exceedances * evidence.sides / 2)) > alpha:
            continue
        near = [e for e in events if e.start_bin <= end and start <= e.end_bin]
        parts = [e for e in near if (end - start) / CROSSING_NESTING < e.bins < end - start]
        if any(end - start <= e.bins < NESTING * (end - start) for e in near):
            continue
        rest = evidence.residual.copy()
        rest[start:end] = np.nan
        candidate = Candidate(start, end, size, cut=True)
        p_value = min([p_value, *(part.p_value for part in parts)])
        crossing = list(
            _excursion(evidence, bridged(rest), Group((start, end), (size,), (candidate,)), p_value)
        )
        events = [event for event in events if not (crossing and event in parts)] + crossing
    return events


def _hides(outage: Event, event: Event) -> bool:
    return outage.start_bin <= event.start_bin < outage.end_bin and outage.bins > event.bins


def _windows(evidence: Evidence, rest: Floats, group: Group, lead: Candidate) -> Iterator[Event]:
    """A group that windows fit, so its shape is fitted by the same likelihood."""
    steps = [
        Candidate(*span, size)
        for span, size in zip(pairwise(group.edges), group.levels, strict=True)
    ]
    temper = max(lead.z / evidence.normal(lead), 1) ** 0.5
    around = _surroundings(evidence, rest, steps)
    within = max(lead.start, group.start), min(lead.end, group.end)
    spans = [within, (group.start, group.end), (within[0], group.end), (group.start, within[1])]
    shape = around.best(*max(spans, key=lambda span: group.sign * around.shape(*span).z))
    if _are_levels(steps) and around.explained(steps) > shape.z**2 + LEVEL_COST * (len(steps) - 1):
        parts = [([step], _surroundings(evidence, rest, [step])) for step in steps]
        shapes = [around.shape(own[0].start, own[0].end) for own, around in parts]
    else:
        parts, shapes = [(steps, around)], [shape]
    for (own, around), shape in zip(parts, shapes, strict=True):
        start, end = min(shape.start, own[0].start), max(shape.end, own[-1].end)
        excess = np.zeros(end - start)
        if shape.rise > 1 or shape.fall > 1:
            excess[shape.start - start : shape.end - start] = shape.profile()
        else:
            excess -= removed(
                excess, (s._replace(start=s.start - start, end=s.end - start) for s in own)
            )
        usual = evidence.residual[start:end] - excess
        extent = Extent(start, end, around.onset(shape, temper))
        yield from _event(evidence, evidence.p_value(lead), group.sign, extent, usual, shape)


def _surroundings(evidence: Evidence, rest: Floats, own: list[Candidate]) -> Surroundings:
    """The series around some windows, with every other event removed."""
    start, end, bins = own[0].start, own[-1].end, len(rest)
    reach = CONTEXT * (end - start) + 32
    first, last = max(start - reach, 0), min(end + reach, bins)
    values = rest[first:last].copy()
    for candidate in own:
        values[candidate.start - first : candidate.end - first] += candidate.size
    if len(values) == bins:
        return Surroundings(values, first, evidence.whitener)
    return Surroundings(
        values, first, Whitener(evidence.background.spectrum.cosine_weights(len(values)))
    )


def _are_levels(steps: list[Candidate]) -> bool:
    return (
        1 < len(steps) <= MOST_LEVELS
        and min(step.bins for step in steps) >= LEVEL_BINS
        and all(
            abs(a.size - b.size) >= LEVEL_CHANGE * max(abs(a.size), abs(b.size))
            for a, b in pairwise(steps)
        )
    )


def _excursion(evidence: Evidence, rest: Floats, group: Group, p_value: float) -> Iterator[Event]:
    """A group traced by its level, so its shape is fitted to the level, by least squares."""
    start, end = group.start, group.end
    reach = (end - start) // 2 + 2
    first, last = max(start - reach, 0), min(end + reach, len(rest))
    usual = rest[first:last].copy()
    # Any event around this one counts as its normal level, and shows on both sides of it.
    sides = [
        (evidence.residual[first:last] - usual)[s]
        for s in (slice(start - first), slice(end - first, None))
    ]
    lifts = [
        side[~np.isnan(side)][near]
        for side, near in zip(sides, (slice(-3, None), slice(3)), strict=True)
    ]
    if all(map(len, lifts)):
        before, after = (lift.mean() for lift in lifts)
        if abs(after - before) > 0.7 * max(map(abs, group.levels)):
            before = after = np.median([0, before, after])  # One side is in another event.
        usual += np.interp(np.arange(first, last), [start - 1, end], [before, after])
    values = usual.copy()
    inside = evidence.residual[start:end]
    values[start - first : end - first] = bridged(inside)
    noise = max(float(np.std(np.diff(usual))), evidence.whitener.energies[1] ** -0.5)
    weights = np.full(len(values), (2 * noise) ** -2)
    weights[0] = 0
    around = Surroundings(values, first, Whitener(weights))
    shape = around.best(start, end)
    if shape.z * group.sign <= 0:
        shape = around.shape(start, end)
    if shape.rise > SLOPE_SHARE * (end - start) > SPIKE_BINS:
        start = min(start, shape.start)
    if shape.fall > SLOPE_SHARE * (end - start) > SPIKE_BINS:
        end = max(end, shape.end)
    clear = start + int(np.argmax(group.sign * (values - usual)[start - first :] > 3 * noise))
    onset = around.onset(shape)[0] if shape.rise > SPIKE_BINS else start, min(clear, end - 1)
    yield from _event(
        evidence,
        p_value,
        group.sign,
        Extent(start, end, onset),
        usual[start - first : end - first],
        shape,
    )


def _event(
    evidence: Evidence, p_value: float, sign: float, extent: Extent, usual: Floats, shape: Shape
) -> Iterator[Event]:
    """The event whose residual over `extent` would have been `usual`."""
    series, transform = evidence.series, evidence.background.transform
    first, last, onset = extent
    known = np.flatnonzero(~np.isnan(series.values[first:last]))
    if not len(known):
        return
    start, end = first + int(known[0]), first + int(known[-1]) + 1
    expected = transform.inverse(evidence.baseline[first:last] + usual)[known].mean()
    event = make_event(
        series,
        max(float(expected), transform.least),
        Extent(start, end, (min(onset[0], first), max(onset[1], start))),
        up=sign > 0,
        kind="shift",
        p_value=p_value,
    )
    if sign * (event.observed - event.expected) > 0:
        event = replace(event, kind=_kind(evidence, event, shape, to_the_end=last == len(series)))
        yield _trimmed(series, event) if event.kind == "outage" else event


def _trimmed(series: Series, outage: Event) -> Event:
    """Without the ordinary lull just before or after it, which its slopes were traced into."""
    values = series.values[outage.start_bin : outage.end_bin]
    totals = prefix_sums(np.nan_to_num(np.sign(OUTAGE_SHARE * outage.expected - values)))
    last = int(np.argmax(totals - np.minimum.accumulate(totals)))
    first = last - int(np.argmin(totals[last::-1]))
    if first == last:
        return outage
    start, end = outage.start_bin + first, outage.start_bin + last
    onset = min(outage.start_bin_interval[0], start), start
    return make_event(
        series,
        outage.expected,
        Extent(start, end, onset),
        up=False,
        kind="outage",
        p_value=outage.p_value,
    )


def _kind(evidence: Evidence, event: Event, shape: Shape, to_the_end: bool) -> str:
    values = evidence.series.values[event.start_bin : event.end_bin]
    can_stop = event.direction == "down" and evidence.background.transform.least == 0
    if can_stop and np.nanquantile(values, 0.7) < OUTAGE_SHARE * event.expected:
        return "outage"
    if event.bins <= SPIKE_BINS:
        return "spike"
    if max(shape.rise, shape.fall) > max(SLOPE_SHARE * (shape.end - shape.start), 2):
        return "ramp" if shape.rise > max(shape.fall / 3, 2) else "burst"
    return "step" if to_the_end else "shift"
