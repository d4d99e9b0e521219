"""Results as plain text."""

from collections.abc import Sequence

from mrad._base.units import counted, format_quantity
from mrad.report.escapes import printable
from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Culprit, Event
from mrad.results.findings import Findings
from mrad.results.incident import SEARCH, Incident
from mrad.series import Named

# More than these scroll the answer off a screen; JSON and CSV hold them all.
MOST_ROWS, MOST_SERIES, MOST_NAMED = 30, 4, 3
COLUMNS = ("start", "give or take", "lasts", "kind", "observed", "expected", "p-value")


def summary(findings: Findings) -> str:
    incidents, several = findings.incidents, len(findings.series) > 1
    count = counted(len(incidents), "incident" if several else "event")
    asked = asked_for(findings)
    lines = [*findings.notes, f"{subject(asked)}: {count} at {rate(findings)}"]
    shown = incidents[:MOST_ROWS]
    if shown:
        rows = [(i.severity, *event_cells(*i.events[0]), *[titles(i)] * several) for i in shown]
        header, *cells = table([("severity", *COLUMNS, *["series"] * several), *rows])
        lines += ["", header]
        for line, incident in zip(cells, shown, strict=True):
            lines += [line, *(f"    {remark}" for remark in pattern(incident))]
            if (found := incident.attribution) and incident.lead.kind != "outage":
                lines += [
                    f"    {who(found)}",
                    *(f"    {name}: {text}" for name, text in filters(found)),
                ]
                lines += [f"    {matched(found)}"] * (found.excess_matched is not None)
    if len(shown) < len(incidents):
        lines.append(f"These are the {len(shown)} worst; --json or --csv gives all.")
    lines += [""]
    for verdict in asked if len(asked) <= MOST_SERIES else ():
        lines += [f"{verdict.title}: {' '.join(verdict.notes)}"] if several else verdict.notes
    if findings.errors:
        lines.append(
            f"Left out: {counted(len(findings.errors), 'file or series', 'files or series')} with "
            "an error."
        )
    return "\n".join(map(printable, lines)).rstrip()


def asked_for(findings: Findings) -> list[Verdict]:
    """The series, without the groups that the search added."""
    return [verdict for verdict in findings.series if verdict.method != SEARCH]


def rate(findings: Findings) -> str:
    return f"{'a false discovery rate of' if findings.fdr else 'alpha'} {findings.alpha:g}"


def subject(verdicts: Sequence[Verdict]) -> str:
    """Such as "packets (36,000 bins of 100 ms, 12 missing)"."""
    first, missing = verdicts[0], sum(verdict.missing_bins for verdict in verdicts)
    few = len(verdicts) <= MOST_SERIES
    names = ", ".join(verdict.title for verdict in verdicts) if few else f"{len(verdicts):,} series"
    if any((v.bins, v.bin_seconds) != (first.bins, first.bin_seconds) for v in verdicts):
        size = f"{counted(sum(verdict.bins for verdict in verdicts), 'bin')} in all"
    else:
        size = counted(first.bins, "bin") + (f" of {first.duration(1)}" if first.clock else "")
    return f"{names} ({size}{f', {missing:,} missing' if missing else ''})"


def titles(incident: Incident) -> str:
    names = list(dict.fromkeys(verdict.title for verdict, _ in incident.events))
    most = MOST_SERIES if len(", ".join(names[:MOST_SERIES])) < 48 else 1
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )


def pattern(incident: Incident) -> list[str]:
    """What the lead event alone does not tell."""
    lines = []
    if diagnosis := incident.diagnosis:
        lines.append(
            f"{' '.join(filter(None, [incident.scope, diagnosis.kind]))}: {diagnosis.evidence}"
        )
    elif incident.scope:
        lines.append(f"{incident.scope} traffic")
    if moved := incident.reroute:
        lines.append(f"reroute: traffic moved from {moved[0].title} to {moved[1].title}")
    if repeats := incident.lead.repeats:
        lines.append(f"recurring: the largest of {repeats + 1:,} small events like it")
    return lines


def filters(found: Attribution) -> list[tuple[str, str]]:
    """Each tool's name, and what to give it."""
    named = ("filter", found.filter), ("tcpdump", found.tcpdump), ("nftables", found.nftables)
    return [(name, text) for name, text in named if text]


def matched(found: Attribution) -> str:
    return (
        f"These match {found.excess_matched or 0:.0%} of the change, and "
        f"{format_quantity(100 * (found.normal_matched or 0))}% of the packets at normal times."
    )


def who(found: Attribution) -> str:
    """Such as "from 192.0.2.7 (98%); to 10.0.0.0/24 (100%); port 22 (97%); tcp (100%)"."""

    def listed(prefix: str, culprits: tuple[Culprit, ...]) -> str:
        names = ", ".join(f"{c.value} ({c.share:.0%})" for c in culprits[:MOST_NAMED])
        return prefix + names if names else ""

    sources = listed("from ", found.sources)
    if found.too_many_sources:
        sources = "from too many sources to name"
    parts = [sources, listed("to ", found.destinations), listed("port ", found.ports)]
    if sum(c.share for c in found.source_ports) > sum(c.share for c in found.ports):
        parts.append(listed("source port ", found.source_ports))
    return "; ".join(filter(None, [*parts, listed("", found.protocols)])) or "no host stands out"


def event_cells(series: Named, event: Event) -> tuple[str, ...]:
    earliest, latest = event.start_bin_interval
    margin = max(event.start_bin - earliest, latest - event.start_bin)
    return (
        when(series, event.start_bin),
        series.duration(margin) if margin else "-",
        series.duration(event.bins),
        kind(event),
        series.amount(event.observed),
        series.amount(event.expected),
        format_p_value(event.p_value),
    )


def kind(event: Event) -> str:
    return event.kind if event.kind in ("outage", "spread") else f"{event.kind} {event.direction}"


def when(series: Named, index: int) -> str:
    time = series.time(index)
    if time is None:
        return f"bin {index}"
    return time.replace("T", " ") if isinstance(time, str) else f"{time:.12g} s"


def format_p_value(p_value: float) -> str:
    """Far tails are extrapolated, so their digits are not shown."""
    return f"{p_value:.2g}" if p_value >= 1e-9 else "< 1e-09"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
