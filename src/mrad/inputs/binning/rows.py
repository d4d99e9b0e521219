"""The arithmetic that puts a table's rows in bins, for files and live sources alike.

Regular rows each have a slot, and a wider bin is a whole number of slots. Raw events have none,
and are summed where they fall.
"""

import re

import numpy as np

from mrad._base.arrays import Floats, Ints, block_means
from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS, format_duration
from mrad.series.clock import Clock

# Wider bins hold the mean of a measure with such a name or unit, and the sum of any other.
RATES = re.compile(
    r"/s|%|[bp]ps\b|rps|qps|per.?sec|rate|ratio|percent|pct|util|cpu|load|latency|delay|rtt|temp|"
    r"usage|avg|mean",
    re.IGNORECASE,
)
# More rows than this that share a time with another are the table's design, and no accident.
STRAY_REPEATS = 0.05
# Fewer gaps than this cannot show that rows are irregular.
LEAST_GAPS = 8


def is_regular(gaps: Ints) -> bool:
    """A poller's gaps gather around one step, and those between raw events do not."""
    gaps = gaps[:: len(gaps) // 4096 + 1]
    if len(gaps) < LEAST_GAPS:
        return bool(np.all(gaps > 0))
    low, middle = np.quantile(gaps, [2 * STRAY_REPEATS, 0.5])
    return bool(
        low > 0
        and (low > 0.4 * middle or not np.any(gaps % max(int(low), 1) * (low > 1)))
        and np.mean(gaps == 0) <= STRAY_REPEATS
    )


def nearest_slots(times: Ints, slots: Clock) -> Ints:
    """A row may come a little before its slot, or a little after."""
    return (times - slots.start_ns + slots.step_ns // 2) // slots.step_ns


def is_whole_slots(slots: Clock, step: int) -> bool:
    ratio = step / slots.step_ns
    return round(ratio) > 0 and abs(ratio - round(ratio)) <= 0.01


def slots_per_bin(slots: Clock, step: int, title: str) -> int:
    if not is_whole_slots(slots, step):
        raise ParameterError(
            f"the rows of {title} are {format_duration(slots.bin_seconds)} apart, so --bin must "
            f"be a multiple of that, and not {format_duration(step / NANOSECONDS)}"
        )
    return round(step / slots.step_ns)


def leading_slots(slots: Clock, step: int) -> int:
    """How many slots of its bin precede the first. Bins follow the local wall clock."""
    return int(slots.local_instants(1)[0]) % step // slots.step_ns


def widened(values: Floats, factor: int, lead: int, mean: bool) -> tuple[Floats, Ints]:
    """The mean or sum of each `factor` slots, and which bins are sums that lack an end.

    `lead` slots precede `values`. In a sum, a missing slot counts as the mean of the others.
    """
    bins = block_means(np.append(np.full(lead, np.nan), values), factor)
    if mean:
        return bins, np.zeros(0, np.int64)
    slots = np.full(len(bins), factor)
    slots[0] -= lead
    slots[-1] -= -(lead + len(values)) % factor
    bins *= slots
    whole = np.abs(bins - bins.round()) < 1e-12 * np.abs(bins)
    return np.where(whole, bins.round(), bins), np.flatnonzero(slots < factor)


def event_sums(times: Ints, values: Floats, clock: Clock, bins: int) -> Floats:
    """A bin with no event is zero."""
    known = ~np.isnan(values)
    index = (times[known] - clock.start_ns) // clock.step_ns
    return np.bincount(index, values[known], bins).astype(float)
