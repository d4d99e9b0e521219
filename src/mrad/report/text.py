"""Results as plain text."""

import math
import textwrap
from collections.abc import Sequence

from mrad._base.units import counted
from mrad.incidents.wording import Story, filters, matched
from mrad.report.escapes import printable
from mrad.results.detection import Verdict
from mrad.results.findings import Findings
from mrad.results.incident import SEARCH, Incident
from mrad.series import Named

# More than these scroll the answer off a screen; JSON and CSV hold them all.
MOST_ROWS = 30
MOST_SERIES = 4
WIDTH = 100
# Only the worst incidents show their filters, unless all are asked for.
MOST_FILTERED = 3
TOOLS = {"filter": "Wireshark"}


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
    lines = sentences(incident)
    if with_filters and (found := Story.of(incident).attribution):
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
    return f"{Story.of(incident).headline} for {incident.series.duration(incident.lead.bins)}"


def scored(score: float) -> str:
    """It is rounded down, so that the number shown is a cut that keeps the incident."""
    return f"score {math.floor(score)}"


def sentences(incident: Incident) -> list[str]:
    """How large it was, how sure that is, where else it showed, what it is and who did it."""
    verdict, event, story = incident.series, incident.lead, Story.of(incident)
    earliest, latest = event.start_bin_interval
    margin = max(event.start_bin - earliest, latest - event.start_bin)
    chance = format_p_value(event.p_value)
    doubt = f", start give or take {verdict.duration(margin)}" if margin else ""
    size = f"{story.title} was {story.figures} (p {'' if '<' in chance else '= '}{chance}{doubt})."
    lines = [" ".join([size, *story.also_seen]), *story.cause]
    if moved := incident.reroute:
        lines.append(f"This is a reroute: traffic moved from {moved[0].title} to {moved[1].title}.")
    return lines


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


def when(series: Named, index: int) -> str:
    time = series.time(index)
    if time is None:
        return f"bin {index}"
    return time.replace("T", " ") if isinstance(time, str) else f"{time:.12g} s"


def format_p_value(p_value: float) -> str:
    """Far tails are extrapolated, so their digits are not shown."""
    return f"{p_value:.2g}" if p_value >= 1e-9 else "< 1e-09"
