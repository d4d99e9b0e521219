"""The result of analysing several series together."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mrad.results.detection import Detection, Verdict
from mrad.results.incident import Incident, group_incidents

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """A verdict on each of `series`, with p-values corrected for their number.

    `details` holds the full result, by title, of each series if they are few, and otherwise of
    those that lead the worst incidents. `errors` names each file or series that was left out.
    """

    series: list[Verdict]
    alpha: float
    details: dict[str, Detection] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    fdr: bool = False

    @classmethod
    def of(cls, result: Detection) -> "Findings":
        return cls(
            [result.verdict()], result.alpha, {result.series.title: result}, [], result.warnings
        )

    @cached_property
    def incidents(self) -> list[Incident]:
        """The worst first: by severity, and then by volume."""
        return group_incidents(self.series)

    def summary(self, verbose: bool = False) -> str:
        """The incidents as text. With `verbose`, also every filter and what was learned."""
        from mrad.report.text import summary

        return summary(self, verbose)

    def to_html(self, path: str | os.PathLike[str], title: str = "") -> None:
        """Write the interactive report: one file that opens offline."""
        from mrad.report.html import write_report

        write_report(self, path, title)

    def _repr_html_(self) -> str:
        from mrad.report.html import notebook_view

        return notebook_view(self)

    def to_frame(self) -> "pl.DataFrame":
        """The events as a Polars frame, a row each."""
        from mrad.report.records import event_frame

        return event_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `mrad detect --json`."""
        from mrad.report.records import document

        return document(self)

    def __repr__(self) -> str:
        return self.summary()
