"""From a sample of traffic to all that is said of one event: who, what, which way, and filters."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import ParameterError
from mrad._base.units import DAY, NANOSECONDS
from mrad.inputs import records as key
from mrad.inputs.splits import Split
from mrad.results.event import Attribution, Diagnosis
from mrad.results.severity import severity, worst
from mrad.results.terms import Severity
from mrad.traffic.change import Change, Interval
from mrad.traffic.conversations import BYTES, FLOWS, PACKETS, Conversations
from mrad.traffic.culprits import attribute
from mrad.traffic.diagnosis import ATTACKS, MANY, MOSTLY, Kind, diagnose
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import PREFIXES
from mrad.traffic.search.population import SourceTails
from mrad.traffic.selector import Selector, Span

# By whether the source and the destination are the user's own.
SCOPES = {
    (False, True): "inbound",
    (True, False): "outbound",
    (True, True): "internal",
    (False, False): "external",
}


def parse_networks(texts: str | Sequence[str] | None, option: str = "--network") -> tuple[str, ...]:
    parts = [
        p for text in ([texts] if isinstance(texts, str) else texts or ()) for p in text.split(",")
    ]
    try:
        return tuple(str(ipaddress.ip_network(part.strip(), strict=False)) for part in parts)
    except ValueError as error:
        raise ParameterError(f"{option} takes a prefix such as 192.0.2.0/24, and {error}") from None


@dataclass
class Explanation:
    """A `finding` in some `traffic`, beside the `normal` times. It is `flagged` with TCP flags."""

    traffic: Conversations
    finding: Finding
    normal: Sequence[Interval]
    flagged: bool

    @cached_property
    def change(self) -> Change:
        """Of the whole group."""
        finding = self.finding
        rows = self._near
        own = finding.group.holds(rows.requests if finding.group.depth else rows.keys)
        return Change.of(rows.where(own), finding.start, finding.end, self.normal)

    @cached_property
    def traced(self) -> Change:
        """Of the conversations that the culprits are part of, whatever became of them."""
        return self.change.where(self.claim.matches_either(self.change.rows.requests))

    @property
    def measured(self) -> Finding:
        """The finding, with sums that are counted afresh."""
        observed, expected = self.change.sums(self.finding.measure)
        return replace(self.finding, observed=observed, expected=expected)

    @property
    def claim(self) -> Selector:
        """The culprits' conversations, within the group."""
        selector = replace(self._named[1], syn=False, fragments=False)
        return selector if selector != Selector() else selector.within(self.finding.group.labels)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        return diagnose(self.traced, self.finding.measure, self.finding.sign, self.flagged)

    @property
    def kind(self) -> str | None:
        return self.diagnosis.kind if self.diagnosis else None

    def attribution(self, span: Span | None) -> Attribution:
        """With its filters and the shares that they match, and a rule if it is an attack.

        The filter of a fall has no `span`: the traffic to look at is what was there before.
        """
        found, selector = self._named
        usual = self._usual(PACKETS)
        matched = float(usual[selector.matches(self._near.keys)].sum())
        rate = matched * NANOSECONDS / self.finding.length
        excess = self.change.share(self.finding.measure, selector.matches(self.change.rows.keys))
        return replace(
            found,
            filter=selector.wireshark(span if self.finding.sign > 0 else None),
            tcpdump=selector.tcpdump(),
            nftables=selector.nftables(rate) if self.kind in ATTACKS else None,
            excess_matched=round(excess, 4),
            normal_matched=round(matched / (float(usual.sum()) or 1), 6),
        )

    def severity(self, bins: int, bin_seconds: float | None) -> str:
        """A group's attack or outage is at least major, and more by its share of the whole link.

        Anything else is minor in itself. If it moves the totals, its incident has their severity.
        """
        if self.kind not in ATTACKS and self.kind != Kind.OUTAGE:
            return Severity.MINOR
        share = max(
            abs(self.traced.total(measure)) / (self._usual(measure).sum() or np.inf)
            for measure in (FLOWS, PACKETS, BYTES)
        )
        return worst(Severity.MAJOR, severity("shift", share, bins, bin_seconds))

    def hierarchy(self) -> tuple[tuple[str, str, int, float], ...]:
        """The prefixes of each tier of the search that hold a large share of the change."""
        measure = self.finding.measure
        moved = self.change.where(self.change.gain(measure) != 0)
        return tuple(
            (side, prefix, tier, share)
            for side in ("src", "dst")
            for tier, lengths in enumerate(PREFIXES)
            for prefix, share in moved.leaders(measure, Split(side, *lengths))
        )

    def scope(self, networks: Sequence[str]) -> str | None:
        """Which way most of the excess began, if it has one way."""
        if not networks:
            return None
        requests = self.traced.rows.requests
        source, target = (
            np.any([key.within_prefix(requests[:, at : at + 2], own) for own in networks], axis=0)
            for at in (key.SRC, key.DST)
        )
        shares = {
            name: self.traced.share(self.finding.measure, (source == a) & (target == b))
            for (a, b), name in SCOPES.items()
        }
        return next((name for name, share in shares.items() if share >= MOSTLY), None)

    def is_ordinary(self, tails: SourceTails | None) -> bool:
        """Whether this is a rise that a few sources make, each by no more than sources often do."""
        if not tails or self.finding.sign < 0 or self.kind in ATTACKS:
            return False
        measure = self.finding.measure
        length = self.finding.length
        sources = self.change.spread(measure, "src")
        largest = sources.share * self.change.total(measure)
        vast = largest > self.measured.expected * DAY * NANOSECONDS / length
        return sources.share >= 1 / MANY and tails.allow(measure, largest, length, vast)

    def share_of(self, other: Finding) -> float:
        """The part of another finding's excess that this one's traffic makes."""
        first = max(other.start, self.finding.start)
        last = min(other.end, self.finding.end)
        if first >= last or not other.excess:
            return 0.0
        shared = self.traced.where(other.group.holds(self.traced.rows.requests))
        usual = shared.usual[:, other.measure].sum() * (last - first) / self.finding.length
        change = shared.rows.during(first, last, other.measure).sum() - usual
        return max(float(change) * other.sign / other.excess, 0)

    @cached_property
    def _near(self) -> Conversations:
        """All traffic from the first to the last of the times that are compared."""
        edges = [self.finding.start, self.finding.end, *chain(*self.normal)]
        rows = self.traffic
        return rows.where((rows.starts < max(edges)) & (rows.ends >= min(edges)))

    def _usual(self, measure: int) -> Floats:
        return self._near.usual(self.normal, self.finding.length, measure)

    @cached_property
    def _named(self) -> tuple[Attribution, Selector]:
        finding = self.finding
        found, selector = attribute(self.change, finding.measure, finding.sign)
        # A prefix between the usual lengths has no culprit of its own.
        if finding.group.depth and finding.measure not in (PACKETS, BYTES):
            selector = selector.within(finding.group.labels)
        return found, selector
