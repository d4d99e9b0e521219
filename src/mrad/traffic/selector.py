"""One description of an event's traffic, worded for Wireshark, tcpdump and nftables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from mrad._base.arrays import Flags, Ints
from mrad._base.units import NANOSECONDS
from mrad.inputs import records as key
from mrad.inputs.splits import NONE

Span = tuple[str, str | None]

CARRIERS = ("tcp", "udp", "sctp")
# Wireshark has a filter of the same name for each of these protocols.
_DISSECTED = frozenset((*CARRIERS, "icmp", "icmpv6", "igmp", "gre", "esp", "ah", "ospf", "pim"))
# Before the kernel joins fragments, which it does at -400.
_CHAIN = "table inet mrad {{ chain review {{ type filter hook prerouting priority -450; {}; }}; }}"


@dataclass(frozen=True)
class Selector:
    """A packet matches if it has one of the values of each field that has any.

    With `syn` it must open a connection, and with `fragments` it must be a fragment.
    """

    sources: tuple[str, ...] = ()
    destinations: tuple[str, ...] = ()
    protocols: tuple[str, ...] = ()
    source_ports: tuple[str, ...] = ()
    ports: tuple[str, ...] = ()
    syn: bool = False
    fragments: bool = False

    def within(self, labels: Mapping[str, str]) -> "Selector":
        """With the values of a group, in each field that has none."""
        own = {field: (value,) for field, value in labels.items() if value != NONE}
        fields = zip(("src", "dst", "proto", "sport", "dport"), astuple(self), strict=False)
        sources, destinations, protocols, source_ports, ports = (
            old or own.get(name, ()) for name, old in fields
        )
        return Selector(
            sources, destinations, protocols, source_ports, ports, self.syn, self.fragments
        )

    def matches(self, keys: Ints) -> Flags:
        fields = keys[:, key.FIELDS]
        kept = np.ones(len(keys), bool)
        for at, prefixes in ((key.SRC, self.sources), (key.DST, self.destinations)):
            if prefixes:
                kept &= np.any([key.within_prefix(keys[:, at : at + 2], p) for p in prefixes], 0)
        if self.protocols:
            kept &= np.isin(fields & key.PROTO_MASK, self._numbers)
        for shift, ports in ((key.SPORT_SHIFT, self.source_ports), (key.DPORT_SHIFT, self.ports)):
            if ports:
                kept &= np.isin(fields >> shift & key.PORT_MASK, list(map(int, ports)))
        needed = key.IS_SYN * self.syn | key.IS_FRAGMENT * self.fragments
        return kept & (fields & needed == needed)

    def matches_either(self, keys: Ints) -> Flags:
        """In one direction or the other."""
        return self.matches(keys) | self.matches(key.reversed_keys(keys))

    def wireshark(self, span: Span | None) -> str:
        clauses = [
            [f"{'ipv6' if ':' in prefix else 'ip'}.{side} == {prefix}" for prefix in prefixes]
            for side, prefixes in (("src", self.sources), ("dst", self.destinations))
        ]
        if self.fragments:  # Wireshark shows a protocol only on the fragment that ends a packet.
            clauses.append(["ip.flags.mf == 1", "ip.frag_offset > 0", "ipv6.fraghdr"])
        else:
            clauses.append([text for name in self.protocols for text in _dissectors(name)])
        for side, ports in (("src", self.source_ports), ("dst", self.ports)):
            clauses.append([f"{c}.{side}port == {port}" for c in self._carriers for port in ports])
        clauses += [["tcp.flags.syn == 1"], ["tcp.flags.ack == 0"]] * self.syn
        for way, at in zip((">=", "<"), span or (None, None), strict=True):
            clauses.append([f"frame.time_epoch {way} {at}"] if at else [])
        return _all_of(clauses, " && ", " || ") or "frame"

    def tcpdump(self) -> str:
        clauses = [
            [f"{side} {'net' if '/' in prefix else 'host'} {prefix}" for prefix in prefixes]
            for side, prefixes in (("src", self.sources), ("dst", self.destinations))
        ]
        clauses.append(
            [
                name if name in CARRIERS else f"proto {key.protocol_number(name)}"
                for name in self.protocols
            ]
        )
        for side, ports in (("src", self.source_ports), ("dst", self.ports)):
            clauses.append([f"{side} port {port}" for port in ports])
        # The filter `tcp[...]` sees IPv4 alone, so IPv6's flags are read at their offset.
        if self.syn:
            clauses.append(
                self._by_family("tcp[13] & 18 == 2", "(ip6[6] == 6 and ip6[53] & 18 == 2)")
            )
        if self.fragments:
            clauses.append(self._by_family("ip[6:2] & 16383 != 0", "ip6[6] == 44"))
        return _all_of(clauses, " and ", " or ") or "ip or ip6"

    def nftables(self, usual_rate: float) -> str | None:
        """A table for `nft -f`, or None if it would name no address or port.

        If normal traffic matches too, at `usual_rate` packets a second, twice that is let through.
        """
        if not (self.sources or self.destinations or self.source_ports or self.ports):
            return None
        limit = f"limit rate over {math.ceil(2 * usual_rate)}/second " if usual_rate else ""
        rules = [f"{self._nft_match(family)} {limit}counter drop" for family in self._families]
        return _CHAIN.format("; ".join(dict.fromkeys(rules))) if rules else None

    def _nft_match(self, family: str) -> str:
        parts = [
            f"{family} {side} {_nft_set(p for p in prefixes if _family(p) == family)}"
            for side, prefixes in (("saddr", self.sources), ("daddr", self.destinations))
            if prefixes
        ]
        if self.protocols or self.ports or self.source_ports:
            numbers = (n if n in CARRIERS else str(key.protocol_number(n)) for n in self._carriers)
            parts.append(f"meta l4proto {_nft_set(numbers)}")
        for side, ports in (("sport", self.source_ports), ("dport", self.ports)):
            parts += [f"th {side} {_nft_set(ports)}"] * bool(ports)
        parts += ["tcp flags & (syn | ack) == syn"] * self.syn
        if self.fragments:
            parts.append("ip frag-off & 0x3fff != 0" if family == "ip" else "exthdr frag exists")
        return " ".join(parts)

    def _by_family(self, ipv4: str, ipv6: str) -> list[str]:
        return [ipv4 if family == "ip" else ipv6 for family in self._families or ("ip", "ip6")]

    @property
    def _families(self) -> list[str]:
        """The versions of IP that can match."""
        sides = [set(map(_family, side)) for side in (self.sources, self.destinations) if side]
        return sorted({"ip", "ip6"}.intersection(*sides))

    @property
    def _numbers(self) -> list[int]:
        return [key.protocol_number(name) for name in self.protocols]

    @property
    def _carriers(self) -> tuple[str, ...]:
        return ("tcp",) if self.syn else self.protocols or ("tcp", "udp")


def filter_span(start: int, end: int | None, step: int) -> Span:
    """Two instants as seconds since 1970, a bin wider each way. An open event has no `end`."""
    return _epoch(max(start - step, 0)), None if end is None else _epoch(end + step)


def _epoch(instant: int) -> str:
    return f"{instant // NANOSECONDS}.{instant % NANOSECONDS:09}".rstrip("0").rstrip(".")


def _dissectors(name: str) -> list[str]:
    number = key.protocol_number(name)
    return [name] if name in _DISSECTED else [f"ip.proto == {number}", f"ipv6.nxt == {number}"]


def _family(prefix: str) -> str:
    return "ip6" if ":" in prefix else "ip"


def _nft_set(values: Iterable[str]) -> str:
    listed = list(values)
    return listed[0] if len(listed) == 1 else f"{{ {', '.join(listed)} }}"


def _all_of(clauses: Sequence[Sequence[str]], both: str, either: str) -> str:
    return both.join(c[0] if len(c) == 1 else f"({either.join(c)})" for c in clauses if c)
