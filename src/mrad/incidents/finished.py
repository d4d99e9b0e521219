"""The incidents of a finished input."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mrad.incidents.correlator import resemblance
from mrad.results.detection import Verdict
from mrad.results.event import Event
from mrad.results.incident import SEARCH, Incident, Sighting, extent
from mrad.results.severity import SEVERITIES

# Up to this many series with the same labels are measures of one traffic, each in its own unit.
# More than that are the columns of a table of links, and are taken to share a unit.
MEASURES = 8
# Among events this certain, the one that changed most leads.
CERTAIN = 1e-9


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
        known = leads[:, : len(groups)]
        shared = resemblance(known[:2], start, end, known[2] == traffic, verdict.bin_seconds or 1)
        fitting = np.flatnonzero(shared)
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
