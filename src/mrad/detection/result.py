"""The result of running a detector on one series."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mrad.arrays import Floats
from mrad.detection.events import Event
from mrad.scalemap import ScaleMap
from mrad.series import Series

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The events of one series, in time order, and what was learned of its background.

    `expected` is the level that each bin would have had with no event. `notes` say in plain
    words what was learned, and `warnings` where the model fits badly.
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

    def summary(self) -> str:
        """The events and the model, as text."""
        from mrad.report.text import summary

        return summary(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the series and its events over the map, and save it if `path` is given."""
        from mrad.report.figure import draw

        return draw(self.map, self.events, self.expected, path)

    def to_frame(self) -> "pl.DataFrame":
        """The events as a Polars frame, a row each."""
        from mrad.report.records import event_frame

        return event_frame([self])

    def to_dict(self) -> dict[str, Any]:
        """This series' entry in the JSON of `mrad detect --json`."""
        from mrad.report.records import series_record

        return series_record(self)

    def __repr__(self) -> str:
        return self.summary()
