"""A change of scale after which the spread no longer grows with the level."""

import math
from dataclasses import dataclass

import numpy as np

from mrad.arrays import Floats, thinned

# Bins in a block whose level and spread are compared: short beside a cycle, long beside a spike.
BLOCK = 16
MOST_BLOCKS = 8192
LEVEL_GROUPS = 8
# Prior sd of the exponent of spread on level, around 1/2 for small counts and 0 otherwise.
EXPONENT_DOUBT = 0.3
# Counts no larger than this are taken to be Poisson-like until the data say otherwise.
SMALL_COUNT = 1e4
# Without an offset the logarithm would make an ordinary quiet bin look like an outage.
OFFSET_SHARE = 0.02
ANSCOMBE_OFFSET = 3 / 8
# A rounded value hides up to half a step. Uniform rounding has variance 1/12; a rare count, more.
ROUNDING_VARIANCE = 1 / 8
FLOAT_RESOLUTION = 1e-9


@dataclass(frozen=True)
class Transform:
    """Box-Cox with exponent `power` of (y - origin) / unit, and a straight line below `knee`.

    `floor` is the variance, on the new scale, that the data's resolution alone accounts for.
    `least` is 0 for data that are never negative.
    """

    power: float
    origin: float
    unit: float
    knee: float
    floor: float
    least: float

    def forward(self, values: Floats) -> Floats:
        scaled = (values - self.origin) / self.unit
        if self.power == 1:
            return scaled
        upper = np.maximum(scaled, self.knee)
        return self._curve(upper) + (scaled - upper) * self.knee ** (self.power - 1)

    def inverse(self, values: Floats) -> Floats:
        if self.power == 1:
            return self.origin + self.unit * values
        upper = np.maximum(values, self._curve(np.array(self.knee)))
        if self.power:
            curved = (1 + self.power * upper) ** (1 / self.power)
        else:
            curved = np.exp(np.minimum(upper, 230))
        return self.origin + self.unit * (curved + (values - upper) * self.knee ** (1 - self.power))

    def _curve(self, scaled: Floats) -> Floats:
        return (scaled**self.power - 1) / self.power if self.power else np.log(scaled)


def fit_transform(values: Floats, everything: Floats) -> Transform:
    """If spread grows as level^e, the power 1 - e steadies it: 1/2 for Poisson, 0 for lognormal."""
    sample = np.sort(thinned(values))
    lowest, low, middle, high = sample[(np.array([0, 0.002, 0.5, 0.99]) * len(sample)).astype(int)]
    step = _resolution(sample)
    least = 0.0 if np.nanmin(everything) >= 0 else -math.inf
    levels, spreads = _blocks(values)
    counts = step == 1 and lowest >= 0 and middle <= SMALL_COUNT
    origin, exponent = 0.0, math.inf
    if lowest >= 0:
        exponent = _exponent(levels, spreads, 0.5 if counts else 0.0)
    if exponent > 1.25:  # Spread vanishes at some level other than zero.
        origin, exponent = low, _exponent(levels - low, spreads, 0.0)
    power = round(float(np.clip(1 - exponent, 0, 1)), 1)
    if power >= 0.9 or high <= origin:
        unit = max(high - low, step)
        return Transform(1.0, middle, unit, 0.0, ROUNDING_VARIANCE * (step / unit) ** 2, least)
    typical = np.median(sample[sample > origin]) - origin
    offset = max(OFFSET_SHARE * typical, ANSCOMBE_OFFSET * step)
    unit = typical + offset
    knee = (low - origin + offset) / unit
    curve = Transform(power, origin - offset, unit, knee, 0.0, least)
    rise = float(np.diff(curve.forward(np.array([middle, middle + step])))[0])
    return Transform(power, origin - offset, unit, knee, ROUNDING_VARIANCE * rise**2, least)


def _resolution(ordered: Floats) -> float:
    """The coarsest power of ten, at most 1, that the values are whole multiples of."""
    finest = FLOAT_RESOLUTION * max(abs(ordered[len(ordered) // 2]), np.ptp(ordered) * 1e-3) or 1.0
    step = 1.0
    while step > max(finest, 1e-12):
        multiples = ordered / step
        if np.abs(multiples - multiples.round()).max() < 1e-4 <= np.abs(multiples).max():
            return step
        step /= 10
    return finest


def _blocks(values: Floats) -> tuple[Floats, Floats]:
    """Each block's mean, and its spread around a straight line, which a cycle does not raise."""
    known = values[~np.isnan(values)]
    blocks = known[: len(known) // BLOCK * BLOCK].reshape(-1, BLOCK)
    blocks = blocks[:: len(blocks) // MOST_BLOCKS | 1]
    return blocks.mean(axis=1), np.sqrt((np.diff(blocks, 2) ** 2).mean(axis=1))


def _exponent(levels: Floats, spreads: Floats, prior: float) -> float:
    """The slope of log spread on log level, through the medians of groups of like level."""
    usable = (levels > 0) & (spreads > 0)
    order = np.argsort(levels[usable])
    points = np.log([levels[usable][order], spreads[usable][order]])
    if len(order) < 2 * LEVEL_GROUPS:
        return prior
    groups = np.array_split(points, LEVEL_GROUPS, axis=1)
    level, spread = np.array([np.median(group, axis=1) for group in groups]).T
    first, second = np.triu_indices(LEVEL_GROUPS, 2)
    run = level[second] - level[first]
    if not np.any(run > 0):
        return prior
    slope = float(np.median((spread[second] - spread[first])[run > 0] / run[run > 0]))
    scatter = np.subtract(*np.quantile(points[1] - slope * points[0], [0.84, 0.16])) / 2
    width = np.subtract(*np.quantile(points[0], [0.84, 0.16])) / 2
    error = 1.5 * scatter / max(width * math.sqrt(len(order)), 1e-12)
    if abs(slope - prior) > 4 * error:
        return slope
    return prior + (slope - prior) / (1 + (2 * error / EXPONENT_DOUBT) ** 2)
