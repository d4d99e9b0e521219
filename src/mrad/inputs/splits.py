"""The ways to split packets and flows: by protocol, port, address or prefix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import ParameterError
from mrad.inputs import records as key

ALIASES = {
    "protocol": "proto",
    "source": "src",
    "destination": "dst",
    "src_port": "sport",
    "dst_port": "dport",
    "srcport": "sport",
    "dstport": "dport",
}
# What an IPv6 site usually gets, as a /24 is for IPv4.
SITE_PREFIX = 48
WELL_KNOWN, EPHEMERAL = 1024, 32768
NONE = "other"
# Only a collector knows these.
ORIGINS = ("exporter", "interface")


@dataclass(frozen=True)
class Split:
    """One field of a key. An address keeps its first `ipv4` or `ipv6` bits."""

    field: str
    ipv4: int = 32
    ipv6: int = 128

    @classmethod
    def parse(cls, text: str) -> "Split":
        name = ALIASES.get(text.lower(), text.lower())
        if name in ("proto", "port", "sport", "dport", "src", "dst"):
            return cls(name)
        if match := re.fullmatch(r"(src|dst)/(\d{1,3})(?:/(\d{1,3}))?", name):
            first = int(match[2])
            ipv4, ipv6 = (32, first) if first > 32 else (first, SITE_PREFIX if first < 32 else 128)
            if (ipv6 := int(match[3] or ipv6)) <= 128:
                return cls(match[1], ipv4, ipv6)
        raise ParameterError(
            f"packets and flows cannot be split by {text!r}; "
            "use proto, port, sport, dport, src, dst, or a prefix such as dst/24"
        )

    @property
    def is_address(self) -> bool:
        return self.field in ("src", "dst")

    def values(self, keys: Ints) -> Ints:
        """Two words a record, both -1 where it has no such field."""
        fields = keys[:, key.FIELDS]
        values, present = np.zeros((len(keys), 2), np.int64), fields & key.IS_IP > 0
        if self.field in ORIGINS:
            if len(keys) and self.field == "exporter":
                values[:] = keys[:, key.EXPORTER : key.EXPORTER + 2]
            elif len(keys):
                values[:, 1], present = keys[:, key.INTERFACE], keys[:, key.INTERFACE] >= 0
        elif self.is_address:
            values[:] = (
                keys[:, key.SRC : key.SRC + 2]
                if self.field == "src"
                else keys[:, key.DST : key.DST + 2]
            )
            if (self.ipv4, self.ipv6) != (32, 128):
                short = (values[:, 0] == 0) & (values[:, 1] >> 32 == key.IPV4 >> 32)
                values &= np.where(
                    short[:, None], key.prefix_mask(96 + self.ipv4), key.prefix_mask(self.ipv6)
                )
        elif self.field == "proto":
            values[:, 1] = fields & key.PROTO_MASK
        else:
            source = fields >> key.SPORT_SHIFT & key.PORT_MASK
            target = fields >> key.DPORT_SHIFT & key.PORT_MASK
            if self.field == "port":  # The service's port, so that a reply counts with its request.
                reply = (source < WELL_KNOWN) & (target >= WELL_KNOWN)
                target = np.where(
                    reply | (source < EPHEMERAL) & (target >= EPHEMERAL), source, target
                )
            values[:, 1] = source if self.field == "sport" else target
            present = fields & key.HAS_PORTS > 0
        values[~present] = -1
        return values

    def text(self, high: int, low: int) -> str:
        if high == low == -1:
            return NONE
        if not self.is_address and self.field != "exporter":
            return key.protocol_name(low) if self.field == "proto" else str(low)
        address = key.address_text(high, low)
        length, whole = (self.ipv6, 128) if ":" in address else (self.ipv4, 32)
        return address if length == whole else f"{address}/{length}"

    def words(self, text: str) -> tuple[int, int]:
        """The inverse of `text`."""
        if text == NONE:
            return -1, -1
        if self.is_address or self.field == "exporter":
            return key.address_words(text.partition("/")[0]) or (-1, -1)
        return 0, key.protocol_number(text) if self.field == "proto" else int(text)


def parse_splits(texts: Sequence[str], origins: bool = False) -> tuple[Split, ...]:
    """Of --by. With `origins`, the records have an exporter and an interface."""
    parts = (part for text in texts for part in text.split(","))
    return tuple(
        Split(part) if origins and part in ORIGINS else Split.parse(part) for part in parts
    )


def group_values(splits: Sequence[Split], keys: Ints) -> Ints:
    return np.hstack([split.values(keys) for split in splits])


def group_labels(splits: Sequence[Split], row: Sequence[int]) -> dict[str, str]:
    return {split.field: split.text(*row[2 * i : 2 * i + 2]) for i, split in enumerate(splits)}
