"""Results as plain text."""

import math
import textwrap
from collections.abc import Mapping, Sequence

from mrad._base.units import counted, format_quantity
from mrad.report.escapes import printable
from mrad.results.detection import Verdict
from mrad.results.event import Attribution, Culprit, Event
from mrad.results.findings import Findings
from mrad.results.incident import SEARCH, Incident
from mrad.series import Named

# More than these scroll the answer off a screen; JSON and CSV hold them all.
MOST_ROWS, MOST_SERIES, MOST_NAMED = 30, 4, 3
# Only the worst incidents show their filters, unless all are asked for.
WIDTH, MOST_FILTERED = 100, 3
TOOLS = {"filter": "Wireshark"}
SIDES = {"src": "from", "dst": "on"}


def summary(findings: Findings, verbose: bool = False) -> str:
    incidents, several = findings.incidents, len(findings.series) > 1
    count = counted(len(incidents), "incident" if several else "event")
    asked, shown = asked_for(findings), incidents[:MOST_ROWS]
    lines = [*findings.notes, f"{subject(asked)}: {count} at {rate(findings)}"]
    for rank, incident in enumerate(shown):
        lines += ["", *_paragraph(incident, verbose or rank < MOST_FILTERED)]
    lines += [""]
    if len(shown) < len(incidents):
        lines.append(f"These are the {len(shown)} worst; --json or --csv gives all.")
    for verdict in asked[:MOST_ROWS] if verbose else ():
        lines += [f"{verdict.title}: {' '.join(verdict.notes)}"] if several else verdict.notes
    if findings.errors:
        lines.append(
            f"Left out: {counted(len(findings.errors), 'file or series', 'files or series')} with "
            "an error."
        )
    return laid_out(lines)


def laid_out(lines: Sequence[str]) -> str:
    """Wrapped, and safe to print on a terminal."""
    return "\n".join(_wrapped(printable(line)) for line in lines).rstrip()


def _paragraph(incident: Incident, with_filters: bool) -> list[str]:
    verdict, event = incident.series, incident.lead
    start = when(verdict, event.start_bin)
    lines = [figures(incident), *pattern(incident)]
    if (found := incident.attribution) and event.kind != "outage":
        lines.append(f"Who: {who(found)}")
        if with_filters:
            lines += [f"{TOOLS.get(name, name)}: {words}" for name, words in filters(found)]
            lines += [matched(found)] * (found.excess_matched is not None)
    head = f"{incident.severity:8}  {start}  {headline(incident)} ({scored(incident.score)})"
    return [head, *(f"    {line}" for line in lines)]


def _wrapped(line: str) -> str:
    """A filter may be pasted with its line breaks. A rule for nft needs a backslash before each."""
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    ending = " \\\n" if line.startswith("    nftables:") else "\n"
    parts = textwrap.wrap(
        line, WIDTH - len(ending) + 1, subsequent_indent=indent, break_on_hyphens=False
    )
    return ending.join(parts)


def headline(incident: Incident) -> str:
    """Such as "inbound SYN flood on 192.0.2.7 for 40 s", or "bytes rose by 60% for 5 min"."""
    verdict, event = incident.series, incident.lead
    if incident.diagnosis:
        what = named(incident.diagnosis.kind, incident.scope, verdict.labels, verdict.title)
    else:
        what = f"{verdict.title} {change(verdict, event)}"
    return f"{what} for {verdict.duration(event.bins)}"


def scored(score: float) -> str:
    """It is rounded down, so that the number shown is a cut that keeps the incident."""
    return f"score {math.floor(score)}"


def named(kind: str, scope: str | None, labels: Mapping[str, str], title: str) -> str:
    """A diagnosis with its place: an address if the series has one, and else the series."""
    places = [f"{word} {labels[side]}" for side, word in SIDES.items() if side in labels]
    return " ".join(filter(None, [scope, kind, *(places or [f"in {title}"])]))


def figures(incident: Incident) -> str:
    """How large it was, how sure that is, and where else it showed."""
    verdict, event = incident.series, incident.lead
    earliest, latest = event.start_bin_interval
    margin = max(event.start_bin - earliest, latest - event.start_bin)
    chance = format_p_value(event.p_value)
    doubt = f", start give or take {verdict.duration(margin)}" if margin else ""
    others = list(dict.fromkeys(v.title for v, _ in incident.events if v is not verdict))
    more = f" and {len(others) - MOST_NAMED:,} more" if len(others) > MOST_NAMED else ""
    return (
        f"{verdict.title} was {verdict.amount(event.observed)}, against "
        f"{verdict.amount(event.expected)} expected (p {'' if '<' in chance else '= '}{chance}"
        f"{doubt})." + f" Also seen in {', '.join(others[:MOST_NAMED])}{more}." * bool(others)
    )


def change(verdict: Verdict, event: Event) -> str:
    amounts = event.expected > 0 <= event.observed and not (verdict.outline < 0).any()
    ratio = event.observed / event.expected if amounts else None
    if event.kind == "outage":
        return "stopped"
    if event.kind == "spread":
        return "swung far more than usual"
    if ratio and 3 <= ratio < 1e6:
        return f"rose to {format_quantity(round(ratio, 1))} times its level"
    verb = "rose" if event.direction == "up" else "fell"
    if ratio is not None and 0.01 <= abs(ratio - 1) < 2:
        return f"{verb} by {abs(ratio - 1):.0%}"
    return f"{verb} by {verdict.amount(abs(event.observed - event.expected))}"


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


def pattern(incident: Incident) -> list[str]:
    """What the lead event alone does not tell."""
    lines = []
    if diagnosis := incident.diagnosis:
        lines.append(diagnosis.evidence)
    elif incident.scope:
        lines.append(f"The traffic was {incident.scope}.")
    if moved := incident.reroute:
        lines.append(f"This is a reroute: traffic moved from {moved[0].title} to {moved[1].title}.")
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


def when(series: Named, index: int) -> str:
    time = series.time(index)
    if time is None:
        return f"bin {index}"
    return time.replace("T", " ") if isinstance(time, str) else f"{time:.12g} s"


def format_p_value(p_value: float) -> str:
    """Far tails are extrapolated, so their digits are not shown."""
    return f"{p_value:.2g}" if p_value >= 1e-9 else "< 1e-09"
