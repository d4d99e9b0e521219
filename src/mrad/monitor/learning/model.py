"""From a stream's past to its background, its predictor and its thresholds."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, quantiles
from mrad._base.units import DAY
from mrad.background.spectrum import fit_spectrum
from mrad.background.transform import Transform, fit_transform
from mrad.background.trend import stuck_bins
from mrad.monitor import kernels
from mrad.monitor.history import Past
from mrad.monitor.learning import thresholds
from mrad.monitor.learning.predictor import set_predictor
from mrad.monitor.learning.seasons import Seasons, fit_seasons
from mrad.monitor.state import PLAN, STATE, One, Plan, State, one
from mrad.results.severity import OUTAGE_SHARE
from mrad.scoring.features import OUTSIDE, Heights
from mrad.series.clock import Clock

# A history of this many bins spends half the budget, since it cannot show how the model is wrong.
YOUNG = 650
# A stronger curve than the square root would hide rises among the ordinary dips.
LEAST_POWER = 0.5


@dataclass(frozen=True)
class Model:
    """It was learned from `bins` normal bins, whose mean size is `usual`.

    `span` is their range, and `bias` turns a median into a mean.
    """

    transform: Transform
    seasons: Seasons
    plan: One[Plan]
    bins: int
    usual: float
    bias: float
    hurst: float
    span: float

    def replayed(self, values: Floats, first: int) -> tuple[Floats, One[State]]:
        """What the tests see in the bins from `first` on, and the state that those leave."""
        return _replayed(self.plan, values, self.seasons.at(first, len(values)), first)

    def features(self, heights: Heights) -> dict[str, Floats]:
        shown = heights.shown(self.transform, self.seasons.mean)
        return shown.features(self.span, self.transform.least < 0)

    def vouches_for(self, heights: Heights) -> bool:
        """Whether being significant is enough: always, or for a visible change where it is rare."""
        plan = self.plan[0]
        return bool(plan.trusted or (plan.sparing and heights.is_visible(self.transform)))

    @property
    def smallest_change(self) -> float:
        """The least rise in one bin that is significant, in the input's unit."""
        levels = self.seasons.mean + np.array([0, kernels.margin(1, 1.0, self.plan[0])])
        return float(np.ptp(self.transform.inverse(levels)))


def fit_model(past: Past, clock: Clock | None, budget: float, like: Model | None = None) -> Model:
    """One false alarm is due in `budget` bins.

    To save time it may be `like` an earlier model: with its scale, and with no new periods.
    """
    known = ~np.isnan(past.normal)
    moving = known & ~stuck_bins(past.normal)
    if like:
        transform, search = like.transform, not all(c.calendar for c in like.seasons.cycles)
    else:
        values = np.where(moving, past.normal, np.nan)
        transform, search = fit_transform(values, past.normal, LEAST_POWER), True
    seasons = fit_seasons(past, transform, clock, search)
    seasonal = seasons.at(past.first, len(past.values))
    residual = (transform.forward(past.normal) - seasonal)[moving]
    spectrum = fit_spectrum(
        residual.clip(*quantiles(residual, [2 * OUTSIDE, 1 - 2 * OUTSIDE])), transform.floor
    )

    fitted, budget = _blank_plan(transform), budget * (1 + YOUNG / len(residual))
    plan, seconds = fitted[0], clock.bin_seconds if clock else 0
    set_predictor(plan, spectrum, len(residual))
    errors = _replayed(fitted, past.normal, seasonal, past.first)[0][kernels.ERROR, moving]
    thresholds.set_thresholds(plan, errors, spectrum, budget)

    seen = _replayed(fitted, past.brief, seasonal, past.first)[0][:, ~np.isnan(past.brief)]
    thresholds.set_limits(plan, seen[kernels.CONTRASTS :], transform.step, budget)
    plan.sparing = thresholds.keeps_budget(seen[kernels.SCAN], budget)
    plan.trusted = (plan.sparing or not spectrum.bent) and thresholds.has_light_tails(errors)
    values, expected = past.normal[known], transform.inverse(seasonal[known])
    plan.young = 0 < past.span * seconds < DAY
    if not plan.young:
        thresholds.set_bounds(plan, seen[kernels.RESIDUAL], transform.step, budget)
    thresholds.set_streaks(plan, past.values[~np.isnan(past.values)], expected)
    plan.idle = transform.forward(OUTAGE_SHARE * np.median(values, keepdims=True))[0]
    span = np.ptp(quantiles(values, [OUTSIDE, 1 - OUTSIDE]))
    return Model(
        transform,
        seasons,
        fitted,
        bins=len(values),
        usual=float(np.abs(values).mean()),
        bias=float(np.mean(values - expected)) * transform.curved,
        hurst=spectrum.coarse_hurst,
        span=max(float(span), transform.step * transform.unit),
    )


def _blank_plan(transform: Transform) -> One[Plan]:
    """A plan whose tests never fire."""
    curve = {name: getattr(transform, name) for name in ("power", "origin", "unit", "knee")}
    never = dict.fromkeys(("thresholds", "limits", "lengths"), np.inf)
    return one(PLAN, cap=kernels.CLIP, bounds=(-np.inf, np.inf), **curve, **never)


def _replayed(
    plan: One[Plan], values: Floats, seasonal: Floats, first: int
) -> tuple[Floats, One[State]]:
    state = one(STATE, now=first, fresh=first, variance=1, gap=len(values), stale=1)
    return kernels.replay(values, seasonal, plan, state), state
