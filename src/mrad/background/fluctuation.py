"""How far a series ordinarily strays from its surroundings, at one scale."""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, Ints, median, quantiles, thinned
from mrad._base.kernels import kernel
from mrad.background.tails import LIGHT, Spacings, Tail, fit_tail

# The ordinary height rests on the spread of all values too, which is worth this many peaks.
LEAST_PEAKS = 32
# The body of a scale's values is this share of them.
BODY = 0.9
# A few slow swings have few peaks, so this many median deviations (two sd) are always ordinary.
ALWAYS_ORDINARY = 3
# An excursion is no part of the noise from this many times the ordinary height of its scale.
NOTABLE = 1.5
# Of a scale's share of alpha, the test against like spikes has this part.
HABIT_SHARE = 0.1


@dataclass(frozen=True)
class Fluctuation:
    """The excursions of `cells` values. Pairs are for falls, then rises.

    Each run to one side of zero has one peak, so a long event counts once. Of n `peaks`, which are
    in rising order, the tallest sqrt(n) exceed the `ordinary` height. That leaves room for dozens
    of events in a month of minutes. The eye takes in both sides, so it is that of the taller.
    """

    cells: int
    peaks: tuple[Floats, ...]
    tails: tuple[Tail | None, ...]
    ordinary: float
    body: float
    typical: float

    @property
    def tail_index(self) -> float:
        """That of the heavier side."""
        return max((tail.index for tail in self.tails if tail), default=0)

    def by_tail(self, heights: Floats, side: int) -> Floats:
        """How many of as many clean values exceed each height, on average.

        Spikes that are many and all alike pass for a heavy tail, which would hide a giant. But
        under a Pareto tail the logarithms of the peaks have exponential spacings (Rényi, 1953).
        Those of like spikes are narrow, and predict how rare a taller one is.
        """
        tail, peaks = self.tails[side], self.peaks[side][::-1]
        if not tail:
            return np.full(len(heights), np.inf)
        rank = math.ceil(math.sqrt(len(peaks)) / ALWAYS_ORDINARY)
        logs = np.log(peaks[rank - 1 : 2 * rank], dtype=float)
        spacings = Spacings(rank, max(-np.diff(logs) @ np.arange(rank, 2 * rank), LIGHT * rank))
        by_habit = rank * spacings.chance(np.log(np.maximum(heights / float(peaks[rank - 1]), 1)))
        return np.minimum(tail.exceedances(heights) / (1 - HABIT_SHARE), by_habit / HABIT_SHARE)

    def by_body(self, heights: Floats, side: int) -> Floats:
        """The same for a Gaussian series with these ordinary peaks, whose squares are exponential.

        Their mean is estimated from the taller half, and the estimate's error is allowed for.
        """
        peaks = max(len(self.peaks[side]), LEAST_PEAKS)
        squares = Spacings(peaks / 2, peaks / math.log(peaks))
        return math.sqrt(peaks) * squares.chance((heights / self.ordinary) ** 2 - 1)


@kernel
def find_peaks(values: Floats) -> Ints:
    """Where each run of positive values is highest."""
    places, count, inside = np.empty(len(values) // 2 + 1, np.int64), 0, False
    for at in range(len(values)):
        if not values[at] > 0:
            inside = False
        elif not inside:
            places[count], count, inside = at, count + 1, True
        elif values[at] > values[places[count - 1]]:
            places[count - 1] = at
    return places[:count]


def body_height(values: Floats, step: float) -> float:
    """The size that most of the values stay under. A sparse series' many zeros have no say."""
    sizes = np.abs(thinned(values))
    return float(quantiles(np.append(sizes[sizes >= step / 2], step), BODY))


def fit_fluctuation(values: Floats, step: float, least: float = 0) -> Fluctuation:
    """Of `values` that are rounded to `step`. The ordinary height is at `least` this."""
    typical, body = median(np.abs(thinned(values))), body_height(values, step)
    peaks, tails, ordinary = [], [], max(least, step, ALWAYS_ORDINARY * typical)
    for side in (-values, values):
        own, positive = np.sort(side[find_peaks(side)]), side[side > 0]
        peaks.append(own)
        tails.append(fit_tail(positive, min(len(positive), 2 * len(own)), step))
        ordinary = own[: -math.ceil(math.sqrt(len(own)))].max(initial=ordinary)
    sizes = ordinary, body, typical
    return Fluctuation(len(values), tuple(peaks), tuple(tails), *map(float, sizes))
