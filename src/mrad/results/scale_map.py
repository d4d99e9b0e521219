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
        """The number of scales."""
        return len(self.windows)

    @cached_property
    def z(self) -> Floats:
        """All the scores, in an array of shape (scales, bins) that is built on first use."""
        scores = np.empty((self.scales, len(self.series)))
        for scale in range(self.scales):
            scores[scale] = self.row(scale)
        return scores

    @cached_property
    def p_values(self) -> Floats:
        """The two-sided p-values of `z`, with no correction for multiple tests."""
        return 2 * special.ndtr(-np.abs(self.z))

    def peaks(self, edges: Ints) -> Floats:
        """Reduce the map to fewer columns, holding only one scale in memory at a time.

        Parameters
        ----------
        edges : numpy.ndarray of int
            The bins at which the columns begin, in rising order, and then the end of the last.

        Returns
        -------
        numpy.ndarray
            The largest absolute score in each column, with shape (scales, len(edges) - 1).
        """
        return np.array(
            [
                np.fmax.reduceat(np.abs(self.row(scale)[: edges[-1]]), edges[:-1])
                for scale in range(self.scales)
            ]
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the series above its map (section 2.4 of the paper).

        Parameters
        ----------
        path : str or path, optional
            A PNG, SVG or PDF file to save the figure in.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from mrad.report.figure import draw

        return draw(self, path=path)
