"""A restless spell is one incident, such as a pulsing attack or a flapping link."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, median, runs
from mrad.detection.events.merge import NESTING
from mrad.detection.fit import Evidence
from mrad.results.event import Event, Extent, make_event
from mrad.results.severity import CUT, MOST_SCORE, SPIKE_BINS, worst
from mrad.results.terms import Direction, Kind, Severity
from mrad.scoring.plain import FAR, SHORTEST_BINS, floods

# This many events are a pattern, and no longer several.
MANY = 6
# A train has no gap longer than this share of the series, and spans at most the second share.
LONGEST_GAP = 0.02
LONGEST_SPAN = 0.1
# The chance that events scattered evenly over the series would bunch as tightly.
CHANCE = 1e-3


def with_spells(
    evidence: Evidence, expected: Floats, events: list[Event], alpha: float
) -> list[Event]:
    """`events` in time order, with each spell as one. It is as severe as the worst in it.

    No spell takes in a plain incident.
    """
    series, step = evidence.series, evidence.background.transform.step
    events = sorted(events, key=lambda event: event.start_bin)
    spells = [(*span, False) for span in _swings(evidence.residual, step)]
    for stoppages in (False, True):
        alike = [event for event in events if _is_stoppage(event) == stoppages]
        spells += [(*span, stoppages) for span in _trains(alike, len(series))]
    for start, end, kind, stoppages in spells:
        inside = [e for e in events if start - NESTING < e.end_bin and e.start_bin < end + NESTING]
        swing = np.nanstd(series.values[start:end])
        # A change of level brings its own spread.
        hosts = [e for e in inside if 2 * e.bins > end - start]
        if any(e.score == MOST_SCORE for e in inside) or any(
            abs(e.observed - e.expected) > swing for e in hosts
        ):
            continue
        inside = [e for e in inside if e.bins < 2 * (end - start)]
        inside = [e for e in inside if kind == Kind.SPREAD or _is_stoppage(e) == stoppages]
        start, end = (
            min([start, *(e.start_bin for e in inside)]),
            max([end, *(e.end_bin for e in inside)]),
        )
        excess = sum(event.impact for event in inside)
        level = np.nanmean(series.values[start:end]) - excess / (end - start)
        one_way = kind == Kind.PULSES and 2 * abs(excess) > sum(abs(e.impact) for e in inside)
        spell = make_event(
            series,
            level if one_way else expected[start:end].mean(),
            Extent(start, end, (start, start)),
            up=True,
            kind=Kind.PULSES if one_way else Kind.SPREAD,
            p_value=min([alpha, *(event.p_value for event in inside)]),
        )
        if spell.impact:
            score = max([MOST_SCORE * (kind == Kind.SPREAD), *(event.score for event in inside)])
            severity = worst(Severity.MAJOR, *(e.severity for e in inside))
            direction = Direction.of(spell.impact)
            events = [event for event in events if event not in inside]
            events.append(replace(spell, score=score, severity=severity, direction=direction))
    return sorted(events, key=lambda event: (event.start_bin, -event.end_bin))


def _swings(values: Floats, step: float) -> Iterator[tuple[int, int, str]]:
    """Where the second largest step in each block of bins is plainly high. A shift makes one."""
    steps = np.abs(np.diff(values[: (len(values) - 1) // NESTING * NESTING + 1]))
    sizes = np.sort(np.nan_to_num(steps, copy=False).reshape(-1, NESTING))[:, -2]
    if len(sizes) > SHORTEST_BINS and median(sizes) > step:
        for first, stop in zip(
            *runs(floods(sizes, FAR * median(sizes), SHORTEST_BINS)), strict=True
        ):
            yield first * NESTING, stop * NESTING, Kind.SPREAD


def _is_stoppage(event: Event) -> bool:
    """An outage of more than a few bins joins only a train of its like."""
    return event.kind == Kind.OUTAGE and event.bins > NESTING


def _trains(events: list[Event], bins: int) -> Iterator[tuple[int, int, str]]:
    """The tight bunches of short events."""
    longest = max(LONGEST_GAP * bins / MANY, SPIKE_BINS)
    short = [event for event in events if event.score >= CUT and event.bins <= longest]
    gaps = np.flatnonzero(np.diff([e.start_bin for e in short]) > LONGEST_GAP * bins) + 1
    for first, stop in zip([0, *gaps], [*gaps, len(short)], strict=True):
        if stop - first >= MANY:
            start, end = short[first].start_bin, short[stop - 1].end_bin
            share = (end - start) / bins
            chance = len(short) * special.bdtrc(stop - first - 2, len(short) - 1, share)
            if share <= LONGEST_SPAN and chance < CHANCE:
                yield start, end, Kind.PULSES
