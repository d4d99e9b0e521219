"""How far a series ordinarily strays from its surroundings, at one scale."""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, Ints, thinned
from mrad._base.kernels import kernel
from mrad.background.tails import Tail, fit_tail

# The ordinary height rests on the spread of all values too, which is worth this many peaks.
LEAST_PEAKS = 32


@dataclass(frozen=True)
class Fluctuation:
    """The excursions to one side in `cells` values.

    Each run above zero has one peak, so a long event counts once. Of n `peaks` the tallest sqrt(n)
    exceed the `ordinary` height, which leaves room for dozens of events in a month of minutes.
    """

    cells: int
    peaks: int
    ordinary: float
    tail: Tail | None

    def by_tail(self, heights: Floats, cells: int) -> Floats:
        """How many of `cells` clean values exceed each height, on average."""
        if self.tail is None:
            return np.full(len(heights), np.inf)
        return self.tail.exceedances(heights) * cells / self.cells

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


def fit_fluctuation(values: Floats, step: float) -> Fluctuation:
    """Of the positive `values`, which are rounded to `step`."""
    peaks = values[find_peaks(values)]
    rank = math.ceil(math.sqrt(len(peaks)))
    ordinary = float(np.partition(peaks, -rank - 1)[-rank - 1]) if len(peaks) > rank else 0.0
    # A few slow swings have few peaks, so two robust sd are always ordinary. A stuck stretch
    # counts as one value.
    sample = thinned(values[np.append(True, np.diff(values) != 0) | (values == 0)])
    ordinary = max(ordinary, step, 3 * float(np.median(np.abs(sample))))
    positive = values[values > 0]
    tail = fit_tail(positive, min(len(positive), 2 * len(peaks)), step)
    return Fluctuation(len(values), len(peaks), ordinary, tail)
