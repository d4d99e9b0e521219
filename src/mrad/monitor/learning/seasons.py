"""A stream's cycles: slow ones from the cells of its whole history, and fast ones from its bins."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrad._base.arrays import Floats
from mrad._base.units import DAY
from mrad.background.cycles.seasonality import Cycle, calendar_cycle, cycle_level, other_cycles
from mrad.background.local_scale import LEAST_PERIODS, spread_by_phase
from mrad.background.model import find_cycles
from mrad.background.transform import Transform
from mrad.monitor.history import LARGEST, Past
from mrad.series.clock import Clock


@dataclass(frozen=True)
class Seasons:
    """The baseline is `mean` plus `cycles`, whose phases count from the stream's bin 0.

    `spreads[i]` is the noise's sd at each phase of `cycles[i]`, and is empty if that is even.
    """

    clock: Clock | None
    mean: float
    cycles: list[Cycle]
    spreads: list[NDArray[np.float32]]

    def at(self, first: int, bins: int) -> Floats:
        """A row for each of `bins` bins from `first`: its baseline, and the scale of its noise."""
        rows = np.empty((bins, 2))
        rows[:, 0], rows[:, 1] = self.mean, 1
        clock = self.clock.skip(first) if self.clock and self.cycles else None
        for cycle, spread in zip(self.cycles, self.spreads, strict=True):
            own = _later(cycle, first)
            rows[:, 0] += own.level(clock, bins)
            if len(spread):
                rows[:, 1] = np.maximum(rows[:, 1], spread[own.phases(clock, bins)])
        return rows


def fit_seasons(past: Past, transform: Transform, clock: Clock | None, search: bool) -> Seasons:
    """Brief incidents count here, so that a job that runs on a schedule becomes a cycle.

    Without `search`, short periods that the calendar does not suggest may go unseen.
    """
    values, floor = transform.forward(past.brief), transform.floor
    own_clock = clock and clock.skip(past.first)
    cycles = _slow_cycles(past, transform, clock) if past.cell > 1 else []
    slow_ones = [_later(cycle, past.first) for cycle in cycles]
    rest = values - cycle_level(slow_ones, own_clock, len(values))
    if past.cell == 1:
        fast = find_cycles(rest, own_clock, floor)
    else:
        # Cells blur a sharp feature of the day, such as a short backup.
        daily = calendar_cycle(rest, own_clock, DAY, floor)
        fast = [daily] if daily and (not cycles or 3 * daily.period <= len(rest)) else []
        if search:
            known = slow_ones + fast
            fast += other_cycles(
                rest - cycle_level(fast, own_clock, len(rest)), own_clock, known, floor
            )
    rest -= cycle_level(fast, own_clock, len(rest))
    slow = len(cycles)
    # A day of minutes would otherwise be an eighth of a monitor's memory.
    cycles += [_later(replace(c, profile=_single(c.profile)), -past.first) for c in fast]

    steps = np.diff(rest, prepend=np.nan)
    squares = steps[~np.isnan(steps)] ** 2
    sd = (
        math.sqrt(np.minimum(squares, np.quantile(squares, 0.99)).mean() + floor)
        if len(squares)
        else 1
    )
    spreads = [_spread(_later(cycle, past.first), steps / sd, own_clock) for cycle in cycles]
    if not any(cycle.calendar for cycle in fast):
        spreads[:slow] = [_blur(cycle, sd) for cycle in cycles[:slow]]
    return Seasons(clock, float(rest[~np.isnan(past.normal)].mean()), cycles, spreads)


def _slow_cycles(past: Past, transform: Transform, clock: Clock | None) -> list[Cycle]:
    cell, centre = past.cell, past.first_cell * past.cell + (past.cell - 1) / 2
    coarse = clock and replace(
        clock, start_ns=clock.start_ns + round(centre * clock.step_ns), step_ns=clock.step_ns * cell
    )
    if np.count_nonzero(~np.isnan(past.cells)) < 32:
        return []
    return [
        replace(c, period=c.period * cell, lead=c.lead * cell - (0 if c.calendar else centre))
        for c in find_cycles(transform.forward(past.cells), coarse, transform.floor / cell)
        if c.calendar or 8 * c.period * cell > len(past.values)
    ]


def _spread(cycle: Cycle, scores: Floats, clock: Clock | None) -> NDArray[np.float32]:
    if len(scores) < LEAST_PERIODS * cycle.period or len(cycle.profile) < max(cycle.period, 4):
        return np.zeros(0, np.float32)
    spread = spread_by_phase(scores, cycle.fold(np.arange(len(scores), dtype=float), clock), 1)
    return _uneven(spread)


def _blur(cycle: Cycle, sd: float) -> NDArray[np.float32]:
    """Cells cannot place a sharp edge, so near one the profile's own bends count as noise."""
    bends = np.abs(np.roll(cycle.profile, 1) - 2 * cycle.profile + np.roll(cycle.profile, -1))
    return _uneven(np.maximum(ndimage.maximum_filter1d(bends, 3, mode="wrap") / (2 * sd), 1))


def _uneven(spread: Floats) -> NDArray[np.float32]:
    return _single(spread if spread.max() > 1 else spread[:0])


def _single(values: Floats) -> NDArray[Any]:
    return values.clip(-LARGEST, LARGEST).astype(np.float32)


def _later(cycle: Cycle, bins: int) -> Cycle:
    """The same cycle for a series that begins `bins` later."""
    return cycle if cycle.calendar else replace(cycle, lead=(cycle.lead + bins) % cycle.period)
