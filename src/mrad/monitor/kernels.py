"""The monitor's work for one bin. All arithmetic is here, so a block equals its bins one by one.

Each bin is predicted from the means of the windows behind it. A shift that began L bins ago leaves
the predictor's step response in the errors, so the errors weighted by it give the shift's z.
"""

import math

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import inlined, kernel

# Rows of a plan, which has a column for each window length.
COEFFICIENT, RESPONSE, NORM, DOWN, UP, WANDER = range(6)
# Constants of a model.
POWER, ORIGIN, UNIT, KNEE, TWO_SIDED, SIGMA, LOWEST, HIGHEST = range(8)
# Rings: the series with incidents taken out, its prefix sums, prefix sums of errors, and of the
# series as it came.
CLEAN, SUMS, ERRORS, RAW = range(4)
# State. NOW counts bins into the rings, and no window reaches back beyond FRESH.
NOW, FRESH, GAP, ENERGY, SCORE, SIGN, ONSET, FOUND, BASE, TOTAL, END, ACCEPT = range(12)
STATE_SIZE = 12
QUIET, FIRED, RESOLVED, ACCEPTED = range(4)

# An error counts this much at most in longer windows and later predictions.
CLIP = 4.5
# The local spread has this memory, and counts beyond a margin that Gaussian noise stays within.
SPREAD_BINS, SPREAD_MARGIN = 128, 1.25
# A level crossing's onset is sought as for the window with this number.
CROSSING = 8
# A window is tested this many times in its own length.
LOOKS = 8
# An incident is over when this many bins or more are within NEAR sd of the level before it, and
# either FAR sd short of its own level, or a quarter of its length.
HOLD, NEAR, FAR = 3, 2.0, 4.0
# An incident that came back after a pause of up to this many bins must be quiet twice as long.
FLAP = 32
# Until an incident has lasted this many bins, a further leap is part of its onset.
SETTLED = 16


@kernel
def advance(
    values: Floats,
    baseline: Floats,
    at: int,
    lengths: Ints,
    plan: Floats,
    model: Floats,
    rings: Floats,
    state: Floats,
) -> tuple[int, int]:
    """Take bins until something happens. Gives their number, and what happened.

    `baseline[:, at + i]` holds the level and the spread that the cycles give `values[i]`.
    """
    for i in range(len(values)):
        x = _steadied(values[i], model) - baseline[0, at + i]
        if state[SIGN] and _overshadows(x, baseline[1, at + i], plan, model, rings, state):
            _close(1, 0.0, plan[WANDER, 0], rings, state)
            state[END] = state[NOW]
            return i, RESOLVED  # The bin is not taken, and so comes again to open its own incident.
        if state[SIGN]:
            outcome = _follow(x, lengths, plan, model, rings, state)
        else:
            error = _predict(x, baseline[1, at + i], lengths, plan, model, rings, state)
            outcome = QUIET if math.isnan(error) else _test(error, lengths, plan, rings, state)
            if not outcome and (x < model[LOWEST] or x > model[HIGHEST]):
                # A slow rise has no sudden error, and is plain from its level.
                _open(
                    1.0 if x > model[HIGHEST] else -1.0,
                    min(CROSSING, len(lengths) - 1),
                    lengths,
                    plan,
                    rings,
                    state,
                )
                state[BASE] = min(max(state[BASE], model[LOWEST] / 2), model[HIGHEST] / 2)
                state[TOTAL] = state[FOUND] * (x - state[BASE])
                outcome = FIRED
        if outcome:
            return i + 1, outcome
    return len(values), QUIET


@kernel
def replay(
    values: Floats,
    baseline: Floats,
    lengths: Ints,
    plan: Floats,
    model: Floats,
    rings: Floats,
    state: Floats,
) -> Floats:
    """The prediction errors of past bins, with and without the local spread. It fills the rings."""
    errors = np.empty((2, len(values)))
    for i in range(len(values)):
        x = _steadied(values[i], model) - baseline[0, i]
        local = _local(state)
        errors[0, i] = _predict(x, baseline[1, i], lengths, plan, model, rings, state)
        errors[1, i] = errors[0, i] * local
    return errors


@inlined
def _steadied(value: float, model: Floats) -> float:
    """`Transform.forward` for one value."""
    scaled, power = (value - model[ORIGIN]) / model[UNIT], model[POWER]
    if power == 1 or math.isnan(scaled):
        return math.asinh(scaled) if model[TWO_SIDED] else scaled
    upper = max(scaled, model[KNEE])
    curve = (upper**power - 1) / power if power else math.log(upper)
    return curve if scaled >= upper else curve + (scaled - upper) * model[KNEE] ** (power - 1)


@inlined
def _local(state: Floats) -> float:
    return max(math.sqrt(state[ENERGY]) / SPREAD_MARGIN, 1.0)


@inlined
def _push(clean: float, raw: float, error: float, rings: Floats, state: Floats) -> None:
    now, mask = int(state[NOW]), rings.shape[1] - 1
    here, after = now & mask, now + 1 & mask
    rings[CLEAN, here], rings[SUMS, after] = clean, rings[SUMS, here] + clean
    rings[ERRORS, after], rings[RAW, after] = rings[ERRORS, here] + error, rings[RAW, here] + raw
    state[NOW] += 1


@inlined
def _mean(rings: Floats, row: int, start: int, end: int) -> float:
    mask = rings.shape[1] - 1
    return (rings[row, end & mask] - rings[row, start & mask]) / (end - start)


@kernel
def _resum(rings: Floats, start: int, now: int) -> None:
    mask = rings.shape[1] - 1
    for at in range(start, now):
        rings[SUMS, at + 1 & mask] = rings[SUMS, at & mask] + rings[CLEAN, at & mask]


@inlined
def _predict(
    x: float,
    spread: float,
    lengths: Ints,
    plan: Floats,
    model: Floats,
    rings: Floats,
    state: Floats,
) -> float:
    """The standardised error in predicting `x`. A missing bin takes its prediction."""
    now, mask, guess = int(state[NOW]), rings.shape[1] - 1, 0.0
    latest = rings[SUMS, now & mask]
    for k in range(len(lengths)):
        guess += plan[COEFFICIENT, k] * (latest - rings[SUMS, now - lengths[k] & mask])
    if math.isnan(x):
        state[GAP] += 1
        _push(guess, guess, 0.0, rings, state)
        return math.nan
    scale = model[SIGMA] * spread
    if state[GAP]:  # The prediction was of several bins ahead, and the gap leads up to this bin.
        scale = max(min(scale * math.sqrt(1 + state[GAP]), plan[WANDER, 0]), scale)
        reach, trust = (
            int(min(state[GAP], 64, mask // 2)),
            max(1 - (model[SIGMA] / plan[WANDER, 0]) ** 2, 0),
        )
        for age in range(1, reach + 1):
            lift = min(max(x - guess, -CLIP * scale), CLIP * scale)
            rings[CLEAN, now - age & mask] += lift * trust**age * (1 - age / (state[GAP] + 1))
        _resum(rings, now - reach, now)
        state[GAP] = 0
    local = _local(state)
    error = (x - guess) / (scale * local)
    clipped = min(max(error, -CLIP), CLIP)
    state[ENERGY] += ((clipped * local) ** 2 - state[ENERGY]) / SPREAD_BINS
    _push(guess + clipped * local * scale, x, clipped, rings, state)
    return error


@inlined
def _weighted(length: int, lengths: Ints, plan: Floats, rings: Floats, now: int) -> float:
    """The last `length` errors, weighted by the step response."""
    mask, start, total = rings.shape[1] - 1, now - length, 0.0
    before = rings[ERRORS, start & mask]
    for k in range(len(lengths)):
        after = rings[ERRORS, start + min(lengths[k], length) & mask]
        total, before = total + plan[RESPONSE, k] * (after - before), after
        if lengths[k] >= length:
            break
    return total


@inlined
def _test(error: float, lengths: Ints, plan: Floats, rings: Floats, state: Floats) -> int:
    now, stride = int(state[NOW]), 1
    best, found = error / plan[UP if error > 0 else DOWN, 0], 0
    for k in range(1, len(lengths)):
        if lengths[k] >= 2 * LOOKS * stride:
            stride *= 2
        if now & stride - 1 or now - lengths[k] < state[FRESH] or not plan[NORM, k]:
            break
        z = _weighted(lengths[k], lengths, plan, rings, now) / plan[NORM, k]
        ratio = z / plan[UP if z > 0 else DOWN, k]
        if abs(ratio) > abs(best):
            best, found = ratio, k
    state[SCORE] = abs(best)
    # A move back towards the usual level is no incident, however sudden.
    if abs(best) < 1 or best * _mean(rings, RAW, now - (lengths[found] + 1) // 2, now) < 0:
        return QUIET
    _open(np.sign(best), found, lengths, plan, rings, state)
    return FIRED


@kernel
def _open(
    sign: float, found: int, lengths: Ints, plan: Floats, rings: Floats, state: Floats
) -> None:
    """Begin an incident at its most likely onset."""
    now, best, length, k, energy = int(state[NOW]), -math.inf, 1, 0, 0.0
    for tried in range(
        1, int(min(3 * lengths[found] if found else 1, now - state[FRESH], lengths[-1] // 2)) + 1
    ):
        k += tried > lengths[k]
        energy += plan[RESPONSE, k] ** 2
        z = sign * _weighted(tried, lengths, plan, rings, now) / math.sqrt(energy)
        if z > best:
            best, length = z, tried
    onset = now - length
    # What the bins before the onset predict for a stretch this long: each window's weight is
    # moved to one that is longer by the stretch.
    base = 0.0
    for k in range(len(lengths)):
        reach = min(lengths[k] + 2 * length + HOLD, lengths[-1])
        base += plan[COEFFICIENT, k] * lengths[k] * _mean(rings, SUMS, onset - reach, onset)
    state[SIGN], state[ONSET], state[FOUND], state[BASE] = sign, onset, length, base
    state[TOTAL] = length * (_mean(rings, RAW, onset, now) - base)


@inlined
def _overshadows(
    x: float, spread: float, plan: Floats, model: Floats, rings: Floats, state: Floats
) -> bool:
    """Whether `x` leaps out of the past range from a settled incident that has stayed within it."""
    now = int(state[NOW])
    if now - state[ONSET] < SETTLED or not (x < model[LOWEST] or x > model[HIGHEST]):
        return False
    level = state[BASE] + state[TOTAL] / (now - state[ONSET])
    lately = _mean(rings, RAW, now - HOLD, now)
    faint = model[LOWEST] < min(level, lately) and max(level, lately) < model[HIGHEST]
    threshold = plan[UP if x > lately else DOWN, 0] * plan[WANDER, 0] * max(spread, _local(state))
    if not faint or abs(x - lately) <= threshold:
        return False
    # An on-and-off attack is faint on average, and its bursts are not.
    for at in range(max(now - FLAP - 1, int(state[ONSET])), now):
        if not model[LOWEST] <= _mean(rings, RAW, at, at + 1) <= model[HIGHEST]:
            return False
    return True


@kernel
def _follow(
    x: float, lengths: Ints, plan: Floats, model: Floats, rings: Floats, state: Floats
) -> int:
    """One bin of an incident. A missing bin is taken to be more of it."""
    sign, base, onset = state[SIGN], state[BASE], int(state[ONSET])
    size = state[TOTAL] / (state[NOW] - onset)
    missing = math.isnan(x)
    x = base + size if missing else x
    _push(x, x, 0.0, rings, state)
    state[TOTAL] += x - base
    now, size, pause = int(state[NOW]), abs(size), onset - state[END]
    for k in range(HOLD - 1, len(lengths)):
        length = lengths[k]
        if missing or length > now - onset - state[FOUND] or not plan[NORM, k]:
            break
        # The level wanders away from where it was as time goes by.
        sd = plan[WANDER, k] * _local(state)
        height = sign * (_mean(rings, RAW, now - length, now) - base)
        latest = sign * (x - base)
        back = (
            height < min(size / 2, NEAR * sd + size / 50)
            and latest < size / 2 + NEAR * plan[WANDER, 0]
        )
        long = 4 * length >= now - onset and 2 * length >= state[FOUND] and height < size / 3
        flapping = pause <= FLAP and length < 2 * pause
        if back and (size - height > FAR * sd or long) and not flapping:
            _close(length, size, sd, rings, state)
            return RESOLVED
    # A faint change that took long to show is given twice as long again to fade.
    if now - onset >= max(state[ACCEPT], 3 * state[FOUND]) and not missing:
        state[END] = now
        return ACCEPTED
    return QUIET


@kernel
def _close(length: int, size: float, sd: float, rings: Floats, state: Floats) -> None:
    """End an incident where that is most likely, and put a normal level in its place."""
    now, mask, onset = int(state[NOW]), rings.shape[1] - 1, int(state[ONSET])
    sign, base, end, best = state[SIGN], state[BASE], now - 1, -math.inf
    threshold = min(size / 2, 2 * NEAR * sd + size / 25)
    for tried in range(now - 1, max(now - 3 * length, onset + 1) - 1, -1):
        fit = (now - tried) * (threshold - sign * (_mean(rings, RAW, tried, now) - base))
        if fit > best:
            best, end = fit, tried
    after = min(max(_mean(rings, RAW, end, now) - base, -NEAR * sd), NEAR * sd)
    first = max(onset, now - mask)
    for at in range(first, end):
        rings[CLEAN, at & mask] = base + after * (now - end) / (now - at)
    if sign * after <= -NEAR * sd:  # Straight into an incident of the other sign, which is next.
        for at in range(end, now):
            rings[CLEAN, at & mask] = base
    rings[RAW] = 0  # A huge incident would cost later sums their precision.
    rings[SUMS] = 0
    _resum(rings, now - mask, now)
    state[END], state[FRESH], state[SIGN], state[SCORE] = end, now, 0, 0
