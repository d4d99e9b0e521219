"""A change of scale after which the spread no longer grows with the level."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats, dithered, thinned

# The likelihood is read from at most this many stretches of this many bins.
STRETCHES = 64
STRETCH = 2 * STRETCHES
# A bin is predicted from the means of this many bins before it.
MEMORIES = (1, 2, 4, 16)
# Errors are Student's t with these degrees of freedom, so that a few events have little say.
FREEDOM = 8
POWERS = np.arange(0, 1, 0.25).tolist()
# Of n values, this times sqrt(n) at each extreme are left out: no curve is chosen to hide events.
LEFT_OUT = 0.3
# A curve must gain this much log-likelihood, and this much more for each bin.
CURVE_COST = 4.0
CURVE_COST_A_BIN = 0.001
# Counts with a median this low, or values this often at their least, are too coarse to judge.
SMALL_COUNT = 4
SPARSE_SHARE = 0.25
# This share of the median is added first. Without it the logarithm would make a small dip at a
# quiet hour look like a great one. Milder curves need less.
OFFSET_SHARE = 0.15
ANSCOMBE_OFFSET = 3 / 8
# A rounded value hides up to half a step. Uniform rounding has variance 1/12; a rare count, more.
ROUNDING_VARIANCE = 1 / 8
FLOAT_RESOLUTION = 1e-9
# The logarithm of the largest value that a series may hold.
MOST_LOG = 230


@dataclass(frozen=True)
class Transform:
    """Box-Cox with exponent `power` of (y - origin) / unit, and a straight line below `knee`.

    `floor` is the variance, on the new scale, that the data's resolution alone accounts for.
    `least` is 0 for data that are never negative. If `two_sided`, the curve is asinh; no fit
    chooses that, but a monitor's saved model may have it.
    """

    power: float
    origin: float
    unit: float
    knee: float
    floor: float
    least: float
    two_sided: bool = False

    @property
    def curved(self) -> bool:
        return self.power < 1 or self.two_sided

    @property
    def step(self) -> float:
        """The data's resolution, on the new scale."""
        return math.sqrt(self.floor / ROUNDING_VARIANCE)

    def forward(self, values: Floats) -> Floats:
        scaled = (values - self.origin) / self.unit
        if self.power == 1:
            return np.arcsinh(scaled) if self.two_sided else scaled
        upper = np.maximum(scaled, self.knee)
        return self._curve(upper) + (scaled - upper) * self.knee ** (self.power - 1)

    def inverse(self, values: Floats) -> Floats:
        if self.power == 1:
            plain = np.sinh(np.clip(values, -MOST_LOG, MOST_LOG)) if self.two_sided else values
            return self.origin + self.unit * plain
        upper = np.maximum(values, self._curve(np.array(self.knee)))
        if self.power:
            curved = (1 + self.power * upper) ** (1 / self.power)
        else:
            curved = np.exp(np.minimum(upper, MOST_LOG))
        return self.origin + self.unit * (curved + (values - upper) * self.knee ** (1 - self.power))

    def log_slope(self, values: Floats) -> Floats:
        """Of a Box-Cox curve."""
        scaled = np.maximum((values - self.origin) / self.unit, self.knee or 1)
        return (self.power - 1) * np.log(scaled) - math.log(self.unit)

    def _curve(self, scaled: Floats) -> Floats:
        return (scaled**self.power - 1) / self.power if self.power else np.log(scaled)


def fit_transform(values: Floats, everything: Floats, least_power: float = 0) -> Transform:
    """The power under which each bin is best predicted from those before it (Box and Cox)."""
    sample = np.sort(thinned(values))
    shares = np.array([0, 0.002, SPARSE_SHARE, 0.5, 0.99])
    lowest, low, quartile, middle, high = sample[(shares * len(sample)).astype(int)]
    step = _resolution(sample)
    least = 0.0 if np.nanmin(everything) >= 0 else -math.inf
    unit = max(high - low, step)
    straight = Transform(1.0, middle, unit, 0.0, ROUNDING_VARIANCE * (step / unit) ** 2, least)

    def curve(power: float) -> Transform:
        typical = np.median(sample[sample > 0])
        offset = max(OFFSET_SHARE * (1 - power) ** 3 * typical, ANSCOMBE_OFFSET * step)
        unit = typical + offset
        plain = Transform(power, -offset, unit, (low + offset) / unit, 0.0, least)
        rise = float(np.diff(plain.forward(np.array([middle, middle + step])))[0])
        return replace(plain, floor=ROUNDING_VARIANCE * rise**2)

    if high <= low:
        return straight
    if quartile <= low or (step == 1 and lowest >= 0 and middle <= SMALL_COUNT):
        return curve(0.5) if low == 0 or (step == 1 and 0 < low <= SMALL_COUNT) else straight
    stretches = _stretches(values, step)
    cost = CURVE_COST + CURVE_COST_A_BIN * stretches.size
    options = [(0.0, straight)]
    options += [(cost, curve(power)) for power in POWERS if low >= 0 and power >= least_power]
    return max(options, key=lambda option: _likelihood(option[1], stretches) - option[0])[1]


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


def _stretches(values: Floats, step: float) -> Floats:
    """A row for each stretch of known bins, each spread evenly over its rounding step."""
    missing = np.isnan(values)
    known = values[~missing] if missing.any() else values
    width = min(STRETCH, len(known))
    rows = known[: len(known) // width * width].reshape(-1, width)
    rows = rows[:: -(-len(rows) // STRETCHES)]
    rows = dithered(rows, step)
    extreme = LEFT_OUT / math.sqrt(rows.size)
    low, high = np.quantile(rows, [extreme, 1 - extreme])
    return np.clip(rows, low, high)


def _likelihood(transform: Transform, stretches: Floats) -> float:
    stabilised, reach = transform.forward(stretches), MEMORIES[-1]
    sums = np.cumsum(stabilised, axis=1) - stabilised
    pasts = [(sums[:, reach:] - sums[:, reach - k : -k]).ravel() / k for k in MEMORIES]
    plain = stretches[:, reach:].ravel()
    inner = (plain > stretches.min()) & (plain < stretches.max())
    basis = np.array([np.ones_like(plain), *pasts])[:, inner]
    now = stabilised[:, reach:].ravel()[inner]
    errors = now - basis[3]
    variance = np.quantile(errors**2, 0.7)
    for _ in range(3):
        weights = (FREEDOM + 1) / (FREEDOM + errors**2 / variance)
        weighted = basis * weights
        errors = now - np.linalg.lstsq(weighted @ basis.T, weighted @ now)[0] @ basis
        variance = weights @ errors**2 / weights.sum() + 1e-200
    fit = (
        len(now) * math.log(variance)
        + (FREEDOM + 1) * np.log1p(errors**2 / variance / FREEDOM).sum()
    )
    return float(transform.log_slope(plain[inner]).sum() - fit / 2)
