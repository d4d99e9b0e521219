"""Mending two things that exports do to a series: filled gaps, and a clock in the wrong zone."""

from dataclasses import replace

import numpy as np

from mrad._base.arrays import block_means, moving_mean
from mrad._base.units import DAY, HOUR, NANOSECONDS
from mrad.background.trend import interpolated_bins
from mrad.series import Series

# One zone for each of the world's main rules on daylight saving.
ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "America/Santiago")
# A zone is taken if the days differ from their mean by under this share of what they did.
CLOSER = 0.8


def without_interpolation(series: Series) -> Series:
    """A long straight line in noisy data is a gap that something filled, and is missing again."""
    filled = interpolated_bins(series.values)
    if filled.any() and not filled.all():
        filled &= series.values <= np.nanmax(series.values[~filled])
    return (
        replace(series, values=np.where(filled, np.nan, series.values)) if filled.any() else series
    )


def daylight_saving_zone(parts: list[Series]) -> str | None:
    """A zone whose clock changes the daily cycle of UTC or zoneless series follows, if any."""
    clocks = [part.clock for part in parts if part.clock and not part.clock.relative]
    fixed = all(c.timezone in (None, "UTC") or c.timezone[0] in "+-" for c in clocks)
    if len(clocks) < len(parts) or not fixed or clocks[0].bin_seconds > HOUR:
        return None
    width = max(int(HOUR / 2 / clocks[0].bin_seconds), 1)
    coarse = [replace(clock, step_ns=clock.step_ns * width) for clock in clocks]
    slots = max(DAY * NANOSECONDS // coarse[0].step_ns, 1)
    means = [block_means(part.values, width) for part in parts]
    swings = np.concatenate([part - moving_mean(part, slots) for part in means])
    known = ~np.isnan(swings)
    if np.count_nonzero(known) < 4 * slots:
        return None
    swings = np.clip(swings[known], *np.quantile(swings[known], [0.02, 0.98]))

    def scatter(zone: str) -> float:
        pairs = zip(coarse, means, strict=True)
        times = np.concatenate([replace(c, timezone=zone).local_instants(len(m)) for c, m in pairs])
        phases = times[known] % (DAY * NANOSECONDS) // coarse[0].step_ns
        profile = np.bincount(phases, swings) / np.maximum(np.bincount(phases), 1)
        return float(np.sum((swings - profile[phases]) ** 2))

    best = min(ZONES, key=scatter)
    return best if scatter(best) < CLOSER * scatter("UTC") else None


def in_zone(series: Series, zone: str | None) -> Series:
    return (
        replace(series, clock=replace(series.clock, timezone=zone))
        if series.clock and zone
        else series
    )
