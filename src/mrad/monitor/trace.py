"""A stretch of a watched series, for a chart."""

import base64
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad.series import Series
from mrad.series.clock import Clock

# The expected range reaches this many standard deviations each way.
RANGE = 3.0


@dataclass(frozen=True)
class Trace:
    """Some bins of a series from its bin `first`, with what was expected of them.

    `scores` are their distances from that, in standard deviations. `events` are ranges of its own
    bins.
    """

    series: Series
    first: int
    expected: Floats
    low: Floats
    high: Floats
    scores: Floats
    hurst: float = 0.8
    events: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of_counts(cls, series: Series, first: int, onset: int) -> "Trace":
        """Of a series that has no monitor, against its bins before `onset`."""
        roots = np.sqrt(series.values + 3 / 8)
        before = roots[: max(onset - first, 0)]
        before = before[~np.isnan(before)] if np.isfinite(before).any() else np.sqrt([3 / 8])
        level, sd = np.full(len(roots), before.mean()), max(float(before.std()), 0.5)
        expected, low, high = (
            np.maximum(np.maximum(level + k * sd, 0) ** 2 - 3 / 8, 0) for k in (0, -RANGE, RANGE)
        )
        return cls(series, first, expected, low, high, (roots - level) / sd)

    def marking(self, start: int, end: int | None) -> "Trace":
        stop = len(self.series) if end is None else end - self.first
        return replace(self, events=((start - self.first, stop),))

    def stored(self) -> dict[str, Any]:
        series, curves = (
            self.series,
            (self.series.values, self.expected, self.low, self.high, self.scores),
        )
        packed = base64.b64encode(zlib.compress(np.array(curves, "<f8").tobytes())).decode()
        own = {"name": series.name, "labels": dict(series.labels), "unit": series.unit}
        return own | {
            "clock": series.clock and vars(series.clock),
            "curves": packed,
            "first": self.first,
            "hurst": self.hurst,
            "events": self.events,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Trace":
        values, expected, low, high, scores = np.frombuffer(
            zlib.decompress(base64.b64decode(saved["curves"])), "<f8"
        ).reshape(5, -1)
        series = Series(
            values,
            saved["clock"] and Clock(**saved["clock"]),
            saved["name"],
            saved["labels"],
            (),
            saved["unit"],
        )
        return cls(
            series, saved["first"], expected, low, high, scores, saved["hurst"], saved["events"]
        )
