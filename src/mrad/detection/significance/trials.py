"""Everything that stands out in a series, with the result of each test that applies to it."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import special

from mrad.background.trend import stuck_bins
from mrad.detection.evidence import SUSPECT, Evidence
from mrad.detection.scan.candidates import Candidate, Window
from mrad.detection.scan.search import score
from mrad.detection.scan.volatility import restless_spells
from mrad.detection.significance.calibration import SHARES
from mrad.detection.significance.leverage import Leverage

# Where windows of both signs cancel to under this share of the larger, the level is normal again.
CANCELLED = 0.4
# A heavy tail can fill a shorter excursion, so that the scan would take it for a shift.
LEAST_SCANNED = 8
# Under long memory an excursion of any length has only about this many degrees of freedom.
PLATEAU_FREEDOM = 6


def find_candidates(evidence: Evidence, alpha: float) -> list[Candidate]:
    """The tall excursions, the scan's shifts and the restless spells."""
    background, scan = evidence.background, evidence.scan
    cycles = evidence.baseline.cycles
    leverage = Leverage(cycles, background.bins, background.spectrum, scan.whitener)
    tall = [
        _as_plateau(evidence, _scanned(evidence, excursion, leverage))
        for excursion in evidence.levels.excursions(SHARES.level)
    ]
    windows = [
        window._replace(z=window.z * (1 - evidence.trained * leverage.of(window.start, window.end)))
        for window in scan.suspects(max(alpha, SUSPECT))
    ]
    spells = restless_spells(evidence.levels, stuck_bins(evidence.series.values), SHARES.spread)
    return [*tall, *_shifts(evidence, windows), *spells]


def _scanned(evidence: Evidence, excursion: Candidate, leverage: Leverage) -> Candidate:
    """An excursion with the scan's verdict on the best window that fills at least half of it."""
    if excursion.bins < LEAST_SCANNED:
        return excursion
    scan, first, sign = evidence.scan, excursion.start, np.sign(excursion.size)
    sums = sign * evidence.sums[first : excursion.end + 1]
    least = max(excursion.bins // 2, LEAST_SCANNED)
    end = least + int(np.argmax(sums[least:] - np.minimum.accumulate(sums)[:-least]))
    span = first + int(np.argmin(sums[: end - least + 1])), first + end
    if span[1] - span[0] == len(evidence.series) and not scan.whitener.weights[0]:
        return excursion
    # A huge event nearby echoes in the whole series' sums, and not in those that the scan saw.
    cut = float(
        np.nan_to_num(evidence.scores[slice(*span)] - scan.view.filled[slice(*span)]).mean()
    )
    alone = score(scan.view.sums, scan.whitener, *span) + cut * math.sqrt(
        scan.whitener.energy(*span)
    )
    z = sign * max(min(sign * score(evidence.sums, scan.whitener, *span), sign * alone), 0)
    z *= (1 - leverage.of(*span)) / scan.spread.of(*span)
    window = Window(*span, 0, z)
    return excursion._replace(
        by_scan=evidence.exceedances(window), by_gaussian_scan=scan.exceedances(window)
    )


def _as_plateau(evidence: Evidence, excursion: Candidate) -> Candidate:
    """An outage or a saturated link is flat, while a heavy tail's tall excursions are ragged.

    So the height is also set against the excursion's own sd, as in Student's test. Only about
    sqrt(n) excursions are tall enough to be tried.
    """
    inner = evidence.series.values[excursion.start + 1 : excursion.end - 1]
    inner = evidence.background.transform.forward(inner[~np.isnan(inner)])
    if len(inner) < 3:
        return excursion
    ratio = abs(excursion.size) / max(float(np.std(inner, ddof=1)), evidence.levels.step)
    chance = float(special.stdtr(min(len(inner) - 1, PLATEAU_FREEDOM), -ratio))
    count = math.sqrt(len(evidence.series)) * chance / SHARES.plateau
    return excursion._replace(by_tail=min(excursion.by_tail, count))


def _shifts(evidence: Evidence, windows: list[Window]) -> Iterator[Candidate]:
    """Add the windows up, and cut the sum where it changes sign or returns to normal."""
    if not windows:
        return
    starts, ends, sizes, _ = np.array(windows).T
    counts = np.array([evidence.exceedances(window) for window in windows])
    shifts: list[Candidate] = []
    for start, end in pairwise(np.unique([starts, ends]).astype(int).tolist()):
        over = (starts <= start) & (end <= ends)
        size = float(sizes[over].sum())
        if abs(size) > CANCELLED * np.abs(sizes[over]).max(initial=0):
            count = float(counts[over & (sizes * size > 0)].min())
            if shifts and shifts[-1].end == start and shifts[-1].size * size > 0:
                earlier = shifts.pop()
                start, count = earlier.start, min(earlier.by_scan, count)
                size = max(earlier.size, size, key=abs)
            shifts.append(Candidate(start, end, size, "scan", by_scan=count))
    for shift in shifts:
        size = float(np.diff(evidence.background.marginal.inverse(np.array([0, shift.size])))[0])
        prominence = evidence.levels.prominence(shift.start, shift.end, np.sign(size))
        yield shift._replace(size=size, prominence=prominence)
