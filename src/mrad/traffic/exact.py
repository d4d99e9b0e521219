"""Who caused the events of the totals, or of the groups of --by, counted from every record."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mrad._base.arrays import Flags
from mrad._base.units import NANOSECONDS
from mrad._base.warnings import warn
from mrad._base.workers import Workers, attempt
from mrad.inputs.binning.axis import Axis
from mrad.inputs.logs import Survey
from mrad.inputs.options import Options
from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Event, covered
from mrad.traffic.culprits import attribute
from mrad.traffic.excess import Excess, Question, Scales
from mrad.traffic.selector import Selector

# The baseline is the nearest normal bins: this many times the event's length, and at least this
# many.
BASELINE, LEAST_BASELINE = 2, 60
# Each event holds up to 7 MB while the files are read.
MOST_EVENTS = 200


def attributions(
    verdicts: list[Verdict],
    surveys: Sequence[Survey],
    axis: Axis,
    options: Options,
    workers: Workers,
) -> dict[tuple[int, int], tuple[Attribution, Selector]]:
    """By the place of the series, and of the event in it."""
    events: dict[object, list[Event]] = defaultdict(list)
    for verdict in verdicts:
        events[tuple(verdict.labels.items())] += verdict.events
    places = [(i, j) for i, verdict in enumerate(verdicts) for j in range(len(verdict.events))]
    places.sort(key=lambda place: verdicts[place[0]].events[place[1]].p_value)
    if len(places) > MOST_EVENTS:
        warn(f"only the {MOST_EVENTS} strongest of {len(places):,} events are attributed")
    questions = []
    for i, j in (places := places[:MOST_EVENTS]):
        abnormal = covered(events[tuple(verdicts[i].labels.items())], axis.bins)
        questions.append(_question(verdicts[i], verdicts[i].events[j], abnormal, axis))
    asked = [
        s for s in surveys if any(q.edges[0] <= s.last and s.first < q.edges[-1] for q in questions)
    ]
    answers = [Excess() for _ in questions]
    for first in range(0, len(asked), workers.shards):
        tasks = [
            workers.submit(attempt, s.log.source.name, _weighed, s, questions, axis, options)
            for s in asked[first : first + workers.shards]
        ]
        for outcome in workers.gather(tasks):
            for answer, part in zip(answers, outcome.reported(), strict=True):
                if part.frames:
                    answer.join(part)
    return {
        (i, j): attribute(answer, 1 if event.direction == "up" else -1, epochs(event, axis))
        for (i, j), answer in zip(places, answers, strict=True)
        for event in [verdicts[i].events[j]]
    }


def _question(verdict: Verdict, event: Event, abnormal: Flags, axis: Axis) -> Question:
    known = np.ones(axis.bins, bool)
    for start, end in (*axis.partial, *axis.holes):
        known[start:end] = False
    inside = covered([event], axis.bins) & known
    normal = np.flatnonzero(known & ~abnormal if (known & ~abnormal).any() else known & ~inside)
    distances = np.maximum(event.start_bin - normal, normal - event.end_bin + 1)
    around = np.zeros(axis.bins, bool)
    around[
        normal[np.argsort(distances, kind="stable")[: max(BASELINE * event.bins, LEAST_BASELINE)]]
    ] = True
    edges = np.flatnonzero(np.diff(inside + 2 * around, prepend=0, append=0))
    during, usual = (flags[edges[:-1]] / max(flags.sum(), 1) for flags in (inside, around))
    return Question(
        verdict.name,
        verdict.labels,
        axis.clock.start_ns + edges * axis.clock.step_ns,
        during,
        usual,
    )


def _weighed(
    survey: Survey, questions: list[Question], axis: Axis, options: Options
) -> list[Excess]:
    scales = Scales(questions, axis.splits, axis.clock.start_ns, axis.clock.step_ns)
    for batch in survey.log.again(options, keys=True):
        scales.add(batch)
    return scales.answers


def epochs(event: Event, axis: Axis) -> tuple[str, str] | None:
    """None for a fall: the traffic to look at is what was there before."""
    if event.direction == "down" or not axis.clock.timezone:
        return None
    earliest, latest = event.start_bin_interval
    bins = earliest - 1, event.end_bin + 1 + max(latest - earliest, 0)
    start, end = (max(axis.clock.start_ns + at * axis.clock.step_ns, 0) for at in bins)
    return epoch_text(start), epoch_text(end)


def epoch_text(instant: int) -> str:
    return f"{instant // NANOSECONDS}.{instant % NANOSECONDS:09}".rstrip("0").rstrip(".")
