"""A series set against a background: every window's score, and the pieces that stand out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.local_scale import Spread
from mrad.background.precision import Whitener
from mrad.background.seasonality import Cycle
from mrad.background.spectrum import Spectrum
from mrad.background.tails import SHORT_LEVELS, Tails
from mrad.background.transform import Transform
from mrad.detection.scan.candidates import Piece
from mrad.detection.significance.calibration import Calibration
from mrad.detection.significance.empirical_null import Crowd, length_class
from mrad.series import Series

# Spikes this many bins apart are separate evidence.
APART = 8
# More spikes than this suggest a misjudged tail as much as many events, and lower the bar no more.
MOST_COMPANY = 16


@dataclass(frozen=True)
class Background:
    """Normal traffic: `transform(y)` is `mean` plus `cycles` plus noise with this `spectrum`.

    It was learned from `bins` bins. If it `drifts`, its slowest swings carry no evidence.
    """

    transform: Transform
    mean: float
    cycles: list[Cycle]
    spectrum: Spectrum
    drifts: bool
    phase_spreads: list[list[Floats]]
    greatest_spreads: Floats
    tails: Tails
    crowds: tuple[Crowd, ...]
    bins: int


@dataclass(frozen=True)
class Evidence:
    """`residual` is the transformed series less `level`, its mean and cycles.

    `sums` are the prefix sums of P times the residual, and `rest` is it without the `pieces`.
    With one of the `sides` only, p-values are for events in a direction chosen beforehand.
    """

    # A piece with a p-value below this is left out of what is learned. It is far above any alpha
    # in use, because a long shift inflates the spectrum and so looks weaker than it is.
    SUSPECT: ClassVar[float] = 0.5

    series: Series
    background: Background
    level: Floats
    residual: Floats
    whitener: Whitener
    spread: Spread
    calibration: Calibration
    sums: Floats
    rest: Floats
    pieces: list[Piece]
    sides: int = 2

    def normal(self, piece: Piece) -> float:
        """A piece's standard normal score, allowing for the spread, the cycles and the tails."""
        height = np.array(piece.height * (1 - piece.leverage))
        return float(self.background.tails.normal(piece.level, height))

    def p_value(self, piece: Piece) -> float:
        """The chance that a series with no anomaly has a piece as striking."""
        crowd = self.background.crowds[length_class(piece.level)]
        rivals = max(
            self._in_company.get(piece) or self._rivals(piece),
            crowd.expected(abs(piece.height), self.calibration.bins) * (piece.bins <= crowd.reach),
        )
        return -math.expm1(-rivals * self.sides / 2)

    def _rivals(self, piece: Piece) -> float:
        return self.calibration.rivals(piece.level, self.normal(piece))

    @cached_property
    def _in_company(self) -> dict[Piece, float]:
        """Simes's step-up over separate spikes: the k-th strongest may have k times the rivals.

        The chance of any event in a clean series is the same, and under a heavy tail a dozen
        spikes are plain together though each alone could be chance.
        """
        taken, spikes = np.zeros(len(self.series), bool), {}
        for piece in self.pieces:
            if piece.level < SHORT_LEVELS and not taken[piece.start : piece.end].any():
                spikes[piece] = self._rivals(piece)
                taken[max(piece.start - APART, 0) : piece.end + APART] = True
        order = sorted(spikes, key=spikes.__getitem__)
        ranks = np.minimum(np.arange(1, len(order) + 1), MOST_COMPANY)
        shared = np.array([spikes[piece] for piece in order]) / ranks
        return dict(zip(order, np.minimum.accumulate(shared[::-1])[::-1].tolist(), strict=True))

    def suspects(self, limit: float = SUSPECT) -> list[Piece]:
        return [piece for piece in self.pieces if self.p_value(piece) <= limit]
