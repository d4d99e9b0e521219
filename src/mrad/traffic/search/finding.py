"""A change in one group's traffic, and where in time its edges lie."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats, best_run, prefix_sums
from mrad.traffic.change import Interval
from mrad.traffic.conversations import SPREAD
from mrad.traffic.search.groups import Group

# The onset is plausible wherever the log likelihood is within this of its greatest.
PLAUSIBLE = 3.0
# A bin of packets or bytes is as telling as one of this many flows.
BIN_FLOWS = 4.0
# No two rates are taken to differ more than this, so that one stray flow is no proof.
GREATEST_RATIO = 50
# Against a rate of this many times the expected one, a bin of about twice it is undecided.
CLEAR = 4.0
# This share of a rise is as good as none.
TRACE = 0.01


@dataclass(frozen=True)
class Finding:
    """A group's sum of one measure from the instant `start` up to `end`."""

    group: Group
    measure: int
    start: int
    end: int
    observed: float
    expected: float
    p_value: float

    @property
    def sign(self) -> int:
        return 1 if self.observed > self.expected else -1

    @property
    def excess(self) -> float:
        return abs(self.observed - self.expected)

    @property
    def length(self) -> int:
        return self.end - self.start

    @property
    def rate(self) -> float:
        return self.excess / self.length

    @property
    def purity(self) -> float:
        """How much of the group's traffic the change is."""
        return self.excess / (max(self.observed, self.expected) or 1)

    def log_ratios(self, values: Floats, step: int, most: float = math.inf) -> Floats:
        """How much likelier each bin's value is at this Poisson rate than at the expected one.

        A rise is taken to be of at `most` so many flows a bin, or else just clear of the expected
        rate and of a trace of its own.
        """
        rates = np.sort([self.expected, self.observed]) * step / self.length
        unit = rates[1] / BIN_FLOWS if self.measure in SPREAD else 1.0
        low, high = rates / unit
        if self.sign > 0:
            high = min(high, max(most, CLEAR * low, CLEAR * TRACE * high))
        low = max(low, high / GREATEST_RATIO)
        return self.sign * np.nan_to_num(values / unit * math.log(high / low) - (high - low))

    def sharpened(
        self, values: Floats, origin: int, step: int, ongoing: bool = False
    ) -> tuple["Finding", Interval]:
        """With its edges where the rate most likely changed, and the plausible starts.

        `values` are the group's bins from the instant `origin`. An `ongoing` change lasts to the
        end of them.
        """
        ratios = self.log_ratios(values, step)

        def over(begin: int, stop: int) -> Finding:
            return replace(
                self,
                start=origin + begin * step,
                end=origin + stop * step,
                observed=float(np.nansum(values[begin:stop])),
                expected=self.expected * (stop - begin) * step / self.length,
            )

        begin, stop = best_run(ratios)
        moved = over(begin, len(values) if ongoing and stop else stop)
        shared = min(moved.end, self.end) - max(moved.start, self.start)
        elsewhere = 4 * shared < min(self.length, 2 * moved.length)
        if not moved.excess or moved.sign != self.sign or elsewhere:
            begin = (self.start - origin) // step
            moved = over(begin, min((self.end - origin) // step, len(values)))
        sums = prefix_sums(ratios)[: (moved.end - origin) // step]
        starts = origin + step * np.flatnonzero(sums <= sums[begin] + PLAUSIBLE)
        return moved, (int(starts[0]), int(starts[-1]))
