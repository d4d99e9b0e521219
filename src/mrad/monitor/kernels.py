"""The monitor's work for one bin. All arithmetic is here, so a block equals its bins one by one.

Each bin is predicted from the means of the windows behind it. A shift that began L bins ago leaves
the predictor's step response in the errors, so the errors weighted by it give the shift's z.

Kernels that call each other share this file, because Numba renews a cached kernel only when its
own file changes.
"""

import math

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.kernels import inlined, kernel
from mrad.monitor.state import Constants, One, State, Window, Windows

# Rings: the series with incidents taken out, its prefix sums, prefix sums of errors, and of the
# series as it came.
CLEAN, SUMS, ERRORS, RAW = range(4)
QUIET, FIRED, RESOLVED, ACCEPTED = range(4)

# An error counts this much at most in longer windows and later predictions.
CLIP = 4.5
# The local scale has this memory, and counts beyond a margin that Gaussian noise stays within.
SCALE_BINS, SCALE_MARGIN = 128, 1.25
# A level crossing's onset is sought as for the window with this number.
CROSSING = 8
# A window is tested this many times in its own length.
LOOKS = 8
# An incident is over when this many bins or more are within NEAR sd of the baseline before it,
# and either FAR sd short of its own mean, or a quarter of its length.
HOLD, NEAR, FAR = 3, 2.0, 4.0
# An incident that came back after a pause of up to this many bins must be quiet twice as long.
FLAP = 32
# Until an incident has lasted this many bins, a further leap is part of its onset.
SETTLED = 16


@kernel
def advance(
    values: Floats,
    seasonal: Floats,
    windows: Windows,
    fitted: One[Constants],
    rings: Floats,
    current: One[State],
) -> tuple[int, int]:
    """Take bins until something happens. Gives their number, and what happened.

    `seasonal[i]` holds the baseline and the scale that the cycles give `values[i]`.
    """
    constants, state = fitted[0], current[0]
    for i in range(len(values)):
        x, seasonal_scale = _stabilised(values[i], constants) - seasonal[i, 0], seasonal[i, 1]
        if state.sign and _overshadows(x, seasonal_scale, windows, constants, rings, state):
            close_incident(1, 0.0, windows[0].sd, rings, state)
            state.end = state.now
            return i, RESOLVED  # The bin is not taken, and so comes again to open its own incident.
        if state.sign:
            outcome = follow_incident(x, windows, rings, state)
        else:
            error = _predict(x, seasonal_scale, windows, constants, rings, state)
            outcome = QUIET if math.isnan(error) else _test(error, windows, rings, state)
            if not outcome and (x < constants.lowest or x > constants.highest):
                _open_at_crossing(x, windows, constants, rings, state)
                outcome = FIRED
        if outcome:
            return i + 1, outcome
    return len(values), QUIET


@kernel
def replay(
    values: Floats,
    seasonal: Floats,
    windows: Windows,
    fitted: One[Constants],
    rings: Floats,
    current: One[State],
) -> Floats:
    """The prediction errors of past bins, with and without the local scale. It fills the rings."""
    constants, state, errors = fitted[0], current[0], np.empty((2, len(values)))
    for i in range(len(values)):
        x = _stabilised(values[i], constants) - seasonal[i, 0]
        local = _local_scale(state)
        errors[0, i] = _predict(x, seasonal[i, 1], windows, constants, rings, state)
        errors[1, i] = errors[0, i] * local
    return errors


@inlined
def _threshold(window: Window, rising: bool) -> float:
    return window.up if rising else window.down


@inlined
def _stabilised(value: float, constants: Constants) -> float:
    """`Transform.forward` for one value."""
    scaled, power = (value - constants.origin) / constants.unit, constants.power
    if power == 1 or math.isnan(scaled):
        return math.asinh(scaled) if constants.two_sided else scaled
    upper = max(scaled, constants.knee)
    curve = (upper**power - 1) / power if power else math.log(upper)
    return curve if scaled >= upper else curve + (scaled - upper) * constants.knee ** (power - 1)


@inlined
def _local_scale(state: State) -> float:
    return max(math.sqrt(state.variance) / SCALE_MARGIN, 1.0)


@inlined
def _push(clean: float, raw: float, error: float, rings: Floats, state: State) -> None:
    now, mask = state.now, rings.shape[1] - 1
    here, after = now & mask, now + 1 & mask
    rings[CLEAN, here], rings[SUMS, after] = clean, rings[SUMS, here] + clean
    rings[ERRORS, after], rings[RAW, after] = rings[ERRORS, here] + error, rings[RAW, here] + raw
    state.now += 1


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
    seasonal_scale: float,
    windows: Windows,
    constants: Constants,
    rings: Floats,
    state: State,
) -> float:
    """The standardised error in predicting `x`. A missing bin takes its prediction."""
    now, mask, guess = state.now, rings.shape[1] - 1, 0.0
    latest = rings[SUMS, now & mask]
    for k in range(len(windows)):
        guess += windows[k].coefficient * (latest - rings[SUMS, now - windows[k].length & mask])
    if math.isnan(x):
        state.gap += 1
        _push(guess, guess, 0.0, rings, state)
        return math.nan
    scale = constants.sigma * seasonal_scale
    if state.gap:  # The prediction was of several bins ahead, and the gap leads up to this bin.
        scale = max(min(scale * math.sqrt(1 + state.gap), windows[0].sd), scale)
        reach = min(state.gap, 64, mask // 2)
        trust = max(1 - (constants.sigma / windows[0].sd) ** 2, 0)
        for age in range(1, reach + 1):
            lift = min(max(x - guess, -CLIP * scale), CLIP * scale)
            rings[CLEAN, now - age & mask] += lift * trust**age * (1 - age / (state.gap + 1))
        _resum(rings, now - reach, now)
        state.gap = 0
    local = _local_scale(state)
    error = (x - guess) / (scale * local)
    clipped = min(max(error, -CLIP), CLIP)
    state.variance += ((clipped * local) ** 2 - state.variance) / SCALE_BINS
    _push(guess + clipped * local * scale, x, clipped, rings, state)
    return error


@inlined
def _weighted(length: int, windows: Windows, rings: Floats, now: int) -> float:
    """The last `length` errors, weighted by the step response."""
    mask, start, total = rings.shape[1] - 1, now - length, 0.0
    before = rings[ERRORS, start & mask]
    for k in range(len(windows)):
        after = rings[ERRORS, start + min(windows[k].length, length) & mask]
        total, before = total + windows[k].response * (after - before), after
        if windows[k].length >= length:
            break
    return total


@inlined
def _test(error: float, windows: Windows, rings: Floats, state: State) -> int:
    now, stride = state.now, 1
    best, found = error / _threshold(windows[0], error > 0), 0
    for k in range(1, len(windows)):
        if windows[k].length >= 2 * LOOKS * stride:
            stride *= 2
        if now & stride - 1 or now - windows[k].length < state.fresh or not windows[k].norm:
            break
        z = _weighted(windows[k].length, windows, rings, now) / windows[k].norm
        ratio = z / _threshold(windows[k], z > 0)
        if abs(ratio) > abs(best):
            best, found = ratio, k
    state.score = abs(best)
    # A move back towards the baseline is no incident, however sudden.
    if abs(best) < 1 or best * _mean(rings, RAW, now - (windows[found].length + 1) // 2, now) < 0:
        return QUIET
    open_incident(1 if best > 0 else -1, found, windows, rings, state)
    return FIRED


@kernel
def open_incident(sign: int, found: int, windows: Windows, rings: Floats, state: State) -> None:
    """Begin the incident that window number `found` saw, at its most likely onset."""
    now, best, length, k, energy = state.now, -math.inf, 1, 0, 0.0
    longest = 3 * windows[found].length if found else 1
    for tried in range(1, min(longest, now - state.fresh, windows[-1].length // 2) + 1):
        k += tried > windows[k].length
        energy += windows[k].response ** 2
        z = sign * _weighted(tried, windows, rings, now) / math.sqrt(energy)
        if z > best:
            best, length = z, tried
    onset = now - length
    # What the bins before the onset predict for a stretch this long: each window's weight is
    # moved to one that is longer by the stretch.
    baseline = 0.0
    for k in range(len(windows)):
        reach = min(windows[k].length + 2 * length + HOLD, windows[-1].length)
        baseline += (
            windows[k].coefficient * windows[k].length * _mean(rings, SUMS, onset - reach, onset)
        )
    state.sign, state.onset, state.delay, state.baseline = sign, onset, length, baseline
    state.excess = length * (_mean(rings, RAW, onset, now) - baseline)


@inlined
def _open_at_crossing(
    x: float, windows: Windows, constants: Constants, rings: Floats, state: State
) -> None:
    """A slow rise has no sudden error, and is plain from its leaving the past range."""
    sign = 1 if x > constants.highest else -1
    open_incident(sign, min(CROSSING, len(windows) - 1), windows, rings, state)
    state.baseline = min(max(state.baseline, constants.lowest / 2), constants.highest / 2)
    state.excess = state.delay * (x - state.baseline)


@inlined
def _overshadows(
    x: float,
    seasonal_scale: float,
    windows: Windows,
    constants: Constants,
    rings: Floats,
    state: State,
) -> bool:
    """Whether `x` leaps out of the past range from a settled incident that has stayed within it."""
    now = state.now
    if now - state.onset < SETTLED or not (x < constants.lowest or x > constants.highest):
        return False
    overall = state.baseline + state.excess / (now - state.onset)
    lately = _mean(rings, RAW, now - HOLD, now)
    faint = constants.lowest < min(overall, lately) and max(overall, lately) < constants.highest
    scale = max(seasonal_scale, _local_scale(state))
    threshold = _threshold(windows[0], x > lately) * windows[0].sd * scale
    if not faint or abs(x - lately) <= threshold:
        return False
    # An on-and-off attack is faint on average, and its bursts are not.
    for at in range(max(now - FLAP - 1, state.onset), now):
        if not constants.lowest <= _mean(rings, RAW, at, at + 1) <= constants.highest:
            return False
    return True


@kernel
def follow_incident(x: float, windows: Windows, rings: Floats, state: State) -> int:
    """One bin of an incident. A missing bin is taken to be more of it."""
    sign, baseline, onset = state.sign, state.baseline, state.onset
    size = state.excess / (state.now - onset)
    missing = math.isnan(x)
    x = baseline + size if missing else x
    _push(x, x, 0.0, rings, state)
    state.excess += x - baseline
    now, size, pause = state.now, abs(size), onset - state.end
    for k in range(HOLD - 1, len(windows)):
        length = windows[k].length
        if missing or length > now - onset - state.delay or not windows[k].norm:
            break
        # The baseline wanders away from where it was as time goes by.
        sd = windows[k].sd * _local_scale(state)
        height = sign * (_mean(rings, RAW, now - length, now) - baseline)
        latest = sign * (x - baseline)
        back = (
            height < min(size / 2, NEAR * sd + size / 50)
            and latest < size / 2 + NEAR * windows[0].sd
        )
        long = 4 * length >= now - onset and 2 * length >= state.delay and height < size / 3
        flapping = pause <= FLAP and length < 2 * pause
        if back and (size - height > FAR * sd or long) and not flapping:
            close_incident(length, size, sd, rings, state)
            return RESOLVED
    # A faint change that took long to show is given twice as long again to fade.
    if now - onset >= max(state.accept_after, 3 * state.delay) and not missing:
        state.end = now
        return ACCEPTED
    return QUIET


@kernel
def close_incident(length: int, size: float, sd: float, rings: Floats, state: State) -> None:
    """End an incident where that is most likely, and put the baseline in its place."""
    now, mask, onset = state.now, rings.shape[1] - 1, state.onset
    sign, baseline, end, best = state.sign, state.baseline, now - 1, -math.inf
    threshold = min(size / 2, 2 * NEAR * sd + size / 25)
    for tried in range(now - 1, max(now - 3 * length, onset + 1) - 1, -1):
        fit = (now - tried) * (threshold - sign * (_mean(rings, RAW, tried, now) - baseline))
        if fit > best:
            best, end = fit, tried
    after = min(max(_mean(rings, RAW, end, now) - baseline, -NEAR * sd), NEAR * sd)
    first = max(onset, now - mask)
    for at in range(first, end):
        rings[CLEAN, at & mask] = baseline + after * (now - end) / (now - at)
    if sign * after <= -NEAR * sd:  # Straight into an incident of the other sign, which is next.
        for at in range(end, now):
            rings[CLEAN, at & mask] = baseline
    rings[RAW] = 0  # A huge incident would cost later sums their precision.
    rings[SUMS] = 0
    _resum(rings, now - mask, now)
    state.end, state.fresh, state.sign, state.score = end, now, 0, 0
