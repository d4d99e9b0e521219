"""Events that coincide in several series are one incident."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Event, Time

# Up to this many series with the same labels are measures of one traffic: any overlap joins them.
MEASURES = 8
# Events of unrelated series must share this much of their joint extent.
COINCIDING = 0.3
# Among events this certain, the one that changed most leads.
CERTAIN = 1e-9


@dataclass(frozen=True)
class Incident:
    """`events` holds each event with its series, the one that leads first."""

    events: tuple[tuple[Verdict, Event], ...]

    @property
    def series(self) -> Verdict:
        return self.events[0][0]

    @property
    def lead(self) -> Event:
        return self.events[0][1]

    @property
    def start(self) -> Time:
        return self.lead.start

    @property
    def end(self) -> Time:
        return self.lead.end

    @property
    def p_value(self) -> float:
        return min(event.p_value for _, event in self.events)

    @property
    def attribution(self) -> Attribution | None:
        return self.lead.attribution


def extent(verdict: Verdict, event: Event) -> tuple[float, float]:
    """In seconds, or bins without a clock; half a bin wider each way, so that neighbours meet."""
    origin, step = (
        (verdict.clock.start_ns / 1e9, verdict.clock.bin_seconds) if verdict.clock else (0, 1)
    )
    return origin + (event.start_bin - 0.5) * step, origin + (event.end_bin + 0.5) * step


def group_incidents(verdicts: Sequence[Verdict]) -> list[Incident]:
    """The incidents, most significant first. Each gathers round its lead."""
    traffics = Counter(tuple(verdict.labels.items()) for verdict in verdicts)
    numbers = {
        labels: number for number, labels in enumerate(traffics) if traffics[labels] <= MEASURES
    }
    pairs = [(verdict, event) for verdict in verdicts for event in verdict.events]
    pairs.sort(key=lambda pair: (max(pair[1].p_value, CERTAIN), -round(_effect(pair[1]), 2)))
    groups: list[list[tuple[Verdict, Event]]] = []
    leads = np.zeros((3, len(pairs)))
    for verdict, event in pairs:
        start, end = extent(verdict, event)
        traffic = numbers.get(tuple(verdict.labels.items()), np.nan)
        starts, ends, owners = leads[:, : len(groups)]
        shared = (np.minimum(ends, end) - np.maximum(starts, start)) / (
            np.maximum(ends, end) - np.minimum(starts, start)
        )
        fitting = np.flatnonzero(shared > np.where(owners == traffic, 1e-9, COINCIDING))
        # The detector has already told the lead apart from the other events of its series.
        homes = (
            i
            for i in fitting[np.argsort(-shared[fitting], kind="stable")]
            if groups[i][0][0] is not verdict
        )
        if (home := next(homes, None)) is None:
            leads[:, len(groups)] = start, end, traffic
            groups.append([])
        groups[-1 if home is None else home].append((verdict, event))
    return sorted((Incident(tuple(group)) for group in groups), key=lambda i: i.p_value)


def _effect(event: Event) -> float:
    return abs(event.observed - event.expected) / (abs(event.observed) + abs(event.expected) or 1)
