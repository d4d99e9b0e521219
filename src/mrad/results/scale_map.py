"""Scores by time and scale: what the paper's map and the adaptive detector's have in common."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from mrad._base.arrays import Floats, Ints
from mrad.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScaleMap(ABC):
    """A standard normal score for each bin of `series` and each length in `windows`."""

    series: Series
    windows: tuple[int, ...]

    @abstractmethod
    def row(self, scale: int) -> Floats:
        """The scores at one scale (0 is the finest); NaN where no window fits."""

    @abstractmethod
    def caption(self) -> str:
        """One line on how the scores were made."""

    @property
    def scales(self) -> int:
        return len(self.windows)

    @cached_property
    def z(self) -> Floats:
        """All scores, shape (scales, bins). Built on first use."""
        scores = np.empty((self.scales, len(self.series)))
        for scale in range(self.scales):
            scores[scale] = self.row(scale)
        return scores

    @cached_property
    def p_values(self) -> Floats:
        """Two-sided p-values of `z`, with no correction for multiple tests."""
        return 2 * special.ndtr(-np.abs(self.z))

    def peaks(self, edges: Ints) -> Floats:
        """The largest |z| at each scale between consecutive `edges`, built a row at a time."""
        return np.array(
            [
                np.fmax.reduceat(np.abs(self.row(scale)[: edges[-1]]), edges[:-1])
                for scale in range(self.scales)
            ]
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the series over its map, and save it if `path` (PNG, SVG or PDF) is given."""
        from mrad.report.figure import draw

        return draw(self, path=path)
