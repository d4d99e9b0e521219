"""What was learned, and where it fits badly, in plain words."""

import math

import numpy as np

from mrad._base.arrays import runs
from mrad._base.units import DAY, WEEK
from mrad.background.cycles.days import daily_cycle, day_parts
from mrad.background.cycles.seasonality import Cycle
from mrad.background.tails import LIGHT
from mrad.detection.fit import Evidence
from mrad.results.event import Event, covered
from mrad.series import Series

# A working day is quiet if its swing is under this share of the usual one.
QUIET = 0.5
MOST_DATES = 5
# Beyond these shares, too little of a series is normal and known to trust what was learned.
MOST_ABNORMAL = 0.3
MOST_MISSING = 0.5
# A running total rises in nearly every bin. A count that grows fast falls in more than these.
FALLING = 0.02


def notes(evidence: Evidence, series: Series, zone: str | None) -> list[str]:
    """`series` is as it was given, and `zone` the one whose clock changes it follows."""
    background = evidence.background
    spectrum = background.spectrum
    if spectrum.bent:
        lines = [
            f"Memory: H is about {spectrum.coarse_hurst:.2f} at coarse scales. The spectrum is not "
            "fGn's, so its own shape is used."
        ]
    else:
        lines = [
            f"Memory: fGn fits, with H = {spectrum.hurst:.2f} ± {2 * spectrum.hurst_error:.1g}."
        ]
    names = ", ".join(cycle_name(cycle, series) for cycle in background.baseline.cycles)
    lines.append(f"Cycles: {names or 'none found'}.")
    if zone:
        lines.append(
            f"Clock: the daily cycle moves by an hour when the clocks change in {zone}, and that "
            "is taken as normal. Give the local zone with --timezone."
        )
    if quiet := _quiet_days(evidence):
        lines.append(f"Quiet days, taken as holidays: {quiet}.")
    if filled := evidence.series.missing_bins - series.missing_bins:
        lines.append(f"Gaps: {filled:,} bins lie on straight lines, and are taken as missing.")
    down, up = (tail.index if tail else 0 for tail in background.fluctuations[0].tails)
    if max(down, up) < LIGHT:
        lines.append("Tails: close to Gaussian.")
    else:
        lines.append(
            f"Tails: heavy {'upwards' if up >= down else 'downwards'}, like Student's t with "
            f"{1 / max(down, up):.0f} degrees of freedom."
        )
    if (power := background.transform.power) < 1:
        scale = {0: "logarithms", 0.5: "square roots"}.get(power, f"values to the power {power:g}")
        lines.append(f"Spread: grows with the level, so {scale} are compared.")
    if evidence.baseline.climbs:
        lines.append("Drift: the level moves slowly throughout, and that is taken as normal.")
    return lines


def _quiet_days(evidence: Evidence) -> str:
    """The first few dates, other than weekends, on which the daily cycle all but stayed away."""
    baseline, clock = evidence.baseline, evidence.series.clock
    daily = daily_cycle(baseline.cycles, clock)
    if daily is None or clock is None or clock.relative:
        return ""
    days = np.unique(day_parts(daily, clock, len(baseline.swings))[baseline.swings < QUIET])
    dates = [str(day) for day in days.astype("datetime64[D]") if np.is_busday(day)]
    more = f" and {len(dates) - MOST_DATES} more" * (len(dates) > MOST_DATES)
    return ", ".join(dates[:MOST_DATES]) + more


def cycle_name(cycle: Cycle, series: Series) -> str:
    if series.clock is None:
        return f"every {cycle.period:.5g} bins"
    seconds = round(cycle.period * series.clock.bin_seconds)
    if cycle.calendar and seconds in (DAY, WEEK):
        return "daily" if seconds == DAY else "weekly"
    return f"every {series.duration(cycle.period)}"


def fit_warnings(evidence: Evidence, events: list[Event]) -> list[str]:
    """Reasons to doubt the false-alarm rate."""
    series, trained, found = evidence.series, evidence.trained, []
    share = covered((event for event in events if event.kind != "step"), len(series)).mean()
    if len(events) > math.sqrt(len(series)) or (share > MOST_ABNORMAL and len(events) > 2):
        remedy = (
            "the training trace may be unlike it" if trained else "try --train with a calm period"
        )
        found.append(f"{len(events)} events cover {share:.0%} of it, a sign of a bad fit; {remedy}")
    if (missing := series.missing_bins / len(series)) > MOST_MISSING:
        starts, ends = runs(np.isnan(series.values))
        remedy, hole = "a wider --bin may serve better", int(np.argmax(ends - starts))
        if ends[hole] - starts[hole] > series.missing_bins / 2:
            since = series.time(int(starts[hole])) or f"bin {starts[hole]}"
            remedy = f"most are one hole from {since}, so a row's date may be wrong"
        found.append(f"{missing:.0%} of its bins are missing; {remedy}")
    steps = np.diff(series.values[: 1 << 12])
    if np.sum(steps > 0) > max(np.sum(steps < 0) / FALLING, len(steps) / 2):
        found.append("it only rises; if it is a running total, test its increases instead")
    return [f"{series.title}: {text}" for text in found]
