"""From findings to events: shape, kind, onset and levels in the input's unit."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from mrad._base.arrays import Floats, Ints, best_run, bridged
from mrad.background.precision import Whitener
from mrad.detection.events.expected import Expectation
from mrad.detection.events.merge import Finding
from mrad.detection.evidence import Evidence
from mrad.detection.scan.shapes import Shape, Surroundings
from mrad.results.event import Event, Extent, make_event
from mrad.results.severity import SPIKE_BINS

# An edge that takes this share of an event makes it a ramp or a burst.
SLOPE_SHARE = 0.3
# In an outage seven bins in ten carry under this share of the expected traffic.
OUTAGE_SHARE = 0.05
# An event's ends are trimmed while they are under this share of its upper level.
CORE = 0.25
# A faint shape is fitted among this many of its own lengths on each side.
CONTEXT = 4


class _Outline(NamedTuple):
    """An event's extent and kind, and the level that each of its bins would have had."""

    extent: Extent
    kind: str
    expected: Floats


def describe(evidence: Evidence, findings: list[Finding]) -> tuple[list[Event], Floats]:
    """The events, in time order, and the expected level of every bin."""
    events = []
    expectation = Expectation.of(evidence, [finding.candidate for finding in findings])
    level = expectation.mean(evidence.baseline.values + expectation.wander)
    for finding in sorted(findings, key=lambda finding: finding.candidate.bins):
        outline = _OUTLINES[finding.candidate.found_by](expectation, finding)
        if event := _event(evidence, finding, outline):
            level[outline.extent.start : outline.extent.end] = outline.expected
            events.append(event)
    return sorted(events, key=lambda event: (event.start_bin, -event.end_bin)), level


def _tall(expectation: Expectation, finding: Finding) -> _Outline:
    """It was traced by its level, so its shape is fitted to the level, by least squares."""
    evidence, (start, end, size, *_) = expectation.evidence, finding.candidate
    core = _core(expectation, finding) if end - start > SPIKE_BINS else (start, end)
    kind, onset = "spike", (core[0], core[0])
    if core[1] - core[0] > SPIKE_BINS:
        first, last = _around(start, end, (end - start) // 2, len(evidence.series))
        excess = evidence.residual[first:last].copy()
        excess -= expectation.between_flanks(first, last, finding.nested)
        others = expectation.abnormal[first:last] & (not finding.nested)
        others[start - first : end - first] = False
        excess = np.sign(size) * bridged(np.where(others, 0, excess))
        noise = max(float(np.std(np.diff(excess))), evidence.levels.step)
        weights = np.append(0, np.full(last - first - 1, (2 * noise) ** -2))
        around = Surroundings(excess, first, Whitener(weights))
        shape = around.best(*core)
        kind, onset = _kind(shape).replace("spike", "shift"), around.onset(shape)
        # A ramp begins before it is tall, if the bins there bear that out.
        foot = max(min(core[0], shape.end) - shape.start, 0)
        rise = excess[shape.start - first :][:foot] - shape.profile()[:foot] / 2
        if kind == "ramp" and rise.sum() > 0:
            core = shape.start, core[1]
    start, end = core
    usual = expectation.between_flanks(start, end, finding.nested)
    expected = expectation.mean(evidence.baseline.values[start:end] + usual)
    return _Outline(Extent(start, end, onset), kind, expected)


def _core(expectation: Expectation, finding: Finding) -> tuple[int, int]:
    """A tall event without the ends that are low beside the rest, in the input's unit."""
    evidence, (start, end, size, *_) = expectation.evidence, finding.candidate
    usual = evidence.baseline.values[start:end] + expectation.between_flanks(
        start, end, finding.nested
    )
    excess = evidence.series.values[start:end] - evidence.background.transform.inverse(usual)
    excess = np.nan_to_num(np.sign(size) * excess)
    foot = CORE * np.quantile(excess, 0.8)
    first, last = best_run(np.sign(excess - foot) * ~np.isnan(evidence.series.values[start:end]))
    return (start + first, start + last) if first < last else (start, end)


def _faint(expectation: Expectation, finding: Finding) -> _Outline:
    """The scan found it, so its shape is fitted by the same likelihood."""
    evidence, (start, end, *_) = expectation.evidence, finding.candidate
    scan, bins = evidence.scan, len(evidence.series)
    first, last = _around(start, end, CONTEXT * (end - start) + 32, bins)
    unseen = np.isnan(evidence.scores[first:last]) | expectation.tall[first:last]
    scores = np.where(unseen, scan.view.filled[first:last], evidence.scores[first:last])
    for window in scan.suspects():
        if window.end <= start or end <= window.start:
            scores[max(window.start - first, 0) : max(window.end - first, 0)] -= window.size
    spectrum = evidence.background.spectrum
    whitener = (
        scan.whitener if len(scores) == bins else Whitener(spectrum.cosine_weights(len(scores)))
    )
    around = Surroundings(scores, first, whitener)
    shape = around.best(start, end)
    start, end = shape.start, shape.end - int(CORE * shape.fall)
    usual = evidence.background.marginal.inverse(
        scores[start - first : end - first] - shape.profile()[: end - start]
    )
    transform = evidence.background.transform
    expected = np.maximum(
        transform.inverse(evidence.baseline.values[start:end] + usual), transform.least
    )
    # Only the mean of that is meant: bin by bin it still holds the noise.
    smooth = expectation.mean(evidence.baseline.values[start:end] + usual.mean())
    return _Outline(
        Extent(start, end, around.onset(shape)), _kind(shape), smooth + (expected - smooth).mean()
    )


def _restless(expectation: Expectation, finding: Finding) -> _Outline:
    start, end, *_ = finding.candidate
    usual = expectation.between_flanks(start, end, finding.nested)
    expected = expectation.mean(expectation.evidence.baseline.values[start:end] + usual)
    return _Outline(Extent(start, end, (start, start)), "spread", expected)


_OUTLINES = {"level": _tall, "scan": _faint, "spread": _restless}


def _around(start: int, end: int, reach: int, bins: int) -> tuple[int, int]:
    """A stretch that reaches beyond both ends, of a length that transforms quickly."""
    length = fft.next_fast_len(end - start + 2 * reach, real=True)
    return max(start - reach, 0), min(start - reach + length, bins)


def _kind(shape: Shape) -> str:
    if shape.end - shape.start <= SPIKE_BINS:
        return "spike"
    if max(shape.rise, shape.fall) > max(SLOPE_SHARE * (shape.end - shape.start), 2):
        return "ramp" if shape.rise > max(shape.fall / 3, 2) else "burst"
    return "shift"


def _event(evidence: Evidence, finding: Finding, outline: _Outline) -> Event | None:
    """None if, in the input's unit, the stretch does not lie on the side where it was found."""
    series, (first, last, onset), kind = evidence.series, outline.extent, outline.kind
    values = series.values[first:last]
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return None
    expected = outline.expected[known].mean()
    can_stop = evidence.background.transform.least == 0 and kind != "spread"
    if can_stop and np.quantile(values[known], 0.7) < OUTAGE_SHARE * expected:
        kind, known = "outage", _stopped(values, known, expected)
        expected = outline.expected[known].mean()
    elif kind == "shift" and last == len(series):
        kind = "step"
    start, end = first + int(known[0]), first + int(known[-1]) + 1
    up = bool(values[known].mean() > expected)
    if kind != "spread" and up != (finding.candidate.size > 0):
        return None
    extent = Extent(start, end, (min(onset[0], start), min(max(onset[1], start), end - 1)))
    return make_event(series, expected, extent, up=up, kind=kind, p_value=finding.p_value)


def _stopped(values: Floats, known: Ints, expected: float) -> Ints:
    """An outage's bins without the slopes at its ends."""
    return known[slice(*best_run(np.sign(OUTAGE_SHARE * expected - values[known])))]
