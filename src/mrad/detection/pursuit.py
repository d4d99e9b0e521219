"""Explaining a series one window at a time, so that each anomaly is counted once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrad.arrays import Floats, prefix_sums
from mrad.detection import excursions
from mrad.detection.gaps import predicted
from mrad.detection.scan import best_windows, score
from mrad.detection.spread import Spread
from mrad.detection.whitening import Whitener

# Each round halves the best z or peels one layer of an event; real series need about ten.
MOST_ROUNDS = 40
# One edge is a step that lasts to the end, unless it comes within this share of the start.
OPENING_SHARE = 1 / 8
# A window is tall if one bin of it alone would score this. Its edges are then plain to see.
TALL = 7.0
# A tall window fits if, once it is subtracted, none within this many bins of its edges scores this.
EDGE_BINS, LEFTOVER = 6, 4.5
# A longer excursion is subtracted, not cut out: too little would be left to compare it with.
LONGEST_CUT_SHARE = 0.25


class Piece(NamedTuple):
    """`size` added to a window, and its z once all stronger pieces are removed.

    `height` is z against the local spread, and `level` the octave of the window's length: 0 for
    1 bin, 1 for 2 or 3, 2 for 4 to 7. A `cut` piece has no simple shape, and is removed whole.
    """

    start: int
    end: int
    size: float
    z: float = 0.0
    height: float = 0.0
    level: int = 0
    cut: bool = False

    @property
    def bins(self) -> int:
        return self.end - self.start


@dataclass(frozen=True)
class View:
    """A series as the scan sees it: gaps `filled`, and the prefix `sums` of P times that."""

    filled: Floats
    whitener: Whitener

    @classmethod
    def of(cls, values: Floats, whitener: Whitener, guess: Floats | None = None) -> "View":
        return cls(predicted(values, whitener, guess), whitener)

    @cached_property
    def sums(self) -> Floats:
        return prefix_sums(self.whitener.precision(self.filled))

    @cached_property
    def noise(self) -> Floats:
        return excursions.wander(self.filled, self.whitener.energies[1] ** -0.5)


def pursue(values: Floats, view: View, spread: Spread, floors: Floats) -> tuple[list[Piece], View]:
    """The pieces of `values`, strongest first, and what they leave.

    Each round removes the best windows and scans again.
    """
    pieces: list[Piece] = []
    for _ in range(MOST_ROUNDS):
        found: list[Piece] = []
        taken = np.zeros(len(values), bool)
        for start, end in best_windows(view.sums, view.whitener, spread, floors):
            piece = _explained(view, spread, start, end)
            if not taken[piece.start : piece.end].any():
                found.append(piece)
                taken[piece.start : piece.end] = True
        if not found:
            break
        pieces += found
        values = removed(values, found)
        view = View.of(values, view.whitener, removed(view.filled, found, bridge=True))
    return pieces, view


def removed(values: Floats, pieces: Iterable[Piece], bridge: bool = False) -> Floats:
    """`values` without the pieces. A cut one leaves missing bins or, if asked, a straight line."""
    values = values.copy()
    for start, end, size, *_, cut in pieces:
        if not cut:
            values[start:end] -= size
        elif bridge:
            sides = (
                values[start - 1 if start else end],
                values[end if end < len(values) else start - 1],
            )
            values[start:end] = np.linspace(*sides, end - start + 2)[1:-1]
        else:
            values[start:end] = np.nan
    return values


def _explained(view: View, spread: Spread, start: int, end: int) -> Piece:
    """The window as a piece, or the excursion that it is a part of."""
    piece = _window(view, spread, start, end)
    start, end, size, *_ = piece
    if abs(size) * math.sqrt(view.whitener.energies[1]) < TALL * spread.of(start, start + 1):
        return piece
    if _fits(view, piece) and excursions.holds(view.filled, start, end, size):
        return piece
    start, end, core, sign = excursions.trace(view.filled, start, end, np.sign(size), view.noise)
    if end - start > LONGEST_CUT_SHARE * len(view.filled):
        whole = _window(view, spread, start, end)
        return whole if abs(whole.z) > abs(piece.z) / 2 else piece
    first = max(start - 1, 0)
    near = sign * view.sums[first : end + 2]
    last = int(np.argmax(near - np.minimum.accumulate(near)))
    if not last:
        return piece
    best = first + int(np.argmin(near[:last])), first + last
    z = score(view.sums, view.whitener, *best)
    size = sign * abs(float(view.filled[start:end].mean() - view.filled[first if start else end]))
    centre = (best[0] + best[1] - core) // 2
    local = spread.of(max(centre, 0), min(max(centre, 0) + core, len(view.filled)))
    return Piece(start, end, size, z, z / local, core.bit_length() - 1, cut=True)


def _window(view: View, spread: Spread, start: int, end: int) -> Piece:
    bins = view.whitener.bins
    if not view.whitener.weights[0] and (start == 0 or end == bins):
        # With the mean unknown, a rise from some bin on is the same as a fall up to it.
        edge = min(start or end, bins - 1)
        start, end = (0, edge) if edge < OPENING_SHARE * bins else (edge, bins)
    z = score(view.sums, view.whitener, start, end)
    size = z / math.sqrt(view.whitener.energy(start, end))
    return Piece(start, end, size, z, z / spread.of(start, end), (end - start).bit_length() - 1)


def _fits(view: View, piece: Piece) -> bool:
    near = np.arange(-EDGE_BINS, EDGE_BINS + 1)
    at = np.unique(np.clip([piece.start + near, piece.end + near], 0, view.whitener.bins))
    left = view.sums[at] - piece.size * view.whitener.response(piece.start, piece.end, at)
    lags = np.abs(at - at[:, None])
    limits = (LEFTOVER * piece.z / piece.height) ** 2 * view.whitener.energies[lags]
    return bool(np.all((left - left[:, None]) ** 2 <= limits, where=lags < view.whitener.bins))
