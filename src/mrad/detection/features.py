"""The heights that the score sets each candidate against, seen from both sides."""

import numpy as np

from mrad._base.arrays import Floats, Ints, quantiles
from mrad._base.kernels import kernel
from mrad._base.units import DAY
from mrad.background.contrasts import RATIO, SURROUNDINGS
from mrad.background.cycles.days import NEARBY, PARTS
from mrad.detection.fit import Evidence
from mrad.detection.pyramid import Excursions
from mrad.scoring.features import OUTSIDE, Heights


def measure(evidence: Evidence, found: Excursions) -> Heights:
    pyramid = evidence.pyramid
    ordinary, body = np.array([(n.ordinary, n.body) for n in pyramid.norms])[found.scale].T
    typical, rough, nearby = np.zeros((3, len(body)))
    day = DAY / (evidence.series.bin_seconds or np.inf)
    for index in np.unique(found.scale):
        scale, own = pyramid.scales[index], found.scale == index
        firsts, lasts = found.start[own] // scale.cell, (found.end[own] - 1) // scale.cell
        nearby[own] = _nearby(scale.values, firsts, lasts)
        times = pyramid.at[:: scale.cell].astype(np.int64)
        typical[own], rough[own] = _same_hour(scale.values, times, found.peak[own], day).T

    unadjusted = pyramid.values + evidence.baseline.values[pyramid.at]
    unadjusted = found.sign * _over_flanks(unadjusted, found.start, found.end)
    return Heights(
        found.height,
        ordinary,
        body,
        np.full_like(body, pyramid.norms[0].ordinary),
        typical,
        rough,
        nearby,
        unadjusted,
        sign=found.sign.astype(float),
        bins=1.0 * found.end - found.start,
        level=evidence.baseline.values[pyramid.at[(found.start + found.end - 1) // 2]]
        + found.usual,
    )


def graph_of(evidence: Evidence) -> tuple[float, float]:
    """The series' usual level on the stabilised scale, and its range in the input's unit."""
    transform, values = evidence.background.transform, evidence.series.values[evidence.pyramid.at]
    low, middle, high = quantiles(values, [OUTSIDE, 0.5, 1 - OUTSIDE])
    span = max(high - low, transform.step * transform.unit)
    return float(transform.forward(np.asarray(middle))), span


@kernel
def _same_hour(values: Floats, times: Ints, peaks: Ints, day: float) -> Floats:
    """The tallest value near each peak's time of day, on the nearest other days.

    Gives the median of those, and the second tallest. They are NaN with under three other days.
    """
    heights, tallest = np.full((len(peaks), 2), np.nan), np.zeros(NEARBY)
    for i in range(len(peaks) if day > 1 else 0):
        sign, count = np.sign(values[peaks[i]]), 0
        for turn in range(2, 2 * NEARBY + 2):
            then = times[peaks[i]] + (turn // 2) * day * (-1) ** turn
            if times[0] <= then <= times[-1] and count < NEARBY:
                first = max(np.searchsorted(times, then - day / PARTS) - 1, 0)
                hour = values[first : np.searchsorted(times, then + day / PARTS) + 1]
                tallest[count] = hour.max() if sign > 0 else -hour.min()
                count += 1
        if count > 2:
            heights[i] = np.median(tallest[:count]), np.sort(tallest[:count])[-2]
    return heights


@kernel
def _nearby(values: Floats, firsts: Ints, lasts: Ints) -> Floats:
    """The largest of the surrounding values, leaving out those on each stretch's own slopes."""
    largest = np.zeros(len(firsts))
    for i in range(len(firsts)):
        for at in range(
            max(firsts[i] - SURROUNDINGS, 0), min(lasts[i] + SURROUNDINGS, len(values))
        ):
            if not firsts[i] - 2 <= at <= lasts[i] + 2:
                largest[i] = max(largest[i], abs(values[at]))
    return largest


@kernel
def _over_flanks(values: Floats, starts: Ints, ends: Ints) -> Floats:
    """Each stretch's median, less the mean of the medians of as many bins on either side."""
    heights = np.full(len(starts), np.nan)
    for i in range(len(starts)):
        start, end = starts[i], ends[i]
        reach = max(end - start, RATIO)
        stride = reach // SURROUNDINGS + 1
        before = values[max(start - reach, 0) : start : stride]
        after = values[end : end + reach : stride]
        if len(before) or len(after):
            left = np.median(before if len(before) else after)
            right = np.median(after if len(after) else before)
            heights[i] = np.median(values[start:end:stride]) - (left + right) / 2
    return heights
