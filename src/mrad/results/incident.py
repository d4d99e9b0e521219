"""Events that begin together in several series are one incident."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Diagnosis, Event, Time
from mrad.results.severity import SEVERITIES

# Up to this many series with the same labels are measures of one traffic, each in its own unit.
# More than that are the columns of a table of links, and are taken to share a unit.
MEASURES = 8
# Onsets are together within this many bins, or this share of the shorter event. Measures of one
# traffic see the same cause, so for them the share is of the longer.
TOGETHER_BINS, TOGETHER_SHARE = 2, 0.1
# Among events this certain, the one that changed most leads.
CERTAIN = 1e-9
# A fall and a rise are a reroute if neither moved this many times the other's traffic.
BALANCED = 2.0
# Counts of one traffic that differ in kind, so that none can flow into another.
_KINDS = frozenset(("packets", "bytes", "flows", "syn"))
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
        return max((event.severity for _, event in self.events), key=SEVERITIES.index)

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
        alike = [(v, e) for v, e in self.events if v.name == name or not {v.name, name} & _KINDS]
        changes = np.array([event.observed - event.expected for _, event in alike])
        gained, lost = changes[changes > 0].sum(), -changes[changes < 0].sum()
        source, target = alike[int(changes.argmin())][0], alike[int(changes.argmax())][0]
        moved = 0 < gained < BALANCED * lost < BALANCED**2 * gained and source is not target
        return (source, target) if moved else None


def extent(verdict: Verdict, event: Event) -> tuple[float, float]:
    """In seconds, or bins without a clock; half a bin wider each way, so that neighbours meet."""
    origin, step = verdict.clock.start_ns / 1e9 if verdict.clock else 0, verdict.bin_seconds or 1
    return origin + (event.start_bin - 0.5) * step, origin + (event.end_bin + 0.5) * step


def group_incidents(verdicts: Sequence[Verdict]) -> list[Incident]:
    """The incidents, worst first: by severity, and then by volume."""
    traced = defaultdict[int, list[Sighting]](list)
    for verdict in sorted(verdicts, key=lambda verdict: verdict.method != SEARCH):
        for event in verdict.events:
            if event.cause is not None:
                traced[event.cause].append((verdict, event))
    verdicts = [verdict for verdict in verdicts if verdict.method != SEARCH]
    traffics = Counter(tuple(verdict.labels.items()) for verdict in verdicts)
    one_unit = max(traffics.values(), default=0) > MEASURES
    sightings = [
        (verdict, event) for verdict in verdicts for event in verdict.events if event.cause is None
    ]
    if one_unit or len(traffics) > 1 == len({verdict.name for verdict in verdicts}):
        sightings.sort(key=lambda sighting: -abs(sighting[1].impact))
    else:
        sightings.sort(key=lambda s: (max(s[1].p_value, CERTAIN), -round(_effect(s[1]), 2)))
    numbers = {labels: n for n, labels in enumerate(traffics) if traffics[labels] <= MEASURES}
    incidents = [Incident(tuple(group), one_unit) for group in _gathered(sightings, numbers)]
    incidents += [Incident(tuple(group)) for group in traced.values()]

    # Volumes in different units are compared as multiples of all the traffic in that unit.
    totals = defaultdict[str, float](float)
    for verdict in verdicts:
        totals["" if one_unit else verdict.name] += abs(verdict.total)

    def rank(incident: Incident) -> tuple[int, float]:
        total = totals["" if one_unit else incident.series.name] or totals["flows"] or 1
        return -SEVERITIES.index(incident.severity), -abs(incident.impact) / total

    return sorted(incidents, key=rank)


def _gathered(
    sightings: list[Sighting], traffics: dict[tuple[tuple[str, str], ...], int]
) -> list[list[Sighting]]:
    """Each sighting joins the earlier one that it began with and resembles most, or leads anew."""
    groups: list[list[Sighting]] = []
    leads = np.zeros((3, len(sightings)))
    for verdict, event in sightings:
        start, end = extent(verdict, event)
        traffic = traffics.get(tuple(verdict.labels.items()), np.nan)
        starts, ends, owners = leads[:, : len(groups)]
        shorter, longer = (f(ends - starts, end - start) for f in (np.minimum, np.maximum))
        related = owners == traffic
        slack = np.maximum(
            TOGETHER_SHARE * np.where(related, longer, shorter),
            TOGETHER_BINS * (verdict.bin_seconds or 1),
        )
        shared = (np.minimum(ends, end) - np.maximum(starts, start)) / longer
        fitting = np.flatnonzero(
            (np.abs(starts - start) <= slack) & (shared > np.where(related, 0, TOGETHER_SHARE))
        )
        # The detector has already told the lead apart from the other events of its series.
        best_first = fitting[np.argsort(-shared[fitting], kind="stable")]
        home = next((i for i in best_first if groups[i][0][0] is not verdict), None)
        if home is None:
            leads[:, len(groups)] = start, end, traffic
            groups.append([])
        groups[-1 if home is None else home].append((verdict, event))
    return groups


def _effect(event: Event) -> float:
    return abs(event.observed - event.expected) / (abs(event.observed) + abs(event.expected) or 1)
