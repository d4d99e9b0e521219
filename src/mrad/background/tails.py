"""How often a series' ordinary fluctuations reach a given height.

One side of their law is taken as Student's t, with unknown scale and degrees of freedom. The
largest values are censored: they count as ranks and not as heights. A few events then cannot
raise the threshold over themselves, while a tail that is heavy throughout still does.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, dithered, quantiles, thinned
from mrad.background.transform import MOST_LOG

# Of n independent values, this times sqrt(n) are censored.
CENSORED = 0.5
# The tail is read from this share of the values outwards, or from 8 times the censored share.
OUTER = 0.2
# With fewer independent values than this there is no tail to fit.
LEAST_VALUES = 12
# A quantile is read from a sample that has about this many values beyond it.
SAMPLED = 64
# One over the degrees of freedom, from Gaussian to Cauchy.
INDICES = np.array([1e-4, 0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.36, 0.45, 0.55, 0.7, 1.0])
# A tail is light below this index. A contrast with a median looks a little heavier than it is.
LIGHT = 0.1
# The Gaussian's prior odds against each of the others. They keep its power in a short series.
GAUSSIAN_ODDS = 8.0
# A sum of light and heavy noise shows its full weight only beyond the data, so the index that
# predicts is this many times the one that fits.
HEAVIER = 1.4


@dataclass(frozen=True)
class Tail:
    """The posterior predictive law of `count` values, as a mixture of Student's t.

    Each component has a share in `weights`, its `freedom` and its `scales`. `index` is one over
    the likeliest degrees of freedom.
    """

    count: int
    index: float
    weights: Floats
    freedom: Floats
    scales: Floats

    def exceedances(self, heights: Floats) -> Floats:
        """How many values above each height a series as long has, on average."""
        chances = special.ndtr(-normal_score(heights[:, None] / self.scales, self.freedom))
        return 2 * self.count * chances @ self.weights

    def height(self, exceedances: float) -> float:
        """The height that is exceeded so often."""
        heights = self.scales.min() * np.geomspace(0.5, 1e7, 50)
        rarities = -np.log(np.maximum(self.exceedances(heights), 1e-300))
        return float(np.interp(-math.log(exceedances), rarities, heights))


@dataclass(frozen=True)
class Spacings:
    """An exponential tail, of which `count` excesses over some base add up to `total`.

    Its rate is not known, so the next excess has Lomax's law. Heights that have a Pareto tail
    have this one in their logarithms (Rényi, 1953). Both fields may be arrays.
    """

    count: Any
    total: Any

    def chance(self, excess: Any) -> Any:
        """That a value beyond the base passes it by more than `excess`."""
        return (1 + np.maximum(excess, 0) / self.total) ** -self.count

    def excess(self, odds: Any) -> Any:
        """The excess that one in `odds` of the values beyond the base passes."""
        return self.total * (odds ** (1 / self.count) - 1)


def normal_score(height: Floats, freedom: Floats | float) -> Floats:
    """The normal score that is about as rare as `height` is under Student's t (Wallace, 1959)."""
    return np.sqrt(freedom * np.log1p(height**2 / freedom))


def student_height(score: Floats | float, freedom: Floats | float) -> Floats:
    """The inverse of `normal_score`."""
    return np.sqrt(freedom * np.expm1(np.minimum(score**2 / freedom, MOST_LOG)))


def fit_tail(positive: Floats, independent: float, step: float) -> Tail | None:
    """The tail of values that are known to within a rounding `step`; None if they are too few."""
    if independent < LEAST_VALUES:
        return None
    rarest = CENSORED / math.sqrt(independent)
    shares = np.geomspace(min(max(OUTER, 8 * rarest), 0.6), rarest, 5)
    # Spread over their step, tied counts show the slope of their tail.
    sample = thinned(positive, round(SAMPLED / rarest))
    heights = quantiles(dithered(sample, step) + step / 2, 1 - shares)
    counts = -np.diff([1, *shares, 0]) * independent

    freedom = 1 / INDICES[:, None]
    errors = np.linspace(-6, 6, 25) * (1 + INDICES[:, None]) / math.sqrt(independent)
    scales = heights[1] / student_height(-special.ndtri(shares[1] / 2), freedom) * np.exp(errors)
    scores = normal_score(heights / scales[..., None], freedom[..., None])
    beyond = 2 * special.ndtr(-scores)
    between = -np.diff(beyond, prepend=1, append=0)
    logs = np.log(np.maximum(between, 1e-300)) @ counts
    logs[0] += math.log(GAUSSIAN_ODDS)
    weights = np.exp(logs - logs.max())
    likely = weights > np.finfo(np.float32).eps
    # The heavier law takes over where the data end.
    heavier = np.broadcast_to(freedom / HEAVIER, scales.shape)[likely]
    reach = student_height(scores[..., -1][likely], heavier)
    index = float(INDICES[np.argmax(weights.sum(axis=1))])
    return Tail(len(positive), index, weights[likely] / weights.sum(), heavier, heights[-1] / reach)
