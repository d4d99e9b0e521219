"""A simulated series: fGn, with a level shift whose place is known."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad._base.errors import ParameterError
from mrad._base.validation import check_count, check_number
from mrad.noise.fractional import fgn


@dataclass(frozen=True)
class Shift:
    """`size` added to bins `start` up to but not including `end`."""

    start: int
    end: int
    size: float

    def mask(self, bins: int) -> Flags:
        return (np.arange(bins) >= self.start) & (np.arange(bins) < self.end)

    def added_to(self, values: Floats) -> Floats:
        check_count("the shift's start", self.start, least=0)
        check_number("the shift's size", self.size)
        if not self.start < self.end <= len(values):
            raise ParameterError(
                f"a shift over bins {self.start} to {self.end} does not fit in {len(values)} bins"
            )
        return values + self.size * self.mask(len(values))


def paper_experiment(hurst: float, seed: int, size: float = 1.0) -> tuple[Floats, Shift]:
    """One series of section 5.2: 2^15 bins, a uniform onset and an exponential duration."""
    random = np.random.default_rng(seed)
    bins = 2**15
    start = int(random.integers(bins // 2))
    shift = Shift(start, min(start + 1 + int(random.exponential(4000)), bins), size)
    return shift.added_to(fgn(bins, hurst, random)), shift
