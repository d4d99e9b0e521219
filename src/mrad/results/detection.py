"""The result of running a detector on one series."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mrad._base.arrays import Floats, block_means
from mrad.results.event import Event
from mrad.results.scale_map import ScaleMap
from mrad.series import Named, Series
from mrad.series.clock import Clock

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from mrad.results.findings import Findings


# Enough columns for one row of a fleet's overview.
OUTLINE = 96


@dataclass(frozen=True, eq=False)
class Verdict(Named):
    """What was found in one series, without the series' values.

    `Findings.series` holds one for each series, so that the result for a fleet stays small.

    Attributes
    ----------
    name : str
        What the series measures, such as "packets".
    labels : mapping of str to str
        What sets the series apart from others of the same name.
    clock : Clock or None
        When each bin begins.
    method : str
        "adaptive" or "paper", or "search" for traffic that the search over addresses found.
    bins : int
        The length of the series, in bins.
    missing_bins : int
        The number of bins that have no value.
    total : float
        The sum of the values, in the series' unit.
    hurst : float or None
        The Hurst parameter of the normal traffic, or None if none was estimated.
    events : list of Event
        The events, in time order.
    notes : list of str
        Sentences that say what was learned.
    warnings : list of str
        Sentences that say where the model fits badly.
    outline : numpy.ndarray
        A coarse sketch of the series: the means of up to 96 consecutive blocks of bins.
    unit : str
        The series' unit, which is empty if it is not known.
    """

    name: str
    labels: Mapping[str, str]
    clock: Clock | None
    method: str
    bins: int
    missing_bins: int
    total: float
    hurst: float | None
    events: list[Event]
    notes: list[str]
    warnings: list[str]
    outline: Floats = field(repr=False)
    unit: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The events of one series and what was learned about it, as `detect` returns them.

    Attributes
    ----------
    series : Series
        The series that was analysed.
    method : str
        The detector: "adaptive" or "paper".
    alpha : float
        The false alarm probability that was asked for.
    events : list of Event
        The events, in time order.
    hurst : float or None
        The Hurst parameter of the normal traffic, or None if none was estimated, as for a constant
        series.
    expected : numpy.ndarray
        The level that each bin would have had with no event, in the series' unit.
    map : ScaleMap
        The scores by scale and time. It has `windows`, `z`, `p_values` and `plot`, as an
        `OutlierMap` does.
    notes : list of str
        Sentences that say what was learned.
    warnings : list of str
        Sentences that say where the model fits badly.
    dismissed : tuple of (int, int, str)
        The first bin, the end and the reason of each stretch that was significant but is not an
        event. The reason is "small" if its score is under the cut, "filtered", or "elsewhere" if it
        is an event of another group.

    Examples
    --------
    >>> y = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=0)
    >>> y[2_000:2_200] += 100
    >>> result = mrad.detect(y)
    >>> result.to_frame().select("start_bin", "end_bin", "kind").rows()
    [(2000, 2200, 'shift')]
    >>> figure = result.plot("map.png")
    >>> result.to_html("report.html")
    """

    series: Series
    method: str
    alpha: float
    events: list[Event]
    hurst: float | None
    expected: Floats
    map: ScaleMap
    notes: list[str]
    warnings: list[str]
    dismissed: tuple[tuple[int, int, str], ...] = ()

    def summary(self) -> str:
        """Return the events, and what was learned about the series, as text."""
        return self._findings().summary(verbose=True)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the series and its events above the map of scores.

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

        return draw(self.map, self.events, self.expected, path)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the interactive report, as one file that opens offline.

        Parameters
        ----------
        path : str or path
            The HTML file to write.
        """
        self._findings().to_html(path)

    def _repr_html_(self) -> str:
        return self._findings()._repr_html_()

    def to_frame(self) -> "pl.DataFrame":
        """Return the events as a Polars frame, with the columns of `Findings.to_frame`."""
        return self._findings().to_frame()

    def to_dict(self) -> dict[str, Any]:
        """Return this series' entry in the JSON of `mrad detect --json`, as a dict."""
        from mrad.report.records import series_record

        return series_record(self.verdict())

    def verdict(self) -> Verdict:
        """Return this result as a `Verdict`, which leaves out the large arrays."""
        series = self.series
        return Verdict(
            series.name,
            series.labels,
            series.clock,
            self.method,
            len(series),
            series.missing_bins,
            float(np.nansum(series.values) if series.missing_bins else series.values.sum()),
            self.hurst,
            self.events,
            self.notes,
            self.warnings,
            block_means(series.complete().values, -(-len(series) // OUTLINE)),
            series.unit,
        )

    def _findings(self) -> "Findings":
        from mrad.results.findings import Findings

        return Findings.of(self)

    def __repr__(self) -> str:
        return self.summary()
