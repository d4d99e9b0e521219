"""What is known of each exporter: its templates and options, and how many datagrams it has lost."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrad._base.arrays import Ints
from mrad.inputs.datagrams import templates as t
from mrad.inputs.datagrams.framing import IPFIX, V5
from mrad.inputs.datagrams.templates import Template

# An exporter is an address with a protocol and a domain. Beyond these limits, new ones are refused.
MOST_EXPORTERS, MOST_TEMPLATES, MOST_SAMPLERS = 1024, 128, 256
# A sequence number that leaps by more than this many datagrams shows a restart, and no loss.
LONGEST_LOSS = 100_000


@dataclass
class Exporter:
    """`rates` are by sampler, and under -1 for the rest. `booted` is in milliseconds since 1970.

    `sequence` is the number and the records of its last datagram. `counts` has its "datagrams",
    those "lost", and the sets "without a template".
    """

    address: str
    version: int
    domain: int
    templates: dict[int, Template] = field(default_factory=dict)
    rates: dict[int, int] = field(default_factory=dict)
    booted: int = 0
    sequence: tuple[int, int] | None = None
    counts: Counter[str] = field(default_factory=Counter)
    _owed: float = 0.0

    def learn(self, name: int, template: Template) -> bool:
        """Whether there was room for it."""
        if room := name in self.templates or len(self.templates) < MOST_TEMPLATES:
            self.templates[name] = template
        return room

    def note(self, option: dict[int, int]) -> None:
        self.booted = option.get(t.BOOTED, self.booted)
        if (interval := option.get(t.RATE)) and len(self.rates) < MOST_SAMPLERS:
            # It takes `interval` packets, and then lets `space` pass.
            rate = (interval + option[t.SPACE]) // interval if t.SPACE in option else interval
            self.rates[option.get(t.SAMPLER, -1)] = self.rates[-1] = rate

    def losses(self, numbers: Ints, records: Ints) -> int:
        """How many datagrams are missing before and among these, whose `records` may be -1."""
        if self.sequence:
            numbers, records = (
                np.append(self.sequence[0], numbers),
                np.append(self.sequence[1], records),
            )
        self.sequence = int(numbers[-1]), int(records[-1])
        steps = (np.diff(numbers) + 2**31) % 2**32 - 2**31
        gaps = steps - 1.0
        if self.version in (V5, IPFIX):  # These number their records. Some count a datagram's own.
            sound = (records[:-1] < 0) | ((steps == records[1:]) & (self.version == IPFIX))
            gaps = np.where(sound, 0, (steps - records[:-1]) / max(records.max(), 1))
        # A datagram that comes out of order makes good the gap that it left.
        self._owed = max(self._owed + float(gaps[np.abs(gaps) < LONGEST_LOSS].sum()), 0)
        lost = round(self._owed)
        self._owed = max(self._owed - lost, 0)
        self.counts["lost"] += lost
        return lost

    def stored(self) -> dict[str, Any]:
        templates = [[name, own.fields, own.is_option] for name, own in self.templates.items()]
        own = {name: getattr(self, name) for name in ("address", "version", "domain", "booted")}
        return own | {"templates": templates, "rates": list(self.rates.items())}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Exporter":
        exporter = cls(
            saved["address"],
            saved["version"],
            saved["domain"],
            {},
            dict(saved["rates"]),
            saved["booted"],
        )
        for name, fields, is_option in saved["templates"]:
            exporter.learn(
                name, Template(tuple((place, size) for place, size in fields), is_option)
            )
        return exporter
