"""Everything that is learned about normal traffic."""

from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.units import DAY, WEEK
from mrad.background.cycles.days import day_swings, with_weekends
from mrad.background.cycles.seasonality import Cycle, calendar_cycle, cycle_level, other_cycles
from mrad.background.fluctuation import Fluctuation
from mrad.background.marginal import Marginal
from mrad.background.spectrum import Spectrum
from mrad.background.transform import Transform
from mrad.background.trend import trend
from mrad.series.clock import Clock


@dataclass(frozen=True)
class Baseline:
    """The `values` that a series would have with no noise, on the variance-stabilised scale.

    They are `mean`, the `cycles`, perhaps a line, and the `extra` that each day's own swing adds.
    `swings` has that swing for each bin, as a multiple of the usual one.
    """

    values: Floats
    mean: float
    cycles: list[Cycle]
    extra: Floats
    swings: Floats
    climbs: bool


@dataclass(frozen=True)
class Background:
    """Normal traffic: `transform(y)` is the `baseline` plus noise.

    The noise has these `fluctuations` at each scale, and its normal scores have this `spectrum`.
    """

    transform: Transform
    baseline: Baseline
    fluctuations: list[tuple[Fluctuation, Fluctuation]]
    marginal: Marginal
    spectrum: Spectrum
    phase_spreads: list[list[Floats]]

    @property
    def bins(self) -> int:
        return len(self.baseline.values)

    @property
    def mean(self) -> float:
        return self.baseline.mean

    @property
    def cycles(self) -> list[Cycle]:
        return self.baseline.cycles


def find_cycles(
    values: Floats, clock: Clock | None, floor: float, search: bool = True
) -> list[Cycle]:
    """The day, the week and, with `search`, other cycles. Each is fitted to what the rest leave."""
    bins, cycles = len(values), list[Cycle]()
    if clock and (daily := calendar_cycle(values, clock, DAY, floor)):
        cycles = [c for c in (daily, with_weekends(values, daily, clock, floor)) if c]
    rest = values - cycle_level(cycles, clock, bins)
    # With two weeks, an event on one Tuesday could not be told from its opposite on the other.
    enough = clock and bins * clock.bin_seconds > 2.9 * WEEK
    if enough and (weekly := calendar_cycle(rest, clock, WEEK, floor)):
        rest -= weekly.level(clock, bins)
        if len(cycles) > 1 and len(weekly.profile) == len(cycles[1].profile):
            weekly = replace(weekly, profile=weekly.profile + cycles.pop().profile)
        cycles.append(weekly)
    return cycles + (other_cycles(rest, clock, cycles, floor) if search else [])


def fit_baseline(
    values: Floats, clock: Clock | None, floor: float, first: Baseline | None = None
) -> Baseline:
    """`values` are missing wherever they are known not to be normal.

    A `first` fit keeps a holiday or a busy day out of the cycles. If that found the day and no
    other period, none is sought again.
    """
    line = trend(values)
    search = not (first and first.cycles and all(cycle.calendar for cycle in first.cycles))
    cycles = find_cycles(values - line - (first.extra if first else 0), clock, floor, search)
    level = cycle_level(cycles, clock, len(values)) + line
    extra, swings = day_swings(values - level, cycles, clock)
    mean = float(np.nanmean(values - level - extra))
    return Baseline(level + extra + mean, mean, cycles, extra, swings, np.ndim(line) > 0)


def continue_baseline(trained: Baseline, values: Floats, clock: Clock | None) -> Baseline:
    """The baseline that a training trace gives another series."""
    level, cycles = np.full(len(values), trained.mean), []
    for cycle in trained.cycles:
        cycles.append(cycle.aligned(values - level))
        level += cycle_level(cycles[-1:], clock, len(values))
    if trained.climbs:
        level += trend(values - level)
    extra, swings = day_swings(values - level, cycles, clock)
    return Baseline(level + extra, trained.mean, cycles, extra, swings, trained.climbs)
