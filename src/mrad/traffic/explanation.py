"""From a sample of traffic to all that is said of one event: who, what, which way, and filters."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrad._base.errors import ParameterError
from mrad._base.units import DAY, NANOSECONDS
from mrad.inputs import records as key
from mrad.inputs.splits import Split
from mrad.results.event import Attribution, Diagnosis
from mrad.traffic.change import Change, Interval
from mrad.traffic.conversations import BYTES, FLOWS, PACKETS, SYN, Conversations
from mrad.traffic.culprits import attribute
from mrad.traffic.diagnosis import ATTACKS, MANY, MOSTLY, diagnose
from mrad.traffic.excess import Excess
from mrad.traffic.search.groups import PREFIXES, Group
from mrad.traffic.search.scan import Habits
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
    """An event of `group` in `measure`, from `start` up to `end`, beside the `normal` times.

    `given` is an attribution that was made from every record, if there is one.
    """

    traffic: Conversations
    group: Group
    measure: int
    sign: int
    start: int
    end: int
    normal: Sequence[Interval]
    span: Span | None = None
    given: tuple[Attribution, Selector] | None = None

    @cached_property
    def change(self) -> Change:
        """Of the whole group."""
        edges = [self.start, self.end, *(edge for span in self.normal for edge in span)]
        near = self.traffic.where(
            (self.traffic.starts < max(edges)) & (self.traffic.ends >= min(edges))
        )
        own = self.group.holds(near.requests if self.group.depth else near.keys)
        return Change.of(near.where(own), self.start, self.end, self.normal)

    @cached_property
    def traced(self) -> Change:
        """Of the conversations that the culprits are part of, whatever became of them."""
        return self.change.where(self.claim.matches_either(self.change.rows.requests))

    @property
    def claim(self) -> Selector:
        """The culprits' conversations, within the group."""
        selector = replace(self._named[1], syn=False, fragments=False)
        return selector if selector != Selector() else selector.within(self.group.labels)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        return diagnose(self.traced, self.measure, self.sign)

    @property
    def kind(self) -> str | None:
        return self.diagnosis.kind if self.diagnosis else None

    def attribution(self) -> Attribution:
        """With the shares that its filters match, and a rule if it is an attack."""
        found, selector = self._named
        rows = self.traffic.where(self.traffic.amounts[:, PACKETS] > 0)
        usual = sum((rows.during(*span, PACKETS) for span in self.normal), np.zeros(len(rows)))
        matched = float(usual[selector.matches(rows.keys)].sum())
        seconds = max(sum(end - start for start, end in self.normal), 1) / NANOSECONDS
        return replace(
            found,
            nftables=selector.nftables(matched / seconds) if self.kind in ATTACKS else None,
            excess_matched=round(
                self.change.share(self.measure, selector.matches(self.change.rows.keys)), 4
            ),
            normal_matched=round(matched / (float(usual.sum()) or 1), 6),
        )

    def hierarchy(self) -> tuple[tuple[str, str, int, float], ...]:
        """The prefixes of each tier of the search that hold a large share of the change."""
        moved = self.change.where(self.change.gain(self.measure) != 0)
        return tuple(
            (side, prefix, tier, share)
            for side in ("src", "dst")
            for tier, lengths in enumerate(PREFIXES)
            for prefix, share in moved.leaders(self.measure, Split(side, *lengths))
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
            name: self.traced.share(self.measure, (source == a) & (target == b))
            for (a, b), name in SCOPES.items()
        }
        return next((name for name, share in shares.items() if share >= MOSTLY), None)

    def is_ordinary(self, habits: Habits) -> bool:
        """Whether this is a rise that a few sources make, each by no more than sources often do."""
        if self.sign < 0 or self.kind in ATTACKS:
            return False
        sources = self.change.spread(self.measure, "src")
        largest = sources.share * self.change.total(self.measure)
        length, usual = self.end - self.start, self.change.usual[:, self.measure].sum()
        vast = bool(largest > usual * DAY * NANOSECONDS / length)
        return sources.share >= 1 / MANY and habits.allow(self.measure, largest, length, vast)

    def accounts_for(self, group: Group, measure: int, start: int, end: int) -> float:
        """The change that this event's traffic makes to another group, from `start` up to `end`."""
        first, last = max(start, self.start), min(end, self.end)
        if first >= last:
            return 0.0
        shared = self.traced.where(group.holds(self.traced.rows.requests))
        usual = shared.usual[:, measure].sum() * (last - first) / (self.end - self.start)
        return float(shared.rows.during(first, last, measure).sum() - usual)

    @cached_property
    def _named(self) -> tuple[Attribution, Selector]:
        if self.given:
            return self.given
        change, excess = self.change, Excess()
        counts = change.rows.amounts[:, self.measure] > 0
        amounts = change.rows.amounts[counts]
        # A filter for SYNs would hide the rest of a flow that went on.
        bare = (
            amounts[:, PACKETS] <= key.BARE_PACKETS * np.maximum(amounts[:, FLOWS], amounts[:, SYN])
        ) | (self.measure == SYN)
        excess.add(
            change.rows.keys[counts],
            change.during[counts, self.measure],
            change.usual[counts, self.measure],
            bare,
        )
        found, selector = attribute(excess, self.sign, self.span)
        # A prefix between the usual lengths has no culprit of its own.
        if self.group.depth and self.measure not in (PACKETS, BYTES):
            selector = selector.within(self.group.labels)
        return replace(
            found, filter=selector.wireshark(self.span), tcpdump=selector.tcpdump()
        ), selector
