"""The incidents that anybody would see on a graph. No test and no score can dismiss them.

A flood is far higher, and an outage far longer, than the series has otherwise been. Both are read
from the values as they came, so no fault of a model can hide one.
"""

import math
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import (
    Flags,
    Floats,
    best_run,
    block_means,
    median,
    moving_mean,
    prefix_sums,
    runs,
    spanned,
)
from mrad.background.cycles.days import PARTS
from mrad.background.fluctuation import find_peaks

# A plain incident is this many times the record. The promise is three, and noise needs a margin.
FAR = 2.5
# A record counts once this many others come near it, so a few incidents cannot hide each other.
WITNESSES = 4
# In an outage the traffic is under this share of its usual level.
TRICKLE = 0.1
# Pauses are measured at each of these shares. A link that is nearly idle every night has stopped
# only by the strict ones, and a trickle that keeps its daily cycle only by the loose ones.
STOPPED = (0.0, TRICKLE**2, TRICKLE, FAR * TRICKLE)
# Traffic that is high for more of a series than this is one of its usual levels.
LONGEST_FLOOD = 0.3
# Sparse traffic comes in clumps, and has long pauses by chance. So an outage must last longer by
# this many bins, times the idle share of the bins over the square of the busy share.
SPARSE_BINS = 24
# A plain incident fills most of a window of this share of the series, and of these many bins.
SHORTEST_SHARE = 1 / 400
SHORTEST_BINS = 5


class Plain(NamedTuple):
    """The bins that lie in plain rises, and those in plain falls."""

    rises: Flags
    falls: Flags


def record(heights: Floats, least: float) -> float:
    """The greatest of `heights` that is one of a crowd, and at least `least`.

    The search goes upwards and stops at the first gap, so it ignores the incidents beyond that.
    """
    crowd = np.sort(np.append(np.maximum(heights, least), least))
    crowd = crowd[-math.ceil(WITNESSES * math.sqrt(len(crowd))) :]
    near = np.searchsorted(crowd, FAR * crowd, "right") - np.arange(len(crowd))
    return float(crowd[np.argmax(near <= WITNESSES)])


def highest(values: Floats) -> float:
    """The record height of known `values`."""
    middle = median(values)
    return record(values[find_peaks(values - middle)], middle)


def capped(values: Floats, expected: Floats) -> Floats:
    """Known `values`, cut down so that no flood counts."""
    busy = values[values > 0]
    return (
        np.minimum(values, max(median(busy), highest(values), expected.max()))
        if len(busy)
        else values
    )


def shortest_outage(lengths: Floats, values: Floats, level: float) -> float:
    """The shortest plain pause at `level`, in a series whose pauses have these `lengths`.

    A bin is busy if it is far above the level. Their share leaves out any long silence.
    """
    parts = block_means((values > FAR * level).astype(float), len(values) // PARTS + 1)
    busy = parts.sum() / np.count_nonzero(parts) if parts.any() else 1 / len(values)
    return FAR * record(lengths, (SHORTEST_BINS + SPARSE_BINS * (1 - busy) / busy**2) / FAR)


def find_plain(values: Floats, expected: Floats) -> Plain:
    """In known `values`. What the cycles `expected`, such as a nightly backup, is not plain."""
    width = max(int(SHORTEST_SHARE * len(values)), SHORTEST_BINS) | 1
    if values.min() < 0:
        middle = median(values)
        values, expected = values - middle, expected - middle
        return Plain(floods(values, expected.max(), width), floods(-values, -expected.min(), width))
    rises, falls = np.zeros(len(values), bool), _outages(values, expected, width)
    if not falls.all():
        rises[~falls] = floods(values[~falls], expected.max(), width)
    return Plain(rises, falls)


def floods(values: Floats, expected: float, width: int) -> Flags:
    """A flood extends over all that lies above the record, so a slow one has its whole ramp."""
    top = highest(values)
    if values.max() <= FAR * top:
        return np.zeros(len(values), bool)
    top = max(top, expected)
    above = values > top
    cores = prefix_sums(moving_mean((values > FAR * top).astype(float), width) > 0.5)
    spans = zip(*runs(moving_mean(above.astype(float), width) > 0.5), strict=True)
    most = LONGEST_FLOOD * len(values) if top else len(values)
    return _trimmed(
        [(a, b) for a, b in spans if cores[b] > cores[a] and b - a <= most], above, width
    )


def _outages(values: Floats, expected: Floats, width: int) -> Flags:
    clipped = capped(values, expected)
    found, usual = np.zeros(len(values), bool), float(clipped.mean())
    if not 0 <= values.min() <= TRICKLE * usual or not usual:
        return found
    means, awake = moving_mean(clipped, width), expected > TRICKLE * usual
    for share in STOPPED:
        level = share * usual
        starts, ends = runs(means <= level)
        lengths = ends - starts + width - 1.0
        # Pauses shorter than the window are witnesses too.
        brief = np.diff(runs(values <= level), axis=0)[0]
        long = lengths >= shortest_outage(np.append(lengths, brief[brief < width]), values, level)
        spans = []
        for start, end in zip(starts[long], ends[long], strict=True):
            # What a looser level adds must itself be lost, unlike a quiet night beside an outage.
            new = start + np.flatnonzero(~found[start:end])
            most = np.minimum(TRICKLE * usual, expected[new].clip(0).sum() / FAR / max(len(new), 1))
            if len(new) and clipped[new].mean() <= most and (not share or awake[start:end].any()):
                spans.append((start, end))
        found |= _trimmed(spans, values <= level, width)
    if width > SHORTEST_BINS:
        return found
    # In a short series, a share of it is too few bins for a pause. A fall is then plain if it is
    # far below the record low, as a flood of the inverse.
    inverse, quiet = (
        usual / np.maximum(own, TRICKLE**2 * usual) for own in (values, expected.min())
    )
    deep = floods(inverse, max(float(quiet), 1 / FAR / TRICKLE), width)
    return found | (deep & awake)


def _trimmed(spans: list[tuple[int, int]], beyond: Flags, width: int) -> Flags:
    """The spans were found in windows of `width` bins. Their edges are where `beyond` changes."""
    edges = np.zeros((2, len(spans)), np.int64)
    for index, (start, end) in enumerate(spans):
        first = max(start - width, 0)
        votes = np.where(beyond[first : end + width], 1.0, -1.0)
        votes[start - first : end - first] = np.maximum(votes[start - first : end - first], 0)
        edges[:, index] = np.add(first, best_run(votes))
    return spanned(edges[0], edges[1], len(beyond))
