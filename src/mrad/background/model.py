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

    The `regular` ones are `mean`, the `cycles` and perhaps a line. The `values` add what sets each
    day apart, and `swings` has the daily swing at each bin, as a multiple of the usual one.
    """

    values: Floats
    regular: Floats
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
    regular, level, swings = _levels(values, line, cycles, clock)
    # A daily pattern that changes in midweek passes for a weekly cycle, which then fits worse.
    week = WEEK / clock.bin_seconds if clock else 0
    if len(others := [c for c in cycles if abs(c.period - week) >= 1]) < len(cycles):
        simpler = _levels(values, line, others, clock)
        if np.nanvar(values - simpler[1]) < np.nanvar(values - level):
            cycles, (regular, level, swings) = others, simpler
    mean = median(values - level)
    level, regular = (np.broadcast_to(own + mean, len(values)) for own in (level, regular))
    return Baseline(level, regular, mean, cycles, swings, np.ndim(line) > 0)


def continue_baseline(trained: Baseline, values: Floats, clock: Clock | None) -> Baseline:
    """The baseline that a training trace gives another series."""
    cycles = list[Cycle]()
    for cycle in trained.cycles:
        cycles.append(cycle.aligned(values - cycle_level(cycles, clock, len(values))))
    line = trained.mean + (trend(values) if trained.climbs else 0)
    regular, level, swings = _levels(values, line, cycles, clock)
    level, regular = (np.broadcast_to(own, len(values)) for own in (level, regular))
    return Baseline(level, regular, trained.mean, cycles, swings, trained.climbs)


def _levels(
    values: Floats, line: Floats | float, cycles: list[Cycle], clock: Clock | None
) -> tuple[Floats | float, Floats | float, Floats]:
    """The `line` with the cycles, the same as each day has them, and each bin's daily swing."""
    bins, daily = len(values), daily_cycle(cycles, clock)
    regular = line + cycle_level(cycles, clock, bins) if cycles else line
    if not (daily and clock):
        return regular, regular, np.broadcast_to(1.0, bins)
    level, swings = day_swings(values - regular, np.subtract(regular, line), daily, clock)
    level += regular
    level += nearby_pattern(values - level, daily, clock)
    return regular, level, swings
