"""The result of analysing several series together."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mrad.results.detection import Detection, Verdict
from mrad.results.incident import Incident

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The incidents in all the series of an input, as `detect_all` returns them.

    Attributes
    ----------
    series : list of Verdict
        What was found in each series. With the adaptive method, the events' p-values are corrected
        for the number of series.
    alpha : float
        The error rate that was asked for.
    details : dict of str to Detection
        The full results, by title. With up to 12 series, each has one. With more, only the series
        in the worst incidents do.
    notes : list of str
        Sentences that say what was read.
    warnings : list of str
        The warnings that were issued, about the input or the fit of the model.
    errors : list of str
        A message for each file or series that was left out.
    fdr : bool
        Whether `alpha` is a false discovery rate, in which case the p-values are q-values.

    Examples
    --------
    >>> east = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=0)
    >>> west = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=1)
    >>> east[2_000:2_200] += 100
    >>> findings = mrad.detect_all({"east": east, "west": west})
    >>> [(verdict.title, len(verdict.events)) for verdict in findings.series]
    [('east', 1), ('west', 0)]
    >>> findings.to_frame().select("series", "start_bin", "direction").rows()
    [('east', 2000, 'up')]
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
        """Present the result for one series as findings.

        Parameters
        ----------
        result : Detection
            What `detect` returned.

        Returns
        -------
        Findings
            Findings that hold this series alone.
        """
        return cls(
            [result.verdict()], result.alpha, {result.series.title: result}, [], result.warnings
        )

    @cached_property
    def incidents(self) -> list[Incident]:
        """The incidents with the worst first, ordered by severity and then by volume."""
        from mrad.incidents.finished import group_incidents

        return group_incidents(self.series)

    def summary(self, verbose: bool = False) -> str:
        """Describe the incidents as text.

        Parameters
        ----------
        verbose : bool, default False
            Whether to show the packet filters of every listed incident, and what was learned about
            the series.

        Returns
        -------
        str
            The text, with the worst incident first.
        """
        from mrad.report.text import summary

        return summary(self, verbose)

    def to_html(self, path: str | os.PathLike[str], title: str = "") -> None:
        """Write the interactive report, as one file that opens offline.

        Parameters
        ----------
        path : str or path
            The HTML file to write.
        title : str, optional
            The title of the report, such as the name of the input.
        """
        from mrad.report.html import write_report

        write_report(self, path, title)

    def _repr_html_(self) -> str:
        from mrad.report.html import notebook_view

        return notebook_view(self)

    def to_frame(self) -> "pl.DataFrame":
        """Put the events in a table.

        Returns
        -------
        polars.DataFrame
            One row for each event, with its series' title and its main fields. The column
            `incident` numbers the incidents from 1 for the worst, and `who` names the culprits.
        """
        from mrad.report.records import event_frame

        return event_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document of `mrad detect --json`, as a dict."""
        from mrad.report.records import document

        return document(self)

    def __repr__(self) -> str:
        return self.summary()
