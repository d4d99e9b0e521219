"""A further pass over captures or flow logs: the search, and what is said of every event."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mrad._base.warnings import warn
from mrad._base.workers import Workers, attempt
from mrad.detection.filters import Filters
from mrad.incidents.finished import group_incidents
from mrad.inputs.binning.axis import Axis
from mrad.inputs.logs import Survey
from mrad.inputs.options import Options
from mrad.results.detection import Detection, Verdict
from mrad.results.event import Event, Extent
from mrad.results.terms import Severity
from mrad.series import Series
from mrad.traffic.change import Interval, surroundings
from mrad.traffic.conversations import MEASURES, Conversations
from mrad.traffic.explanation import Explanation
from mrad.traffic.sample import Sampler
from mrad.traffic.search import results
from mrad.traffic.search.causes import Cause, explainer, gather
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import Group
from mrad.traffic.search.population import SourceTails
from mrad.traffic.search.scan import Cells, scan, searched_measures
from mrad.traffic.search.scores import FLANK
from mrad.traffic.selector import filter_span

# The search sees time in this many cells at most, and needs a flank on each side of a window.
MOST_CELLS = 384
LEAST_CELLS = 3 * FLANK
# Explaining an event takes several passes over the sample.
MOST_EVENTS = 200


@dataclass(frozen=True)
class Inquiry:
    """What is asked. The search runs at `alpha` unless that is None."""

    surveys: Sequence[Survey]
    axis: Axis
    options: Options
    alpha: float | None
    filters: Filters
    networks: tuple[str, ...]


def investigate(
    verdicts: list[Verdict], inquiry: Inquiry, workers: Workers
) -> tuple[list[Verdict], list[Detection]]:
    """`verdicts` with their events explained, and the groups that the search found."""
    events = sorted((e for verdict in verdicts for e in verdict.events), key=lambda e: e.p_value)
    if not (inquiry.alpha or events):
        return verdicts, []
    if len(events) > MOST_EVENTS:
        warn(f"only the {MOST_EVENTS} strongest of {len(events):,} events are attributed")
    scene = _Scene(inquiry, events[:MOST_EVENTS], workers)
    found = scene.search(inquiry.alpha) if inquiry.alpha else []
    return scene.explained(verdicts), found


def _sampled(
    survey: Survey, axis: Axis, options: Options, grid: tuple[int, int, int], edges: list[int]
) -> Sampler:
    sampler = Sampler(*grid, edges=edges)
    start = max(axis.start, axis.clock.start_ns)
    end = min(axis.end, axis.clock.skip(axis.bins).start_ns)
    for batch in survey.log.again(options, keys=True):
        sampler.add(batch.within(start, end))
    sampler.compact()
    return sampler


class _Scene:
    """The sample of one input, which is to explain these `events` of its series."""

    def __init__(self, inquiry: Inquiry, events: list[Event], workers: Workers) -> None:
        self._inquiry = inquiry
        self._axis = axis = inquiry.axis
        self._step = axis.clock.step_ns
        self._asked = set(map(id, events))
        bins = -(-axis.bins // MOST_CELLS)
        grid = axis.clock.start_ns, bins * self._step, -(-axis.bins // bins)
        edges = sorted({edge for event in events for edge in self._span(event)})
        sampler = Sampler(*grid, edges=edges)
        for first in range(0, len(inquiry.surveys), workers.shards):
            tasks = [
                workers.submit(
                    attempt, s.log.source.name, _sampled, s, axis, inquiry.options, grid, edges
                )
                for s in inquiry.surveys[first : first + workers.shards]
            ]
            for outcome in workers.gather(tasks):
                sampler.join(outcome.reported())
        self._rows = Conversations.of(sampler)
        self._flagged = sampler.flagged
        unknown = [*axis.partial, *axis.holes]
        self._unknown = [self._instants(*span) for span in unknown]
        whole = np.arange(len(sampler.cuts)) < axis.bins // bins
        for start, end in unknown:
            whole[start // bins : -(-end // bins)] = False
        self._cells = Cells(sampler.origin, sampler.width, whole, sampler.cuts)
        self._sources: SourceTails | None = None
        # Those that the search reports, with their numbers.
        self._causes: dict[Cause, int] = {}
        self._series = cache(
            lambda group, measure: results.group_series(self._rows, group, measure, axis)
        )

    def search(self, alpha: float) -> list[Detection]:
        if self._cells.whole.sum() < LEAST_CELLS or not len(self._rows):
            return []
        measures = searched_measures(self._inquiry.options.columns)
        findings, self._sources = scan(self._rows, self._cells, measures, alpha)
        spans = defaultdict(list)
        for finding in findings:
            spans[finding.group].append((finding.start, finding.end))
        causes = gather(findings, lambda f: self._explanation(f, spans[f.group]))
        sharpened = [self._sharpened(cause, causes) for cause in causes]
        causes = [Cause(told.finding, told) for told, _ in sharpened]
        events = defaultdict[Series, list[Event]](list)
        for number, (told, extent) in enumerate(sharpened):
            if any(c.is_mirrored_by(told) for c in causes):
                continue
            series = self._series(told.finding.group, told.finding.measure)
            event = replace(
                self._told(results.as_event(told.finding, series, extent), told),
                severity=told.severity(extent.end - extent.start, series.bin_seconds),
                cause=number,
                hierarchy=told.hierarchy(),
            )
            if self._inquiry.filters.admit(event, event.bins):
                events[series].append(event)
                self._causes[causes[number]] = number
        every = [event for own in events.values() for event in own]
        return [
            results.as_detection(series, own, alpha, [e for e in every if e not in own])
            for series, own in events.items()
        ]

    def explained(self, verdicts: list[Verdict]) -> list[Verdict]:
        """An incident of the totals that a cause explains becomes part of that cause."""
        spans = defaultdict[str, list[Interval]](list)
        for verdict in verdicts:
            spans[str(verdict.labels)] += map(self._span, verdict.events)
        verdicts = [
            replace(v, events=list(self._explained(v, spans[str(v.labels)]))) for v in verdicts
        ]
        traced: dict[int, int] = {}
        for incident in group_incidents(verdicts) if self._causes else ():
            known = (explainer(self._causes, self._as_finding(*seen)) for seen in incident.events)
            if cause := next(filter(None, known), None):
                traced |= {id(event): self._causes[cause] for _, event in incident.events}
        return [
            replace(v, events=[replace(e, cause=traced.get(id(e))) for e in v.events])
            for v in verdicts
        ]

    def _explained(self, verdict: Verdict, avoided: list[Interval]) -> Iterator[Event]:
        for event in verdict.events:
            said = event
            if id(event) in self._asked:
                told = self._explanation(self._as_finding(verdict, event), avoided)
                if any(cause.is_mirrored_by(told) for cause in self._causes):
                    continue
                said = self._told(event, told)
                if told.is_ordinary(self._sources):
                    said = replace(said, severity=Severity.MINOR)
            if self._inquiry.filters.admit(said, said.bins):
                yield said

    def _sharpened(self, cause: Cause, causes: list[Cause]) -> tuple[Explanation, Extent]:
        """Its lead may grow by its own length each way, but not into other causes of its group."""
        lead = replace(cause.lead, p_value=cause.p_value)
        series = self._series(lead.group, lead.measure)
        others = [
            (f.start, f.end)
            for other in causes
            for f in other.findings
            if other is not cause
            and f.group.labels == lead.group.labels
            and (f.start >= lead.end or f.end <= lead.start)
        ]
        first = max([lead.start - lead.length, *(b for _, b in others if b <= lead.start)])
        last = min([lead.end + lead.length, *(a for a, _ in others if a >= lead.end)])
        first = max(first, self._cells.origin)
        values = series.complete().values[self._bin(first) : self._bin(last)]
        lead, (earliest, latest) = lead.sharpened(values, first, self._step)
        told = self._explanation(lead, others)
        # The window that found it may have missed part of it, and taken that part for normal.
        if told.measured.sign == lead.sign:
            told.finding = replace(lead, expected=told.measured.expected)
        onset = self._bin(earliest), self._bin(latest)
        return told, Extent(self._bin(lead.start), self._bin(lead.end), onset)

    def _told(self, event: Event, told: Explanation) -> Event:
        earliest, latest = event.start_bin_interval
        start, end = self._instants(earliest, event.end_bin + max(latest - earliest, 0))
        span = filter_span(start, end, self._step) if self._axis.clock.timezone else None
        return replace(
            event,
            attribution=told.attribution(span),
            diagnosis=told.diagnosis,
            scope=told.scope(self._inquiry.networks),
        )

    def _explanation(self, finding: Finding, avoided: list[Interval]) -> Explanation:
        normal = surroundings(
            (finding.start, finding.end),
            self._instants(0, self._axis.bins),
            avoided + self._unknown,
            self._step,
            FLANK * self._cells.width,
        )
        return Explanation(self._rows, finding, normal, self._flagged)

    def _as_finding(self, verdict: Verdict, event: Event) -> Finding:
        group = Group.of_labels(self._axis.splits, verdict.labels)
        sums = event.observed * event.bins, event.expected * event.bins
        return Finding(
            group, MEASURES.index(verdict.name), *self._span(event), *sums, event.p_value
        )

    def _span(self, event: Event) -> Interval:
        return self._instants(event.start_bin, event.end_bin)

    def _instants(self, start: int, end: int) -> Interval:
        return self._axis.clock.skip(start).start_ns, self._axis.clock.skip(end).start_ns

    def _bin(self, instant: int) -> int:
        return (instant - self._cells.origin) // self._step
