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
from mrad._base.units import counted, format_quantity
from mrad.detection.score_map import AdaptiveMap
from mrad.fleet.multiple_testing import each_alpha
from mrad.report import text
from mrad.report.escapes import printable
from mrad.report.overview import overview
from mrad.report.panels import panel
from mrad.results.detection import Verdict
from mrad.results.event import Event
from mrad.results.findings import Findings
from mrad.results.incident import Incident

# With the plotting library's 5 MB, the report stays under 15 MB.
MOST_DATA = 8_000_000
CELLS = 200_000
MOST_INCIDENTS, MOST_MESSAGES = 200, 50
TOOLS = {"filter": "Wireshark"}
SCRIPTS = ("common.js", "data.js", "time.js", "chart.js", "model.js", "main.js")


def write_report(findings: Findings, path: str | os.PathLike[str], title: str = "") -> None:
    folder, cells = files("mrad.report") / "page", CELLS // max(len(findings.details), 1)
    while len(data := _data(findings, cells)) > MOST_DATA:
        cells = int(0.9 * cells * MOST_DATA / len(data))
    messages = [*findings.errors, *findings.warnings][:MOST_MESSAGES]
    page = Template((folder / "report.html").read_text("utf-8")).substitute(
        title=_safe(title or "Traffic report"),
        answer=_safe(answer(findings)),
        state="found" if findings.incidents else "clear",
        subject=_safe(
            " ".join(
                [
                    f"{text.subject(text.asked_for(findings))}, at {text.rate(findings)}.",
                    *findings.notes[:4],
                ]
            )
        ),
        messages="".join(f"<li>{_safe(message)}</li>" for message in messages),
        incidents=_incidents(findings),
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
    culprit = f", mostly from {sources[0].value}" if sources and sources[0].share > 0.5 else ""
    return (
        f"{counted(count, 'incident')}. {'The worst' if count > 1 else 'It'} began at "
        f"{text.when(verdict, event.start_bin)}: {verdict.title} {_change(verdict, event)} for "
        f"{verdict.duration(event.bins)}{culprit}."
    )


def notebook_view(findings: Findings) -> str:
    """A still view, since a notebook would store the whole library with each result."""
    lead = (
        findings.incidents[0].series.title if findings.incidents else next(iter(findings.details))
    )
    findings.details[lead].plot().savefig(picture := io.BytesIO(), format="png", dpi=85)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return (
        f"<p><b>{_safe(answer(findings))}</b></p><pre>{escape(findings.summary())}</pre>"
        f'<img alt="The series over its outlier map" style="max-width:100%" src="{source}">'
    )


def _safe(words: str) -> str:
    return escape(printable(words))


def _data(findings: Findings, cells: int) -> str:
    panels = [panel(result, cells) for result in findings.details.values()]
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
        f"{format_quantity(rise)} for {series.duration(n)}"
        for rise, n in zip(rises, lengths, strict=True)
    ]
    usual = format_quantity(float(result.expected.mean()))
    return [
        f"In {series.title}, usually {usual} a bin, a rise of {', or '.join(parts)} would have "
        "been seen four times in five."
    ]


def _change(verdict: Verdict, event: Event) -> str:
    amounts = event.expected > 0 <= event.observed and not (verdict.outline < 0).any()
    ratio = event.observed / event.expected if amounts else None
    if event.kind == "outage":
        return "stopped"
    if event.kind == "spread":
        return "swung far more than usual"
    if ratio and 3 <= ratio < 1e6:
        return f"rose to {format_quantity(round(ratio, 1))} times its level"
    verb = "rose" if event.direction == "up" else "fell"
    if ratio and 0.01 <= abs(ratio - 1) < 2:
        return f"{verb} by {abs(ratio - 1):.0%}"
    return f"{verb} by {format_quantity(abs(event.observed - event.expected))}"


def _incidents(findings: Findings) -> str:
    places = {title: index for index, title in enumerate(findings.details)}
    cards = [_card(incident, places) for incident in findings.incidents[:MOST_INCIDENTS]]
    if (more := len(findings.incidents) - len(cards)) > 0:
        cards.append(f"<li>{more:,} lesser incidents are in the JSON and the CSV.</li>")
    return "".join(cards)


def _card(incident: Incident, places: dict[str, int]) -> str:
    verdict, event = incident.series, incident.lead
    start, margin, lasts, kind, observed, expected, p_value = map(
        _safe, text.event_cells(verdict, event)
    )
    facts = f"{observed}, against {expected} expected"
    others = f" · seen in {_safe(text.titles(incident))}" if len(incident.events) > 1 else ""
    chance = f"p {'' if ';' in p_value else '= '}{p_value}"
    lines = [f"<p>{incident.severity} · {facts} · {kind} · {chance}{others}</p>"]
    lines += [f"<p>{_safe(line)}</p>" for line in text.pattern(incident)]
    if (found := incident.attribution) and event.kind != "outage":
        lines.append(f"<p>{_safe(text.who(found))}</p>")
        button = '<button class="copy">Copy</button>'
        lines += [
            "<p "
            f'class="filter"><span>{TOOLS.get(name, name)}</span>'
            f"<code>{_safe(words)}</code>{button}</p>"
            for name, words in text.filters(found)
        ]
        lines += [f"<p>{text.matched(found)}</p>"] * (found.excess_matched is not None)
    heading = (
        f"<b>{_safe(verdict.title)} {_change(verdict, event)} for {lasts}</b>"
        f"<span>{start}{'' if margin == '-' else f' ± {margin}'}</span>"
    )
    if verdict.title not in places:
        return f'<li class="incident"><div class="head">{heading}</div>{"".join(lines)}</li>'
    target = f'data-series="{places[verdict.title]}" data-start="{event.start_bin}"'
    return (
        f'<li class="incident" {target} data-end="{event.end_bin}">'
        f'<button class="head" title="Zoom to it">{heading}</button>{"".join(lines)}</li>'
    )
