"""Placing time-stamped samples on a regular grid."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.errors import InputError
from mrad._base.units import NANOSECONDS, format_duration

# 1.6 GB a series: three years at one bin a half second, far above real use.
MAX_BINS = 200_000_000
# A gap this common is the sampling step, even if most gaps are longer because rows are absent.
COMMON_GAP_SHARE = 0.05
# Up to this share of times, if they lie this many times the span of the rest away, are wrong.
STRAY_SHARE, STRAY_SPANS = 0.01, 20

ROUND_WIDTHS = np.array(
    [factor * 10**power for power in range(9) for factor in (1, 2, 5)]
    + [NANOSECONDS * seconds for seconds in (1, 2, 5, 10, 15, 20, 30)]
    + [NANOSECONDS * 60 * minutes for minutes in (1, 2, 5, 10, 15, 20, 30)]
    + [NANOSECONDS * 3600 * hours for hours in (1, 2, 3, 6, 12, 24, 168)]
)


@dataclass(frozen=True)
class Grid:
    """A regular time axis, and the bin on it of each sample."""

    start_ns: int
    step_ns: int
    index: Ints

    @property
    def bins(self) -> int:
        return int(self.index[-1]) + 1

    def place(self, values: Floats) -> Floats:
        """One value a bin: the mean of its samples, or NaN if it has none."""
        if self.bins == len(values) and np.all(self.index[1:] > self.index[:-1]):
            return values
        known = ~np.isnan(values)
        totals = np.bincount(self.index[known], values[known], self.bins)
        counts = np.bincount(self.index[known], minlength=self.bins)
        return np.divide(totals, counts, out=np.full(self.bins, np.nan), where=counts > 0)


def check_bins(span_ns: int, step_ns: int) -> None:
    """Refuse a grid that would not fit in memory, before any of it is allocated."""
    if (bins := span_ns // step_ns + 1) > MAX_BINS:
        wider = ROUND_WIDTHS[np.searchsorted(ROUND_WIDTHS[:-1], span_ns // 10**6)]
        raise InputError(
            f"the input spans {format_duration(span_ns / NANOSECONDS)}, which is {bins:,} bins of "
            f"{format_duration(step_ns / NANOSECONDS)} (the limit is {MAX_BINS:,}); use --bin "
            f"{format_duration(wider / NANOSECONDS).replace(' ', '')}, or --from and --to"
        )


def strays(times: Ints) -> Flags:
    """The few times that lie far from all the rest, as 1970 does after a reboot."""
    sample = np.sort(times[:: len(times) // 4096 + 1])
    few = int(STRAY_SHARE * len(sample))
    if not few or not (span := int(sample[-1 - few]) - int(sample[few])):
        return np.zeros(len(times), bool)
    reach = STRAY_SPANS * span
    return (times < int(sample[few]) - reach) | (times > int(sample[-1 - few]) + reach)


def fit_grid(times: Ints) -> Grid:
    """The grid that sorted, distinct `times` (in nanoseconds) were sampled on.

    A poller either keeps to a schedule, with jitter around it, or sleeps between polls and
    drifts. Both get one bin a sample.
    """
    if len(times) < 2:
        return Grid(int(times[0]), NANOSECONDS, np.zeros(1, np.int64))
    elapsed = times - times[0]
    gaps = np.diff(times)
    step = int(gaps.min())
    if step == gaps.max():
        return Grid(int(times[0]), step, np.arange(len(times)))
    if np.mean(gaps == step) >= COMMON_GAP_SHARE and not np.any(gaps % step):
        check_bins(int(elapsed[-1]), step)
        return Grid(int(times[0]), step, elapsed // step)

    typical = float(np.median(gaps))
    typical = float(gaps[gaps < 1.9 * typical].mean())
    check_bins(int(elapsed[-1]), max(int(typical), 1))
    nearest = int(ROUND_WIDTHS[np.argmin(np.abs(np.log(ROUND_WIDTHS / typical)))])
    candidates = [nearest] if abs(nearest / typical - 1) < 0.1 else []
    candidates += [int(np.median(gaps)), round(typical)]
    grids = [_scheduled(times, step) for step in candidates]
    grids.append(_drifting(times, typical))
    return min(grids, key=lambda grid: _faults(grid, gaps))


def _scheduled(times: Ints, step: int) -> Grid:
    phases = (times % step) / step
    phase = round(np.angle(np.exp(2j * np.pi * phases).mean()) / (2 * np.pi) * step)
    if abs(phase) < step / 10 and np.mean(times % step == times[0] % step) < 0.5:
        phase = 0
    else:  # A few stray samples do not move a schedule that the rest keep exactly.
        phase += int(np.median((times - phase + step // 2) % step)) - step // 2
    slots = (times - phase + step // 2) // step
    return Grid(int(slots[0]) * step + phase, step, slots - slots[0])


def _drifting(times: Ints, typical: float) -> Grid:
    index = np.concatenate([[0], np.cumsum(np.rint(np.diff(times) / typical).astype(np.int64))])
    step = round(int(times[-1] - times[0]) / max(int(index[-1]), 1))
    return Grid(int(times[0]), step, index)


def _faults(grid: Grid, gaps: Ints) -> int:
    """Doubled bins, and empty bins between samples that are about one step apart."""
    advance = np.diff(grid.index)
    return int(np.sum(advance == 0) + np.sum((advance > 1) & (gaps < 1.5 * grid.step_ns)))
