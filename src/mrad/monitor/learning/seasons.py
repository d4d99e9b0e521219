"""A stream's cycles: slow ones from the cells of its whole history, and fast ones from its bins."""

from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.units import DAY
from mrad.background.cycles.days import NEARBY
from mrad.background.cycles.periods import LEAST_PERIODS
from mrad.background.cycles.seasonality import Cycle, calendar_cycle, cycle_level, other_cycles
from mrad.background.model import find_cycles
from mrad.background.transform import Transform
from mrad.background.trend import LEAST_BINS
from mrad.monitor.history import LARGEST, Past
from mrad.series.clock import Clock


@dataclass(frozen=True)
class Seasons:
    """The baseline is `mean` plus `cycles`, whose phases count from the stream's bin 0."""

    clock: Clock | None
    mean: float
    cycles: list[Cycle]

    def at(self, first: int, bins: int) -> Floats:
        """The baseline of `bins` bins from `first`."""
        clock = self.clock.skip(first) if self.clock and self.cycles else None
        return self.mean + cycle_level([_later(cycle, first) for cycle in self.cycles], clock, bins)


def fit_seasons(past: Past, transform: Transform, clock: Clock | None, search: bool) -> Seasons:
    """Brief incidents count here, so that a job that runs on a schedule becomes a cycle.

    Without `search`, short periods that the calendar does not suggest may go unseen.
    """
    values, floor = transform.forward(np.maximum(past.brief, transform.least)), transform.floor
    own_clock = clock and clock.skip(past.first)
    if past.cell > 1:
        cycles = [
            _later(cycle, past.first) for cycle in _slow_cycles(past, transform, clock, search)
        ]
    else:
        cycles = find_cycles(values, own_clock, floor, search=False)
    rest = values - cycle_level(cycles, own_clock, len(values))
    # The latest days show how the pattern has changed, and what cells blur, such as a short backup.
    old = max(len(rest) - round(NEARBY * DAY / clock.bin_seconds), 0) if clock else 0
    if daily := calendar_cycle(rest[old:], own_clock and own_clock.skip(old), DAY, floor):
        cycles.append(daily)
        rest -= daily.level(own_clock, len(rest))
    others = other_cycles(rest, own_clock, cycles, floor) if search else []
    rest -= cycle_level(others, own_clock, len(rest))
    kept = [_later(_in_single(cycle), -past.first) for cycle in cycles + others]
    return Seasons(clock, float(rest[~np.isnan(past.normal)].mean()), kept)


def _slow_cycles(
    past: Past, transform: Transform, clock: Clock | None, search: bool
) -> list[Cycle]:
    cell, centre = past.cell, past.first_cell * past.cell + (past.cell - 1) / 2
    coarse = clock and replace(
        clock, start_ns=clock.start_ns + round(centre * clock.step_ns), step_ns=clock.step_ns * cell
    )
    if np.count_nonzero(~np.isnan(past.cells)) < LEAST_BINS / 2:
        return []
    return [
        replace(c, period=c.period * cell, lead=c.lead * cell - (0 if c.calendar else centre))
        for c in find_cycles(transform.forward(past.cells), coarse, transform.floor / cell, search)
        if c.calendar or 2 * LEAST_PERIODS * c.period * cell > len(past.values)
    ]


def _in_single(cycle: Cycle) -> Cycle:
    """A day of minutes would otherwise be an eighth of a monitor's memory."""
    return replace(cycle, profile=cycle.profile.clip(-LARGEST, LARGEST).astype(np.float32))


def _later(cycle: Cycle, bins: int) -> Cycle:
    """The same cycle for a series that begins `bins` later."""
    return cycle if cycle.calendar else replace(cycle, lead=(cycle.lead + bins) % cycle.period)
