"""One attack shows in many groups and measures. Here they become one cause, at its best group."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from mrad.traffic.conversations import (
    BYTES,
    FLOWS,
    FRAGMENTS,
    ONE_WAY,
    PACKETS,
    PEERS,
    PORTS,
    UNANSWERED,
)
from mrad.traffic.diagnosis import CARPET, HOST_SCAN, LARGE_TRANSFER, OUTAGE, PORT_SCAN
from mrad.traffic.explanation import Explanation
from mrad.traffic.search.groups import Group
from mrad.traffic.search.scan import Finding

# Known causes explain a finding if their traffic makes this share of its excess.
EXPLAINED = 0.5
# The totals wander by as much as a cause moves them, so less will do if their times agree.
COINCIDING = 0.2
# A prefix is one victim of these, though its parts stand out too.
WIDE = (CARPET, HOST_SCAN, OUTAGE)
# These are told by their source, and the rest by their destination.
BY_SOURCE = (PORT_SCAN, HOST_SCAN)
# The measures from the most telling to the least.
TELLING = (FRAGMENTS, UNANSWERED, PORTS, FLOWS, ONE_WAY, PEERS, BYTES, PACKETS)
MOST_CAUSES = 100


@dataclass(eq=False)
class Cause:
    """`lead` is the finding that tells it best, and `findings` are all that it explains."""

    lead: Finding
    explanation: Explanation
    findings: list[Finding] = field(default_factory=list)

    def share_of(self, finding: Finding) -> float:
        change = self.explanation.accounts_for(
            finding.group, finding.measure, finding.start, finding.end
        )
        return max(change / (finding.observed - finding.expected), 0)


def explainer(causes: Iterable[Cause], finding: Finding) -> Cause | None:
    """The cause that accounts for most of a finding, if all together account for it."""
    shares = {cause: cause.share_of(finding) for cause in causes}
    best = max(shares, key=shares.__getitem__, default=None)
    coincides = best and not finding.group.depth and _together(best.lead, finding)
    return best if sum(shares.values()) >= (COINCIDING if coincides else EXPLAINED) else None


def gather(findings: Iterable[Finding], explain: Callable[[Finding], Explanation]) -> list[Cause]:
    """Narrow groups are taken first, so a wide one is a cause only if they do not add up to it."""
    causes: list[Cause] = []
    for finding in in_order(findings):
        known = explainer(causes, finding)
        parts = [c for c in causes if _together(c.lead, finding) and c.share_of(finding) > 0]
        if (known and len(parts) < 2) or (not known and len(causes) >= MOST_CAUSES):
            if known:
                known.findings.append(finding)
            continue
        new = Cause(finding, explain(finding), [finding])
        kind = new.explanation.kind
        wide = kind in WIDE and finding.group.splits[0].is_address
        if known and not wide:
            known.findings.append(finding)
            continue
        for part in parts:
            if (wide or part.explanation.kind in (kind, None)) and new.share_of(
                part.lead
            ) >= EXPLAINED:
                new.findings += part.findings
                causes.remove(part)
        causes.append(new)
    # A short stretch of a carpet is too thin to show its prefix, so its stretches are joined first.
    carpets = [cause for cause in causes if cause.explanation.kind == CARPET]
    causes = [cause for cause in causes if cause not in carpets] + _united(carpets, explain)
    return _united([retold(cause, explain) for cause in causes], explain)


def _united(causes: list[Cause], explain: Callable[[Finding], Explanation]) -> list[Cause]:
    """Parts of one attack may lead back to the same group, as the prefixes in a scan's path do."""
    united: list[Cause] = []
    latest: dict[object, Cause] = {}
    for cause in sorted(causes, key=lambda cause: cause.lead.start):
        lead, name = (
            cause.lead,
            (str(cause.lead.group.labels), cause.lead.sign, cause.explanation.kind),
        )
        if (known := latest.get(name)) and lead.start <= known.lead.end:
            longer = _measured(replace(known.lead, end=max(known.lead.end, lead.end)), explain)
            known.lead, known.explanation = longer.lead, longer.explanation
            known.findings += cause.findings
        else:
            united.append(cause)
            latest[name] = cause
    return united


def _measured(finding: Finding, explain: Callable[[Finding], Explanation]) -> Cause:
    """With sums that are counted afresh."""
    change = (explanation := explain(finding)).change
    during, usual = (
        float(part[:, finding.measure].sum()) for part in (change.during, change.usual)
    )
    return Cause(replace(finding, observed=during, expected=usual), explanation)


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    """Narrow groups first; and among those alike, the largest in the most telling measure."""
    return sorted(findings, key=lambda f: (-f.group.depth, TELLING.index(f.measure), -f.excess))


def retold(cause: Cause, explain: Callable[[Finding], Explanation]) -> Cause:
    """`cause` at the group that its diagnosis points to: the scanner, or the victim."""
    lead, kind = cause.lead, cause.explanation.kind
    side = "src" if kind in BY_SOURCE else "dst"
    if kind in (None, LARGE_TRANSFER):
        return cause
    traced = cause.explanation.traced
    prefix = traced.prefix(lead.measure, side)
    if (
        not prefix
        or (prefix.num_addresses > 1 and kind not in (CARPET, OUTAGE))
        or not prefix.prefixlen
    ):
        return cause
    group = Group.of_prefix(
        side, str(prefix if prefix.num_addresses > 1 else prefix.network_address)
    )
    if group.labels == lead.group.labels:
        return cause
    moved = _measured(replace(lead, group=group), explain)
    holds = moved.explanation.kind == kind and 2 * moved.lead.purity >= lead.purity
    return replace(moved, findings=cause.findings) if holds else cause


def _together(one: Finding, other: Finding) -> bool:
    shared = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared >= max(one.end, other.end) - min(one.start, other.start)
