"""From findings to events: extent, kind, onset and levels in the input's unit."""

from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import (
    Floats,
    Ints,
    best_run,
    block_means,
    bridged,
    median,
    moving_mean,
    quantiles,
    spanned,
)
from mrad.background.contrasts import RATIO, SURROUNDINGS
from mrad.detection.events.merge import Finding
from mrad.detection.events.plain import opening_silence
from mrad.detection.fit import Evidence
from mrad.results.event import Event, Extent, make_event
from mrad.results.severity import CUT, OUTAGE_SHARE, SPIKE_BINS
from mrad.results.terms import Kind
from mrad.scoring.plain import SHORTEST_BINS

# A tall event's ends are trimmed while they are under this share of its upper level.
CORE = 0.25
# The chance that an event starts outside its interval, on each side.
ONSET_DOUBT = 0.025
# The noise about a level is represented by this many of its quantiles.
POINTS = 200


@dataclass(frozen=True)
class _Expectation:
    """Reads levels from the `normal` bins alone, so that none follows the traffic into an event."""

    evidence: Evidence
    normal: Ints
    deviations: Floats

    def between_flanks(self, finding: Finding) -> Floats:
        """The residual's line across a finding. One that is nested is set against its host."""
        bins = self.evidence.pyramid.at if finding.nested else self.normal
        first, last = np.searchsorted(bins, [finding.start, finding.end])
        reach = max(finding.bins // 2, SHORTEST_BINS)
        flanks = bins[max(first - reach, 0) : first], bins[last : last + reach]
        levels = [median(self.evidence.residual[f]) for f in flanks if len(f)] or [0.0]
        line = np.linspace(levels[0], levels[-1], finding.bins)
        # The flanks of an outage may be quiet, and say little of what was lost.
        return line.clip(0) if finding.plain and finding.sign < 0 else line

    def mean(self, stabilised: Floats) -> Floats:
        """Back in the input's unit a level is a median, so noise is added first (Duan, 1983)."""
        transform = self.evidence.background.transform
        if not transform.curved:
            return np.maximum(transform.inverse(stabilised), transform.least)
        grid = np.linspace(stabilised.min(), stabilised.max(), min(len(stabilised), SURROUNDINGS))
        means = transform.inverse(grid[:, None] + self.deviations).mean(axis=1)
        return np.maximum(np.interp(stabilised, grid, means), transform.least)


def describe(evidence: Evidence, findings: list[Finding]) -> tuple[list[Event], Floats]:
    """An event for each finding that bears out, and the expected level of every bin."""
    values, silent = evidence.series.values, opening_silence(evidence)
    odd = [f for f in findings if f.score >= CUT and (silent is None or not f.plain)]
    abnormal = spanned([f.start for f in odd], [f.end for f in odd], len(values))
    residual = np.where(
        abnormal | evidence.plain.rises | evidence.plain.falls, np.nan, evidence.residual
    )
    block = len(values) // (POINTS * SURROUNDINGS) + 1
    width = max(len(values) // SURROUNDINGS, SHORTEST_BINS) // block
    wander = np.repeat(bridged(moving_mean(block_means(residual, block), width)), block)[
        : len(values)
    ]
    normal = np.flatnonzero(~np.isnan(residual)) if findings else np.zeros(0, np.int64)
    residual -= wander
    shares = (np.arange(POINTS) + 0.5) / POINTS
    deviations = np.zeros(1) if np.isnan(residual).all() else quantiles(residual, shares)
    expectation = _Expectation(evidence, normal, deviations)
    wander += evidence.baseline.values
    level, events = expectation.mean(wander), []
    for finding in sorted(findings, key=lambda finding: -finding.bins):
        span, line = slice(finding.start, finding.end), expectation.between_flanks(finding)
        # A long event draws the pyramid's medians along, and normal bins beside it seem to differ.
        own = np.nanmean(evidence.residual[span])
        if 2 * finding.sign * (own - line.mean()) < finding.sign * (own - finding.usual):
            continue
        expected = expectation.mean(evidence.baseline.values[span] + line)
        if silent is not None and silent[span].any():
            continue
        if silent is not None and finding.plain and finding.sign > 0:
            level[silent] = expected[:] = values[silent].mean()
        if event := _event(evidence, finding, expected):
            events.append(event)
            if finding.score >= CUT and not finding.nested:
                level[span] = expected
    return events, level


def _event(evidence: Evidence, finding: Finding, expected: Floats) -> Event | None:
    """None if, in the input's unit, the stretch does not lie on the side where it was found."""
    series = evidence.series
    values = series.values[finding.start : finding.end]
    known = np.flatnonzero(~np.isnan(values))
    excess = finding.sign * (values - expected)[known]
    if not excess.sum() > 0:
        return None
    upper, fullest = quantiles(excess, 1 - CORE), quantiles(values, 1 - CORE)
    thirds = [part.mean() for part in np.array_split(excess, min(RATIO, len(excess)))]
    tall = finding.plain or evidence.tall[finding.start : finding.end].mean() > 0.5
    kind, core = Kind.STEP if finding.end == len(series) else Kind.SHIFT, known
    if evidence.background.transform.least == 0 and fullest < OUTAGE_SHARE * expected.mean():
        kind, core = (
            Kind.OUTAGE,
            known[slice(*best_run(OUTAGE_SHARE * 2 * expected[known] - values[known]))],
        )
    elif tall and 2 * thirds[0] < max(thirds[1:], default=0):
        kind = Kind.RAMP
    elif tall and len(known) > SPIKE_BINS:
        kind = Kind.BURST if 2 * thirds[-1] < thirds[0] else kind
        core = known[slice(*best_run(np.sign(excess - CORE * upper)))]
    if len(core) and not finding.plain:
        known = core
    start, end = finding.start + known[0], finding.start + known[-1] + 1
    kind = Kind.SPIKE if end - start <= SPIKE_BINS and kind != Kind.OUTAGE else kind
    extent = Extent(start, end, _onset(evidence, start, end, finding.sign, kind))
    up, level = finding.sign > 0, expected[known].mean()
    event = make_event(series, level, extent, up=up, kind=kind, p_value=finding.p_value)
    return replace(event, score=finding.score) if finding.sign * event.impact > 0 else None


def _onset(evidence: Evidence, start: int, end: int, sign: int, kind: str) -> tuple[int, int]:
    """The central posterior interval of the start, under a flat prior and the scan's likelihood.

    A ramp's foot is lost in the noise, for up to half the ramp's length.
    """
    if kind in (Kind.SPIKE, Kind.RAMP):
        return max(start - (end - start) // 2 * (kind == Kind.RAMP), 0), start
    starts, scan = np.arange(max(2 * start - end, 0), end), evidence.scan
    z = scan.whitener.scores(scan.sums, starts, np.full(len(starts), end))
    fits = np.maximum(sign * z, 0) ** 2 / 2
    mass = np.cumsum(np.exp(fits - fits.max()))
    earliest, latest = starts[np.searchsorted(mass / mass[-1], [ONSET_DOUBT, 1 - ONSET_DOUBT])]
    return min(earliest, start), max(latest, start)
