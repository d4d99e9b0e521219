"""What a score is worth, learned from the scores of the other groups.

Hosts come, go and download things all day. The largest sizes of such ordinary behaviour are taken
to have a Pareto tail, so their logarithms, called heights here, have an exponential one. Its rate
has a gamma prior, so the chance of a greater height allows for how few have been seen.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.tails import Spacings
from mrad.traffic.conversations import BYTES, FLOWS, PACKETS, SYN
from mrad.traffic.search.scores import KIND, KINDS, LEAST_SCORE, NEWCOMER, SCORE, SEARCHED, STAY

# The tail is fitted to this many heights.
TAIL = 30
# Before any is seen, it is as if this many had exceeded the least by this much, which is about what
# the largest of many Gaussian scores do.
PRIOR_COUNT = 10
PRIOR_EXCESS = 0.08
# Transfers are known to be heavier: this is a Pareto index of 1.25.
TRANSFER_EXCESS = 0.4
# Up to this many of the greatest can be anomalies without hiding each other.
MOST_OUTLIERS = 12
# A height is ordinary if as great a one is expected more often than this.
SURPRISE = 0.02


PRIORS = tuple(TRANSFER_EXCESS if m in (PACKETS, BYTES) else PRIOR_EXCESS for m in range(SEARCHED))


def heights(peaks: Floats) -> Floats:
    """Zero at the least score, and negative for no peak.

    A newcomer's score grows as the root of its size, and any other as the logarithm already.
    """
    ratios = np.maximum(peaks[..., SCORE], 1e-9) / LEAST_SCORE
    return np.where(peaks[..., KIND] == NEWCOMER, np.log(ratios), ratios - 1)


@dataclass(frozen=True)
class Tail:
    """`count` heights exceed `base`, by `excess` in all. One not yet seen would do so by `prior`.

    The four are numbers, or arrays by tier, measure and kind of window.
    """

    base: Any
    count: Any
    excess: Any
    prior: Any

    @classmethod
    def empty(cls, tiers: int) -> "Tail":
        """The tails of all populations, before any height is seen."""
        base, count, excess = np.zeros((3, tiers, SEARCHED, KINDS))
        return cls(base, count, excess, np.array(PRIORS)[:, None])

    @classmethod
    def of(cls, ranked: Floats, prior: float) -> "Tail":
        """From positive heights in descending order."""
        base = float(ranked[TAIL]) if len(ranked) > TAIL else 0.0
        return cls(base, len(ranked[:TAIL]), float((ranked[:TAIL] - base).sum()), prior)

    @classmethod
    def beneath_outliers(
        cls, seen: Floats, prior: float = PRIOR_EXCESS, most: int = MOST_OUTLIERS
    ) -> "Tail":
        """The tail without the heights that stand out from all those beneath them.

        The test runs outwards, so several anomalies cannot mask each other.
        """
        ranked = np.sort(seen[seen > 0])[::-1]
        for outliers in range(min(most, len(ranked)), 0, -1):
            tail = cls.of(ranked[outliers:], prior)
            if tail.exceedances(ranked[outliers - 1]) <= SURPRISE:
                return tail
        return cls.of(ranked, prior)

    def fit(self, place: tuple[int, ...], seen: Floats, most: int = MOST_OUTLIERS) -> None:
        """Fit one of an array of tails."""
        tail = self.beneath_outliers(seen, PRIORS[place[1]], most)
        self.base[place] = tail.base
        self.count[place] = tail.count
        self.excess[place] = tail.excess

    def at(self, *place: Any) -> "Tail":
        """Some of an array of tails."""
        prior = np.broadcast_to(self.prior, self.base.shape)
        return Tail(self.base[place], self.count[place], self.excess[place], prior[place])

    def exceedances(self, height: Any) -> Any:
        """How many heights as great an ordinary population of this size is expected to have."""
        # The prior only stands in for heights that are lacking, so a full tail is all data.
        lacking = PRIOR_COUNT * (1 - self.count / (TAIL + 1))
        spacings = Spacings(self.count + lacking, self.excess + lacking * self.prior)
        return (self.count + 1) * spacings.chance(height - self.base)


@dataclass(frozen=True)
class SourceTails:
    """What single sources ordinarily add: the `tails` of newcomers in cells of `width`."""

    tails: list[Tail]
    units: Floats
    width: int

    def allow(self, measure: int, excess: float, length: int, vast: bool) -> bool:
        """Whether it is no surprise that one source adds so much in `length` nanoseconds.

        A very heavy tail allows anything, so a `vast` excess meets one no heavier than usual.
        """
        measure = FLOWS if measure == SYN else measure
        stay = max(length / self.width, 1) ** STAY
        score = 2 * (max(excess, 0) / self.units[measure]) ** 0.5 / stay
        tail = self.tails[measure]
        if vast:
            tail = replace(tail, excess=min(tail.excess, tail.count * TRANSFER_EXCESS))
        return bool(tail.exceedances(heights(np.array([score, NEWCOMER]))) > SURPRISE)
