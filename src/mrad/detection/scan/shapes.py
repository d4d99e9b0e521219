"""The shape of one event: where it starts, how it rises and falls, and how sure the start is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, Ints, prefix_sums
from mrad.background.precision import Whitener

# A soft edge must add this much to z squared. Noise adds it to about one sharp edge in 200.
SOFT_EDGE_COST = 14.0
# Imperfections grow with an event's size, so it must also add this share.
SOFT_EDGE_SHARE = 0.02
GRID = 17
CONFIDENCE = 0.95

Lengths = Ints | int


@dataclass(frozen=True)
class Shape:
    """A trapezoid of height `size`. A sharp edge has a `rise` or `fall` of 1 bin."""

    start: int
    end: int
    rise: int
    fall: int
    size: float
    z: float

    def profile(self) -> Floats:
        steps = np.arange(1, self.end - self.start + 1)
        return self.size * np.minimum(np.minimum(steps / self.rise, steps[::-1] / self.fall), 1)


class Surroundings:
    """The evidence for shapes in `values`, a stretch of a series that begins at bin `first`."""

    def __init__(
        self, values: Floats, first: int, whitener: Whitener, sums: Floats | None = None
    ) -> None:
        self.first, self.last = first, first + len(values)
        self._whitener = whitener
        self._sums = prefix_sums(whitener.precision(values)) if sums is None else sums
        self._totals = prefix_sums(self._sums - self._sums.mean())
        around = np.concatenate([whitener.energies, whitener.energies[-2::-1]])
        self._twice_summed = prefix_sums(prefix_sums(around)[1:])

    def scores(self, start: Lengths, end: Lengths, rise: Lengths, fall: Lengths) -> Floats:
        """z of each trapezoid."""
        foot, top = start - self.first, end - fall + 1 - self.first
        after = (self._totals[top + fall] - self._totals[top]) / fall
        before = (self._totals[foot + rise] - self._totals[foot]) / rise
        return (after - before) / np.sqrt(self.energy(start, end, rise, fall))

    def energy(self, start: Lengths, end: Lengths, rise: Lengths, fall: Lengths) -> Floats:
        """t'Pt. A trapezoid is the mean of windows with edges spread over its two slopes."""
        whitener, mean = self._whitener, self._mean
        foot, top = start - self.first, end - fall + 1 - self.first
        across = mean(top - foot - rise + 1, rise, fall) - mean(foot + top, rise, fall)
        rising = mean(2 * foot, rise, rise) - mean(1 - rise, rise, rise)
        falling = mean(2 * top, fall, fall) - mean(1 - fall, fall, fall)
        area = end - start + 1 - (rise + fall) / 2
        energy = across + (rising + falling) / 2 + whitener.weights[0] * area**2 / whitener.bins
        return np.where(energy > 1e-6 * whitener.energies[1], energy, np.inf)

    def _mean(self, least: Lengths, one: Lengths, other: Lengths) -> Floats:
        """The mean energy at lags `least` + i + j, for i below `one` and j below `other`."""
        table = self._twice_summed
        corners = (least + one + other, least + one, least + other, least)
        a, b, c, d = (table[np.abs(corner - 1)] for corner in corners)
        return (a - b - c + d) / (one * other)

    def shape(self, start: int, end: int, rise: int = 1, fall: int = 1) -> Shape:
        z = float(self.scores(start, end, rise, fall))
        size = z / float(np.sqrt(self.energy(start, end, rise, fall)))
        return Shape(start, end, rise, fall, size, z)

    def best(self, start: int, end: int) -> Shape:
        """The window itself, or a shape with one or two soft edges if that fits clearly better."""
        box = self.shape(start, end)
        if end - start < 3:
            return box
        ramp, burst = self._soft_start(box), self._soft_end(box)
        hump = self._soft_end(ramp) if abs(ramp.z) > abs(burst.z) else self._soft_start(burst)
        hump = self._soft_end(self._soft_start(hump))
        cost = max(SOFT_EDGE_COST, SOFT_EDGE_SHARE * box.z**2)
        shapes = (box, ramp, burst, hump)
        return max(shapes, key=lambda s: s.z**2 - cost * ((s.rise > 1) + (s.fall > 1)))

    def onset(self, shape: Shape) -> tuple[int, int]:
        """The central posterior interval of the start, under a flat prior."""
        limit = shape.end - shape.fall + 1
        starts = np.arange(self.first, limit)
        rises: list[Lengths] = [1]
        if shape.rise > 1:
            starts = np.unique(np.append(starts[:: len(starts) // 2048 + 1], shape.start))
            peak = shape.start + shape.rise
            peaks = np.linspace(peak - shape.rise / 2, peak + shape.rise / 2, GRID).astype(np.int64)
            rises = [np.clip(peak - starts, 1, limit - starts) for peak in (peak, *peaks)]
        z = np.array([self.scores(starts, shape.end, rise, shape.fall) for rise in rises])
        fits = np.maximum(np.sign(shape.z) * z, 0) ** 2 / 2
        mass = np.cumsum(np.exp(fits - fits.max()).sum(axis=0))
        tail = (1 - CONFIDENCE) / 2
        earliest, latest = starts[np.searchsorted(mass, mass[-1] * np.array([tail, 1 - tail]))]
        return min(int(earliest), shape.start), max(int(latest), shape.start)

    def _soft_start(self, shape: Shape) -> Shape:
        limit = shape.end - shape.fall

        def scores(start: Ints, peak: Ints) -> Floats:
            return np.sign(shape.z) * self.scores(start, shape.end, peak - start + 1, shape.fall)

        start, peak = _best_pair(scores, self.first, limit)
        return self.shape(start, shape.end, peak - start + 1, shape.fall)

    def _soft_end(self, shape: Shape) -> Shape:
        def scores(top: Ints, end: Ints) -> Floats:
            return np.sign(shape.z) * self.scores(shape.start, end, shape.rise, end - top + 1)

        top, end = _best_pair(scores, shape.start + shape.rise, self.last)
        return self.shape(shape.start, end, shape.rise, end - top + 1)


def _best_pair(scores: Callable[[Ints, Ints], Floats], low: int, high: int) -> tuple[int, int]:
    """The ordered pair in [low, high] with the best score, on a grid that zooms in."""
    best, reach = np.array([(low + high) / 2] * 2), (high - low) / 2
    while True:
        axes = np.clip(np.rint(best[:, None] + np.linspace(-reach, reach, GRID)), low, high)
        first, second = np.repeat(axes[0], GRID).astype(int), np.tile(axes[1], GRID).astype(int)
        first, second = first[first <= second], second[first <= second]
        at = int(np.argmax(scores(first, second)))
        if reach <= GRID // 2:
            return int(first[at]), int(second[at])
        best, reach = np.array([first[at], second[at]]), max(reach / 3, GRID // 2)
