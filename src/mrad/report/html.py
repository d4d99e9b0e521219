"""The report: one HTML file with its data, script and plotting library inside."""

import base64
import io
import json
import os
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from mrad import __version__
from mrad._base.atomic import atomic_write
from mrad._base.units import counted
from mrad.detection.score_map import AdaptiveMap
from mrad.fleet.multiple_testing import each_alpha
from mrad.report import text
from mrad.report.cards import cards
from mrad.report.escapes import as_html
from mrad.report.overview import overview
from mrad.report.panels import panel
from mrad.results.findings import Findings

# With the plotting library's 5 MB, the report stays under 15 MB.
MOST_DATA = 8_000_000
CELLS = 200_000
MOST_MESSAGES = 50
# The paper's map is offered beside the adaptive one for this many series.
MOST_TWO_MAPS = 24
SCRIPTS = ("common.js", "data.js", "time.js", "chart.js", "model.js", "list.js", "main.js")


def write_report(findings: Findings, path: str | os.PathLike[str], title: str = "") -> None:
    folder, cells = files("mrad.report") / "page", CELLS // max(len(findings.details), 1)
    while len(data := _data(findings, cells)) > MOST_DATA:
        cells = int(0.9 * cells * MOST_DATA / len(data))
    messages = [*findings.errors, *findings.warnings][:MOST_MESSAGES]
    subject = text.subject(text.asked_for(findings))
    page = Template((folder / "report.html").read_text("utf-8")).substitute(
        title=as_html(title or "Traffic report"),
        answer=as_html(answer(findings)),
        state="found" if findings.incidents else "clear",
        subject=as_html(
            " ".join([*findings.notes[:4], f"Tested {subject} at {text.rate(findings)}."])
        ),
        messages="".join(f"<li>{as_html(message)}</li>" for message in messages),
        incidents=cards(findings),
        fleet=overview(findings) if len(text.asked_for(findings)) > text.MOST_SERIES else "",
        version=__version__,
        style=(folder / "report.css").read_text("utf-8"),
        library=plotting_library(),
        data=data,
        script="\n".join((folder / name).read_text("utf-8") for name in SCRIPTS),
    )
    with atomic_write(path) as file:
        file.write(page.encode())


def answer(findings: Findings) -> str:
    """How many incidents there are and the worst, or else what would have been seen."""
    if not findings.incidents:
        return " ".join(["No incidents.", *_sensitivity(findings)])
    count, worst = len(findings.incidents), findings.incidents[0]
    verdict, event = worst.series, worst.lead
    sources = worst.attribution.sources if worst.attribution and event.direction == "up" else ()
    unnamed = sources and sources[0].share > 0.5 and "src" not in verdict.labels
    culprit = f", mostly from {sources[0].value}" if unnamed else ""
    return (
        f"{counted(count, 'incident')}. {'The worst' if count > 1 else 'It'} began at "
        f"{text.when(verdict, event.start_bin)}: {text.headline(worst)}{culprit}."
    )


def notebook_view(findings: Findings) -> str:
    """A still view, since a notebook would store the whole library with each result."""
    lead = (
        findings.incidents[0].series.title if findings.incidents else next(iter(findings.details))
    )
    findings.details[lead].plot().savefig(picture := io.BytesIO(), format="png", dpi=85)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return (
        f"<p><b>{as_html(answer(findings))}</b></p><pre>{escape(findings.summary())}</pre>"
        f'<img alt="The series over its outlier map" style="max-width:100%" src="{source}">'
    )


def _data(findings: Findings, cells: int) -> str:
    both = len(findings.details) <= MOST_TWO_MAPS
    panels = [panel(result, cells, both) for result in findings.details.values()]
    return json.dumps(panels, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def plotting_library() -> str:
    """Read from Plotly's package without the second that importing it takes."""
    spec = find_spec("plotly")
    assert spec
    assert spec.origin
    return Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")


def _sensitivity(findings: Findings) -> list[str]:
    result = next(iter(findings.details.values()))
    series, alpha = result.series, each_alpha(findings.alpha, len(findings.series))
    lengths = sorted({1, max(len(series) // 100, 1), max(len(series) // 10, 1)})
    if isinstance(result.map, AdaptiveMap):
        rises = [result.map.smallest_rise(length, alpha) for length in lengths]
    else:
        return ["The series is constant, so any change would have stood out."] * (
            result.hurst is None
        )
    parts = [
        f"{series.amount(rise)} for {series.duration(n)}"
        for rise, n in zip(rises, lengths, strict=True)
    ]
    usual = series.amount(float(result.expected.mean()))
    return [
        f"In {series.title}, usually {usual}, a rise of {', or '.join(parts)} would have "
        "been seen four times in five."
    ]
