"""Everything that is learned about normal traffic."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats, median
from mrad._base.units import DAY, WEEK
from mrad.background.cycles.days import daily_cycle, day_swings, nearby_pattern
from mrad.background.cycles.seasonality import Cycle, calendar_cycle, cycle_level, other_cycles
from mrad.background.fluctuation import Fluctuation
from mrad.background.marginal import Marginal
from mrad.background.spectrum import Spectrum
from mrad.background.transform import Transform
from mrad.background.trend import trend
from mrad.series.clock import Clock

# With two weeks, an event on one Tuesday could not be told from its opposite on the other.
LEAST_WEEKS = 2.9


@dataclass(frozen=True)
class Baseline:
    """The `values` that a series would have with no noise, on the variance-stabilised scale.

    They are `mean`, the `cycles`, perhaps a line, and what sets each day apart. `swings` has the
    daily swing at each bin, as a multiple of the usual one.
    """

    values: Floats
    mean: float
    cycles: list[Cycle]
    swings: Floats
    climbs: bool


@dataclass(frozen=True)
class Background:
    """Normal traffic: `transform(y)` is the `baseline` plus noise.

    The noise has these `fluctuations` at each scale, and its normal scores have this `spectrum`.
    """

    transform: Transform
    baseline: Baseline
    fluctuations: list[Fluctuation]
    marginal: Marginal
    spectrum: Spectrum


def find_cycles(
    values: Floats, clock: Clock | None, floor: float, search: bool = True
) -> list[Cycle]:
    """The day, the week and, with `search`, other cycles. Each is fitted to what the rest leave."""
    cycles, rest = list[Cycle](), values
    weeks = len(values) * clock.bin_seconds / WEEK if clock else 0
    for seconds in (DAY, WEEK) if weeks > LEAST_WEEKS else (DAY,):
        if cycle := calendar_cycle(rest, clock, seconds, floor):
            cycles.append(cycle)
            rest = rest - cycle.level(clock, len(values))
    return cycles + (other_cycles(rest, clock, cycles, floor) if search else [])


def fit_baseline(values: Floats, clock: Clock | None, floor: float) -> Baseline:
    """`values` are missing wherever they are known not to be normal."""
    line = trend(values)
    cycles = find_cycles(values - line if np.ndim(line) else values, clock, floor)
    level, swings = _level(values, line, cycles, clock)
    mean = median(values - level)
    return Baseline(
        np.broadcast_to(level + mean, len(values)), mean, cycles, swings, np.ndim(line) > 0
    )


def continue_baseline(trained: Baseline, values: Floats, clock: Clock | None) -> Baseline:
    """The baseline that a training trace gives another series."""
    cycles = list[Cycle]()
    for cycle in trained.cycles:
        cycles.append(cycle.aligned(values - cycle_level(cycles, clock, len(values))))
    line = trained.mean + (trend(values) if trained.climbs else 0)
    level, swings = _level(values, line, cycles, clock)
    return Baseline(
        np.broadcast_to(level, len(values)), trained.mean, cycles, swings, trained.climbs
    )


def _level(
    values: Floats, line: Floats | float, cycles: list[Cycle], clock: Clock | None
) -> tuple[Floats | float, Floats]:
    """The `line` with the cycles as each day has them, and each bin's daily swing."""
    bins, daily = len(values), daily_cycle(cycles, clock)
    swings = np.broadcast_to(1.0, bins)
    level = line + cycle_level(cycles, clock, bins) if cycles else line
    if daily and clock:
        extra, swings = day_swings(values - level, np.subtract(level, line), daily, clock)
        level += extra
        level += nearby_pattern(values - level, daily, clock)
    return level, swings
