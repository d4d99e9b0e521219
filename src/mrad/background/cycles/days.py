"""Days that differ: the daily cycle scales with its day, and its shape changes over the weeks."""

import math

import numpy as np

from mrad._base.arrays import Floats, Ints, medians, moving_mean, quantiles
from mrad._base.units import DAY, NANOSECONDS
from mrad.background.contrasts import RATIO
from mrad.background.cycles.seasonality import Cycle
from mrad.series.clock import Clock

# A day's swing is one of these multiples of the mean one.
SWINGS = np.linspace(0, 2, 81)
# A swing of over this many times the median one may be a flood.
BUSIEST = 1.25
# Its own swing is used if it leaves at most this share of the day's deviations. An event, with
# its edges, leaves more.
UNEXPLAINED = 0.7
# A day's swing is read from this many parts of it.
PARTS = 48
# The parts that fit worst do not count, so that a short event leaves a day its swing.
TRIMMED = PARTS // 8
# A day is compared with this many others, which is over a week.
NEARBY = 8
# Their pattern is used if it leaves at most this share of the deviations.
BETTER = 0.98


def daily_cycle(cycles: list[Cycle], clock: Clock | None) -> Cycle | None:
    seconds = clock.bin_seconds if clock else 0
    return next((c for c in cycles if c.calendar and round(c.period * seconds) == DAY), None)


def day_parts(daily: Cycle, clock: Clock, bins: int, parts: int = 1) -> Ints:
    """Each bin's day, or part of a day, counted from 1970. Days begin when the cycle is lowest."""
    lowest = -np.angle(-np.fft.rfft(daily.profile)[1]) / math.tau
    seconds = clock.local_instants(bins) // NANOSECONDS - round(lowest * DAY)
    return seconds * parts // DAY


def day_swings(rest: Floats, cycle: Floats, daily: Cycle, clock: Clock) -> tuple[Floats, Floats]:
    """What each day's own swing adds to the `cycle`, and that swing as a multiple of the usual.

    The `rest` is without the cycle. Each day is regressed on it by least absolute deviations.
    """
    parts = day_parts(daily, clock, len(rest), PARTS)
    parts -= parts.min() // PARTS * PARTS
    days, known = parts // PARTS, ~np.isnan(rest)
    counts = np.bincount(parts[known], minlength=(days.max() + 1) * PARTS)

    def by_part(values: Floats) -> Floats:
        totals = np.bincount(parts[known], values[known], len(counts))
        return (totals / np.where(counts, counts, np.nan)).reshape(-1, 1, PARTS)

    left = by_part(rest) - (SWINGS[:, None] - 1) * by_part(cycle)
    errors = np.sort(np.nan_to_num(np.abs(left - medians(left)[..., None])))
    costs = errors[..., :-TRIMMED].sum(axis=-1)
    seen = np.count_nonzero(counts.reshape(-1, PARTS), axis=1)
    typical = np.sort(costs.argmin(axis=1))[len(costs) // 2]
    best = costs[:, : int(BUSIEST * typical) + 1].argmin(axis=1)
    believed = (costs[np.arange(len(best)), best] < UNEXPLAINED * costs[:, typical]) & (
        RATIO * seen >= seen.max()
    )
    swings = SWINGS[np.where(believed, best, typical)][days]
    night = quantiles(cycle, 0.1)
    return (swings - 1) * (cycle - night), swings


def nearby_pattern(rest: Floats, daily: Cycle, clock: Clock) -> Floats:
    """The median of the nearest other days at each time of day, smoothed as much as helps.

    No day has a say in its own pattern, so the help is measured on bins that the fit did not see.
    """
    bins, period = len(rest), round(daily.period)
    rest = rest - moving_mean(rest, period)
    table = daily.fold(rest, clock)
    if len(table) < NEARBY:
        return np.zeros(bins)
    others = np.array([_nearest_others(day, len(table)) for day in range(len(table))])
    usual = medians(table[others].transpose(0, 2, 1)).ravel()
    places = daily.ticks(clock, bins) * (table.shape[1] / daily.period)
    usual = np.interp(places, np.arange(len(usual)), np.nan_to_num(usual))
    best, least = np.zeros(bins), BETTER * np.nanmean(np.abs(rest))
    for power in range(max(int(math.log(period, RATIO)) - 1, 1)):
        smooth = moving_mean(usual, RATIO**power)
        if (left := np.nanmean(np.abs(rest - smooth))) < least:
            best, least = smooth, left
    return best


def _nearest_others(day: int, days: int) -> Ints:
    """Up to `NEARBY` of so many `days`, around `day`."""
    start = max(min(day - NEARBY // 2, days - NEARBY - 1), 0)
    near = np.arange(start, min(start + NEARBY + 1, days))
    return near[near != day]
