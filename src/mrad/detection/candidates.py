"""Everything that stands out in a series: could it be chance, and how much does it matter?

No model of real traffic is exactly right, and frequent large events pass for a heavy tail. So the
test of chance has two steps. The first asks, at the rate alpha, whether the series holds anything
at all. If it does, each candidate is tested against the ordinary fluctuations alone. A clean series
seldom passes the first step, so the second cannot raise its rate of false alarms.
"""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, runs, spanned
from mrad.background.contrasts import RATIO
from mrad.background.fluctuation import NOTABLE
from mrad.background.tails import LIGHT
from mrad.background.trend import LEAST_BINS
from mrad.detection.features import is_visible, measure
from mrad.detection.fit import Evidence
from mrad.detection.pyramid import Excursions
from mrad.detection.scan.calibration import SCAN_SHARE
from mrad.detection.scan.shifts import SHORT_OCTAVES
from mrad.results.severity import CUT, USUAL_ALPHA, chance_score
from mrad.scoring import curves

# A series is bursty if its ordinary peaks reach this many times its median level.
BURSTY = 5.0
# A spike of this many times the second tallest is beyond any tail that noise has.
GIANT = 7.0
# What is vouched for scores above the cut by this share of its p-value's score.
VOUCHED_SHARE = 0.1


@dataclass(frozen=True)
class Candidates:
    """Stretches from bin `start` up to `end`. The edges of a `sharp` one can be trusted.

    An excursion's surroundings have a `usual` level, and a shift's is NaN.
    A candidate scores at `least` this, whatever its `features`. One that is not `visible` on the
    graph has half its score, and so stays under the cut.
    """

    start: Ints
    end: Ints
    sign: Ints
    sharp: Flags
    usual: Floats
    p_value: Floats
    least: Floats
    visible: Flags
    features: dict[str, Floats]

    def only(self, kept: Flags) -> "Candidates":
        columns = {name: own[kept] for name, own in vars(self).items() if name != "features"}
        return Candidates(**columns, features={k: own[kept] for k, own in self.features.items()})

    def scores(self, fitted: curves.Curves) -> Floats:
        return np.maximum(curves.scores(fitted, self.features), self.least) / (2 - self.visible)


def find_candidates(evidence: Evidence, alpha: float, sides: int = 2) -> Candidates:
    """The pyramid's excursions and the scan's shifts that are significant at `alpha`."""
    pyramid, scan = evidence.pyramid, evidence.scan
    *edges, sizes, shift_z = np.array(scan.shifts()).reshape(-1, 4).T
    firsts, stops = np.searchsorted(pyramid.at, edges)
    seen = firsts < stops
    shifts = pyramid.around(firsts[seen], stops[seen], np.sign(sizes[seen]).astype(np.int64))
    found = Excursions._make(map(np.append, evidence.excursions, shifts))
    scanned = np.arange(len(found.start)) >= len(evidence.excursions.start)
    starts, lasts = pyramid.at[[found.start, found.end - 1]].astype(np.int64)
    ends = lasts + 1

    z = scan.scores(starts, ends)
    z[scanned] = shift_z[seen]
    z = (
        np.maximum(found.sign * z, 0)
        * (1 - evidence.leverage)
        / _spread(evidence, (starts + ends) // 2)
    )
    by_scan = scan.calibration.exceedances(scan.normal_scores(z, ends - starts)) * sides / 2
    by_tail, by_body = pyramid.exceedances(found) / (1 - SCAN_SHARE) * sides / 2
    single = pyramid.norms[0]
    rival = max(own[:-1].max(initial=single.ordinary) for own in single.peaks)
    if _is_bursty(evidence):
        routine = (found.sign > 0) & (ends - starts < 2**SHORT_OCTAVES) & (found.height < 2 * rival)
        by_tail[routine] = by_body[routine] = np.inf
    giant = found.height > GIANT * rival
    alone = np.minimum(by_scan, np.where(giant, np.minimum(by_tail, by_body), by_tail))
    # Spikes vouch for each other: k that are each expected E times have a chance of E / k.
    spikes = np.sort(by_tail[found.scale == 0])
    strongest = np.append(alone, spikes / np.arange(1, len(spikes) + 1)).min(initial=np.inf)
    anything = 0 if np.any(evidence.plain) else strongest * 2 / sides
    p_values = -np.expm1(-np.minimum(alone, np.maximum(anything, by_body)))

    kept = p_values <= alpha
    found = Excursions(*(column[kept] for column in found))
    measured = measure(evidence, found).features()
    least = _vouched(starts[kept], ends[kept], alone[kept], alpha)
    # Where the noise is not fGn, a p-value cannot vouch for what nobody could see.
    visible = np.ones(len(least), bool)
    if scan.spectrum.bent or single.tail_index >= LIGHT:
        least *= measured["prominence"] > np.log(NOTABLE)
        visible = is_visible(evidence, found)
    sharp = scanned[kept] | (found.height > pyramid.tall)
    extent = (
        starts[kept],
        ends[kept],
        found.sign,
        sharp,
        np.where(scanned[kept], np.nan, found.usual),
    )
    return Candidates(*extent, p_values[kept], least, visible, measured)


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


def _vouched(starts: Ints, ends: Ints, counts: Floats, alpha: float) -> Floats:
    """Where little else is significant the model is right, and even a faint shift passes the cut.

    The more separate stretches pass a test, the less each one's evidence counts.
    """
    passed = counts < -np.log1p(-alpha)
    crowd = len(runs(spanned(starts[passed], ends[passed], ends.max(initial=0)))[0])
    evidence = chance_score((-np.expm1(-counts)) ** (1 / max(crowd - 1, 1)))
    vouched = passed & (evidence >= chance_score(max(alpha, USUAL_ALPHA)))
    return vouched * (CUT + evidence * VOUCHED_SHARE)
