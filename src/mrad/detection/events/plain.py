"""The plain incidents of a series, as findings."""

import numpy as np

from mrad._base.arrays import Flags, runs
from mrad.detection.events.merge import Finding
from mrad.detection.fit import Evidence
from mrad.results.severity import MOST_SCORE
from mrad.scoring.plain import LONGEST_FLOOD


def plain_findings(evidence: Evidence, alpha: float) -> list[Finding]:
    """They are reported whatever the scan's p-value is, so that is given as at most alpha."""
    scan, (rises, falls) = evidence.scan, evidence.plain
    known, findings = np.flatnonzero(~np.isnan(evidence.series.values)), []
    if (silent := opening_silence(evidence)) is not None:
        rises, falls = ~silent, falls & ~silent
    for sign, flags in ((1, rises), (-1, falls)):
        firsts, stops = runs(flags[known])
        starts, ends = known[firsts], known[stops - 1] + 1
        z = scan.normal_scores(scan.whitener.scores(scan.sums, starts, ends), ends - starts)
        counts = np.minimum(scan.calibration.exceedances(z), alpha)
        findings += [
            Finding(int(start), int(end), sign, MOST_SCORE, float(count), plain=True)
            for start, end, count in zip(starts, ends, counts, strict=True)
        ]
    return findings


def opening_silence(evidence: Evidence) -> Flags | None:
    """The bins in which a link is normally silent, if it opens so. Its traffic is then the event.

    A later silence is an outage, unless the link is silent for most of the time.
    """
    values, falls = evidence.series.values, evidence.plain.falls
    opening = np.logical_and.accumulate(falls | (values == 0) | np.isnan(values)) & ~np.isnan(
        values
    )
    silent = opening | falls if opening.any() and falls.mean() > 0.5 else opening
    lasting = silent.mean() >= LONGEST_FLOOD and (silent & falls).any()
    return silent if lasting and not evidence.trained else None
