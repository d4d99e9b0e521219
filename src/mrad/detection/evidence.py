"""A series set against a background: every window's score, and the candidates that stand out."""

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
from mrad.background.tails import SHORT_OCTAVES, Tails
from mrad.background.transform import Transform
from mrad.detection.scan.candidates import Candidate
from mrad.detection.significance.calibration import Calibration
from mrad.detection.significance.empirical_null import EmpiricalNull, length_class
from mrad.series import Series

# Spikes this many bins apart are separate evidence.
APART = 8
# More spikes than this may as well be a misjudged tail, and lower the threshold no further.
MOST_STEPS_UP = 16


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
    nulls: tuple[EmpiricalNull, ...]
    bins: int


@dataclass(frozen=True)
class Evidence:
    """`residual` is the transformed series less `baseline`, its mean and cycles.

    `sums` are the prefix sums of P times the residual, and `rest` is it without the `candidates`.
    With one of the `sides` only, p-values are for events in a direction chosen beforehand.
    """

    # A candidate with a p-value below this is left out of the fit. It is far above any alpha
    # in use, because a long shift inflates the spectrum and so looks weaker than it is.
    SUSPECT: ClassVar[float] = 0.5

    series: Series
    background: Background
    baseline: Floats
    residual: Floats
    whitener: Whitener
    spread: Spread
    calibration: Calibration
    sums: Floats
    rest: Floats
    candidates: list[Candidate]
    sides: int = 2

    def normal(self, candidate: Candidate) -> float:
        """A candidate's standard normal score, allowing for spread, cycles and tails."""
        height = np.array(candidate.height * (1 - candidate.leverage))
        return float(self.background.tails.normal(candidate.octave, height))

    def p_value(self, candidate: Candidate) -> float:
        """The chance that a series with no anomaly has a candidate as striking."""
        null = self.background.nulls[length_class(candidate.octave)]
        exceedances = max(
            self._stepped_up.get(candidate) or self._exceedances(candidate),
            null.expected(abs(candidate.height), self.calibration.bins)
            * (candidate.bins <= null.reach),
        )
        return -math.expm1(-exceedances * self.sides / 2)

    def _exceedances(self, candidate: Candidate) -> float:
        return self.calibration.exceedances(candidate.octave, self.normal(candidate))

    @cached_property
    def _stepped_up(self) -> dict[Candidate, float]:
        """Simes's step-up over separate spikes: the k-th strongest may expect k times as many.

        The chance of any event in a clean series is the same, and under a heavy tail a dozen
        spikes are plain together though each alone could be chance.
        """
        taken, spikes = np.zeros(len(self.series), bool), {}
        for candidate in self.candidates:
            if (
                candidate.octave < SHORT_OCTAVES
                and not taken[candidate.start : candidate.end].any()
            ):
                spikes[candidate] = self._exceedances(candidate)
                taken[max(candidate.start - APART, 0) : candidate.end + APART] = True
        order = sorted(spikes, key=spikes.__getitem__)
        ranks = np.minimum(np.arange(1, len(order) + 1), MOST_STEPS_UP)
        shared = np.array([spikes[candidate] for candidate in order]) / ranks
        return dict(zip(order, np.minimum.accumulate(shared[::-1])[::-1].tolist(), strict=True))

    def suspects(self, limit: float = SUSPECT) -> list[Candidate]:
        return [candidate for candidate in self.candidates if self.p_value(candidate) <= limit]
