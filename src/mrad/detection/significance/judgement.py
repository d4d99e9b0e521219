"""Which candidates are reported: significance first, and then size.

No model of real traffic is exactly right, so there nearly everything is significant by the scan.
And frequent large events pass for a heavy tail, so there too little is significant by the tails.
Hence two steps. The first asks, at the rate alpha, whether the series holds anything at all. If it
does, each prominent candidate is tested against the ordinary fluctuations alone. A clean series
seldom passes the first step, so the second cannot raise its rate of false alarms.
"""

import math

import numpy as np

from mrad._base.arrays import thinned
from mrad.background.tails import LIGHT
from mrad.detection.evidence import Evidence
from mrad.detection.scan.candidates import Candidate
from mrad.detection.scan.excursions import NOTABLE
from mrad.detection.significance.calibration import SHARES
from mrad.detection.significance.trials import LEAST_SCANNED

# A candidate this many times the ordinary height of its scale is plain on a graph. The F1 score on
# aiops/tune is level from 2.5 to 3, and heavy-tailed series have fewer events at the upper end.
PROMINENT = 2.75
# Where more than FEW faint shifts are significant and within this ratio of a candidate's
# prominence, the model is at fault, and the candidate is one of the crowd.
FEW, ALIKE = 3, 1.3
# A series is bursty if its ordinary peaks reach this many times its median level.
BURSTY = 5.0


def judge(
    evidence: Evidence, candidates: list[Candidate], alpha: float, sides: int
) -> dict[Candidate, float]:
    """The candidates to report, with their p-values. With one of the `sides`, those are halved."""
    bursty = _is_bursty(evidence)
    prominent = {c for c in candidates if _is_prominent(c, bursty)}
    anything, crowd = _first_step(evidence, candidates, bursty), _crowd(candidates)
    p_values = {}
    for candidate in candidates:
        trusted = (
            evidence.fits_well
            or candidate in prominent
            or _stands_alone(evidence, candidate, crowd)
        )
        count = min(candidate.by_tail, candidate.by_scan if trusted else math.inf) * sides / 2
        if candidate in prominent:
            count = min(count, max(anything, min(candidate.by_body, candidate.by_gaussian_scan)))
        p_values[candidate] = -math.expm1(-count)
    return {candidate: p for candidate, p in p_values.items() if p <= alpha}


def _first_step(evidence: Evidence, candidates: list[Candidate], bursty: bool) -> float:
    """How many times a clean series would hold anything as strong as this one's strongest."""
    counts = [_together(candidates), *(c.by_scan for c in candidates if c.prominence >= PROMINENT)]
    # A training trace has none of these events in its tails, so they cannot hide each other.
    if not bursty and not evidence.trained:
        counts.append(evidence.levels.surplus() / SHARES.surplus)
    return min(counts + _giants(evidence, candidates))


def _together(candidates: list[Candidate]) -> float:
    """Many like spikes vouch for each other (Simes, 1986).

    k separate candidates that are each expected E times occur together with a chance of at most
    E / k, by Markov's inequality.
    """
    unlikely = _separate(sorted((c for c in candidates if c.by_tail < 1), key=lambda c: c.by_tail))
    return min((c.by_tail / rank for rank, c in enumerate(unlikely, 1)), default=math.inf)


def _giants(evidence: Evidence, candidates: list[Candidate]) -> list[float]:
    """Far beyond a tail that is light, or nearly so, the Gaussian one serves.

    The margin is for a cycle that is too slow to learn, and grows with the tail's weight.
    """
    weight = sum(s.tail.index / LIGHT if s.tail else math.inf for s in evidence.levels.norms[0]) / 2
    least = 2 * PROMINENT * max(weight, 1) if weight <= 2 else math.inf
    return [c.by_body for c in candidates if c.prominence >= least]


def _is_prominent(candidate: Candidate, bursty: bool) -> bool:
    """Where short bursts of several times the level are routine, one must be twice as tall."""
    routine = bursty and candidate.size > 0 and candidate.bins < LEAST_SCANNED
    return candidate.prominence >= PROMINENT * (1 + routine)


def _is_bursty(evidence: Evidence) -> bool:
    transform = evidence.background.transform
    if evidence.has_light_tails or transform.least:
        return False
    median = np.median(thinned(evidence.baseline.values + evidence.residual))
    level, peak = transform.inverse(median + np.array([0, evidence.levels.norms[0][1].ordinary]))
    return bool(peak > BURSTY * level)


def _crowd(candidates: list[Candidate]) -> list[float]:
    """The prominence of each separate faint stretch that the scan suspects."""
    prominent = [c for c in candidates if c.prominence >= PROMINENT]
    suspects = [c for c in candidates if min(c.by_scan, c.by_gaussian_scan) < 1]
    separate = _separate(prominent + sorted(suspects, key=lambda c: -c.prominence))
    return [c.prominence for c in separate if c.prominence < PROMINENT]


def _separate(candidates: list[Candidate]) -> list[Candidate]:
    """Those that touch none before them."""
    taken, kept = np.zeros(max((c.end for c in candidates), default=0) + 1, bool), []
    for candidate in candidates:
        if not taken[candidate.start : candidate.end + 1].any():
            taken[candidate.start : candidate.end + 1] = True
            kept.append(candidate)
    return kept


def _stands_alone(evidence: Evidence, candidate: Candidate, crowd: list[float]) -> bool:
    """Whether a faint shift is above the ordinary height, and few others are about as high."""
    alike = sum(ALIKE * other >= candidate.prominence for other in crowd)
    return candidate.prominence >= (1 if evidence.has_light_tails else NOTABLE) and alike <= FEW
