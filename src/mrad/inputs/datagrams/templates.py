"""Templates, which say what the bytes of a record mean; and the option records under them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from mrad.inputs.datagrams.framing import IPFIX, V9

# What a decoder keeps of a record. An address takes two places, and SKIPPED is for the rest.
(
    SKIPPED, BYTES, PACKETS, POST_BYTES, POST_PACKETS, BACK_BYTES, BACK_PACKETS, PROTO, FLAGS,
    SPORT, DPORT, SRC4, DST4, SRC6, _, DST6, _, INTERFACE, UP_START, UP_END, START_S, END_S,
    START_MS, END_MS, START_NTP, END_NTP, START_AGO, END_AGO, BOOTED, RATE, SPACE, SAMPLER,
) = range(32)  # fmt: skip
PLACES = SAMPLER + 1
# By the number of IANA's information element, which NetFlow 9 shares.
ELEMENTS = {
    1: BYTES, 85: BYTES, 231: BYTES, 2: PACKETS, 86: PACKETS, 298: PACKETS, 23: POST_BYTES,
    24: POST_PACKETS, 232: BACK_BYTES, 299: BACK_PACKETS, 4: PROTO, 6: FLAGS, 7: SPORT, 11: DPORT,
    8: SRC4, 12: DST4, 27: SRC6, 28: DST6, 10: INTERFACE, 22: UP_START, 21: UP_END, 150: START_S,
    151: END_S, 152: START_MS, 153: END_MS, 323: END_MS, 154: START_NTP, 155: END_NTP,
    156: START_NTP, 157: END_NTP, 158: START_AGO, 159: END_AGO, 160: BOOTED, 34: RATE, 50: RATE,
    305: RATE, 306: SPACE, 48: SAMPLER, 302: SAMPLER,
}  # fmt: skip
# The enterprise whose elements are the reverse direction's (RFC 5103).
REVERSE, REVERSED = 29305, {1: BACK_BYTES, 2: BACK_PACKETS}
VARIABLE, MOST_FIELDS, FIRST_DATA_SET = 0xFFFF, 512, 256
OPTION_SETS, TEMPLATE_SETS = {V9: 1, IPFIX: 3}, {V9: 0, IPFIX: 2}


@dataclass(frozen=True)
class Template:
    """`fields` has the place and the length of each."""

    fields: tuple[tuple[int, int], ...]
    is_option: bool = False

    @property
    def least(self) -> int:
        """The fewest bytes in a record."""
        return sum(1 if length == VARIABLE else length for _, length in self.fields)


_V5 = [(8, 4), (12, 4), (0, 4), (10, 2), (0, 2), (2, 4), (1, 4), (22, 4), (21, 4), (7, 2), (11, 2)]
_V5 += [(0, 1), (6, 1), (4, 1), (0, 9)]
V5_TEMPLATE = Template(tuple((ELEMENTS.get(element, SKIPPED), length) for element, length in _V5))


def parse_templates(body: bytes, version: int, is_option: bool) -> Iterator[tuple[int, Template]]:
    """Those of a set, by number. Raises `ValueError` if it is damaged."""
    at = 0
    try:
        while len(body) - at >= 4 and any(body[at : at + 4]):
            name, count = struct.unpack_from(">HH", body, at)
            at, scopes = at + 4, 0
            if not count and version == IPFIX:  # A withdrawal, which means nothing over UDP.
                continue
            if is_option:
                (more,), at = struct.unpack_from(">H", body, at), at + 2
                # NetFlow 9 gives bytes, and numbers its scopes apart from the elements.
                count, scopes = ((count + more) // 4, count // 4) if version == V9 else (count, 0)
            fields, at = _fields(body, at, count, version)
            template = Template(
                tuple((SKIPPED, n) for _, n in fields[:scopes]) + fields[scopes:], is_option
            )
            if name < FIRST_DATA_SET or not template.least:
                raise ValueError("an impossible template")
            yield name, template
    except struct.error:
        raise ValueError("a template is cut off") from None


def _fields(
    body: bytes, at: int, count: int, version: int
) -> tuple[tuple[tuple[int, int], ...], int]:
    if count > MOST_FIELDS:
        raise ValueError("too many fields")
    fields = []
    for _ in range(count):
        (element, length), at = struct.unpack_from(">HH", body, at), at + 4
        place = ELEMENTS.get(element, SKIPPED)
        if version == IPFIX and element & 0x8000:
            (enterprise,), at = struct.unpack_from(">I", body, at), at + 4
            place = REVERSED.get(element & 0x7FFF, SKIPPED) if enterprise == REVERSE else SKIPPED
        fits = length == 16 if place in (SRC6, DST6) else 1 <= length <= 8
        fields.append((place if fits else SKIPPED, length))
    return tuple(fields), at


def option_records(body: bytes, template: Template) -> Iterator[dict[int, int]]:
    """Each by place. A record that is cut off is padding."""
    at = 0
    while len(body) - at >= template.least:
        values = {}
        for place, length in template.fields:
            if length == VARIABLE:
                length, at = int.from_bytes(body[at : at + 1]), at + 1
                if length == 255:
                    length, at = int.from_bytes(body[at : at + 2]), at + 2
            values[place], at = (
                int.from_bytes(body[at : at + min(length, 8)]) & 2**62 - 1,
                at + length,
            )
        if at <= len(body):
            yield values
