"""`--listen`: the flows that routers send. What fails to arrive is missing, and is no outage."""

import logging
import socket
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrad._base.sockets import bound
from mrad._base.units import DAY, NANOSECONDS, format_duration
from mrad._base.warnings import warn
from mrad.inputs.datagrams.decoder import Decoder, Delivery
from mrad.inputs.datagrams.framing import IPFIX, SFLOW, V5, V9, Datagrams
from mrad.inputs.options import Options
from mrad.inputs.records import joined
from mrad.inputs.splits import ORIGINS, parse_splits
from mrad.inputs.tables.times import EARLIEST_EPOCH
from mrad.live.settings.plan import SourcePlan
from mrad.live.sources.feed import FUTURE, Context, Feed, News
from mrad.live.sources.traffic.feed import RecordFeed
from mrad.live.sources.traffic.receiver import Receiver
from mrad.traffic.explanation import parse_networks

PROTOCOLS = {V5: "NetFlow 5", V9: "NetFlow 9", IPFIX: "IPFIX", SFLOW: "sFlow"}
# An exporter's clock is corrected if it is this far from the others'.
CLOCK_ERROR = 60 * NANOSECONDS
# Bins are in doubt if this share of an exporter's datagrams went missing in their time.
HEAVY_LOSS = 0.05
# An exporter is silent after this long. After a day it is taken to be gone, and its loss is real.
SILENT = 60 * NANOSECONDS
GONE = DAY * NANOSECONDS
# Each kind of trouble is told again after this many seconds.
RETELL = 600


@dataclass
class _Presence:
    """An exporter was last `heard` at this time of the stream, which is `offset` from its own.

    Since the instant `since`, it has `sent` and `missed` so many datagrams.
    """

    heard: int
    since: int
    offset: int = 0
    sent: int = 0
    missed: int = 0
    silent: bool = False


class Collector(Feed):
    def __init__(
        self, context: Context, source: SourcePlan, options: Options, late: float | None
    ) -> None:
        super().__init__(context)
        context.memory.expect("flow records")
        origins = any(split.field in ORIGINS for split in parse_splits(options.by, origins=True))
        self._decoder = Decoder(
            parse_networks(source.exporters, "--exporter"), source.sampling, origins
        )
        self._decoder.restore(context.memory.exporters or ())
        context.memory.exporters = self._decoder
        self.inner = self._records = RecordFeed(context, options, late, flows=True, origins=True)
        self._presences: dict[str, _Presence] = {}
        self._told: dict[str, float] = {}
        listener = bound(source.listen or "", socket.SOCK_DGRAM, "--listen")
        self.receiver = Receiver(listener, context.wall)

    def close(self) -> None:
        self.receiver.close()

    def take(self, item: Datagrams) -> Iterator[News]:
        before = self._decoder.counts.copy()
        parts = []
        for delivery in self._decoder.decode(item):
            presence = self._heard(delivery, item.arrived)
            self._count_losses(delivery, presence)
            flows = delivery.records
            offset = presence.offset
            parts.append(replace(flows, times=flows.times + offset, ends=flows.ends + offset))
        if parts:
            # One exporter's flows after another's would look like a clock that steps back.
            flows = joined(parts).in_order() if len(parts) > 1 else parts[0]
            self._doubt(max(presence.heard for presence in self._presences.values()))
            yield from self._records.take(flows)
        news = self._decoder.counts - before
        self.counts.update({"malformed": news["damaged"], "refused": news["refused"]})
        if news["damaged"]:
            self._tell("some datagrams are damaged, or are not NetFlow 5 or 9, IPFIX or sFlow 5")
        if news["refused"]:
            self._tell(
                "some datagrams are refused: their sender is not in --exporter, or is beyond a "
                "limit"
            )

    def idle(self, seconds: float) -> Iterator[News]:
        self._doubt(self._records.now + round(seconds * NANOSECONDS))
        return self._records.idle(seconds)

    def senders(self) -> list[dict[str, Any]]:
        return [
            {
                "address": e.address,
                "protocol": PROTOCOLS[e.version],
                "domain": e.domain,
                "templates": len(e.templates),
                "sampling": self._decoder.sampling or e.rates.get(-1),
            }
            | {"up": e.address in self._presences and not self._presences[e.address].silent}
            | {
                name.replace(" ", "_"): e.counts[name]
                for name in ("datagrams", "lost", "without a template")
            }
            for e in list(self._decoder.exporters.values())
        ]

    def _heard(self, delivery: Delivery, arrived: int) -> _Presence:
        """Exporters that already talk set the time, and this machine only if none can."""
        address = delivery.exporter.address
        now = self._records.now
        presence = self._presences.get(address) or _Presence(0, 0)
        others = any(not p.silent and p is not presence for p in self._presences.values())
        absurd = not EARLIEST_EPOCH * NANOSECONDS < delivery.last < arrived + FUTURE
        error = (
            now if others and now else arrived if absurd else delivery.last + presence.offset
        ) - delivery.last
        if abs(error - presence.offset) > CLOCK_ERROR + self._records.allowance and (
            absurd
            or not presence.heard
            or abs(delivery.first + presence.offset - presence.heard) > CLOCK_ERROR
        ):
            presence.offset = error
            self._tell(
                f"the clock of {address} is off by {format_duration(abs(error) / NANOSECONDS)}, "
                "and its flows are moved"
            )
        first = delivery.first + presence.offset
        margin = self._records.allowance // 2
        if presence.heard and first - presence.heard > margin:
            self._records.lose(np.array([[presence.heard - margin, first]]))
        if presence.silent:
            warn(
                f"the exporter {address} is sending again, after "
                f"{format_duration(max(first - presence.heard, 1) / NANOSECONDS)}"
            )
        presence.since = presence.since or first
        presence.heard = delivery.last + presence.offset
        presence.silent = False
        self._presences[address] = presence
        return presence

    def _count_losses(self, delivery: Delivery, presence: _Presence) -> None:
        exporter = delivery.exporter
        margin = self._records.allowance // 2
        presence.sent += delivery.datagrams
        presence.missed += delivery.missed
        if delivery.missed and presence.missed > HEAVY_LOSS * presence.sent:
            self._records.lose(np.array([[presence.since - margin, presence.heard + 1]]))
        if presence.heard - presence.since >= self._records.step:
            presence.since = presence.heard
            presence.sent = presence.missed = 0
        if delivery.missed and exporter.counts["lost"]:
            self._tell(
                f"datagrams from {exporter.address} are being lost; if that goes on, raise "
                "net.core.rmem_max"
            )
        if delivery.missed and exporter.counts["without a template"]:
            self._tell(f"{exporter.address} sends records with no template yet, which are left out")

    def _doubt(self, now: int) -> None:
        """The bins since an exporter was last heard may lack its flows."""
        margin = self._records.allowance // 2
        spans = []
        for address, presence in list(self._presences.items()):
            quiet = self._records.now_in_silence - presence.heard
            if quiet > GONE:
                del self._presences[address]
            elif now - presence.heard > margin:
                spans.append((presence.heard - margin, 2**62))
            if quiet > SILENT and not presence.silent:
                presence.silent = True
                warn(
                    f"the exporter {address} is silent; the bins that may lack its flows are "
                    "missing"
                )
        self._records.doubt(np.array(spans, np.int64).reshape(-1, 2))
        self.counts["source down"] = all(presence.silent for presence in self._presences.values())

    def _tell(self, trouble: str) -> None:
        now = self.context.wall.monotonic()
        if now - self._told.get(trouble, -RETELL) >= RETELL:
            self._told = dict(list(self._told.items())[-1024:]) | {trouble: now}
            logging.getLogger("mrad").warning("warning: %s", trouble)
