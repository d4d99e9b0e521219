"""When a test fires: where the change began, from what level, and the features of its score."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, best_run, bridged, medians, prefix_sums
from mrad._base.units import DAY
from mrad.background.contrasts import RATIO, SURROUNDINGS
from mrad.background.cycles.days import NEARBY, PARTS
from mrad.monitor import kernels
from mrad.monitor.history import History
from mrad.monitor.learning.model import Model
from mrad.monitor.learning.predictor import step_response
from mrad.monitor.routine import AS_HIGH, PUNCTUAL
from mrad.monitor.settings import MOST_HISTORY
from mrad.monitor.state import GROUP, LAGS, MEMORIES, WIDTHS, State
from mrad.scoring.features import Heights

# This many bins before an onset settle the predictor.
LEAD_IN = 256
# A plain incident reaches back for as long as this share of the bins is beyond the record.
MOSTLY = 0.75
# A change has ended if its second half is under this share of its first.
FADED = 0.25


@dataclass(frozen=True)
class Opening:
    """The `values` since an onset, their `heights` over the `baseline`, and what was `expected`."""

    sign: int
    baseline: float
    values: Floats
    heights: Floats
    expected: Floats


def opening(model: Model, values: Floats, end: int, sign: int, baseline: float) -> Opening:
    """Of the `values` that lead up to bin `end`."""
    usual = model.seasons.at(end - len(values), len(values)) + baseline
    heights = sign * (model.transform.forward(values) - usual)
    return Opening(sign, baseline, values, heights, model.transform.inverse(usual))


def find_opening(model: Model, history: History, state: State, since: int) -> Opening:
    """The likeliest onset, within three times the length that fired and not before bin `since`."""
    sign, plan = 1 if state.score > 0 else -1, model.plan[0]
    longest = RATIO * state.length if state.length > 1 else 1
    values = history.normal(history.end - 2 * longest - LEAD_IN)
    seen = model.replayed(values, history.end - len(values))[0]
    longest = max(min(longest, history.end - since, len(values) - 1), 1)
    errors = np.nan_to_num(seen[kernels.ERROR, -longest:]).clip(-plan.cap, plan.cap)
    response = step_response(plan, longest)
    scores = np.convolve(errors[::-1], response)[:longest] / np.sqrt(np.cumsum(response**2))
    length = 1 + int(np.argmax(np.where(np.isnan(values[::-1][:longest]), -np.inf, sign * scores)))
    baseline = _baseline(model, bridged(seen[kernels.RESIDUAL, :-length]), length)
    # A slow drift out of the past range draws the prediction along.
    baseline = float(np.clip(baseline, *plan.bounds / 2)) if state.beyond else baseline
    found = opening(model, values[-length:], history.end, sign, baseline)
    # A change that has ended is not told late, because a new burst has made it significant.
    if length <= kernels.SETTLED:
        return found
    older, newer = medians(found.heights[length % 2 :].reshape(2, -1))
    if newer < FADED * older and older > plan.sds[0]:
        return find_opening(model, history, state, history.end - length // 2)
    return found


def plain_opening(model: Model, history: History, sign: int, since: int) -> Opening:
    """It may have built up slowly, so it goes back to the record, and is set against the mean."""
    values = history.values(since)
    beyond = sign * (values - model.plan[0].edges[int(sign > 0)]) >= 0
    votes = np.where(np.isnan(values), 0, beyond - MOSTLY)
    votes[-1] = len(values)
    return opening(model, values[best_run(votes)[0] :], history.end, sign, 0.0)


def measure(model: Model, history: History, state: State, found: Opening) -> Heights:
    """The causal form of the offline detector's heights, at the change's most prominent width."""
    plan, sign, length = model.plan[0], found.sign, len(found.values)
    best = int(np.argmax(sign * state.contrasts / plan.ordinary))
    height, width = max(sign * state.contrasts[best], 0), int(WIDTHS[best])
    clock = model.seasons.clock
    day = round(DAY / clock.bin_seconds) if clock else 0
    hour = day // PARTS // width + 1

    # A row for today and for each day before, in cells that reach to an hour from now.
    cells = np.arange(-SURROUNDINGS - hour, hour) * width + history.end
    places = cells[:, None] + np.arange(0, width, max(width // RATIO**2, 1))
    lags = day * np.arange(NEARBY * (day > 1) or 1)
    values = model.transform.forward(history.at(places - lags[:, None, None]))
    rows = medians(values - model.seasons.at(cells[0], len(cells) * width)[places - cells[0]])
    rows = sign * (rows - medians(rows)[:, None])
    days = np.sort(np.fmax.reduce(rows[1:, -2 * hour - 1 :], axis=1))
    days = days[~np.isnan(days)]
    typical, rough = (np.median(days), days[-2]) if len(days) > 2 else (np.nan, np.nan)
    nearby = np.fmax.reduce(np.abs(rows[0, cells + 2 * width < history.end - length]), initial=0)

    unadjusted = sign * _step(model, history, history.end - length, max(length, RATIO))
    level = model.transform.forward(found.expected[-1:])[0]
    yardsticks = plan.ordinary[best], plan.body[best], plan.ordinary[0], typical, rough, nearby
    return Heights(*np.array([height, *yardsticks, unadjusted, sign, length, level]))


def is_cyclic(model: Model, history: History, found: Opening, heights: Heights) -> bool:
    """Whether a change is a fault of the daily cycle: one that came at another time, or not at all.

    A job may start some minutes late, and be as high as on other days. Until the week is learned, a
    weekend is far from its cycle, but within the cycle's range and with no step in the traffic.
    """
    if not (clock := model.seasons.clock) or clock.bin_seconds * MOST_HISTORY < DAY:
        return False
    day, slack = round(DAY / clock.bin_seconds), round(PUNCTUAL / clock.bin_seconds)
    cycle = model.seasons.at(history.end - day, day + slack)
    height, value = heights.height, model.transform.forward(found.values[-1:])[0]
    leap = np.ptp(cycle[-2 * slack - 1 :])
    if AS_HIGH * height < np.fmax(heights.typical_day, leap):
        return True
    if any(own.period > 2 * day for own in model.seasons.cycles):
        return False
    onset, plan = history.end - len(found.values), model.plan[0]
    step = np.fmax.reduce([found.sign * _step(model, history, onset, n) for n in (RATIO, GROUP)])
    margin, record = kernels.FAR * plan.sds[0], model.transform.forward(plan.edges[1:])[0]
    within = cycle.min() - margin < value < record + margin
    return bool(within and 2 * step < height < np.ptp(cycle))


def _step(model: Model, history: History, onset: int, reach: int) -> float:
    """The median of up to `reach` bins from an onset, less that of as many before."""
    values = model.transform.forward(history.at(onset + np.arange(-reach, reach)))
    return np.diff(medians(values.reshape(2, -1)))[0]


def _baseline(model: Model, before: Floats, length: int) -> float:
    """What the bins `before` predict for a stretch. Each term reaches further back for it."""
    if not len(before):
        return 0.0
    spans = np.append(np.arange(1, LAGS + 1), 2 * MEMORIES).astype(int) + 2 * length + kernels.HOLD
    sums = prefix_sums(before[::-1])
    return float(model.plan[0].weights @ (sums[np.minimum(spans, len(before))] / spans))
