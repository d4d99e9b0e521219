"""The units in which a series is explained, before they are judged."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from mrad._base.arrays import Flags, Floats


class Span(Protocol):
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...


class Window(NamedTuple):
    """`size` added to the normal scores of some bins, and its `z` against the local spread."""

    start: int
    end: int
    size: float
    z: float = 0.0

    @property
    def octave(self) -> int:
        return (self.end - self.start).bit_length() - 1


class Candidate(NamedTuple):
    """A stretch that lies `size` from its surroundings, on the variance-stabilised scale.

    `prominence` is that over the ordinary fluctuations of its own length, and `found_by` is
    "level", "scan" or "spread". Each test gives the number of such stretches that a clean series
    would have, over the test's share of alpha. `by_tail` tests the level and `by_scan` the whitened
    window, each against the series' own tails. `by_body` and `by_gaussian_scan` do the same as if
    those tails were Gaussian.
    """

    start: int
    end: int
    size: float
    found_by: str
    prominence: float = 0.0
    by_tail: float = math.inf
    by_body: float = math.inf
    by_scan: float = math.inf
    by_gaussian_scan: float = math.inf

    @property
    def bins(self) -> int:
        return self.end - self.start


def removed(values: Floats, windows: Iterable[Window]) -> Floats:
    values = values.copy()
    for window in windows:
        values[window.start : window.end] -= window.size
    return values


def inside(spans: Iterable[Span], bins: int) -> Flags:
    flags = np.zeros(bins, bool)
    for span in spans:
        flags[span.start : span.end] = True
    return flags
