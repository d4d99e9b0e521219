"""The monitor's work for one bin. All arithmetic is here, so a block equals its bins one by one.

There are three tests of chance. The scan weights the errors of a predictor by its step response,
which gives the z of a shift. The level test sets recent medians against their surroundings. The
last is whether a bin has left the past range. Beside them run the streaks of plain incidents.
"""

import math

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.kernels import inlined, kernel
from mrad.background.fluctuation import NOTABLE
from mrad.background.transform import MOST_LOG
from mrad.monitor.state import (
    CELLS,
    GROUP,
    LAGS,
    LENGTHS,
    MARKS,
    MEMORIES,
    OCTAVES,
    STREAKS,
    SURROUNDINGS,
    WIDTHS,
    Incident,
    One,
    Plan,
    State,
)
from mrad.scoring.plain import FAR as FLOOD

QUIET, FIRED, RESOLVED, LASTED, WORSENED, REVERSED, PLAIN = range(7)
# The rows of what `replay` gives. The contrasts follow them.
RESIDUAL, ERROR, SCAN, CONTRASTS = range(4)
# The columns of an incident's sums.
COUNT, HEIGHT, OBSERVED, EXPECTED = range(4)

# An error counts this much at most in later predictions, and at a usual budget in longer windows.
CLIP = 4.5
# The local scale has this memory, and counts beyond a margin that Gaussian noise stays within.
SCALE_BINS = 128
SCALE_MARGIN = 1.25
# An incident is over when this many bins or more are within NEAR sd of the baseline before it,
# and either FAR sd short of its own mean, or a quarter of its length.
HOLD = 3
NEAR = 2.0
FAR = 2 * NEAR
# An incident's own swings are remembered for one or two blocks of this many bins.
BLOCK = 32
# A leap is told if it makes an incident this many times larger. In its first SETTLED bins, it must
# double it. A change that did not matter is judged again after the same growth.
LEAP = 1.25
SETTLED = BLOCK // 2
# An incident is told again when it has grown this many times, however slowly.
GROWN = 4.0
RATES = 1 / MEMORIES


@kernel
def advance(
    values: Floats, seasonal: Floats, fitted: One[Plan], current: One[State]
) -> tuple[int, int]:
    """Take bins until there is something to judge. Gives their number, and what happened.

    `seasonal[i]` is the baseline that the cycles give `values[i]`.
    """
    plan, state = fitted[0], current[0]
    for i in range(len(values)):
        x = _stabilised(values[i], plan) - seasonal[i]
        error = _predict(x, plan, state)
        if math.isnan(error):
            continue
        scan, window = _scan(error, x, plan, state)
        level, width = _level(x, plan, state)
        if abs(scan) >= 1 and not plan.trusted:
            prominence = 0.0
            for k in range(len(WIDTHS)):
                prominence = max(prominence, np.sign(scan) * state.contrasts[k] / plan.ordinary[k])
            scan = math.copysign(min(abs(scan), prominence / NOTABLE), scan)
        state.score, state.length = scan, LENGTHS[window]
        if abs(level) > abs(scan):
            state.score, state.length = level, WIDTHS[width]
        state.beyond = not plan.bounds[0] <= x <= plan.bounds[1]
        if state.beyond and state.score * np.sign(x) < 1:
            state.score, state.length = np.sign(x), SETTLED
        plain = _streak(values[i], seasonal[i], plan, state)
        if plain:
            state.score = plain
            return i + 1, PLAIN
        state.judged *= 1 - 1 / SCALE_BINS if state.score * state.judged > 0 else 0
        if state.beyond or abs(state.score) >= max(LEAP * abs(state.judged), 1):
            return i + 1, FIRED
    return len(values), QUIET


@kernel
def replay(values: Floats, seasonal: Floats, fitted: One[Plan], current: One[State]) -> Floats:
    """Take past bins without stopping, and give a row for each figure that the tests saw."""
    plan, state = fitted[0], current[0]
    rows = np.zeros((CONTRASTS + len(WIDTHS), len(values)))
    for i in range(len(values)):
        x = rows[RESIDUAL, i] = _stabilised(values[i], plan) - seasonal[i]
        error = rows[ERROR, i] = _predict(x, plan, state)
        if not math.isnan(error):
            rows[SCAN, i] = _scan(error, x, plan, state)[0]
            _level(x, plan, state)
            _streak(values[i], seasonal[i], plan, state)
            for k in range(len(WIDTHS)):
                rows[CONTRASTS + k, i] = state.contrasts[k]
    return rows


@kernel
def _streak(value: float, cycles: float, plan: Plan, state: State) -> int:
    """1 in a plain flood, -1 in a plain outage, and else 0. A flood may have lulls."""
    streaks, sign = state.streaks, 0
    for k in range(STREAKS - 1):
        streaks[k] = (streaks[k] + (cycles > plan.idle)) * (value <= plan.levels[k])
        sign = -1 if streaks[k] >= plan.lengths[k] else sign
    flooded = value > plan.levels[-1]
    if plan.young and not flooded and value > plan.edges[-1]:
        # A gradual rise may be the first morning, so the record follows it.
        plan.levels[-1] += FLOOD * (value - plan.edges[-1])
        plan.edges[-1] = value
    streaks[-1] = min(max(streaks[-1] + 2 * flooded - 1, 0), plan.lengths[-1])
    return 1 if streaks[-1] >= plan.lengths[-1] else sign


@inlined
def _stabilised(value: float, plan: Plan) -> float:
    """`Transform.forward` for one value."""
    scaled, power = (value - plan.origin) / plan.unit, plan.power
    if power == 1 or math.isnan(scaled):
        return scaled
    upper = max(scaled, plan.knee)
    curve = (upper**power - 1) / power if power else math.log(upper)
    return curve if scaled >= upper else curve + (scaled - upper) * plan.knee ** (power - 1)


@kernel
def _unstabilised(x: float, plan: Plan) -> float:
    """`Transform.inverse` for one value."""
    power, knee = plan.power, plan.knee
    if power == 1:
        return plan.origin + plan.unit * x
    upper = max(x, (knee**power - 1) / power if power else math.log(knee))
    curved = (1 + power * upper) ** (1 / power) if power else math.exp(min(upper, MOST_LOG))
    return plan.origin + plan.unit * (curved + (x - upper) * knee ** (1 - power))


@kernel
def local_scale(state: State) -> float:
    return max(math.sqrt(state.variance) / SCALE_MARGIN, 1.0)


@kernel
def _predict(x: float, plan: Plan, state: State) -> float:
    """The standardised error in predicting `x`. A missing bin takes its prediction."""
    terms, clean, error = state.terms, 0.0, math.nan
    for k in range(len(terms)):
        clean += plan.weights[k] * terms[k]
    if math.isnan(x):
        state.gap += 1
        state.stale = min(state.stale + 1 / (SURROUNDINGS * GROUP), 1)
    else:
        scale, local = plan.sigma, local_scale(state)
        if state.gap:  # The prediction was of several bins ahead.
            scale = max(min(scale * math.sqrt(1 + plan.carry * state.gap), plan.sds[0]), scale)
        error = (x - clean) / (scale * local)
        clipped = min(max(error, -CLIP), CLIP)
        state.variance += ((clipped * local) ** 2 - state.variance) / SCALE_BINS
        state.total += min(max(error, -plan.cap), plan.cap)
        clean += clipped * local * scale
        state.gap, state.stale = 0, max(state.stale - 1 / (SURROUNDINGS * GROUP), 0)
    for k in range(LAGS - 1, 0, -1):
        terms[k] = terms[k - 1]
    terms[0] = clean
    for k in range(len(RATES)):
        terms[LAGS + k] += RATES[k] * (clean - terms[LAGS + k])
    state.now += 1
    for octave in range(len(state.marks)):
        if state.now & (1 << octave) - 1:
            break
        state.marks[octave, state.now >> octave & MARKS - 1] = state.total
    return error


@kernel
def _scan(error: float, x: float, plan: Plan, state: State) -> tuple[float, int]:
    """The greatest z over its threshold, with its sign, and the window that has it.

    A move back towards the baseline has none, however sudden.
    """
    now, best, found = state.now, error / plan.thresholds[int(error > 0), 0], 0
    for k in range(1, len(LENGTHS)):
        octave, z = OCTAVES[k], 0.0
        if now & (1 << octave) - 1 or now - LENGTHS[k] < state.fresh:
            break
        first = (now >> octave) - CELLS[k]
        before = state.marks[octave, first & MARKS - 1]
        for cell in range(CELLS[k]):
            after = state.marks[octave, first + cell + 1 & MARKS - 1]
            z, before = z + plan.shapes[k, cell] * (after - before), after
        ratio = z / plan.thresholds[int(z > 0), k]
        if abs(ratio) > abs(best):
            best, found = ratio, k
    lately = state.terms[LAGS + OCTAVES[found]] if LENGTHS[found] > LAGS else x
    return best if best * lately > 0 else 0, found


@kernel
def _level(x: float, plan: Plan, state: State) -> tuple[float, int]:
    """The greatest contrast over its limit, with its sign, and the width that has it."""
    count, value = state.known, x
    state.known += 1
    state.contrasts[0] = x - state.usual[0]
    for tier in range(2):
        latest, at = state.latest[tier], count % GROUP
        latest[at] = value
        a, b = latest[(at + GROUP - 1) % GROUP], latest[(at + GROUP - 2) % GROUP]
        three, value = min(max(value, min(a, b)), max(a, b)), _median(latest)
        state.contrasts[2 * tier + 1] = three - state.usual[tier]
        state.contrasts[2 * tier + 2] = value - state.usual[tier]
        if at < GROUP - 1:
            break
        count //= GROUP
        state.groups[tier, count % SURROUNDINGS] = value
        state.usual[tier] = _median(state.groups[tier])
    best, found, doubt = 0.0, 0, FAR * plan.sds[0] * state.stale
    for k in range(len(WIDTHS)):
        contrast = state.contrasts[k]
        ratio = contrast / (plan.limits[int(contrast > 0), k] + doubt)
        if abs(ratio) > abs(best):
            best, found = ratio, k
    return best, found


@kernel
def _median(values: Floats) -> float:
    """Of an odd few. It takes no memory, unlike NumPy's."""
    best = -math.inf
    for value in values:
        below = 0
        for other in values:
            below += other < value
        if 2 * below < len(values) and value > best:
            best = value
    return best


@kernel
def follow(
    values: Floats, seasonal: Floats, fitted: One[Plan], quiet: One[State], current: One[Incident]
) -> tuple[int, int]:
    """Take an incident's bins until something happens. Gives their number, and what happened."""
    plan, incident = fitted[0], current[0]
    for i in range(len(values)):
        incident.now += 1
        if math.isnan(values[i]):
            continue
        usual, scale = seasonal[i] + incident.baseline, incident.scale
        height = incident.sign * (_stabilised(values[i], plan) - usual)
        plain = incident.sign * _streak(values[i], seasonal[i], plan, quiet[0])
        # A plain incident goes on while it is beyond the record, whatever the cycles expect.
        # Once the traffic is back, a stray idle bin does not prolong an outage.
        beyond = incident.sign * (values[i] - plan.edges[int(incident.sign > 0)]) >= 0
        held = incident.plain > 0 and beyond and (incident.sign > 0 or not incident.calm)
        other_side = min(incident.lows.min(), 0) - margin(int(incident.sign < 0), scale, plan)
        if plain < 0 or (height < other_side and not held):
            # The bin is far on the other side. It is not taken, and comes again to be tested.
            incident.now -= 1
            return i, REVERSED
        if not (held and incident.sign < 0) and _is_worse(height, usual, scale, plan, incident):
            return i + 1, WORSENED
        if _is_over(height, values[i], _unstabilised(usual, plan), held, plan, incident):
            return i + 1, RESOLVED
        if plain and not incident.plain:
            return i + 1, PLAIN
        if incident.now >= incident.accept_at:
            return i + 1, LASTED
    return len(values), QUIET


@kernel
def _is_worse(height: float, usual: float, scale: float, plan: Plan, incident: Incident) -> bool:
    """Whether a bin leaps beyond the incident's own swings, or far beyond what was told of it."""
    age, sign, lows, highs = (
        incident.now - incident.onset,
        incident.sign,
        incident.lows,
        incident.highs,
    )
    if age <= HOLD:  # An attack may have filled only a part of its first bin.
        incident.told = highs[0] = lows[0] = max(incident.told, height)
        return False
    least, low, high = margin(int(sign > 0), scale, plan), lows.min(), highs.max()
    if height > min(incident.told, high) + least:
        level = _unstabilised(usual, plan)
        change = sign * (_unstabilised(usual + sign * height, plan) - level)
        told = sign * (_unstabilised(usual + sign * incident.told, plan) - level)
        peak = sign * (_unstabilised(usual + sign * high, plan) - level)
        if height > high + max(least, high - low) and change > peak * (
            LEAP if age > SETTLED else 2
        ):
            return True
        if height > incident.told + least and change > GROWN * told:
            return True
    if age % BLOCK == 0:
        lows[1], highs[1] = lows[0], highs[0]
        lows[0] = highs[0] = height
    lows[0], highs[0] = min(lows[0], height), max(highs[0], height)
    return False


@kernel
def margin(side: int, scale: float, plan: Plan) -> float:
    """The least change in one bin that is significant."""
    visible = 0 if plan.trusted else NOTABLE * plan.ordinary[0]
    return scale * min(max(plan.thresholds[side, 0] * plan.sigma, visible), plan.limits[side, 0])


@kernel
def _is_over(
    height: float, value: float, expected: float, held: bool, plan: Plan, incident: Incident
) -> bool:
    """Page's cumulative sum tells the incident's own bins from the quiet ones after them."""
    own, quiet = incident.sums[0], incident.sums[1]
    size = max(own[HEIGHT] / max(own[COUNT], 1), 0)
    # A large incident need only fall below what would fire anew.
    slack = min(size / 5, plan.limits[int(incident.sign > 0), 2] / 2)
    divide = min(size / 2, 2 * NEAR * plan.sds[0] * incident.scale + slack)
    incident.calm = max(incident.calm + divide - max(height, -divide), 0)
    for column, term in enumerate((1.0, height, value, expected)):
        quiet[column] += term
    if (
        held
        or not incident.calm
        or height > max(divide, margin(int(incident.sign > 0), incident.scale, plan))
    ):
        own += quiet
        quiet[:], incident.end, incident.calm = 0, incident.now, 0
        return False
    length, mean = quiet[COUNT], quiet[HEIGHT] / quiet[COUNT]
    sd = plan.sds[min(int(math.log2(length + 0.5)), len(plan.sds) - 1)] * incident.scale
    clear = size - mean > FAR * sd or (3 * length >= own[COUNT] and mean < size / 3)
    # The baseline may have wandered since the onset.
    outlasted = length >= max(own[COUNT], SETTLED)
    near = mean < NEAR * sd + slack or outlasted
    return length >= incident.hold and near and (clear or outlasted)
