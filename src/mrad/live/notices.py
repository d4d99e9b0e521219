"""The news of an incident, as a message for a person who has just been woken."""

from mrad._base.units import NANOSECONDS, format_duration
from mrad.incidents.alerts import Record
from mrad.incidents.ongoing import News, Ongoing
from mrad.incidents.wording import NO_DATA
from mrad.report.escapes import printable


def notice(news: News, incident: Ongoing, link: str | None) -> Record:
    """What a sink is given. `link` is where the page shows incidents."""
    url = link and f"{link}/incidents/{incident.id}"
    states = {News.ENDED: "ended", News.WORSENED: f"worse, {incident.severity}"}
    subject = f"[{states.get(news, incident.severity)}] {incident.story.headline}"
    lines = [*_body(news, incident), url or f"Incident {incident.id}"]
    words = {"subject": printable(subject), "body": "\n".join(map(printable, lines))}
    return incident.record() | words | {"event": news, "url": url}


def _body(news: News, incident: Ongoing) -> list[str]:
    story, timed = incident.story, incident.start is not None
    if news == News.ENDED:
        lasted = format_duration((incident.ended - incident.began) / NANOSECONDS)
        span = f", for {lasted} from {incident.start}" * timed
        lines = [f"{story.title} was at {story.figures}{span}."]
        lines += ["The change has lasted, and is now taken as normal."] * incident.accepted
    else:
        lines = [f"{story.title} is at {story.figures}{f', since {incident.start}' * timed}."]
    if story.diagnosis and story.diagnosis.kind == NO_DATA:
        lines = []
    lines += [*story.cause, *story.also_seen]
    if incident.source_labels:
        lines.append(", ".join(f"{name}={own}" for name, own in incident.source_labels.items()))
    if story.attribution and story.attribution.tcpdump:
        lines.append(f"tcpdump: {story.attribution.tcpdump}")
    return lines
