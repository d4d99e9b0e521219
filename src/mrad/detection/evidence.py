"""A series set against a background: every window's score, and the pieces that stand out."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mrad.arrays import Floats
from mrad.detection.calibration import Calibration
from mrad.detection.crowd import Crowd, length_class
from mrad.detection.cycles import Cycle
from mrad.detection.pursuit import Piece
from mrad.detection.spectrum import Spectrum
from mrad.detection.spread import Spread
from mrad.detection.tails import Tails
from mrad.detection.transform import Transform
from mrad.detection.whitening import Whitener
from mrad.series import Series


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
        """A piece's standard normal score, allowing for the local spread and the tails."""
        return float(self.background.tails.normal(piece.level, np.array(piece.height)))

    def p_value(self, piece: Piece) -> float:
        """The chance that a series with no anomaly has a piece as striking."""
        crowd = self.background.crowds[length_class(piece.level)]
        rivals = crowd.expected(abs(piece.height), self.calibration.bins)
        rivals = max(self.calibration.rivals(piece.level, self.normal(piece)), rivals)
        return -math.expm1(-rivals * self.sides / 2)

    def suspects(self, limit: float = SUSPECT) -> list[Piece]:
        return [piece for piece in self.pieces if self.p_value(piece) <= limit]
