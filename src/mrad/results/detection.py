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
    """What was found in one series, without its values. `outline` is a coarse sketch of those."""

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
    """The events of one series, in time order, and what was learned of its background.

    `expected` is the level that each bin would have had with no event. `notes` say in plain
    words what was learned, and `warnings` where the model fits badly. `dismissed` has the first
    bin, the end and the reason of each significant stretch that is no event: "small", "routine",
    "filtered", or "elsewhere" if it is an event of another group.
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
        """The events and the model, as text."""
        return self._findings().summary(verbose=True)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the series and its events over the map, and save it if `path` is given."""
        from mrad.report.figure import draw

        return draw(self.map, self.events, self.expected, path)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the interactive report: one file that opens offline."""
        self._findings().to_html(path)

    def _repr_html_(self) -> str:
        return self._findings()._repr_html_()

    def to_frame(self) -> "pl.DataFrame":
        """The events as a Polars frame, a row each."""
        return self._findings().to_frame()

    def to_dict(self) -> dict[str, Any]:
        """This series' entry in the JSON of `mrad detect --json`."""
        from mrad.report.records import series_record

        return series_record(self.verdict())

    def verdict(self) -> Verdict:
        """This result without its arrays."""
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
