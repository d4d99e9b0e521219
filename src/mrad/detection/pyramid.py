"""The median pyramid of a series, and the excursions that stand out in it.

Each is found at the scale where it differs from its surroundings, and traced bin by bin until the
series is back where it was.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import kernel
from mrad.background.contrasts import RATIO, SURROUNDINGS, Contrast, contrasts
from mrad.background.fluctuation import Fluctuation, find_peaks, fit_fluctuation

# An excursion is tall from this many median deviations of a single bin, which is 3 sd. Anything
# lower has no clear edges.
TALL = 4.5
# It lasts while it is above this share of its height, unless noise reaches that high. A lull does
# not end it if it is under the same share of the excursion so far.
FOOT = 0.1


class Excursions(NamedTuple):
    """Each has a `start` and `end` among the known bins, and its `peak` in a cell of a `scale`.

    There it lies `height` from the `usual` level of its surroundings.
    """

    start: Ints
    end: Ints
    sign: Ints
    scale: Ints
    peak: Ints
    height: Floats
    usual: Floats


@dataclass(frozen=True)
class Pyramid:
    """The known `values` of a series, the bin that each is `at`, and their scales."""

    values: Floats
    at: NDArray[np.int32]
    scales: list[Contrast]
    norms: list[Fluctuation]

    @classmethod
    def of(cls, values: Floats, step: float, norms: list[Fluctuation] | None = None) -> "Pyramid":
        """With the `norms` of a training trace, only the scales that both have are used.

        A scale's ordinary height is at least what averaging single bins would leave.
        """
        at = np.flatnonzero(~np.isnan(values)).astype(np.int32)
        values = values if len(at) == len(values) else values[at]
        scales = list(contrasts(values))
        if not norms:
            norms = [fit_fluctuation(scales[0].values, step)]
            for scale in scales[1:]:
                least = norms[0].body / math.sqrt(scale.width)
                norms.append(fit_fluctuation(scale.values, step, least))
        shared = min(len(scales), len(norms)) - 1
        return cls(values, at, [*scales[:shared], scales[-1]], [*norms[:shared], norms[-1]])

    @property
    def tall(self) -> float:
        return TALL * self.norms[0].typical

    def spans(self, found: Excursions) -> tuple[Ints, Ints]:
        """Their starts and ends among all the bins, with the missing ones."""
        starts, lasts = self.at[[found.start, found.end - 1]].astype(np.int64)
        return starts, lasts + 1

    def excursions(self) -> Excursions:
        """All that exceed the ordinary height of their scale."""
        found = [
            self._excursions(index, sign) for index in range(len(self.scales)) for sign in (-1, 1)
        ]
        return self._measured(*np.concatenate(found, axis=1))

    def around(self, starts: Ints, ends: Ints, signs: Ints) -> Excursions:
        """Stretches of known bins that were found otherwise, each at its most prominent scale."""
        places = np.zeros((2, len(starts)), np.int64)
        for number, (start, end, sign) in enumerate(zip(starts, ends, signs, strict=True)):
            options = []
            for index, scale in enumerate(self.scales):
                if scale.width <= end - start:
                    within = sign * scale.values[start // scale.cell : end // scale.cell]
                    middle = np.argpartition(within, len(within) // 2)[len(within) // 2]
                    prominence = within[middle] / self.norms[index].ordinary
                    options.append((prominence, index, start // scale.cell + middle))
            places[:, number] = max(options)[1:]
        return self._measured(starts, ends, signs, *places)

    def exceedances(self, found: Excursions) -> Floats:
        """How many as tall a clean series has: with its own tails, and with Gaussian ones.

        The counts are over each scale's share of alpha. Under a heavy tail single bins need most.
        """
        counts, shares = np.empty((2, len(found.peak))), np.arange(1, len(self.norms) + 1) ** -2.0
        for index, side in set(zip(found.scale.tolist(), (found.sign > 0).tolist(), strict=True)):
            norm, own = self.norms[index], (found.scale == index) & ((found.sign > 0) == side)
            tests = norm.by_tail(found.height[own], side), norm.by_body(found.height[own], side)
            counts[:, own] = np.multiply(tests, len(self.scales[index].values) / norm.cells)
        return counts * 2 * shares.sum() / shares[found.scale]

    def _measured(
        self, starts: Ints, ends: Ints, signs: Ints, indices: Ints, peaks: Ints
    ) -> Excursions:
        heights, usual = np.zeros((2, len(peaks)))
        for index, scale in enumerate(self.scales):
            own = indices == index
            heights[own], usual[own] = scale.values[peaks[own]], scale.usual[peaks[own]]
        return Excursions(starts, ends, signs, indices, peaks, (signs * heights).clip(0), usual)

    def _excursions(self, index: int, sign: int) -> Ints:
        scale, ordinary = self.scales[index], self.norms[index].ordinary
        peaks = find_peaks(sign * scale.values - ordinary)
        heights, usual = sign * scale.values[peaks], scale.usual[peaks]
        own = np.ones(len(peaks), bool)
        # The normal level next to a tall event, which fills its surroundings, is no excursion.
        for wider in self.scales[index + 1 : index + 1 + RATIO]:
            own &= sign * (wider.usual[peaks * scale.cell // wider.cell] - usual) < heights / 2
        feet = usual + sign * np.clip(max(self.tall, ordinary), FOOT * heights, heights / 2)
        firsts = np.maximum(peaks * scale.cell - (scale.width - scale.cell) // 2, 0)
        longest = len(self.values) if scale is self.scales[-1] else SURROUNDINGS * scale.cell
        starts, ends = _traced(self.values, firsts, feet, sign, scale.width, longest).T
        own &= (starts < ends) & (ends - starts <= longest)
        return np.array([starts, ends, 0 * peaks + sign, 0 * peaks + index, peaks])[:, own]


@kernel
def _traced(
    values: Floats, firsts: Ints, feet: Floats, sign: int, width: int, longest: int
) -> Ints:
    """Each excursion's start and end. It grows from the best run in its peak's window."""
    spans = np.zeros((len(firsts), 2), np.int64)
    for i in range(len(firsts)):
        total, best, since, begin, last = 0, 0, firsts[i], 0, -1
        for at in range(firsts[i], min(firsts[i] + width, len(values))):
            total += 1 if sign * (values[at] - feet[i]) > 0 else -1
            if total <= 0:
                total, since = 0, at + 1
            elif total > best:
                best, begin, last = total, since, at
        if best:
            start = edge(values, begin, -1, feet[i], sign, last - begin, longest)
            spans[i] = start, edge(values, last, 1, feet[i], sign, last - start, longest) + 1
    return spans


@kernel
def edge(values: Floats, at: int, step: int, foot: float, sign: int, length: int, most: int) -> int:
    """The last bin from `at` on up to which most bins lie beyond `foot`, before any long lull."""
    total, best, last = 0, 0, at
    for place in range(at + step, len(values) if step > 0 else -1, step):
        total += 1 if sign * (values[place] - foot) > 0 else -1
        if total >= best:
            best, last = total, place
        if best - total > 1 + FOOT * (length + best) or best > most:
            break
    return last
