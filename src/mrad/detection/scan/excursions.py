"""Tall events, which are plain from their level whatever their shape.

Each is found at the scale where it stands out from its surroundings, and traced bin by bin until
the series is back where it was.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, Ints, best_run, thinned
from mrad._base.kernels import kernel
from mrad.background.contrasts import SURROUNDINGS, Contrast, contrasts
from mrad.background.fluctuation import LEAST_PEAKS, Fluctuation, find_peaks, fit_fluctuation
from mrad.detection.scan.candidates import Candidate

# An excursion is worth a test from this many times the ordinary height of its scale.
NOTABLE = 1.5
# It is tall if it is this many sd of a single bin. Anything lower has no clear edges.
TALL = 3.0
# It lasts while it is above this share of its height, unless noise reaches that high.
FOOT = 0.1
# A lull does not end it if it is under this share of the excursion so far.
LULL = 0.1
# The share of Gaussian deviations that are under one sd.
ONE_SD = 0.68
# The heaviest tail that is taken for noise, unless it is bursty, is Pareto's of this exponent.
HEAVIEST = 3.0

Norms = list[tuple[Fluctuation, Fluctuation]]


@dataclass(frozen=True)
class Levels:
    """The known `values` of a series, the bin that each is `at`, and their scales.

    `norms` has each scale's fluctuations, down and up. `step` is the values' resolution.
    """

    values: Floats
    at: Ints
    scales: list[Contrast]
    norms: Norms
    step: float

    @classmethod
    def of(cls, values: Floats, centre: float, step: float, norms: Norms | None = None) -> "Levels":
        """With the `norms` of a training trace, only the scales that both have are used."""
        at = np.flatnonzero(~np.isnan(values))
        scales = list(contrasts(values[at], centre))
        norms = norms or _fit_norms(scales, step)
        shared = min(len(scales), len(norms)) - 1
        return cls(
            values[at], at, [*scales[:shared], scales[-1]], [*norms[:shared], norms[-1]], step
        )

    def ordinary(self, index: int) -> float:
        """A scale's ordinary height. The eye takes in both sides, so it is the greater."""
        return max(side.ordinary for side in self.norms[index])

    def prominence(self, start: int, end: int, sign: float) -> float:
        """A stretch's median contrast over the ordinary height, at its best scale."""
        first, last = np.searchsorted(self.at, [start, end])
        best = 0.0
        for index, scale in enumerate(self.scales):
            if scale.width <= last - first:
                within = sign * scale.values[first // scale.cell : last // scale.cell]
                best = max(best, float(np.median(within)) / self.ordinary(index))
        return best

    def surplus(self) -> float:
        """How often a clean series' tall peaks are, taken together, as tall as these at some scale.

        Under a Pareto tail the logarithms of their prominences are exponential, so their sum has a
        gamma law (Hill, 1975).
        """
        counts = []
        for index, scale in enumerate(self.scales):
            for sign, side in zip((-1, 1), self.norms[index], strict=True):
                logs = np.log(
                    sign * scale.values[find_peaks(sign * scale.values)] / self.ordinary(index)
                )
                usual = math.sqrt(max(side.peaks, LEAST_PEAKS)) * len(scale.values) / side.cells
                tall = logs[logs > 0]
                chance = special.gammaincc(max(usual, len(tall)), HEAVIEST * tall.sum())
                counts.append(float(chance) * 2 / self._weights[index])
        return min(counts)

    @property
    def _weights(self) -> Floats:
        """Each scale's share of alpha. Under a heavy tail single bins need the most."""
        weights = 1 / np.arange(1, len(self.scales) + 1) ** 2
        return weights / weights.sum()

    def excursions(self, share: float) -> Iterator[Candidate]:
        """Those that are prominent or unlikely. Together their tests spend `share` of alpha."""
        noise = float(np.quantile(np.abs(thinned(self.scales[0].values)), ONE_SD))
        for index, (scale, weight) in enumerate(zip(self.scales, self._weights, strict=True)):
            for sign, side in zip((-1, 1), self.norms[index], strict=True):
                values, own = sign * scale.values, share * weight / 2
                ordinary = self.ordinary(index)
                peaks = find_peaks(values - max(ordinary, TALL * noise))
                heights = values[peaks]
                by_tail = self._by_tail(scale, side, heights) / own
                by_body = side.by_body(heights, len(values)) / own
                for i in np.flatnonzero((by_tail < 1) | (heights > NOTABLE * ordinary)):
                    traced = self._traced(index, int(peaks[i]), sign * heights[i], noise)
                    if traced:
                        tests = heights[i] / ordinary, by_tail[i], by_body[i]
                        yield Candidate(*traced, "level", *map(float, tests))

    def _by_tail(self, scale: Contrast, side: Fluctuation, heights: Floats) -> Floats:
        if side.tail is None and scale.width == 1:  # It all but never moves, so rounding is all.
            return len(scale.values) * special.ndtr(-2 * heights / side.ordinary)
        return side.by_tail(heights, len(scale.values))

    def _traced(
        self, index: int, peak: int, height: float, noise: float
    ) -> tuple[int, int, float] | None:
        """The start, end and mean height of the excursion around a peak.

        None if it is only the normal level next to a tall event, which fills its surroundings.
        """
        scale, sign, size = self.scales[index], math.copysign(1, height), abs(height)
        usual = scale.usual[peak]
        for wider in self.scales[index + 1 : index + 4]:
            if sign * (wider.usual[peak * scale.cell // wider.cell] - usual) > size / 2:
                return None
        ordinary = max(TALL * noise, self.ordinary(index))
        foot = usual + sign * np.clip(ordinary, FOOT * size, size / 2)
        first = max(peak * scale.cell - (scale.width - scale.cell) // 2, 0)
        first = min(first, len(self.values) - 1)
        begin, last = best_run(np.sign(sign * (self.values[first : first + scale.width] - foot)))
        last = max(last - 1, begin)
        start = _edge(self.values, first + begin, -1, foot, sign, last - begin)
        end = _edge(self.values, first + last, 1, foot, sign, first + last - start)
        if scale is not self.scales[-1] and end - start > SURROUNDINGS * scale.cell:
            return None
        mean = float(self.values[start : end + 1].mean() - usual)
        return int(self.at[start]), int(self.at[end]) + 1, mean


def _fit_norms(scales: list[Contrast], step: float) -> Norms:
    """A scale's ordinary height is at least what averaging single bins would leave.

    That is read from their lesser side, unless the scale has too few peaks of its own to tell.
    """
    finest = [fit_fluctuation(sign * scales[0].values, step) for sign in (-1, 1)]
    norms, lesser = [(finest[0], finest[1])], min(side.ordinary for side in finest)
    for scale in scales[1:]:
        sides = []
        for sign, single in zip((-1, 1), finest, strict=True):
            side = fit_fluctuation(sign * scale.values, step)
            least = (lesser if side.tail else single.ordinary) / math.sqrt(scale.width)
            sides.append(replace(side, ordinary=max(side.ordinary, least)))
        norms.append((sides[0], sides[1]))
    return norms


@kernel
def _edge(values: Floats, at: int, step: int, foot: float, sign: float, length: int) -> int:
    """The last bin from `at` on up to which most bins lie beyond `foot`, before any long lull."""
    total, best, last = 0, 0, at
    for place in range(at + step, len(values) if step > 0 else -1, step):
        total += 1 if sign * (values[place] - foot) > 0 else -1
        if total >= best:
            best, last = total, place
        elif best - total > 1 + LULL * (length + best):
            break
    return last
