"""Cumulative counters: recognising one, and undoing its wraps and restarts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Flags, Floats, Ints, runs
from mrad.series.grid import fit_grid

# A counter rises at least this often, and this many times for each fall that is no wrap.
LEAST_RISES, RISES_A_FALL = 8, 20
# A fall is a wrap if it implies a rise under this many times the greatest of this many nearby.
WRAP_MARGIN, NEARBY = 3, 16
# A counter that comes back from zero at this many times its rises was never at zero.
RESUMED = 1000
# Readings this many steps apart have missed one, where less is a late poll.
LONGEST_GAP = 1.7


def is_counter(values: NDArray[Any], further: int = 0) -> bool:
    """Whether known readings, in time order, only rise but for wraps and restarts.

    With `further`, whether they would if so many more readings came, and each of them rose.
    """
    values = values[: 1 << 16]
    values = values[~false_zeros(values)]
    falls = values[1:] < values[:-1]
    rises = np.sum(values[1:] > values[:-1]) + further
    if values.min(initial=0) < 0 or rises < max(LEAST_RISES, 1.5 * falls.sum()):
        return False
    _, wraps = _differences(values)
    restarts = falls & ~wraps
    # A restart goes back to near zero, where a gauge that sags does not.
    sags = restarts & (values[1:] > values[:-1] / 2)
    return bool(restarts.sum() <= 1 + rises / RISES_A_FALL and sags.sum() <= rises / 500)


def false_zeros(values: NDArray[Any]) -> Flags:
    """The runs of zeros that are failed polls: the counter goes on after them, or is yet to."""
    false = np.zeros(len(values), bool)
    starts, ends = runs(values == 0)
    if 4 * len(starts) > max(int(np.count_nonzero(values)), 8):  # This is a sparse gauge.
        return false
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        after = values[end : end + NEARBY].astype(float)
        rises = np.diff(after)
        # After a restart it begins again with one rise's worth, however long it was idle.
        resumes = (
            not len(after)
            or after[0] > RESUMED * max(rises.max(initial=0), 1)
            or (start > 0 and after[0] >= values[start - 1])
        )
        false[start:end] = resumes and (start > 0 or len(rises) > 0)
    return false


def counter_note(name: str) -> str:
    return f"{name} is a cumulative counter, so its increases are used."


def increases(values: NDArray[Any], known: Flags, times: Ints | None) -> Floats:
    """The rise up to each reading; NaN for the first, and wherever it cannot be known."""
    rises = np.full(len(values), np.nan)
    if times is not None:  # Two readings at one time would divide by zero.
        known = known & (np.diff(times, prepend=times[:1] - 1) > 0)
    at = np.flatnonzero(known)
    if len(at := at[~false_zeros(values[at])]):
        rises[at] = _known_increases(values[at], None if times is None else times[at])
        if times is None or len(at) < 4:
            rises[at[1:][np.diff(at) > 1]] = np.nan
    return rises


def _known_increases(values: NDArray[Any], times: Ints | None) -> Floats:
    """Uneven polling is evened out if that makes the result smoother, as it does where the stamps
    tell when the counter was read and not when the row was written.
    """
    rises, wraps = _differences(values)
    rises[(values[1:] < values[:-1]) & ~wraps] = np.nan
    # A reading that dips and comes back is a stray, and a zero between wraps may pass for one.
    dips = values[1:-1] < values[:-2]
    strays = np.flatnonzero(
        dips & ((values[2:] >= values[:-2]) & ~wraps[:-1] | (values[1:-1] == 0))
    )
    rises[strays] = rises[strays + 1] = np.nan
    if times is not None and len(rises) > 2:
        gaps = np.diff(times) / np.median(np.diff(times))
        rises[gaps > LONGEST_GAP] = np.nan
        evened = _evened(rises, times) if np.any(gaps % 1) else rises
        if np.nansum(np.abs(np.diff(evened))) < np.nansum(np.abs(np.diff(rises))):
            rises = evened
    return np.append(np.nan, rises)


def _evened(rises: Floats, times: Ints) -> Floats:
    """Each reading is moved to its slot, at the rate that led up to it. So the total is kept."""
    grid = fit_grid(times)
    late = times - (grid.start_ns + grid.index * grid.step_ns)
    rates = rises / np.diff(times)
    if np.abs(late).max() > grid.step_ns / 2 or not np.all(np.diff(grid.index)):
        return rates * grid.step_ns  # The poller drifts, and has no slots.
    early = np.append(rates[0], rates) * late
    return np.where(
        np.isnan(early[:-1]),
        rates * grid.step_ns,
        np.maximum(rises - np.diff(early), 0) / np.diff(grid.index),
    )


def _differences(values: NDArray[Any]) -> tuple[Floats, Flags]:
    """Differences with each fall taken as a wrap, and the falls for which that is plausible."""
    falls = values[1:] < values[:-1]
    rises = np.diff(values).astype(float)  # Unsigned integers wrap at 64 bits by themselves.
    if values.max(initial=0) < 2**32:
        rises = np.diff(values.astype(float)) + 2.0**32 * falls
    elif values.dtype.kind == "f":
        rises += 2.0**64 * falls
    wraps, usual = np.zeros(len(rises), bool), np.where(falls, 0, rises)
    for at in np.flatnonzero(falls):
        nearby = np.sort(usual[max(at - NEARBY, 0) : at + NEARBY])
        # The second greatest, since the return from a stray zero is a huge rise.
        wraps[at] = rises[at] <= WRAP_MARGIN * nearby[-2:][0]
    return rises, wraps
