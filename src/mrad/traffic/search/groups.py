"""The hierarchy that is searched, and its groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Flags, Ints
from mrad.inputs import records as key
from mrad.inputs.binning.fingerprints import prefix_prints, row_prints
from mrad.inputs.splits import WELL_KNOWN, Split, group_labels, group_values

# The UDP services that answer a small forged request with a large reply, by port.
REFLECTORS = {
    17: "QOTD", 19: "chargen", 53: "DNS", 69: "TFTP", 111: "portmap", 123: "NTP", 137: "NetBIOS",
    161: "SNMP", 389: "CLDAP", 427: "SLP", 520: "RIP", 1434: "MSSQL", 1900: "SSDP", 3283: "ARMS",
    3478: "STUN", 3702: "WS-Discovery", 5351: "NAT-PMP", 5353: "mDNS", 5683: "CoAP",
    11211: "memcached", 27015: "Steam",
}  # fmt: skip
# The lengths of IPv4 and IPv6 prefixes, from a region down to one address.
PREFIXES = ((8, 32), (16, 48), (24, 64), (32, 128))


@dataclass(frozen=True)
class Tier:
    """One way to divide traffic. One with a greater `depth` says more of who is involved."""

    splits: tuple[Split, ...]
    depth: int

    def prints(self, keys: Ints) -> Ints:
        """A fingerprint of each row's group; 0 if it is in none."""
        if len(self.splits) == 1 and (split := self.splits[0]).is_address:
            masks = key.prefix_mask(96 + split.ipv4), key.prefix_mask(split.ipv6)
            return prefix_prints(keys, key.SRC if split.field == "src" else key.DST, *masks)
        values = group_values(self.splits, keys)
        absent = (values[:, 0] & values[:, 1]) == -1
        if self == REFLECTED:
            port, udp = values[:, 1], keys[:, key.FIELDS] & key.PROTO_MASK == key.UDP
            absent |= ~udp | (port >= WELL_KNOWN) & ~np.isin(port, list(REFLECTORS))
        return np.where(absent, 0, row_prints(values))


REFLECTED = Tier((Split("sport"),), 2)
HIERARCHY = (
    Tier((Split("proto"),), 1),
    Tier((Split("dport"),), 2),
    REFLECTED,
    *(
        Tier((Split(side, *lengths),), depth)
        for side in ("src", "dst")
        for depth, lengths in enumerate(PREFIXES, 3)
    ),
)
ADDRESS_DEPTH = HIERARCHY[-1].depth
SOURCES = Tier((Split("src"),), ADDRESS_DEPTH)


@dataclass(frozen=True)
class Group:
    """The traffic whose `splits` have these `values`. With no splits it is all traffic."""

    splits: tuple[Split, ...] = ()
    values: tuple[int, ...] = ()
    depth: int = 0

    @classmethod
    def of(cls, tier: Tier, example: Ints) -> "Group":
        """The group to which the key `example` belongs."""
        values = group_values(tier.splits, example[None])[0]
        return cls(tier.splits, tuple(values.tolist()), tier.depth)

    @classmethod
    def of_prefix(cls, side: str, prefix: str) -> "Group":
        address, _, length = prefix.partition("/")
        words, bits = key.address_words(address), int(length or 128)
        assert words
        split = Split(side, ipv6=bits) if ":" in address else Split(side, ipv4=min(bits, 32))
        return cls((split,), words, ADDRESS_DEPTH - bool(length))

    @classmethod
    def of_labels(cls, splits: tuple[Split, ...], labels: Mapping[str, str]) -> "Group":
        """A group that the user asked for. It has no depth, and goes by the keys on the wire."""
        return cls(
            splits, tuple(word for split in splits for word in split.words(labels[split.field]))
        )

    @classmethod
    def named(cls, labels: Mapping[str, str]) -> "Group":
        """The group of the search that has these labels."""
        splits = tuple(
            cls.of_prefix(name, text).splits[0] if "/" in text else Split(name)
            for name, text in labels.items()
        )
        return replace(cls.of_labels(splits, labels), depth=1)

    @property
    def labels(self) -> dict[str, str]:
        return group_labels(self.splits, self.values)

    def holds(self, keys: Ints) -> Flags:
        if not self.splits:
            return np.ones(len(keys), bool)
        return (group_values(self.splits, keys) == self.values).all(axis=1)
