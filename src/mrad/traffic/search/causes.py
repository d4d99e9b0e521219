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
from mrad.traffic.diagnosis import ATTACKS, Kind
from mrad.traffic.explanation import Explanation
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import Group

# Known causes explain a finding if their traffic makes this share of its excess.
EXPLAINED = 0.5
# The totals wander by as much as a cause moves them, so less will do if their times agree.
COINCIDING = 0.2
# A fall adjoins an attack within this share of the attack's length, which is the step of a window.
ADJOINING = 1 / 6
# A prefix is one victim of these, though its parts stand out too.
WIDE = (Kind.CARPET, Kind.HOST_SCAN, Kind.OUTAGE)
# These are told by their source, and the rest by their destination.
BY_SOURCE = (Kind.PORT_SCAN, Kind.HOST_SCAN)
# The measures from the most telling to the least.
TELLING = (FRAGMENTS, UNANSWERED, PORTS, FLOWS, ONE_WAY, PEERS, BYTES, PACKETS)
MOST_CAUSES = 100


@dataclass(eq=False)
class Cause:
    """`lead` is the finding that tells it best, and `findings` are all that it explains."""

    lead: Finding
    explanation: Explanation
    findings: list[Finding] = field(default_factory=list)

    @property
    def p_value(self) -> float:
        return min(finding.p_value for finding in self.findings)

    def is_mirrored_by(self, told: Explanation) -> bool:
        """Whether `told` is a fall that is only the absence of this attack, which it adjoins.

        A long flood passes for the normal level. All other traffic tells that from an outage.
        """
        fall = told.finding
        gap = min(abs(fall.end - self.lead.start), abs(fall.start - self.lead.end))
        if (
            fall.sign > 0
            or gap > ADJOINING * self.lead.length
            or self.explanation.kind not in ATTACKS
        ):
            return False
        rows = told.change.rows
        attack = self.explanation.claim.matches_either(rows.requests) & (
            rows.amounts[:, ONE_WAY] > 0
        )
        during, usual = told.change.where(~attack).sums(fall.measure)
        return usual - during <= EXPLAINED * fall.purity * usual


def explainer(causes: Iterable[Cause], finding: Finding) -> Cause | None:
    """The cause that accounts for most of a finding, if all together account for it."""
    shares = {cause: cause.explanation.share_of(finding) for cause in causes}
    best = max(shares, key=shares.__getitem__, default=None)
    coincides = best and not finding.group.depth and _together(best.lead, finding)
    return best if sum(shares.values()) >= (COINCIDING if coincides else EXPLAINED) else None


def gather(findings: Iterable[Finding], explain: Callable[[Finding], Explanation]) -> list[Cause]:
    """Narrow groups are taken first, so a wide one is a cause only if they do not add up to it."""
    causes: list[Cause] = []
    for finding in in_order(findings):
        known = explainer(causes, finding)
        parts = [
            c for c in causes if _together(c.lead, finding) and c.explanation.share_of(finding) > 0
        ]
        if not known and len(causes) >= MOST_CAUSES:
            continue
        if known and len(parts) < 2:
            known.findings.append(finding)
            continue
        new = Cause(finding, explain(finding), [finding])
        kind = new.explanation.kind
        wide = kind in WIDE and finding.group.splits[0].is_address
        if known and not wide:
            known.findings.append(finding)
            continue
        for part in parts:
            alike = wide or part.explanation.kind in (kind, None)
            if alike and new.explanation.share_of(part.lead) >= EXPLAINED:
                new.findings += part.findings
                causes.remove(part)
        causes.append(new)
    # A short stretch of a carpet is too thin to show its prefix, so its stretches are joined first.
    carpets = [cause for cause in causes if cause.explanation.kind == Kind.CARPET]
    causes = [cause for cause in causes if cause not in carpets] + _united(carpets, explain)
    return _united([retold(cause, explain) for cause in causes], explain)


def _united(causes: list[Cause], explain: Callable[[Finding], Explanation]) -> list[Cause]:
    """Parts of one attack may lead back to the same group, as the prefixes in a scan's path do."""
    united: list[Cause] = []
    latest: dict[object, Cause] = {}
    for cause in sorted(causes, key=lambda cause: cause.lead.start):
        lead = cause.lead
        name = str(lead.group.labels), lead.sign, cause.explanation.kind
        known = latest.get(name)
        if known and lead.start <= known.lead.end:
            known.explanation = explain(replace(known.lead, end=max(known.lead.end, lead.end)))
            known.lead = known.explanation.measured
            known.findings += cause.findings
        else:
            united.append(cause)
            latest[name] = cause
    return united


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    """Narrow groups first; and among those alike, the largest in the most telling measure."""
    return sorted(findings, key=lambda f: (-f.group.depth, TELLING.index(f.measure), -f.excess))


def retold(cause: Cause, explain: Callable[[Finding], Explanation]) -> Cause:
    """`cause` at the group that its diagnosis points to: the scanner, or the victim."""
    lead = cause.lead
    kind = cause.explanation.kind
    side = "src" if kind in BY_SOURCE else "dst"
    if kind in (None, Kind.LARGE_TRANSFER):
        return cause
    traced = cause.explanation.traced
    prefix = traced.prefix(lead.measure, side)
    if (
        not prefix
        or (prefix.num_addresses > 1 and kind not in (Kind.CARPET, Kind.OUTAGE))
        or not prefix.prefixlen
    ):
        return cause
    group = Group.of_prefix(
        side, str(prefix if prefix.num_addresses > 1 else prefix.network_address)
    )
    if group.labels == lead.group.labels:
        return cause
    moved = explain(replace(lead, group=group))
    holds = moved.kind == kind and 2 * moved.measured.purity >= lead.purity
    return Cause(moved.measured, moved, cause.findings) if holds else cause


def _together(one: Finding, other: Finding) -> bool:
    shared = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared >= max(one.end, other.end) - min(one.start, other.start)
