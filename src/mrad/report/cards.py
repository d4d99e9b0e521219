"""The report's list of incidents, as HTML."""

from collections.abc import Mapping

from mrad.incidents.wording import Story, filters, matched
from mrad.report import text
from mrad.report.escapes import as_html
from mrad.report.overview import together
from mrad.results.detection import Detection
from mrad.results.findings import Findings
from mrad.results.incident import Incident, extent

MOST_INCIDENTS = 200
TIERS = ("/8", "/16", "/24", "host"), ("/32", "/48", "/64", "host")
SIDES = {"src": "Sources", "dst": "Destinations"}


def cards(findings: Findings) -> str:
    """Of the worst incidents whose series has a chart."""
    places = {title: index for index, title in enumerate(findings.details)}
    listed = [i for i in findings.incidents if i.series.title in places][:MOST_INCIDENTS]
    items = [_card(i, places[i.series.title], findings.details) for i in listed]
    if more := len(findings.incidents) - len(listed):
        items.append(f"<li>{more:,} lesser incidents are in the JSON and the CSV.</li>")
    return "".join(items)


def _card(incident: Incident, place: int, details: Mapping[str, Detection]) -> str:
    verdict, event, severity = incident.series, incident.lead, incident.severity
    lines = text.sentences(incident)
    more = [together(incident, details), _hierarchy(incident)]
    if found := Story.of(incident).attribution:
        more += [
            f'<p class="filter"><span>{text.TOOLS.get(name, name)}</span>'
            f'<code>{as_html(words)}</code><button class="copy">Copy</button></p>'
            for name, words in filters(found)
        ]
        more += [f"<p>{matched(found)}</p>"] * (found.excess_matched is not None)
    began, ended = extent(verdict, event)
    data = {"series": place, "start": event.start_bin, "end": event.end_bin}
    data_text = " ".join(f'data-{name}="{value}"' for name, value in data.items())
    titles = as_html(" ".join(v.title for v, _ in incident.events[:MOST_INCIDENTS]))
    return (
        f'<li class="incident" {data_text} data-began="{began}" data-length="{ended - began}" '
        f'data-severity="{severity}" data-titles="{titles}">'
        '<button class="head" title="Zoom to it">'
        f'<b><span class="badge {severity}">{severity}</span>{as_html(text.headline(incident))}</b>'
        f"<span>{text.when(verdict, event.start_bin)}, {text.scored(incident.score)}</span>"
        "</button>"
        + "".join(f"<p>{as_html(line)}</p>" for line in lines)
        + f'<div class="more">{"".join(more)}</div></li>'
    )


def _hierarchy(incident: Incident) -> str:
    """For each side, a row for each tier, where a prefix is as wide as its share of the change."""
    if not (branches := incident.lead.hierarchy):
        return ""
    tiers, columns = TIERS[":" in branches[0][1]], []
    for side, heading in SIDES.items():
        rows = []
        for tier, name in enumerate(tiers):
            bars = "".join(
                f'<i style="width:{share:.1%}" title="{prefix}: {share:.0%}">{prefix}</i>'
                for own, prefix, depth, share in branches
                if (own, depth) == (side, tier)
            )
            rows.append(f"<span>{name}</span><div>{bars or '<em>spread thinly</em>'}</div>")
        columns.append(f'<div class="tiers"><b>{heading}</b>{"".join(rows)}</div>')
    return f'<p>Where the change lies:</p><div class="hierarchy">{"".join(columns)}</div>'
