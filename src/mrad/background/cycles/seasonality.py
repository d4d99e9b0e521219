"""Daily, weekly and other cycles: the part of the level that repeats."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, special

from mrad._base.arrays import Floats, bridged, medians, moving_mean, quantiles
from mrad._base.kernels import kernel
from mrad._base.units import DAY, NANOSECONDS
from mrad.background.cycles.periods import strongest_period
from mrad.background.fluctuation import BODY, body_height
from mrad.series.clock import Clock

# With two periods an event in one cannot be told from its opposite in the other, so only this
# many harmonics are learned. An event has sharp edges, and such a swing has none.
ROBUST_PERIODS = 3
SLOW_HARMONICS = 4
LEAST_PERIOD = 2
MOST_OTHER_PERIODS = 2
# A profile that departs from its median for under this share of a period is a pulse. It needs
# this many periods, unless its period divides a day.
PULSE_SHARE = 0.3
PULSE_PERIODS = 12
# The chance that noise alone passes for a cycle, and for one more octave of its harmonics.
CYCLE_ALPHA = 1e-5
HARMONIC_ALPHA = 2e-3
# Deviations from the usual period count only up to this many times their body: 4 sd.
CLIP = 2.5


@dataclass(frozen=True)
class Cycle:
    """`profile` at evenly spaced phases of `period` bins.

    A calendar cycle's phase is the local clock's. Any other has phase `lead` bins at bin 0.
    """

    period: float
    profile: Floats
    calendar: bool
    lead: float = 0.0

    def ticks(self, clock: Clock | None, bins: int) -> Floats:
        """Each bin's time in bins, from an origin at phase 0."""
        if not self.calendar or clock is None:
            return np.arange(bins, dtype=np.float64) + self.lead
        local, seconds = (
            clock.local_instants(bins),
            round(self.period * clock.step_ns / NANOSECONDS),
        )
        local -= local[0] // (seconds * NANOSECONDS) * (seconds * NANOSECONDS)
        return local / clock.step_ns - self.lead

    def level(self, clock: Clock | None, bins: int) -> Floats:
        return _around(self.profile, self.ticks(clock, bins) * (len(self.profile) / self.period))

    def fold(self, values: Floats, clock: Clock | None) -> Floats:
        """`values` with a row a period and a column a phase; NaN outside the series."""
        ticks = np.maximum.accumulate(self.ticks(clock, len(values)))
        slots = len(self.profile)
        wanted = np.arange((int(ticks[-1] / self.period) + 1) * slots) * (self.period / slots)
        return np.interp(wanted, ticks, values, np.nan, np.nan).reshape(-1, slots)

    def aligned(self, values: Floats) -> "Cycle":
        """This cycle moved to the phase that fits another series best."""
        if self.calendar:
            return self
        seen = _column_means(replace(self, lead=0).fold(values - np.nanmedian(values), None))
        match = fft.irfft(fft.rfft(self.profile) * fft.rfft(np.nan_to_num(seen)).conj(), len(seen))
        return replace(self, lead=int(np.argmax(match)) * self.period / len(seen))


@kernel
def _around(profile: Floats, places: Floats) -> Floats:
    """A profile that repeats, interpolated at `places`."""
    levels, slots = np.empty(len(places)), len(profile)
    for i in range(len(places)):
        whole = math.floor(places[i])
        before, after = profile[whole % slots], profile[(whole + 1) % slots]
        levels[i] = before + (places[i] - whole) * (after - before)
    return levels


def cycle_level(cycles: list[Cycle], clock: Clock | None, bins: int) -> Floats:
    return sum((cycle.level(clock, bins) for cycle in cycles), np.zeros(bins))


def calendar_cycle(values: Floats, clock: Clock | None, seconds: int, floor: float) -> Cycle | None:
    """The cycle of a local day or week, if it stands out from the noise.

    `floor` is the least noise variance, so that a noiseless series is no special case.
    """
    if clock is None:
        return None
    period = seconds * NANOSECONDS / clock.step_ns
    if not LEAST_PERIOD <= period <= len(values) / 1.95:
        return None
    lead = int(clock.local_instants(1)[0]) % clock.step_ns / clock.step_ns
    return fit_cycle(_blank(period, True, lead * period.is_integer()), values, clock, floor)


def other_cycles(
    values: Floats, clock: Clock | None, known: list[Cycle], floor: float
) -> list[Cycle]:
    """The cycles that the calendar does not suggest, in `values` without the `known` ones."""
    cycles: list[Cycle] = []
    for _ in range(MOST_OTHER_PERIODS):
        found = strongest_period(values, floor, [cycle.period for cycle in known + cycles])
        if found is None:
            break
        cycle = fit_cycle(_blank(found, False, 0.0), values, clock, floor)
        if cycle is None or _may_be_events(cycle, clock, len(values)):
            break
        cycles.append(cycle)
        values = values - cycle.level(clock, len(values))
    return cycles


def _may_be_events(cycle: Cycle, clock: Clock | None, bins: int) -> bool:
    """A few pulses at an odd interval are incidents that recur, until there are many."""
    a_day = DAY / cycle.period / (clock.bin_seconds if clock else 1)
    scheduled = math.isclose(a_day, round(a_day))
    heights = np.abs(cycle.profile - np.median(cycle.profile))
    pulses = np.mean(heights > heights.max() * PULSE_SHARE) < PULSE_SHARE
    return bool(pulses and not scheduled and bins < PULSE_PERIODS * cycle.period)


def _blank(period: float, calendar: bool, lead: float) -> Cycle:
    # Bins fall at every phase of a fractional period, so its profile is drawn more finely.
    slots = int(period) if float(period).is_integer() else 2 * math.ceil(period)
    return Cycle(period, np.zeros(slots), calendar, lead)


def fit_cycle(blank: Cycle, values: Floats, clock: Clock | None, floor: float) -> Cycle | None:
    """The cycle of `values` with the period and phases of `blank`; None if noise explains it."""
    periods = _clean_periods(blank, values, clock, floor)
    seen = np.count_nonzero(~np.isnan(periods), axis=0)
    if (count := float(np.median(seen[seen > 0]))) < 2:
        return None
    means = _column_means(periods)
    means[seen < 2] = np.nan
    means = _bridged_around(means)
    harmonics = _harmonics(means, np.nan_to_num(periods - means), count, blank.period, floor)
    if count < ROBUST_PERIODS:
        harmonics = min(harmonics, SLOW_HARMONICS)
    if not harmonics:
        return None
    cycle = replace(blank, profile=_low_pass(means, harmonics))
    if len(means) != blank.period:
        # Interpolating on the way in and out blurs the profile; fitting what is left sharpens it.
        for _ in range(2):
            left = _clean_periods(blank, values - cycle.level(clock, len(values)), clock, floor)
            extra = _low_pass(_bridged_around(_column_means(left)), harmonics)
            cycle = replace(cycle, profile=cycle.profile + extra)
    return cycle


def _clean_periods(blank: Cycle, values: Floats, clock: Clock | None, floor: float) -> Floats:
    """The folded series without its slow wander, and with any event cut down to size."""
    rough = replace(blank, profile=_bridged_around(medians(blank.fold(values, clock).T)))
    rest = values - rough.level(clock, len(values))
    low, high = quantiles(rest, [1 - BODY, BODY])
    rest = rest.clip(2 * low - high, 2 * high - low)
    periods = blank.fold(values - moving_mean(rest, round(blank.period)), clock)
    usual = medians(periods.T)
    limit = CLIP * body_height((periods - usual).ravel(), math.sqrt(floor))
    return np.clip(periods, usual - limit, usual + limit)


def _harmonics(means: Floats, deviations: Floats, count: float, period: float, floor: float) -> int:
    """How many harmonics to keep: to the last octave in which periods agree beyond chance."""
    slots, top = len(means), int(period / 2)
    signal = count * np.abs(fft.rfft(means)) ** 2
    noise = (np.abs(fft.rfft(deviations)) ** 2).sum(axis=0) / (count - 1)
    noise = np.maximum(noise, slots * floor)
    edges = np.unique(np.minimum([1, *(2 ** np.arange(top.bit_length() + 1) + 1)], top + 1))
    chances = []
    for first, stop in pairwise(edges):
        terms = 2 * (stop - first)
        ratio = signal[first:stop].sum() / noise[first:stop].sum()
        chances.append(special.fdtrc(terms, terms * (count - 1), ratio))
    kept = max((edges[1 + i] - 1 for i, p in enumerate(chances) if p < HARMONIC_ALPHA), default=0)
    # One sharp feature, such as a short backup, is weak in every octave and plain at its phase.
    sharp = np.abs(means - means.mean() - _low_pass(means, kept)).max()
    error = math.sqrt(2 * noise[kept + 1 :].sum() / count) / slots
    if kept < top and sharp > -special.ndtri(CYCLE_ALPHA / slots) * error:
        return slots // 2
    if min(chances) > CYCLE_ALPHA:
        return 0
    return int(kept) if kept < top else slots // 2


def _low_pass(profile: Floats, harmonics: int) -> Floats:
    terms = fft.rfft(profile)
    terms[0] = terms[harmonics + 1 :] = 0
    return fft.irfft(terms, len(profile))


def _column_means(periods: Floats) -> Floats:
    seen = np.count_nonzero(~np.isnan(periods), axis=0)
    return np.nansum(periods, axis=0) / np.where(seen, seen, np.nan)


def _bridged_around(profile: Floats) -> Floats:
    return bridged(np.tile(profile, 3))[len(profile) : 2 * len(profile)]
