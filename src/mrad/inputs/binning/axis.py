"""The bins of a set of captures or flow logs, and which of them the files cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrad._base.arrays import Flags, runs
from mrad._base.errors import InputError, ParameterError
from mrad.inputs.binning.widths import choose_width
from mrad.inputs.logs import MOST_TRIMMED, Survey
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES
from mrad.inputs.splits import Split, parse_splits
from mrad.inputs.tables.times import bounds
from mrad.series.clock import Clock
from mrad.series.grid import check_bins

# The time between two files is a hole if it exceeds this many mean gaps between records.
HOLE = 20
# In a log of this many records, flows may reach beyond its time by this share of it.
MANY, OVERHANG = 100, 0.25

Ranges = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Axis:
    """Records count from `start` up to `end`. `partial` and `holes` are ranges of bins.

    So are `shared`, where files overlap, and `lost`, where a log says that it skipped records.
    """

    clock: Clock
    bins: int
    start: int
    end: int
    measures: tuple[str, ...]
    splits: tuple[Split, ...]
    partial: Ranges
    holes: Ranges
    shared: Ranges
    lost: Ranges = ()

    def span(self, survey: Survey) -> tuple[int, int]:
        """The bins that a file touches."""
        first, last = (
            (t - self.clock.start_ns) // self.clock.step_ns for t in (survey.first, survey.last)
        )
        return min(max(first, 0), self.bins), max(min(last + 1, self.bins), 0)


def make_axis(surveys: Sequence[Survey], options: Options) -> Axis:
    lead = surveys[0]
    splits = parse_splits(options.by)
    start, end = bounds(options, lead.zone, lead.relative)
    first, last = _extent(surveys)
    covered, whole = _covered(surveys), last - first + 1
    first, last = max(first, start), min(last, end - 1)
    if first > last:
        times = Clock(0, 1, lead.zone, lead.relative)
        extent = (
            f"{times.time(min(s.first for s in surveys))} to "
            f"{times.time(max(s.last for s in surveys))}"
        )
        raise InputError(f"nothing lies between --from and --to; the input runs from {extent}")
    span = max(min(covered[-1][1], last) - max(covered[0][0], first), (last - first) // 16)
    count = max(sum(s.count for s in surveys) * (last - first + 1) // whole, 1)
    step = options.step or choose_width(
        span, count, max(s.resolution for s in surveys), bool(splits)
    )
    check_bins(last - first, step)
    origin = first - int(Clock(first, step, lead.zone).local_instants(1)[0]) % step
    bins = (last - origin) // step + 1

    def bins_in(spans: Sequence[tuple[int, int]], wholly: bool) -> Flags:
        flags = np.zeros(bins, bool)
        for a, b in spans:
            a, b = max(a, start) - origin, min(b, end) - origin
            flags[
                max(-(-a // step) if wholly else a // step, 0) : max(
                    b // step if wholly else -(-b // step), 0
                )
            ] = True
        return flags

    lost = [(a, b) for s in surveys for a, b in s.lost.tolist()]
    between = [(a[1], b[0]) for a, b in pairwise(covered)]
    partial = ~bins_in(covered, True)
    holes = bins_in(between, True)
    touches = np.zeros(bins + 1 if len(surveys) > 1 else 0, np.int32)
    for s in surveys if len(surveys) > 1 else ():
        np.add.at(
            touches,
            np.clip([(s.first - origin) // step, (s.last - origin) // step + 1], 0, bins),
            (1, -1),
        )
    ranges = (
        tuple(zip(*(edges.tolist() for edges in runs(f)), strict=True))
        for f in (partial, holes, touches.cumsum() > 1, bins_in(lost, False))
    )
    clock = Clock(origin, step, lead.zone, lead.relative)
    return Axis(clock, bins, start, end, _measures(surveys, options), splits, *ranges)


def _extent(surveys: Sequence[Survey]) -> tuple[int, int]:
    """From the first record to the last, less what a few long flows add far outside the log's
    time.
    """
    first, last = min(s.first for s in surveys), max(s.last for s in surveys)
    opened, closing = min(s.opened for s in surveys), max(s.latest_start for s in surveys)
    if sum(s.count for s in surveys) < MANY:
        return first, last
    reach = max(OVERHANG * (closing - opened), 2 * (usual := max(s.settling for s in surveys)))
    return (
        first if opened - first <= reach else opened - usual,
        last if last - closing <= reach else closing + usual,
    )


def _covered(surveys: Sequence[Survey]) -> list[tuple[int, int]]:
    """The spans of time in which the files hold all the traffic."""
    spans: list[tuple[int, int]] = []
    for s in sorted(surveys, key=lambda s: s.opened):
        allowance = max(HOLE * (s.closed - s.opened) // max(s.count, 1), s.resolution)
        if spans and s.opened - spans[-1][1] <= allowance:
            spans[-1] = spans[-1][0], max(spans[-1][1], s.closed + 1)
        else:
            spans.append((s.opened, s.closed + 1))
    (opened, _), (_, closed) = spans[0], spans[-1]
    trim = min(int(np.median([s.settling for s in surveys])), int(MOST_TRIMMED * (closed - opened)))
    spans[0] = max(opened, _extent(surveys)[0] + trim), spans[0][1]
    spans[-1] = spans[-1][0], min(closed, max(s.latest_start for s in surveys) + 1 - trim)
    return spans


def _measures(surveys: Sequence[Survey], options: Options) -> tuple[str, ...]:
    known = [name for name in MEASURES if all(name in s.measures for s in surveys)]
    for name in options.columns:
        if name.lower() not in known:
            raise ParameterError(f"this input has no series {name!r}; it has {', '.join(known)}")
    return tuple(dict.fromkeys(name.lower() for name in options.columns)) or tuple(known)
