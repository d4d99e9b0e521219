"""Which candidates are reported: significance first, and then size.

No model of real traffic is exactly right, so there nearly everything is significant by the scan.
And frequent large events pass for a heavy tail, so there too little is significant by the tails.
Hence two steps. The first asks, at the rate alpha, whether the series holds anything at all. If it
does, each prominent candidate is tested against the ordinary fluctuations alone. A clean series
seldom passes the first step, so the second cannot raise its rate of false alarms.
"""

import math

from mrad.detection.evidence import Evidence
from mrad.detection.scan.candidates import Candidate

# A candidate this many times the ordinary height of its scale is plain on a graph. The F1 score on
# aiops/tune is level from 2.5 to 3, and heavy-tailed series have fewer events at the upper end.
PROMINENT = 2.75
# Where more faint shifts than this are significant, the model is at fault and none is reported.
FEW = 3


def judge(
    evidence: Evidence, candidates: list[Candidate], alpha: float, sides: int
) -> dict[Candidate, float]:
    """The candidates to report, with their p-values. With one of the `sides`, those are halved."""
    prominent = [c for c in candidates if c.prominence >= PROMINENT]
    anything = _first_step(evidence, candidates)
    trusted = evidence.fits_well or _faint_shifts(candidates, prominent) <= FEW
    p_values = {}
    for candidate in candidates:
        count = min(candidate.by_tail, candidate.by_scan if trusted else math.inf) * sides / 2
        if candidate.prominence >= PROMINENT:
            count = min(count, max(anything, min(candidate.by_body, candidate.by_gaussian_scan)))
            count = min(count, candidate.by_scan * sides / 2)
        p_values[candidate] = -math.expm1(-count)
    return {candidate: p for candidate, p in p_values.items() if p <= alpha}


def _first_step(evidence: Evidence, candidates: list[Candidate]) -> float:
    """How many times a clean series would hold anything as strong as this one's strongest."""
    counts = [min(c.by_tail, c.by_gaussian_scan) for c in candidates]
    counts += map(evidence.scan.exceedances, evidence.scan.windows)
    if evidence.has_light_tails:
        # The Gaussian tail is then the series' own. The margin is for a cycle too slow to learn.
        counts += [c.by_body for c in candidates if c.prominence >= 2 * PROMINENT]
    return min(counts, default=math.inf)


def _faint_shifts(candidates: list[Candidate], prominent: list[Candidate]) -> int:
    """How many separate stretches are suspect by the scan, and touch nothing prominent."""
    taken, count = list(prominent), 0
    for candidate in sorted(candidates, key=lambda c: c.bins):
        apart = all(c.end < candidate.start or candidate.end < c.start for c in taken)
        if apart and min(candidate.by_scan, candidate.by_gaussian_scan) < 1:
            taken.append(candidate)
            count += 1
    return count
