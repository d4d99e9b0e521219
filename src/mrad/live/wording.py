"""An incident in words, for a person who has just been woken."""

from mrad._base.quantities import format_amount
from mrad._base.units import NANOSECONDS, format_duration
from mrad.live.sinks.sink import Record
from mrad.report.escapes import printable
from mrad.report.text import named

NO_DATA = "missing data"
MOST_TITLES = 5


def headline(incident: Record) -> str:
    """Such as "inbound SYN flood on 192.0.2.7", or "rise in bytes"."""
    way = "rise" if incident["direction"] == "up" else "fall"
    kind = incident["diagnosis"]["kind"] if incident["diagnosis"] else way
    return named(kind, incident["scope"], incident["labels"], incident["title"])


def figures(incident: Record) -> str:
    seconds = incident["step"] / NANOSECONDS if incident["start"] is not None else None
    observed, expected = (
        format_amount(incident[name], incident["unit"] or "", seconds)
        for name in ("observed", "expected")
    )
    return f"{observed}, against {expected} expected"


def worded(incident: Record, event: str) -> dict[str, str]:
    """The `subject` and `body` of a notice."""
    state = {"ended": "ended", "worsened": f"worse, {incident['severity']}"}.get(
        event, incident["severity"]
    )
    since = f", since {incident['start']}" if incident["start"] is not None else ""
    lines = [f"{incident['title']} is at {figures(incident)}{since}."]
    if event == "ended":
        lasted = format_duration((incident["ended"] - incident["began"]) / NANOSECONDS)
        span = f", for {lasted} from {incident['start']}" if since else ""
        lines = [f"{incident['title']} was at {figures(incident)}{span}."]
        lines += ["The change has lasted, and is now taken as normal."] * incident["accepted"]
    if (diagnosis := incident["diagnosis"]) and diagnosis["kind"] == NO_DATA:
        lines = []
    lines += [diagnosis["evidence"]] if diagnosis else []
    lines += [f"Who: {incident['who']}."] if incident["who"] else []
    if others := [title for title in incident["titles"] if title != incident["title"]]:
        more = f" and {len(others) - MOST_TITLES:,} more" if len(others) > MOST_TITLES else ""
        lines.append(f"Also seen in {', '.join(others[:MOST_TITLES])}{more}.")
    if own := incident["source_labels"]:
        lines.append(", ".join(f"{name}={value}" for name, value in own.items()))
    if incident["attribution"] and incident["attribution"].get("tcpdump"):
        lines.append(f"tcpdump: {incident['attribution']['tcpdump']}")
    lines.append(incident.get("url") or f"Incident {incident['id']}")
    return {
        "subject": printable(f"[{state}] {headline(incident)}"),
        "body": "\n".join(map(printable, lines)),
    }
