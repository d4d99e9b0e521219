"""Everything that stands out in a series and is unlikely to be chance, ready to be scored."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, runs, spanned
from mrad.background.tails import LIGHT
from mrad.detection.chance import chances
from mrad.detection.features import graph_of, measure
from mrad.detection.fit import Evidence
from mrad.detection.pyramid import Excursions
from mrad.results.severity import CUT, USUAL_ALPHA, chance_score
from mrad.scoring import curves
from mrad.scoring.plain import LOW, SHORTEST_BINS, TRICKLE

# What is vouched for scores above the cut by this share of its p-value's score.
VOUCHED_SHARE = 0.1


@dataclass(frozen=True)
class Candidates:
    """Stretches from bin `start` up to `end`. The edges of a `sharp` one can be trusted.

    An excursion's surroundings have a `usual` level, and a shift's is NaN.
    A candidate scores at `least` this, whatever its `features`.
    """

    start: Ints
    end: Ints
    sign: Ints
    sharp: Flags
    usual: Floats
    p_value: Floats
    least: Floats
    features: dict[str, Floats]

    def scores(self, fitted: curves.Curves) -> Floats:
        return np.maximum(curves.scores(fitted, self.features), self.least)


def find_candidates(evidence: Evidence, alpha: float, sides: int = 2) -> Candidates:
    """The pyramid's excursions and the scan's shifts that are significant at `alpha`."""
    pyramid, transform = evidence.pyramid, evidence.background.transform
    found, z, scanned = _changes(evidence)
    alone, p_values = chances(evidence, found, z, sides)
    kept = p_values <= alpha
    found = Excursions._make(column[kept] for column in found)
    alone, scanned = alone[kept], scanned[kept]

    heights = measure(evidence, found)
    middle, span = graph_of(evidence)
    if evidence.scan.spectrum.bent or pyramid.norms[0].tail_index >= LIGHT:
        alone[~heights.is_visible(transform)] = 1
    starts, ends = pyramid.spans(found)
    shown = heights.shown(transform, middle)
    # Traffic that stops is told, though it is a small step on the graph and has stopped before.
    stopped = (found.sign < 0) & (shown.bins >= SHORTEST_BINS) & (transform.least == 0)
    stopped &= shown.height > (1 - TRICKLE) * shown.level
    stopped &= shown.level > LOW * transform.inverse(np.asarray(middle))
    return Candidates(
        starts,
        ends,
        found.sign,
        sharp=scanned | (found.height > pyramid.tall),
        usual=np.where(scanned, np.nan, found.usual),
        p_value=p_values[kept],
        least=np.maximum(_vouched(starts, ends, alone, alpha), CUT * stopped),
        features=shown.features(span, transform.least < 0),
    )


def _changes(evidence: Evidence) -> tuple[Excursions, Floats, Flags]:
    """The excursions and then the shifts, the scan's z of each, and which are the shifts."""
    pyramid, scan = evidence.pyramid, evidence.scan
    *edges, sizes, shift_z = np.array(scan.shifts()).reshape(-1, 4).T
    firsts, stops = np.searchsorted(pyramid.at, edges)
    seen = firsts < stops
    shifts = pyramid.around(firsts[seen], stops[seen], np.sign(sizes[seen]).astype(np.int64))
    found = Excursions._make(map(np.append, evidence.excursions, shifts))
    scanned = np.arange(len(found.start)) >= len(evidence.excursions.start)
    z = scan.scores(*pyramid.spans(found))
    z[scanned] = shift_z[seen]
    return found, z, scanned


def _vouched(starts: Ints, ends: Ints, p_values: Floats, alpha: float) -> Floats:
    """Where little else is significant the model is right, and even a faint shift passes the cut.

    The more separate stretches pass a test, the less each one's evidence counts.
    """
    passed = p_values < alpha
    crowd = len(runs(spanned(starts[passed], ends[passed], ends.max(initial=0)))[0])
    evidence = chance_score(p_values ** (1 / max(crowd - 1, 1)))
    vouched = passed & (evidence >= chance_score(max(alpha, USUAL_ALPHA)))
    return vouched * (CUT + evidence * VOUCHED_SHARE)
