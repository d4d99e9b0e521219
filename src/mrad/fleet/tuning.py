"""The cut on the score that best agrees with the incidents that a user knows of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Unpack

from mrad.fleet.pipeline import detect_all
from mrad.incidents.finished import group_incidents
from mrad.inputs.known import Known, KnownTable, Placed
from mrad.inputs.options import Options, ReadOptions
from mrad.inputs.paths import Name
from mrad.results.detection import Verdict
from mrad.results.event import Event
from mrad.results.findings import Findings
from mrad.results.incident import extent
from mrad.results.severity import MOST_SCORE

CUTS = range(int(MOST_SCORE) + 1)


@dataclass(frozen=True)
class Outcome:
    """At a `cut`, the known incidents `found` and `missed`, and the `others` that are reported."""

    cut: int
    found: int
    missed: int
    others: int

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall. A known incident counts once."""
        return 2 * self.found / (2 * self.found + self.missed + self.others)


@dataclass(frozen=True)
class Tuning:
    """`findings` are those at a cut of 0, and there is an outcome for each whole cut.

    `scores` has the greatest score of an event in each known incident, or None if it has none.
    """

    findings: Findings
    scores: dict[Known, float | None]
    outcomes: list[Outcome]

    @property
    def best(self) -> Outcome | None:
        """The middle of the longest run of cuts with the greatest F1; None if nothing is found."""
        most = max(outcome.f1 for outcome in self.outcomes)
        runs = groupby(self.outcomes, key=lambda outcome: outcome.f1)
        longest = max((list(run) for f1, run in runs if f1 == most), key=len)
        return longest[len(longest) // 2] if most else None


def tune(
    data: Any, known: Name, settings: dict[str, Any], **reading: Unpack[ReadOptions]
) -> Tuning:
    """Detect once with no cut, and judge every cut. `settings` are arguments of `detect_all`."""
    table = KnownTable.read(known)
    findings = detect_all(data, min_score=0, **settings, **reading)
    return compare(findings, table.placed(findings.series, Options.of(reading)))


def compare(findings: Findings, placed: Sequence[Placed]) -> Tuning:
    scores: dict[Known, float | None] = dict.fromkeys(one.known for one in placed)
    explained = set[int]()
    for verdict in findings.series:
        for event in verdict.events:
            for one in placed:
                if _meets(one, verdict, event):
                    scores[one.known] = max(scores[one.known] or 0, event.score)
                    explained.add(id(event))
    # The incidents change only where a cut drops another event.
    changes = {0} | {int(event.score) + 1 for v in findings.series for event in v.events}
    outcomes, others = [], 0
    for cut in CUTS:
        if cut in changes:
            others = _others(findings.series, cut, explained)
        found = sum(score is not None and score >= cut for score in scores.values())
        outcomes.append(Outcome(cut, found, len(scores) - found, others))
    return Tuning(findings, scores, outcomes)


def _meets(one: Placed, verdict: Verdict, event: Event) -> bool:
    start, end = extent(verdict, event)
    return start < one.end and one.start < end and one.known.concerns(verdict)


def _others(verdicts: Sequence[Verdict], cut: int, explained: set[int]) -> int:
    """How many incidents have no event in a known one. Events are grouped anew at each cut."""
    kept = [replace(v, events=[e for e in v.events if e.score >= cut]) for v in verdicts]
    return sum(
        all(id(event) not in explained for _, event in incident.events)
        for incident in group_incidents(kept)
    )
