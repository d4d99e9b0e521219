"""From batches of datagrams, of any of the protocols and from many exporters, to flow records."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Ints
from mrad.inputs import records as key
from mrad.inputs.binning.fingerprints import numbered, row_prints
from mrad.inputs.captures.framing import TIME, WIRE
from mrad.inputs.captures.headers import packet_keys
from mrad.inputs.datagrams import netflow, sflow
from mrad.inputs.datagrams.exporters import MOST_EXPORTERS, Exporter
from mrad.inputs.datagrams.framing import (
    AGENT,
    DATAGRAM,
    DOMAIN,
    END,
    EXPORTED,
    SEQUENCE,
    SET,
    SFLOW,
    START,
    V5_SET,
    VERSION,
    Datagrams,
    frame,
)
from mrad.inputs.datagrams.templates import (
    FIRST_DATA_SET,
    OPTION_SETS,
    TEMPLATE_SETS,
    V5_TEMPLATE,
    Template,
    option_records,
    parse_templates,
)
from mrad.inputs.records import Records

Name = tuple[str, int, int]


@dataclass(frozen=True)
class Delivery:
    """What one exporter sent in a batch, between the instants `first` and `last` by its own clock.

    Of its `datagrams`, some had no template; and others never came. Those together are `missed`.
    """

    exporter: Exporter
    records: Records
    first: int
    last: int
    datagrams: int
    missed: int


class Decoder:
    """It takes senders in the `allowed` prefixes, or all. `sampling` overrides every rate.

    With `origins`, each key also has the exporter and the interface that the flow came in on.
    """

    def __init__(
        self, allowed: Sequence[str] = (), sampling: int | None = None, origins: bool = False
    ) -> None:
        self.allowed, self.sampling, self._origins = allowed, sampling, origins
        self.exporters: dict[Name, Exporter] = {}
        self.counts = Counter[str]()

    def stored(self) -> list[dict[str, Any]]:
        return [exporter.stored() for exporter in self.exporters.values()]

    def restore(self, saved: Iterable[dict[str, Any]]) -> None:
        self.exporters = {
            (e.address, e.version, e.domain): e for e in map(Exporter.restored, saved)
        }

    def decode(self, batch: Datagrams) -> list[Delivery]:
        headers, sets = frame(batch.data, batch.edges)
        sound, sampled = headers[:, VERSION] > 0, headers[:, VERSION] == SFLOW
        self.counts["damaged"] += int(np.sum(~sound))
        if self.allowed:
            known = np.any(
                [key.within_prefix(batch.senders, prefix) for prefix in self.allowed], axis=0
            )
            self.counts["refused"] += int(np.sum(sound & ~known))
            sound &= known
        headers[sampled, EXPORTED] = batch.arrived // netflow.MILLISECOND
        # An sFlow agent names itself, and may send through a relay.
        named = sampled & (headers[:, AGENT + 1] & 0xFFFFFFFF != 0)
        addresses = np.where(named[:, None], headers[:, AGENT:], batch.senders)
        senders, firsts = numbered(
            row_prints(np.column_stack([addresses, headers[:, [VERSION, DOMAIN]], sound]))
        )
        deliveries = []
        for number, first in enumerate(firsts.tolist()):
            name = (
                key.address_text(*addresses[first].tolist()),
                int(headers[first, VERSION]),
                int(headers[first, DOMAIN]),
            )
            own = np.flatnonzero(senders == number)
            if sound[first] and (name in self.exporters or len(self.exporters) < MOST_EXPORTERS):
                exporter = self.exporters.setdefault(name, Exporter(*name))
                deliveries.append(
                    self._delivery(
                        exporter, batch, headers, own, sets[senders[sets[:, DATAGRAM]] == number]
                    )
                )
            elif sound[first]:
                self.counts["refused"] += len(own)
        return deliveries

    def _delivery(
        self, exporter: Exporter, batch: Datagrams, headers: Ints, own: Ints, sets: Ints
    ) -> Delivery:
        records = np.zeros(len(headers), np.int64)
        if exporter.version == SFLOW:
            parts = [self._samples(exporter, batch, sets)]
        else:
            parts = self._flows(exporter, batch, headers, sets, records)
        unknown = int(np.sum(records[own] < 0))
        exporter.counts.update({"datagrams": len(own), "without a template": unknown})
        lost = exporter.losses(headers[own, SEQUENCE], np.maximum(records[own], -1))
        first, last = (int(headers[at, EXPORTED]) * netflow.MILLISECOND for at in own[[0, -1]])
        flows = parts[0] if len(parts) == 1 else key.joined(parts)
        return Delivery(exporter, flows, first, last, len(own), unknown + lost)

    def _flows(
        self, exporter: Exporter, batch: Datagrams, headers: Ints, sets: Ints, records: Ints
    ) -> list[Records]:
        """Sets are taken in order wherever a template or an option changes what later ones mean.

        `records` gets the number in each datagram, or less than 0 if that is not known.
        """
        parts, done, at = [], 0, -1
        special = self._special(exporter, sets)
        while len(later := special[special > at]):
            at = int(later[0])
            before = exporter.templates.copy(), exporter.rates.copy(), exporter.booted
            records[sets[at, DATAGRAM]] += self._learn(exporter, batch, sets[at])
            if before != (exporter.templates, exporter.rates, exporter.booted):
                earlier = replace(exporter, templates=before[0], rates=before[1], booted=before[2])
                parts += [self._data(earlier, batch, headers, sets[done:at], records)] * (at > done)
                done, special = at + 1, self._special(exporter, sets)
        return [*parts, self._data(exporter, batch, headers, sets[done:], records)]

    @staticmethod
    def _special(exporter: Exporter, sets: Ints) -> Ints:
        options = [name for name, template in exporter.templates.items() if template.is_option]
        return np.flatnonzero((sets[:, SET] < FIRST_DATA_SET) | np.isin(sets[:, SET], options))

    def _learn(self, exporter: Exporter, batch: Datagrams, row: Ints) -> int:
        """Take a set of templates, or one of option records, whose number it gives."""
        body, name, version = (
            batch.data[row[START] : row[END]].tobytes(),
            int(row[SET]),
            exporter.version,
        )
        if name >= FIRST_DATA_SET:
            options = list(option_records(body, exporter.templates[name]))
            for option in options:
                exporter.note(option)
            return len(options)
        try:
            if name in (TEMPLATE_SETS[version], OPTION_SETS[version]):
                for found in parse_templates(body, version, name == OPTION_SETS[version]):
                    self.counts["refused"] += not exporter.learn(*found)
        except ValueError:
            self.counts["damaged"] += 1
        return 0

    def _data(
        self, exporter: Exporter, batch: Datagrams, headers: Ints, sets: Ints, records: Ints
    ) -> Records:
        known: dict[int, Template] = exporter.templates | {V5_SET: V5_TEMPLATE}
        sets = sets[sets[:, SET] >= FIRST_DATA_SET]
        names, kinds = np.unique(sets[:, SET], return_inverse=True)
        plans, fields = np.zeros((len(names), 5), np.int64), [(0, 0)]
        for row, name in enumerate(names.tolist()):
            if (template := known.get(name)) and not template.is_option:
                plans[row] = (
                    len(fields),
                    len(fields) + len(template.fields),
                    template.least,
                    exporter.rates.get(-1, 1),
                    exporter.booted,
                )
                fields += template.fields
        unknown, usable = (
            sets[~np.isin(sets[:, SET], list(known)), DATAGRAM],
            plans[kinds, netflow.LEAST] > 0,
        )
        sets, plans = sets[usable], plans[kinds][usable]
        out = netflow.Decoded.blank(
            int(((sets[:, END] - sets[:, START]) // plans[:, netflow.LEAST]).sum())
        )
        count = netflow.decode(batch.data, headers, sets, plans, np.array(fields), out)
        out = netflow.Decoded._make(column[:count] for column in out)
        records += np.bincount(sets[out.sets, DATAGRAM], minlength=len(records))
        records[unknown] = -(2**40)
        for sampler, rate in exporter.rates.items():
            if sampler >= 0:
                out.rates[out.samplers == sampler] = rate
        return self._scaled(
            exporter,
            Records(out.starts, out.sizes, out.keys, out.ends, out.packets, out.rates),
            out.interfaces,
        )

    def _samples(self, exporter: Exporter, batch: Datagrams, sets: Ints) -> Records:
        table, damaged = sflow.sampled_frames(batch.data, sets)
        self.counts["damaged"] += damaged
        keys, times = packet_keys(batch.data, table), np.full(len(table[TIME]), batch.arrived)
        keys[:, key.FIELDS] |= key.IS_BARE * (table[WIRE] <= key.BARE_BYTES)
        flows = Records(
            times,
            table[WIRE].astype(float),
            keys,
            times,
            np.ones(len(times)),
            table[sflow.RATE].astype(float),
        )
        return self._scaled(exporter, flows, table[sflow.INTERFACE])

    def _scaled(self, exporter: Exporter, flows: Records, interfaces: Ints) -> Records:
        rates, keys = (
            np.full(len(flows), float(self.sampling)) if self.sampling else flows.sampling,
            flows.keys,
        )
        if self._origins:
            address = np.tile(key.address_words(exporter.address) or (-1, -1), (len(flows), 1))
            keys = np.column_stack([keys, address, interfaces])
        return replace(
            flows,
            keys=keys,
            packets=flows.packets * rates,
            bytes=flows.bytes * rates,
            sampling=rates,
        )
