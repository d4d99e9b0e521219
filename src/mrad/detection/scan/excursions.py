"""The extent of a tall event that no single window fits.

A real outage falls over a few bins and recovers over many. On a smooth series, windows then pair
its steepest bin with any other edge, however far away. But a tall event is plain from its level:
it lasts until the series returns to where it was.
"""

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.kernels import kernel

# The series has returned when it is within this share of the jump from its former level.
RETURNED = 1 / 3
# A slope goes on while the change over one of these lags exceeds this many sd.
LAGS = (1, 2, 4)
SLOPE_SD = 3.0
# A window whose inside is back at normal for this share of its length joins two events.
LULL_SHARE = 0.3
# So does one that is back at normal within this many bins of an edge.
NEAR_EDGE = 32
# An excursion towards the usual level counts as this many times longer than one away from it.
TOWARDS_NORMAL = 4


def wander(values: Floats, least: float) -> Floats:
    """The robust sd of the change over each of `LAGS`, and never under `least`."""
    stride = len(values) // 8192 + 1
    changes = (np.abs(values[lag::stride] - values[:-lag:stride]) for lag in LAGS)
    return np.array([max(np.quantile(change, 0.8) / 1.28, least) for change in changes])


def holds(values: Floats, start: int, end: int, size: float) -> bool:
    """Whether the inside of a window stays away from the line that joins its two sides."""
    sides = [
        side.mean()
        for side in (values[max(start - 3, 0) : start], values[end : end + 3])
        if len(side)
    ]
    if len(sides) < 2:
        return True
    heights = (values[start:end] - np.linspace(sides[0], sides[1], end - start)) / size
    opening = (values[start : min(start + NEAR_EDGE, end)] - sides[0]) / size
    closing = (values[max(end - NEAR_EDGE, start) : end] - sides[1]) / size
    return all(np.mean(part < RETURNED) < LULL_SHARE for part in (heights, opening, closing))


def trace(
    values: Floats, start: int, end: int, sign: float, noise: Floats
) -> tuple[int, int, int, float]:
    """The excursion at the stronger edge of a window: start, end, bins near its peak, and sign."""
    entry, leave = _edge(values, start, 1, sign, noise), _edge(values, end, -1, sign, noise)
    (jump, foot, top, inwards), (other_jump, other_foot, _, _) = sorted(
        [entry, leave], reverse=True
    )
    if jump <= 0:
        return start, end, end - start, sign
    bounds = {1: len(values), -1: -1}
    if other_jump > RETURNED * jump:
        # Both edges are real. One side may be another event, so the nearer side is normal.
        base = sign * max(sign * values[foot], sign * values[other_foot])
        last = _return(values, top, inwards, other_foot, base, sign * other_jump)
    else:
        last = _return(values, top, inwards, bounds[inwards], values[foot], sign * jump)
    # A jump starts an event or ends one of the other sign: whichever is over sooner.
    back = _return(values, foot, -inwards, bounds[-inwards], values[top], -sign * jump)

    def length(near: int, far: int, base: int) -> float:
        bins = abs(far - near) + 1 if 0 < far < len(values) - 1 else len(values) + (far < near)
        return bins * (TOWARDS_NORMAL if 2 * abs(values[near]) < abs(values[base]) else 1)

    single = other_jump <= RETURNED * jump or abs(last - top) > NEAR_EDGE
    if single and length(foot, back, top) < length(top, last, foot):
        foot, top, last, inwards, sign = top, foot, back, -inwards, -sign
    beyond = last + inwards
    if 0 <= beyond < len(values):
        beyond = _slope_end(values, beyond, inwards, -sign, noise)
    first, stop = min(foot, beyond) + 1, max(foot, beyond)
    heights = sign * (values[first:stop] - values[foot])
    return first, stop, max(int(np.sum(heights > heights.max() / 2)), 1), sign


def _edge(
    values: Floats, edge: int, inwards: int, sign: float, noise: Floats
) -> tuple[float, int, int, int]:
    """The whole jump at an edge, the last bin outside its slope, and the first at its top."""
    inside = edge - (inwards < 0)
    if not 0 < edge < len(values):
        return 0.0, inside, inside, inwards
    foot = _slope_end(values, inside - inwards, -inwards, -sign, noise)
    top = _slope_end(values, inside, inwards, sign, noise)
    return float(sign * (values[top] - values[foot])), foot, top, inwards


@kernel
def _slope_end(values: Floats, at: int, step: int, sign: float, noise: Floats) -> int:
    going = True
    while going:
        going = False
        for index in range(len(noise)):
            ahead = at + (step << index)
            if (
                0 <= ahead < len(values)
                and sign * (values[ahead] - values[at]) > SLOPE_SD * noise[index]
            ):
                going = sign * (values[at + step] - values[at]) > 0
        if going:
            at += step
    return at


@kernel
def _return(values: Floats, top: int, step: int, bound: int, base: float, jump: float) -> int:
    """The last bin of an excursion: where the running sum of its excess peaks, before a lull."""
    total, best, last = 0.0, 0.0, top
    for at in range(top, bound, step):
        total += min(max((values[at] - base) / jump - RETURNED, -1.0), 1.0)
        if total > best:
            best, last = total, at
        elif best - total > max(1.0, best / 10):
            break
    return last
