"""The incidents that anybody would see on a graph. No test and no score can dismiss them.

A flood is far higher, and an outage far longer, than the series has otherwise been. Both are read
from the values as they came. Only the daily and weekly cycles can excuse one.
"""

import math
from collections.abc import Iterator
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
from mrad.scoring.features import VAST

# A plain incident is this many times the record. The promise is three, and noise needs a margin.
FAR = 2.5
# A record counts once this many others come near it, so a few incidents cannot hide each other.
WITNESSES = 4
# In an outage the traffic is under this share of its usual level.
TRICKLE = 0.1
# It is also under this share of what is due at that hour. An hour with less due is idle.
LOW = FAR * TRICKLE
# Pauses are measured at each of these shares. A link that is nearly idle every night has stopped
# only by the strict ones, and a trickle that keeps its daily cycle only by the loose ones.
STOPPED = (0.0, TRICKLE**2, TRICKLE, LOW)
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


def is_signed(values: Floats) -> bool:
    """Whether negative values are more than glitches. Such a series has no outages."""
    return bool(np.mean(values < 0) > TRICKLE**2)


def record(heights: Floats, least: float) -> float:
    """The greatest of `heights` that is one of a crowd, and at least `least`.

    The search goes upwards and stops at the first gap, so it ignores the incidents beyond that.
    """
    crowd = np.sort(np.append(np.maximum(heights, least), least))
    crowd = crowd[-max(WITNESSES**2, math.isqrt(len(crowd))) :]
    near = np.searchsorted(crowd, FAR * crowd, "right") - np.arange(len(crowd))
    return float(crowd[np.argmax(near <= WITNESSES)])


def highest(values: Floats) -> float:
    """The record height of known `values`."""
    middle = median(values)
    return record(values[find_peaks(values - middle)], middle)


def capped(values: Floats, expected: Floats) -> Floats:
    """Known `values`, cut down so that no flood or glitch counts."""
    busy = values[values > 0]
    most = max(median(busy), highest(values), expected.max()) if len(busy) else 0
    return values.clip(0, most)


def shortest_outage(lengths: Floats, busy: float) -> float:
    """The shortest plain pause among those of these `lengths`, if this share of bins is `busy`."""
    busy = max(busy, 1 / VAST)
    return FAR * record(lengths, (SHORTEST_BINS + SPARSE_BINS * (1 - busy) / busy**2) / FAR)


def find_plain(values: Floats, regular: Floats, expected: Floats) -> Plain:
    """In known `values`. The cycles give them `regular` levels, or each day's own `expected` ones.

    What the cycles explain, such as a nightly backup or a quiet weekend, is not plain.
    """
    width = max(int(SHORTEST_SHARE * len(values)), SHORTEST_BINS) | 1
    if is_signed(values):
        middle = median(values)
        values, regular = values - middle, regular - middle
        return Plain(floods(values, regular.max(), width), floods(-values, -regular.min(), width))
    rises, falls = np.zeros(len(values), bool), _outages(values, regular, expected, width)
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


def _outages(values: Floats, regular: Floats, expected: Floats, width: int) -> Flags:
    """The pauses in which most of the traffic that was due is lost."""
    clipped = capped(values, expected)
    found, usual = np.zeros(len(values), bool), float(clipped.mean())
    if not usual or values.min() > TRICKLE * usual:
        return found
    for paused in _pauses(values, clipped, regular, width):
        for start, end in zip(*runs(paused), strict=True):
            # What a looser level adds must itself be lost, unlike a quiet night beside an outage.
            new = start + np.flatnonzero(~found[start:end])
            if not len(new):
                continue
            left, due = clipped[new].mean(), regular[new].mean()
            most = min(TRICKLE * usual, LOW * due, expected[new].mean() / FAR)
            found[new] = not left or (left <= most and due > LOW * usual)
    return found


def _pauses(values: Floats, clipped: Floats, regular: Floats, width: int) -> Iterator[Flags]:
    """The pauses that are far beyond the record, by each measure from the strictest on."""
    means, usual = moving_mean(clipped, width), float(clipped.mean())
    for share in STOPPED:
        level = share * usual
        starts, ends = runs(means <= level)
        # A silence fills all its windows. A mere lull may fill little of them.
        lengths = ends - starts + (0.0 if share else width - 1.0)
        # Pauses shorter than the window are witnesses too.
        brief = np.diff(runs(values <= level), axis=0)[0]
        # The busy share leaves out any long silence, which may be the outage itself.
        parts = block_means((values > FAR * level).astype(float), len(values) // PARTS + 1)
        busy = parts.sum() / max(np.count_nonzero(parts), 1)
        long = lengths >= shortest_outage(np.append(lengths, brief[brief < width]), busy)
        yield _trimmed(list(zip(starts[long], ends[long], strict=True)), values <= level, width)
    if width == SHORTEST_BINS:
        # In a short series a long pause is few bins, so a record depth counts too.
        due = np.maximum(regular, TRICKLE**2 * usual)
        depths = due / np.maximum(values, TRICKLE**2 * due)
        yield floods(depths, 1 / LOW, width)


def _trimmed(spans: list[tuple[int, int]], beyond: Flags, width: int) -> Flags:
    """The spans were found in windows of `width` bins. Their edges are where `beyond` changes."""
    edges = np.zeros((2, len(spans)), np.int64)
    for index, (start, end) in enumerate(spans):
        first = max(start - width, 0)
        votes = np.where(beyond[first : end + width], 1.0, -1.0)
        votes[start - first : end - first] = np.maximum(votes[start - first : end - first], 0)
        edges[:, index] = np.add(first, best_run(votes))
    return spanned(edges[0], edges[1], len(beyond))
