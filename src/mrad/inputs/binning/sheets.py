"""Putting the samples of one or many tables on a common time axis."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mrad._base.errors import InputError, MradError, named
from mrad.inputs.binning.widths import choose_width, resolution
from mrad.inputs.limits import check_series
from mrad.inputs.options import Options
from mrad.inputs.samples import Frame, Samples, Sheet, joined, to_series
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.series.grid import check_bins, fit_grid

# Files that overlap by more than this share of the shorter are not parts of one series.
OVERLAP = 0.1


@dataclass(frozen=True)
class Outline:
    """What is needed of a sheet to choose the axis. `clock` is that of its longest series."""

    name: str
    names: frozenset[str]
    titles: frozenset[str]
    rows: int
    clock: Clock | None
    first: int
    last: int
    events: bool
    notes: list[str]
    format: str


def outline(sheet: Sheet, name: str) -> Outline:
    names, stamps = (
        frozenset(s.name for s in sheet.samples),
        [s.times for s in sheet.samples if s.times is not None],
    )
    blank = Outline(
        name,
        names,
        frozenset(s.title for s in sheet.samples),
        0,
        None,
        0,
        0,
        False,
        sheet.notes,
        sheet.format,
    )
    if not stamps:
        return blank
    longest, events = max(stamps, key=len), sheet.samples[0].events
    first, last = min(int(times[0]) for times in stamps), max(int(times[-1]) for times in stamps)
    if events:
        start, step = first, resolution(longest)
    else:
        repeats = longest[1:] == longest[:-1]
        grid = fit_grid(longest[np.append(True, ~repeats)] if repeats.any() else longest)
        start, step = grid.start_ns, grid.step_ns
    clock = Clock(start, step, sheet.zone, sheet.relative)
    rows = sum(map(len, stamps)) // len(names) if events else len(longest)
    return replace(blank, rows=rows, clock=clock, first=first, last=last, events=events)


def are_apart(outlines: Sequence[Outline], options: Options) -> bool:
    """Whether each file holds series of its own, and not further rows of the same ones."""
    if len(outlines) < 2:
        return False
    clocks = [o.clock for o in outlines if o.clock]
    if len(clocks) < len(outlines) or len({(c.relative, c.timezone is None) for c in clocks}) > 1:
        return True
    if options.by or all(o.events for o in outlines):
        return False
    steps = [o.clock.step_ns for o in outlines if o.clock and o.rows > 2]
    if steps and max(steps) > 1.1 * min(steps):
        return True
    return any(
        a.names & b.names and a.last - b.first >= OVERLAP * min(a.last - a.first, b.last - b.first)
        for a, b in pairwise(sorted(outlines, key=lambda o: o.first))
    )


def make_frame(outlines: Sequence[Outline], options: Options) -> Frame:
    clocks = [o.clock for o in sorted(outlines, key=lambda o: -o.rows) if o.clock]
    if not clocks:
        return Frame(None, 0)
    clock, first, last = clocks[0], min(o.first for o in outlines), max(o.last for o in outlines)
    if all(o.events for o in outlines):
        step = options.step or choose_width(
            last - first, sum(o.rows for o in outlines), clock.step_ns, bool(options.by)
        )
        start, rounding = first // step * step, 0
    else:
        step = clock.step_ns
        if all(o.rows == 1 for o in outlines):
            step = fit_grid(np.unique([o.first for o in outlines])).step_ns
        rounding = step // 2
        start = clock.start_ns + (first - clock.start_ns + rounding) // step * step
    check_bins(last - start, step)
    bins = (last - start + rounding) // step + 1
    check_series(max(len(o.titles) for o in outlines), bins)
    return Frame(replace(clock, start_ns=start, step_ns=step), bins)


def part(
    sheet: Sheet, index: int, parts: int, labels: dict[str, str], frame: Frame
) -> list[tuple[Samples, Frame]]:
    """The samples that belong to one of several workers, under their file's `labels`."""
    samples = (replace(s, labels={**labels, **s.labels}) if labels else s for s in sheet.samples)
    return [(s, frame) for s in samples if zlib.crc32(repr(_identity(s)).encode()) % parts == index]


def assembled(
    parts: Sequence[list[tuple[Samples, Frame]]], options: Options
) -> tuple[list[tuple[Any, Series]], list[str], list[MradError]]:
    """The series with a key to sort each by, the notes on them, and the errors of those that
    failed.
    """
    gathered = defaultdict(list)
    for pairs in parts:
        for samples, frame in pairs:
            gathered[_identity(samples)].append((samples, frame))
    ranked, notes, errors = [], Counter[str](), []
    for (labels, name), pairs in gathered.items():
        samples = joined([samples for samples, _ in pairs])
        try:
            series, own = to_series(samples, pairs[0][1], options)
        except InputError as error:
            errors.append(named(error, samples.title))
            continue
        natural = [(key, value.zfill(20) if value.isdigit() else value) for key, value in labels]
        ranked.append(((natural, samples.order, name), series))
        notes.update(own)
    return ranked, list(notes), list(errors)


def _identity(samples: Samples) -> tuple[tuple[tuple[str, str], ...], str]:
    return tuple(samples.labels.items()), samples.name
