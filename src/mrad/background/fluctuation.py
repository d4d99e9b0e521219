"""How far a series ordinarily strays from its surroundings, at one scale."""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, Ints, thinned
from mrad._base.kernels import kernel
from mrad.background.tails import LIGHT, Tail, fit_tail

# The ordinary height rests on the spread of all values too, which is worth this many peaks.
LEAST_PEAKS = 32
# Of a scale's share of alpha, the test against a habit has this part and the tail has the rest.
HABIT_SHARE = 0.1


@dataclass(frozen=True)
class Fluctuation:
    """The excursions to one side in `cells` values.

    Each run above zero has one peak, so a long event counts once. Of n `peaks` the tallest sqrt(n)
    exceed the `ordinary` height, which leaves room for dozens of events in a month of minutes.
    `habit` holds the peaks, tallest first, from a third to two thirds of the way down to there.
    """

    cells: int
    peaks: int
    ordinary: float
    tail: Tail | None
    habit: Floats

    def by_tail(self, heights: Floats, cells: int) -> Floats:
        """How many of `cells` clean values exceed each height, on average."""
        if self.tail is None:
            return np.full(len(heights), np.inf)
        counts = self.tail.exceedances(heights) / (1 - HABIT_SHARE)
        return np.minimum(counts, self._by_habit(heights) / HABIT_SHARE) * cells / self.cells

    def _by_habit(self, heights: Floats) -> Floats:
        """Spikes that are many and all alike pass for a heavy tail, which would hide a giant.

        But under a Pareto tail, the logarithms of the peaks have exponential spacings (Rényi,
        1953). Those of like spikes are narrow, and predict how rare a taller one is.
        """
        rank = len(self.habit) - 1
        spacings = -np.diff(np.log(self.habit)) @ np.arange(rank, 2 * rank)
        beyond = np.maximum(np.log(heights / self.habit[0]), 0)
        return rank * (1 + beyond / max(spacings, LIGHT * rank)) ** -rank

    def by_body(self, heights: Floats, cells: int) -> Floats:
        """The same for a Gaussian series with these ordinary peaks, whose squares are exponential.

        Their mean is estimated from the taller half, and the estimate's error is allowed for.
        """
        peaks = max(self.peaks, LEAST_PEAKS)
        beyond = np.maximum((heights / self.ordinary) ** 2 - 1, 0) * math.log(peaks) / peaks
        return math.sqrt(peaks) * (1 + beyond) ** (-peaks / 2) * cells / self.cells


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


def ordinary_height(values: Floats, peaks: Floats) -> float:
    """Of `values` with these `peaks`, which come tallest first."""
    rank = math.ceil(math.sqrt(len(peaks)))
    # A few slow swings have few peaks, so two robust sd are always ordinary. A stuck stretch
    # counts as one value.
    sample = thinned(values[np.append(True, np.diff(values) != 0) | (values == 0)])
    return max(float(peaks[rank]) if len(peaks) > rank else 0, 3 * float(np.median(np.abs(sample))))


def fit_fluctuation(values: Floats, step: float) -> Fluctuation:
    """Of the positive `values`, which are rounded to `step`."""
    peaks, positive = np.sort(values[find_peaks(values)])[::-1], values[values > 0]
    ordinary = max(ordinary_height(values, peaks), step)
    tail = fit_tail(positive, min(len(positive), 2 * len(peaks)), step)
    third = math.ceil(math.sqrt(len(peaks)) / 3)
    return Fluctuation(len(values), len(peaks), ordinary, tail, peaks[third - 1 : 2 * third].copy())
