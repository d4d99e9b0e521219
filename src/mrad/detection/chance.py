"""Could a change be chance?

No model of real traffic is exactly right, and frequent large events pass for a heavy tail. So the
test has two steps. The first asks, at the rate alpha, whether the series holds anything at all. If
it does, each change is tested against the ordinary fluctuations alone. A clean series seldom passes
the first step, so the second cannot raise its rate of false alarms.
"""

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad.background.contrasts import RATIO
from mrad.background.tails import LIGHT
from mrad.background.trend import LEAST_BINS
from mrad.detection.fit import Evidence
from mrad.detection.pyramid import Excursions
from mrad.detection.scan.calibration import SCAN_SHARE
from mrad.detection.scan.shifts import SHORT_OCTAVES

# A series is bursty if its ordinary peaks reach this many times its median level.
BURSTY = 5.0
# A spike of this many times the second tallest is beyond any tail that noise has.
GIANT = 6.0
# The spectrum was fitted without the tall bins. Under a heavy tail they look this many times rarer.
SET_ASIDE = 10.0


def chances(evidence: Evidence, found: Excursions, z: Floats, sides: int) -> tuple[Floats, Floats]:
    """Each change's p-value by itself, and after both steps. The scan gave it this `z`."""
    pyramid, scan = evidence.pyramid, evidence.scan
    starts, ends = pyramid.spans(found)
    z = np.maximum(found.sign * z, 0) * (1 - evidence.leverage)
    z /= _spread(evidence, (starts + ends) // 2)
    by_scan = scan.calibration.exceedances(scan.normal_scores(z, ends - starts))
    by_tail, by_body = pyramid.exceedances(found) / (1 - SCAN_SHARE)

    single = pyramid.norms[0]
    if single.tail_index >= LIGHT:
        by_scan[evidence.tall[(starts + ends) // 2]] *= SET_ASIDE
    rival = max(own[:-1].max(initial=single.ordinary) for own in single.peaks)
    if _is_bursty(evidence):
        routine = (found.sign > 0) & (ends - starts < 2**SHORT_OCTAVES) & (found.height < 2 * rival)
        by_tail[routine] = by_body[routine] = np.inf
    giant = found.height > GIANT * rival
    alone = np.minimum(by_scan, np.where(giant, np.minimum(by_tail, by_body), by_tail))

    # Spikes vouch for each other: k that are each expected E times have a chance of E / k.
    spikes = np.sort(by_tail[found.scale == 0])
    strongest = np.append(alone, spikes / np.arange(1, len(spikes) + 1)).min(initial=np.inf)
    anything = 0 if np.any(evidence.plain) else strongest
    alone, by_body = alone * sides / 2, by_body * sides / 2
    return -np.expm1(-alone), -np.expm1(-np.minimum(alone, np.maximum(anything, by_body)))


def _spread(evidence: Evidence, bins: Ints) -> Floats | float:
    """The sd of z at the level that the cycles give these bins, where it is over 1."""
    levels, scan, length = evidence.baseline.values, evidence.scan, 2 << SHORT_OCTAVES
    starts = np.arange(0, len(levels) - length, length // 2)
    if not evidence.baseline.cycles or len(starts) < LEAST_BINS:
        return 1.0
    sizes = np.abs(scan.whitener.scores(scan.faint, starts, starts + length))
    own = levels[starts + length // 2]
    thirds = np.array_split(np.argsort(own), RATIO)
    spreads = [sizes[third].mean() / (sizes.mean() or 1) for third in thirds]
    return np.interp(levels[bins], [own[third].mean() for third in thirds], spreads).clip(1)


def _is_bursty(evidence: Evidence) -> bool:
    """Whether short bursts of many times the level are routine. A Gaussian is then no measure."""
    transform, single = evidence.background.transform, evidence.pyramid.norms[0]
    level, peak = transform.inverse(evidence.baseline.mean + np.array([0, single.ordinary]))
    return bool(transform.least == 0 and peak > BURSTY * level)
