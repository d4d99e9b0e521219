"""Days that differ: the daily cycle scales with its day, and is low on weekends and holidays."""

from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats, Ints, moving_mean
from mrad._base.units import DAY, NANOSECONDS
from mrad.background.cycles.seasonality import Cycle, fit_cycle
from mrad.series.clock import Clock

# A day's swing is at most this multiple of the usual one. A greater swing may be a flood.
BUSIEST = 1.5
# A day's own swing is used if it lies this many standard errors from the usual one...
STANDARD_ERRORS = 2.0
# ... and leaves at most this share of the day's deviations. An event, with its edges, leaves more.
UNEXPLAINED = 0.7
# The largest deviations, this share of a day's, do not count, so a short event leaves it its swing.
TRIMMED = 0.15
# Weekends have their own profile if that leaves under this share of the deviations.
BETTER = 0.95
# The weekday of 1 January 1970, counting Monday as 0.
THURSDAY = 3


def daily_cycle(cycles: list[Cycle], clock: Clock | None) -> Cycle | None:
    seconds = clock.bin_seconds if clock else 0
    return next((c for c in cycles if c.calendar and round(c.period * seconds) == DAY), None)


def day_numbers(daily: Cycle, clock: Clock, bins: int) -> Ints:
    """Each bin's day, counted from 1970. A day begins when the cycle is lowest."""
    return (clock.local_instants(bins) // NANOSECONDS - round(_lowest(daily) * DAY)) // DAY


def with_weekends(values: Floats, daily: Cycle, clock: Clock, floor: float) -> Cycle | None:
    """What a profile for working days and another for weekends add to `daily`, if they fit better.

    All weekends are pooled, so three such days are enough. The two profiles meet at night.
    """
    bins, slots = len(values), len(daily.profile)
    weekdays = (day_numbers(daily, clock, bins) + THURSDAY) % 7
    known = ~np.isnan(values)
    totals, counts = (np.bincount(weekdays[known], v, 7) for v in (values[known], None))
    means = totals / np.maximum(counts, 1)
    weekend = (4, 5) if means[4] + means[5] < 2 * means[6] - np.ptp(means) / 2 else (5, 6)
    if min(counts[list(weekend)].sum(), counts[:4].sum()) < 2.5 * daily.period:
        return None
    resting = np.isin(weekdays, weekend)
    dawn = round(_lowest(daily) * slots)
    profiles = []
    for other in (resting, ~resting):
        own = fit_cycle(daily, np.where(other, np.nan, values), clock, floor, sure=True)
        extra = (own.profile if own else 0) - daily.profile
        profiles.append(extra - np.roll(extra, slots // 24 - dawn)[: slots // 12 + 1].mean())
    slot = np.arange(7 * slots)
    rests = np.isin(((slot - dawn) // slots + THURSDAY) % 7, weekend)
    profile = np.where(rests, profiles[1][slot % slots], profiles[0][slot % slots])
    weekly = replace(daily, period=7 * daily.period, profile=profile - profile.mean())

    def scatter(rest: Floats) -> float:
        return float(np.nanmean(np.abs(rest - moving_mean(rest, round(3 * daily.period)))))

    rest = values - daily.level(clock, bins)
    return weekly if scatter(rest - weekly.level(clock, bins)) < BETTER * scatter(rest) else None


def _lowest(daily: Cycle) -> float:
    """When the cycle's first harmonic is lowest, in days from midnight."""
    return float(-np.angle(-np.fft.rfft(daily.profile)[1]) / (2 * np.pi))


def day_swings(values: Floats, cycles: list[Cycle], clock: Clock | None) -> tuple[Floats, Floats]:
    """What each day's own swing adds to the cycles, and that swing as a multiple of the usual.

    `values` are without the cycles. Each day is regressed on them by least absolute deviations.
    The same regression on the cycles a quarter of a day later shows what noise alone would give.
    """
    bins = len(values)
    if (daily := daily_cycle(cycles, clock)) is None or clock is None:
        return np.zeros(bins), np.ones(bins)
    days = day_numbers(daily, clock, bins)
    days -= days[0]
    calendar = [cycle for cycle in cycles if cycle.calendar]
    swing, later = (
        sum(replace(c, lead=c.lead + lag).level(clock, bins) for c in calendar) + np.zeros(bins)
        for lag in (0, daily.period / 4)
    )
    sample = np.arange(0, bins, max(int(daily.period) // 96, 1))
    sample = sample[~np.isnan(values[sample])]
    count = int(days.max()) + 1
    slopes, left = _slopes(values[sample], swing[sample], days[sample], count)
    rest = values[sample] - slopes[days[sample]] * swing[sample]
    chance = _slopes(rest, later[sample], days[sample], count)[0]
    error = np.median(np.abs(chance)) / 0.674
    whole = np.bincount(days[sample], minlength=count) >= np.bincount(days[sample]).max() / 3
    believed = whole & (np.abs(slopes) > STANDARD_ERRORS * error) & (left < UNEXPLAINED)
    changes = np.clip(slopes * believed, -1, BUSIEST - 1)[days]
    return changes * (swing - np.quantile(swing, 0.1)), 1 + changes


def _slopes(values: Floats, swing: Floats, days: Ints, count: int) -> tuple[Floats, Floats]:
    """Each day's slope on `swing`, and the share of its absolute deviations that remains."""

    def totals(terms: Floats) -> Floats:
        return np.bincount(days, terms, count).astype(float)

    def deviations(use: float) -> tuple[Floats, Floats]:
        weights = np.ones(len(values))
        for _ in range(8):
            mass = totals(weights) + 1e-300
            x, y = (v - (totals(weights * v) / mass)[days] for v in (swing, values))
            slopes = use * totals(weights * x * y) / (totals(weights * x * x) + 1e-300)
            errors = np.abs(y - slopes[days] * x)
            weights = 1 / (errors + np.median(errors) / 2 + 1e-12)
        ranks = np.empty(len(days))
        ranks[np.lexsort((errors, days))] = np.arange(len(days)) - np.searchsorted(days, days)
        return slopes, totals(errors * (ranks < (1 - TRIMMED) * np.bincount(days)[days]))

    slopes, left = deviations(1)
    return slopes, left / (deviations(0)[1] + 1e-300)
