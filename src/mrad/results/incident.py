"""Events that begin together in several series are one incident."""

from dataclasses import dataclass

import numpy as np

from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Diagnosis, Event, Time
from mrad.results.severity import worst

# A fall and a rise are a reroute if neither moved this many times the other's traffic.
BALANCED = 2.0
# Counts of one traffic that differ in kind, so that none can flow into another.
TRAFFIC_MEASURES = frozenset(("packets", "bytes", "flows", "syn"))
# The method of a series that the search over addresses found.
SEARCH = "search"

Sighting = tuple[Verdict, Event]


@dataclass(frozen=True)
class Incident:
    """Events that began together in one or more series, and are reported as one.

    Attributes
    ----------
    events : tuple of (Verdict, Event)
        Each event with the verdict on its series. The leading event comes first.
    one_unit : bool
        Whether the series are taken to share a unit whatever their names, as the columns of a table
        of links do.

    Examples
    --------
    Traffic that moves from one link to another is a single incident.

    >>> east = 200 + 10 * mrad.fgn(5_000, hurst=0.8, seed=0)
    >>> west = 200 + 10 * mrad.fgn(5_000, hurst=0.8, seed=1)
    >>> east[2_000:2_200] -= 100
    >>> west[2_000:2_200] += 100
    >>> incident = mrad.detect_all({"east": east, "west": west}).incidents[0]
    >>> [verdict.title for verdict in incident.reroute]
    ['east', 'west']
    """

    events: tuple[Sighting, ...]
    one_unit: bool = False

    @property
    def series(self) -> Verdict:
        """The verdict on the series that has the leading event."""
        return self.events[0][0]

    @property
    def lead(self) -> Event:
        """The leading event, which stands for the incident."""
        return self.events[0][1]

    @property
    def start(self) -> Time:
        """The time at which the leading event begins, or None without a clock."""
        return self.lead.start

    @property
    def end(self) -> Time:
        """The time at which the leading event ends, or None without a clock."""
        return self.lead.end

    @property
    def p_value(self) -> float:
        """The smallest p-value among the events."""
        return min(event.p_value for _, event in self.events)

    @property
    def score(self) -> float:
        """The greatest score among the events, from 0 to 100."""
        return max(event.score for _, event in self.events)

    @property
    def attribution(self) -> Attribution | None:
        """Who caused the leading event, or None if that is not known."""
        return self.lead.attribution

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The diagnosis of the first event that has one, or None."""
        return next((event.diagnosis for _, event in self.events if event.diagnosis), None)

    @property
    def scope(self) -> str | None:
        """The `scope` of the leading event, such as "inbound", or None."""
        return self.lead.scope

    @property
    def severity(self) -> str:
        """The severity of the worst event."""
        return worst(*(event.severity for _, event in self.events))

    @property
    def impact(self) -> float:
        """The volume gained or lost, added up over the events in the lead's unit and direction."""
        return sum(
            event.impact
            for verdict, event in self.events
            if event.direction == self.lead.direction
            and (event.cause is None or verdict is self.series)
            and (self.one_unit or verdict.name == self.series.name)
        )

    @property
    def reroute(self) -> tuple[Verdict, Verdict] | None:
        """The series that lost most and the one that gained most, if the traffic only moved."""
        if self.lead.cause is not None:
            return None
        name = self.series.name
        alike = [
            (v, e)
            for v, e in self.events
            if v.name == name or not {v.name, name} & TRAFFIC_MEASURES
        ]
        changes = np.array([event.observed - event.expected for _, event in alike])
        gained, lost = changes[changes > 0].sum(), -changes[changes < 0].sum()
        source, target = alike[int(changes.argmin())][0], alike[int(changes.argmax())][0]
        moved = 0 < gained < BALANCED * lost < BALANCED**2 * gained and source is not target
        return (source, target) if moved else None


def extent(verdict: Verdict, event: Event) -> tuple[float, float]:
    """In seconds, or bins without a clock; half a bin wider each way, so that neighbours meet."""
    origin, step = verdict.clock.start_ns / 1e9 if verdict.clock else 0, verdict.bin_seconds or 1
    return origin + (event.start_bin - 0.5) * step, origin + (event.end_bin + 0.5) * step
