"""Further passes over captures or flow logs: the search, and what is said of every event."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mrad._base.workers import Workers, attempt
from mrad.detection.filters import Filters
from mrad.incidents.finished import group_incidents
from mrad.inputs.binning.axis import Axis
from mrad.inputs.logs import Survey
from mrad.inputs.options import Options
from mrad.results.detection import Detection, Verdict
from mrad.results.event import Event
from mrad.results.severity import LEAST_P_VALUE, chance_score
from mrad.series import Series
from mrad.traffic.change import Interval, surroundings
from mrad.traffic.conversations import BYTES, FLOWS, MEASURES, PACKETS, Conversations
from mrad.traffic.exact import BASELINE, LEAST_BASELINE, attributions, epochs
from mrad.traffic.explanation import Explanation
from mrad.traffic.sample import Sampler
from mrad.traffic.search import results
from mrad.traffic.search.causes import Cause, explainer, gather
from mrad.traffic.search.groups import Group
from mrad.traffic.search.scan import Cells, Finding, Habits, scan, searched_measures
from mrad.traffic.search.scores import FLANK

# The search sees time in this many cells at most, and needs this many.
MOST_CELLS, LEAST_CELLS = 384, 3 * FLANK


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
    if not (inquiry.alpha or any(verdict.events for verdict in verdicts)):
        return verdicts, []
    scene = _Scene(inquiry, workers)
    causes = scene.causes() if inquiry.alpha else []
    found = scene.detections(causes)
    told = {event.cause for detection in found for event in detection.events}
    verdicts = scene.explained(verdicts, workers)
    return scene.traced(verdicts, {n: c for n, c in enumerate(causes) if n in told}), found


def _sampled(survey: Survey, axis: Axis, options: Options, width: int, cells: int) -> Sampler:
    sampler, clock = Sampler(axis.clock.start_ns, width, cells), axis.clock
    start, end = max(axis.start, clock.start_ns), min(axis.end, clock.skip(axis.bins).start_ns)
    for batch in survey.log.again(options, keys=True):
        sampler.add(batch.within(start, end))
    sampler.compact()
    return sampler


class _Scene:
    """The sample of one input."""

    def __init__(self, inquiry: Inquiry, workers: Workers) -> None:
        self._inquiry, self._axis = inquiry, (axis := inquiry.axis)
        bins, clock = -(-axis.bins // MOST_CELLS), axis.clock
        grid = bins * clock.step_ns, -(-axis.bins // bins)
        sampler = Sampler(clock.start_ns, *grid)
        for first in range(0, len(inquiry.surveys), workers.shards):
            tasks = [
                workers.submit(
                    attempt, s.log.source.name, _sampled, s, axis, inquiry.options, *grid
                )
                for s in inquiry.surveys[first : first + workers.shards]
            ]
            for outcome in workers.gather(tasks):
                sampler.join(outcome.reported())
        self._rows, whole = Conversations.of(sampler), np.ones(grid[1], bool)
        unknown = [
            *axis.partial,
            *axis.holes,
            *[(axis.bins, axis.bins + 1)] * bool(axis.bins % bins),
        ]
        for start, end in unknown:
            whole[start // bins : -(-end // bins)] = False
        self._cells = Cells(clock.start_ns, grid[0], whole, sampler.cuts)
        self._unknown = [self._instants(*span) for span in unknown]
        self._habits: Habits | None = None
        self._series = cache(
            lambda group, measure: results.group_series(self._rows, group, measure, axis)
        )

    def causes(self) -> list[Cause]:
        assert self._inquiry.alpha
        if self._cells.whole.sum() < LEAST_CELLS or not len(self._rows):
            return []
        measures = searched_measures(self._inquiry.options.columns)
        findings, self._habits = scan(self._rows, self._cells, measures, self._inquiry.alpha)
        spans = defaultdict(list)
        for finding in findings:
            spans[finding.group].append((finding.start, finding.end))
        return gather(findings, lambda f: self._explanation(f, spans[f.group]))

    def detections(self, causes: list[Cause]) -> list[Detection]:
        events, seconds = defaultdict[Series, list[Event]](list), self._axis.clock.bin_seconds
        whole = self._rows.amounts.sum(axis=0) / self._axis.bins
        for number, cause in enumerate(causes):
            alike = [
                f
                for c in causes
                if c is not cause
                for f in c.findings
                if f.group.labels == cause.lead.group.labels
            ]
            others = [
                (f.start, f.end)
                for f in alike
                if f.start >= cause.lead.end or f.end <= cause.lead.start
            ]
            series = self._series(cause.lead.group, cause.lead.measure)
            finding, extent = results.sharpened(cause.lead, series, others)
            event = results.as_event(finding, series, extent)
            told = self._explanation(finding, others)
            told.span = epochs(event, self._axis)
            change = (
                max(abs(told.traced.total(m)) / (whole[m] or 1) for m in (FLOWS, PACKETS, BYTES))
                / event.bins
            )
            p_value = max(min(f.p_value for f in cause.findings), LEAST_P_VALUE)
            event = replace(
                self._told(event, told),
                severity=results.group_severity(told.kind, change, event.bins, seconds),
                p_value=p_value,
                score=float(chance_score(p_value)),
                cause=number,
                hierarchy=told.hierarchy(),
            )
            if self._inquiry.filters.admit(event, event.bins):
                events[series].append(event)
        every = [event for own in events.values() for event in own]
        return [
            results.as_detection(
                series, own, self._inquiry.alpha or 0, [e for e in every if e not in own]
            )
            for series, own in events.items()
        ]

    def explained(self, verdicts: list[Verdict], workers: Workers) -> list[Verdict]:
        inquiry, spans = self._inquiry, defaultdict[str, list[Interval]](list)
        named = attributions(verdicts, inquiry.surveys, self._axis, inquiry.options, workers)
        verdicts = [replace(verdict, events=list(verdict.events)) for verdict in verdicts]
        for verdict in verdicts:
            spans[str(verdict.labels)] += [
                self._instants(e.start_bin, e.end_bin) for e in verdict.events
            ]
        for (i, j), given in named.items():
            verdict, event = verdicts[i], verdicts[i].events[j]
            told = self._explanation(self._as_finding(verdict, event), spans[str(verdict.labels)])
            told.given, told.sign = given, 1 if event.direction == "up" else -1
            ordinary = self._habits and told.is_ordinary(self._habits)
            verdict.events[j] = replace(
                self._told(event, told), severity="minor" if ordinary else event.severity
            )
        for verdict in verdicts:
            verdict.events[:] = [e for e in verdict.events if inquiry.filters.admit(e, e.bins)]
        return verdicts

    def traced(self, verdicts: list[Verdict], causes: dict[int, Cause]) -> list[Verdict]:
        """An incident of the totals that a cause explains becomes part of that cause."""
        numbers, traced = {cause: number for number, cause in causes.items()}, dict[int, int]()
        for incident in group_incidents(verdicts) if causes else ():
            known = (
                explainer(numbers, self._as_finding(*seen))
                for seen in incident.events
                if seen[1].impact
            )
            if cause := next(filter(None, known), None):
                traced |= {id(event): numbers[cause] for _, event in incident.events}
        return [
            replace(v, events=[replace(e, cause=traced.get(id(e))) for e in v.events])
            for v in verdicts
        ]

    def _told(self, event: Event, told: Explanation) -> Event:
        scope = told.scope(self._inquiry.networks)
        return replace(event, attribution=told.attribution(), diagnosis=told.diagnosis, scope=scope)

    def _explanation(self, finding: Finding, avoided: list[Interval]) -> Explanation:
        start, end, whole = finding.start, finding.end, self._instants(0, self._axis.bins)
        reach = max(
            BASELINE * (end - start),
            LEAST_BASELINE * self._axis.clock.step_ns,
            FLANK * self._cells.width,
        )
        normal = surroundings(start, end, reach, whole, avoided + self._unknown) or surroundings(
            start, end, reach, whole, []
        )
        return Explanation(
            self._rows, finding.group, finding.measure, finding.sign, start, end, normal
        )

    def _as_finding(self, verdict: Verdict, event: Event) -> Finding:
        group = Group.of_labels(self._axis.splits, verdict.labels)
        sums = event.observed * event.bins, event.expected * event.bins
        span = self._instants(event.start_bin, event.end_bin)
        return Finding(group, MEASURES.index(verdict.name), *span, *sums, event.p_value)

    def _instants(self, start: int, end: int) -> Interval:
        return self._axis.clock.skip(start).start_ns, self._axis.clock.skip(end).start_ns
