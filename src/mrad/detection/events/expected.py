"""The level that a series would have had with no event."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, block_means, bridged, moving_mean, thinned
from mrad.detection.evidence import Evidence
from mrad.detection.scan.candidates import Candidate, inside

# The drawn level follows wander slower than one part in this many of the series.
WANDER_SHARE = 64
# Each side of an event is read over half its length, and over at least this many bins.
LEAST_FLANK = 5


@dataclass(frozen=True)
class Expectation:
    """Reads levels from the `normal` bins alone, so that none follows the traffic into an event.

    The `abnormal` bins lie in a change of level, and the `tall` ones in one that is plain to see.
    `wander` is the normal bins' slow part, and `deviations` are even quantiles of the rest.
    """

    evidence: Evidence
    abnormal: Flags
    tall: Flags
    normal: Ints
    wander: Floats
    deviations: Floats

    @classmethod
    def of(cls, evidence: Evidence, found: list[Candidate]) -> "Expectation":
        abnormal = inside((c for c in found if c.found_by != "spread"), len(evidence.series))
        tall = inside((c for c in found if c.found_by == "level"), len(evidence.series))
        residual = np.where(abnormal, np.nan, evidence.residual)
        normal = np.flatnonzero(~np.isnan(residual))
        width = max(len(residual) // WANDER_SHARE, 8)
        block = width // 256 + 1
        means = bridged(moving_mean(block_means(residual, block), width // block))
        wander = np.repeat(means, block)[: len(residual)]
        sample = thinned(residual - wander) if len(normal) else np.zeros(1)
        return cls(
            evidence,
            abnormal,
            tall,
            normal,
            wander,
            np.quantile(sample, (np.arange(200) + 0.5) / 200),
        )

    def between_flanks(self, start: int, end: int, nested: bool) -> Floats:
        """The residual's straight line across a stretch. A `nested` one is set against its host."""
        bins = self.evidence.levels.at if nested else self.normal
        first, last = np.searchsorted(bins, [start, end])
        reach = max((end - start) // 2, LEAST_FLANK)
        flanks = bins[max(first - reach, 0) : first], bins[last : last + reach]
        levels = [float(np.median(self.evidence.residual[f])) for f in flanks if len(f)] or [0.0]
        return np.linspace(levels[0], levels[-1], end - start)

    def mean(self, stabilised: Floats) -> Floats:
        """Back in the input's unit a level is a median, so noise is added first (Duan, 1983)."""
        transform = self.evidence.background.transform
        if not transform.curved:
            return np.maximum(transform.inverse(stabilised), transform.least)
        grid = np.linspace(stabilised.min(), stabilised.max(), min(len(stabilised), 256))
        means = transform.inverse(grid[:, None] + self.deviations).mean(axis=1)
        return np.maximum(np.interp(stabilised, grid, means), transform.least)
