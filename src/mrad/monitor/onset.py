"""When a test fires: where the change began, from what level, and whether it is an incident."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, bridged, prefix_sums
from mrad._base.units import DAY
from mrad.background.cycles.days import BUSIEST
from mrad.monitor import kernels
from mrad.monitor.history import History
from mrad.monitor.learning.model import Model
from mrad.monitor.learning.predictor import step_response
from mrad.monitor.routine import AS_HIGH, PUNCTUAL
from mrad.monitor.state import LAGS, MEMORIES, State

# The onset is sought within this many times the length that fired.
LOOK_BACK = 3
# This many bins before that settle the predictor.
LEAD_IN = 256


@dataclass(frozen=True)
class Opening:
    """The `values` since an onset, their `heights` over the `baseline`, and what was `expected`."""

    sign: int
    baseline: float
    values: Floats
    heights: Floats
    expected: Floats


def find_opening(model: Model, history: History, state: State, since: int) -> Opening | None:
    """None if what fired is no incident. One cannot begin before bin `since`."""
    sign, plan = 1 if state.score > 0 else -1, model.plan[0]
    # A slow rise out of the past range has no sudden error, and may have begun long ago.
    longest = (
        LOOK_BACK * state.length if state.length > 1 else 1 if state.reach == 1 else kernels.SETTLED
    )
    day = DAY / model.seasons.clock.bin_seconds if model.seasons.clock else 0
    reach = round(min(2 * state.reach or day, day))
    values = history.normal(history.end - max(2 * longest + LEAD_IN, reach + state.length))
    first = history.end - len(values)
    seen, seasonal = model.replayed(values, first)[0], model.seasons.at(first, len(values))[:, 0]
    residual = bridged(seen[kernels.RESIDUAL])
    if model.uneven and _is_quiet_day(model, residual, seasonal, state, reach):
        return None

    longest = max(min(longest, history.end - since, len(values) - 1), 1)
    errors = np.nan_to_num(seen[kernels.ERROR, -longest:]).clip(-plan.cap, plan.cap)
    response = step_response(plan, longest)
    scores = np.convolve(errors[::-1], response)[:longest] / np.sqrt(np.cumsum(response**2))
    length = 1 + int(np.argmax(np.where(np.isnan(values[::-1][:longest]), -np.inf, sign * scores)))
    baseline = _baseline(model, bridged(seen[kernels.RESIDUAL, :-length]), length)
    if sign < 0 and length <= kernels.SETTLED and _lacks_job(model, residual + seasonal, seasonal):
        return None
    if not state.reach:
        baseline = float(np.clip(baseline, *plan.bounds / 2))
    return opening(model, values[-length:], history.end, sign, baseline)


def is_scheduled(model: Model, history: History, found: Opening) -> bool:
    """Whether a rise as high came at about this time on three of the last four days.

    A job whose start wanders by some minutes is no cycle, and yet it is no incident either.
    """
    if found.sign < 0 or not (clock := model.seasons.clock):
        return False
    day, length = round(DAY / clock.bin_seconds), len(found.values)
    slack, level = max(round(PUNCTUAL / clock.bin_seconds), 1), float(found.expected.mean())
    values = history.values(history.end - 4 * day - length - slack)
    ends = [len(values) - days * day for days in (1, 2, 3, 4)]
    windows = [values[max(end - length - slack, 0) : max(end + slack, 0)] for end in ends]
    least = level + AS_HIGH * (np.nanmean(found.values) - level)
    return sum(bool(length < 2 * np.sum(w >= least) < 2 * len(w)) for w in windows) >= 3


def _lacks_job(model: Model, values: Floats, seasonal: Floats) -> bool:
    """Whether the cycle has just leapt, and the traffic has merely stayed where it was."""
    least, lately = kernels.margin(0, 1.0, model.plan[0]), slice(-kernels.BLOCK, None)
    leapt = seasonal[lately].max() - np.median(seasonal[lately]) > least
    return bool(leapt and np.median(values[lately]) - values[-1] < least)


def opening(model: Model, values: Floats, end: int, sign: int, baseline: float) -> Opening:
    """Of the `values` that lead up to bin `end`."""
    usual = model.seasons.at(end - len(values), len(values))[:, 0] + baseline
    heights = sign * (model.transform.forward(values) - usual)
    return Opening(sign, baseline, values, heights, model.transform.inverse(usual))


def _baseline(model: Model, before: Floats, length: int) -> float:
    """What the bins `before` predict for a stretch. Each term reaches further back for it."""
    if not len(before):
        return 0.0
    spans = np.append(np.arange(1, LAGS + 1), 2 * MEMORIES).astype(int) + 2 * length + kernels.HOLD
    sums = prefix_sums(before[::-1])
    return float(model.plan[0].weights @ (sums[np.minimum(spans, len(before))] / spans))


def _is_quiet_day(
    model: Model, residual: Floats, seasonal: Floats, state: State, reach: int
) -> bool:
    """Whether the change came with the daily cycle, and a smaller or greater swing explains it.

    The latest bins are compared with earlier stretches. A sudden change is left unexplained by the
    nearest, since the cycle has hardly moved since then.
    """
    plan, sign, length = model.plan[0], np.sign(state.score), int(state.length)
    width = max(length, kernels.HOLD)
    lags = np.unique(np.geomspace(1, max(reach, 1), 32).astype(int)) - 1
    ends = len(residual) - length - lags
    if not any(cycle.calendar for cycle in model.seasons.cycles) or ends[0] < width:
        return False
    night = model.seasons.mean + sum(c.profile.min() for c in model.seasons.cycles)
    if residual[-1] + seasonal[-1] < night - kernels.FAR * plan.sds[0]:
        return False  # No day is quieter than its nights.
    ends = ends[ends >= width]

    def changes(values: Floats) -> Floats:
        sums = prefix_sums(values)
        return sign * (values[-length:].mean() - (sums[ends] - sums[ends - width]) / width)

    change, swing = changes(residual), changes(seasonal)
    explained = np.clip(change, 0, np.maximum(-swing, (BUSIEST - 1) * swing))
    # Beyond where the cycle explains most lies another day, with a swing of its own.
    change, explained = (
        part[: np.argmax(explained >= 0.9 * explained.max()) + 1] for part in (change, explained)
    )
    sudden = kernels.margin(int(sign > 0), kernels.local_scale(state), plan) / np.sqrt(
        min(length, 2)
    )
    return bool(2 * explained[-1] > change.max() > 0 and (change - 1.25 * explained).max() < sudden)
