"""Looking inside a piece that was cut out, for a spike within a flood."""

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.local_scale import fit_spread
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum
from mrad.detection.events.merge import NESTING
from mrad.detection.scan.candidates import Piece
from mrad.detection.scan.pursuit import View, pursue

LEAST_BINS = 64


def inner_pieces(
    values: Floats, hosts: list[Piece], spectrum: Spectrum, floors: Floats
) -> list[Piece]:
    """The short pieces well inside each cut one, against its own noise if that is greater."""
    return [p for host in hosts if host.cut for p in _within(values, host, spectrum, floors)]


def _within(values: Floats, host: Piece, spectrum: Spectrum, floors: Floats) -> list[Piece]:
    margin = host.bins // NESTING // 2
    first = host.start + margin
    inside = values[first : host.end - margin]
    known = ~np.isnan(inside)
    if np.count_nonzero(known) < LEAST_BINS:
        return []
    view = View.of(inside, Whitener(spectrum.cosine_weights(len(inside))))
    spread = fit_spread(view.sums, view.whitener, known)
    return [
        piece._replace(start=first + piece.start, end=first + piece.end)
        for piece in pursue(inside, view, spread, floors)[0]
        if piece.start > 0 and piece.end < len(inside) and NESTING * piece.bins <= host.bins
    ]
