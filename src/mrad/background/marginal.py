"""Normal scores: a change of scale after which no few bins can outweigh the rest of a window."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, dithered, prefix_sums, quantiles, thinned
from mrad.background.transform import MOST_LOG

# The normal scores at which quantiles are read. Beyond them too few bins remain to read any.
KNOTS = np.linspace(-2.5, 2.5, 11)
# Beyond the knots a score grows as this times a logarithm, which tames Student's t with 3 degrees
# of freedom and still lets a tall event score higher than a lesser one.
GROWTH = 1.5


@dataclass(frozen=True)
class Marginal:
    """The `quantiles` have the scores in `KNOTS`, and `slopes` continue them at each end.

    Values are rounded to `step`. Spread over that, even sparse counts have normal scores.
    """

    quantiles: Floats
    slopes: Floats
    step: float

    def forward(self, values: Floats) -> Floats:
        values = dithered(values, self.step)
        scores = np.interp(values, self.quantiles, KNOTS)
        for sign, edge, slope in zip((-1, 1), self.quantiles[[0, -1]], self.slopes, strict=True):
            far = np.flatnonzero(values < edge if sign < 0 else values > edge)
            scores[far] += sign * GROWTH * np.log1p(np.abs(values[far] - edge) * slope / GROWTH)
        return scores

    def inverse(self, scores: Floats) -> Floats:
        values = np.interp(scores, KNOTS, self.quantiles)
        for sign, edge, slope in zip((-1, 1), KNOTS[[0, -1]], self.slopes, strict=True):
            beyond = np.clip(sign * (scores - edge) / GROWTH, 0, MOST_LOG)
            values += sign * GROWTH * np.expm1(beyond) / slope
        return values


def fit_marginal(values: Floats, step: float) -> Marginal:
    """`values` are known to within a rounding `step`."""
    levels = quantiles(dithered(thinned(values), step), special.ndtr(KNOTS))
    gaps = np.maximum(np.diff(levels), 1e-6 * step)
    slopes = (KNOTS[2] - KNOTS[0]) / np.array([gaps[:2].sum(), gaps[-2:].sum()])
    return Marginal(levels[0] + prefix_sums(gaps), np.minimum(slopes, 3 / step), step)
