"""Looking inside a candidate that was cut out, for a spike within a flood."""

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.local_scale import fit_spread
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum
from mrad.detection.events.merge import NESTING
from mrad.detection.scan.candidates import Candidate
from mrad.detection.scan.pursuit import View, pursue

LEAST_BINS = 64


def inner_candidates(
    values: Floats, hosts: list[Candidate], spectrum: Spectrum, floors: Floats
) -> list[Candidate]:
    """The short candidates well inside each cut one, against its own noise if that is greater."""
    return [p for host in hosts if host.cut for p in _within(values, host, spectrum, floors)]


def _within(values: Floats, host: Candidate, spectrum: Spectrum, floors: Floats) -> list[Candidate]:
    margin = host.bins // NESTING // 2
    first = host.start + margin
    inside = values[first : host.end - margin]
    known = ~np.isnan(inside)
    if np.count_nonzero(known) < LEAST_BINS:
        return []
    view = View.of(inside, Whitener(spectrum.cosine_weights(len(inside))))
    spread = fit_spread(view.sums, view.whitener, known)
    return [
        candidate._replace(start=first + candidate.start, end=first + candidate.end)
        for candidate in pursue(inside, view, spread, floors)[0]
        if candidate.start > 0
        and candidate.end < len(inside)
        and NESTING * candidate.bins <= host.bins
    ]
