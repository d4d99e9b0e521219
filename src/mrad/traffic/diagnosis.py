"""What kind of thing an event is, from the shape of its traffic."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from mrad._base.units import NANOSECONDS, format_quantity
from mrad.inputs import records as key
from mrad.results.event import Diagnosis
from mrad.traffic.change import Change, Spread
from mrad.traffic.conversations import (
    BYTES,
    FLOWS,
    FRAGMENTS,
    ONE_WAY,
    PACKETS,
    SYN,
    UNANSWERED,
)
from mrad.traffic.search.groups import REFLECTORS


class Kind(StrEnum):
    """The diagnoses. Each equals its text, and is shown as that."""

    PORT_SCAN = "port scan"
    HOST_SCAN = "host scan"
    CARPET = "carpet bombing"
    SYN_FLOOD = "SYN flood"
    ACK_FLOOD = "ACK flood"
    UDP_FLOOD = "UDP flood"
    AMPLIFICATION = "amplification"
    FRAGMENT_ATTACK = "fragment attack"
    MANY_CONNECTIONS = "many connections to one service"
    LARGE_TRANSFER = "large transfer"
    FLASH_CROWD = "flash crowd"
    OUTAGE = "outage"

    __repr__ = str.__repr__


ATTACKS = frozenset(Kind) - {Kind.LARGE_TRANSFER, Kind.FLASH_CROWD, Kind.OUTAGE}

# An excess is at one place if this few values hold most of it, and scattered if it takes this many.
FEW = 3
MANY = 8
# The share of an excess that must have a trait for the trait to be the event's.
MOSTLY = 0.6
# A probe is a few packets, with hardly more than headers. An amplified reply, and data, are larger.
PROBE_PACKETS = 8
PROBE_BYTES = 150
DATA_BYTES = 400
# Under this share of its usual traffic, a group is out.
OUT = 0.2
# Fewer flows than this have no shape.
LEAST_FLOWS = 10
# Fewer packets a second than this are no flood.
LEAST_RATE = 1 / 30
# Fewer bytes than this are no large transfer on any link.
LARGE = 1e6
# A crowd at one of these is no audience: FTP, SSH, Telnet, SMB, SQL servers, RDP and VNC.
LOGINS = frozenset(("21", "22", "23", "445", "1433", "3306", "3389", "5432", "5900"))


def diagnose(change: Change, measure: int, sign: int, flagged: bool) -> Diagnosis | None:
    """`change` holds the traffic that an event in `measure` was traced to.

    The input is `flagged` if it has TCP flags.
    """
    shape = _Shape(change, measure, flagged)
    if sign < 0:
        return shape.outage()
    for test in (shape.unresponsive, shape.fragments, shape.one_way, shape.transfer, shape.crowd):
        if found := test():
            return found
    return None


@dataclass
class _Shape:
    change: Change
    measure: int
    flagged: bool

    def outage(self) -> Diagnosis | None:
        during, usual = self.change.sums(self.measure)
        if not during < OUT * usual:
            return None
        target = self.change.spread(self.measure, "dst")
        what = f"Traffic to {target.top}" if target.count == 1 else "Traffic"
        return Diagnosis(Kind.OUTAGE, f"{what} fell to {during / usual:.0%} of its usual level.")

    def unresponsive(self) -> Diagnosis | None:
        """The usual clients still call, perhaps more often, and get no answer."""
        during, usual = np.subtract(self.change.sums(FLOWS), self.change.sums(UNANSWERED))
        failed = self.change.total(UNANSWERED)
        if usual < LEAST_FLOWS or during >= OUT * usual or not 0 < failed < FEW * usual:
            return None
        target = self.change.spread(UNANSWERED, "dst")
        what = target.top if target.count == 1 else "Its servers"
        return Diagnosis(
            Kind.OUTAGE,
            f"{what} answered {during:,.0f} connections, where {usual:,.0f} are usual, and "
            f"{failed:,.0f} more went unanswered.",
        )

    def fragments(self) -> Diagnosis | None:
        count = self.change.total(FRAGMENTS)
        if count < max(MOSTLY * self._core.total(PACKETS), LEAST_FLOWS):
            return None
        # A large amplified reply arrives in pieces, and only the first has a port.
        if self._service and self._sources.count > FEW:
            return None
        target = self.change.spread(FRAGMENTS, "dst")
        return Diagnosis(
            Kind.FRAGMENT_ATTACK,
            f"{count:,.0f} more IP fragments than usual went to {self._named(target, 'dst')}.",
        )

    def one_way(self) -> Diagnosis | None:
        """Scans and floods, which are mostly not answered."""
        change = self.change
        hosts = self._hosts
        ports = self._ports
        failed = change.total(UNANSWERED)
        probes = self._sources.count <= FEW and self._flows >= LEAST_FLOWS and self._is_small
        if probes and ports.count >= max(MANY, 2 * hosts.count):
            return Diagnosis(
                Kind.PORT_SCAN,
                f"{self._from} tried {self._count('dport')} ports of {self._to}; "
                f"{self._unanswered}.",
            )
        if probes and hosts.count >= MANY and 3 * failed >= self._flows:
            where = f" on port {ports.top}" if ports.count == 1 else ""
            return Diagnosis(
                Kind.HOST_SCAN, f"{self._from} tried {self._to}{where}; {self._unanswered}."
            )
        if self._weight != ONE_WAY and failed < MOSTLY * max(self._flows, LEAST_FLOWS):
            return None
        if self._packet_rate < LEAST_RATE:
            return None
        if hosts.count >= MANY and (prefix := change.prefix(self._weight, "dst")):
            if prefix.prefixlen < prefix.max_prefixlen // (2 if prefix.version == 4 else 4):
                return None
            how = f"{self._service} replies" if self._service else "unanswered packets"
            return Diagnosis(
                Kind.CARPET,
                f"{self._from} spread {self._rate} of {how} over {self._count('dst')} addresses "
                f"of {prefix}.",
            )
        if hosts.count > FEW:
            return None
        if self._service:
            port = change.spread(self._weight, "sport").top
            return Diagnosis(
                Kind.AMPLIFICATION,
                f"{self._from} sent {self._rate} of {self._service} replies (UDP source port "
                f"{port}, {self._size:,.0f} bytes each) to {self._to}, which had not asked.",
            )
        if self._is(key.UDP):
            return Diagnosis(
                Kind.UDP_FLOOD, f"{self._from} sent {self._rate} of unanswered UDP to {self._to}."
            )
        if not (self._is(key.TCP) and ports.count):
            return None
        # In a log without flags, bare connections are taken for SYNs.
        if self.flagged and change.total(SYN) < MOSTLY * max(failed, 1):
            return self._ack_flood()
        return Diagnosis(
            Kind.SYN_FLOOD,
            f"{self._from} sent {max(change.total(SYN), failed):,.0f} SYNs to {self._target} "
            "and completed no handshake.",
        )

    def _ack_flood(self) -> Diagnosis:
        return Diagnosis(
            Kind.ACK_FLOOD,
            f"{self._from} sent {self._rate} of bare TCP to {self._target}, and opened no "
            "connection.",
        )

    def transfer(self) -> Diagnosis | None:
        change = self.change
        clients, servers = (change.spread(BYTES, side) for side in ("src", "dst"))
        if self.measure not in (PACKETS, BYTES) or self._size < DATA_BYTES or clients.count > FEW:
            return None
        if self._weight == ONE_WAY or not 0 < servers.count < MANY or change.total(BYTES) < LARGE:
            return None
        amount = format_quantity(change.total(BYTES))
        return Diagnosis(
            Kind.LARGE_TRANSFER,
            f"{self._named(clients, 'src', BYTES)} exchanged "
            f"{amount}{'B' if ' ' in amount else ' bytes'} with "
            f"{self._named(servers, 'dst', BYTES)}, in packets of {self._size:,.0f} bytes.",
        )

    def crowd(self) -> Diagnosis | None:
        """Connections that complete, at one service."""
        sources = self._sources
        flows = self._flows
        if flows < 2 * LEAST_FLOWS or self._weight != FLOWS:
            return None
        if min(self._hosts.share, self._ports.share) < MOSTLY:
            return None
        # The victim of an ACK flood may answer each packet with a reset.
        unopened = self.flagged and self.change.total(SYN) < (1 - MOSTLY) * flows
        bare = self._is(key.TCP) and self._is_small and self._size <= key.BARE_BYTES
        if unopened and bare and sources.count >= MANY and self._packet_rate >= LEAST_RATE:
            return self._ack_flood()
        where = f"port {self._ports.top} of {self._to}"
        if (
            sources.count <= FEW
            or self._ports.top in LOGINS
            or flows >= 5 * LEAST_FLOWS * sources.count
        ):
            return Diagnosis(
                Kind.MANY_CONNECTIONS,
                f"{self._from} opened {flows:,.0f} more connections than usual to {where}.",
            )
        if sources.count >= MANY:
            return Diagnosis(
                Kind.FLASH_CROWD,
                f"{self._from} opened {flows:,.0f} more connections than usual to {where}, and "
                "were answered.",
            )
        return None

    @cached_property
    def _weight(self) -> int:
        """The measure that shows best where the excess lies."""
        change = self.change
        if change.total(UNANSWERED) >= MOSTLY * max(
            self._flows, LEAST_FLOWS
        ) and self.measure not in (PACKETS, BYTES, ONE_WAY):
            return UNANSWERED
        one_way = (
            self.measure in (ONE_WAY, FRAGMENTS)
            or change.total(ONE_WAY) >= MOSTLY * change.total(PACKETS) > 0
        )
        return ONE_WAY if one_way and change.total(ONE_WAY) > 0 else FLOWS

    @cached_property
    def _core(self) -> Change:
        """If the excess is unanswered, then that alone: a victim's downloads would swamp it."""
        change = self.change
        return (
            change if self._weight == FLOWS else change.where(change.rows.amounts[:, ONE_WAY] > 0)
        )

    @cached_property
    def _flows(self) -> float:
        return max(self.change.total(FLOWS), self.change.total(UNANSWERED))

    @cached_property
    def _sources(self) -> Spread:
        return self.change.spread(self._weight, "src")

    @cached_property
    def _hosts(self) -> Spread:
        return self.change.spread(self._weight, "dst")

    @cached_property
    def _ports(self) -> Spread:
        return self.change.spread(self._weight, "dport")

    @cached_property
    def _size(self) -> float:
        """The bytes in a packet of the excess."""
        packets = self._core.total(PACKETS)
        return self._core.total(BYTES) / packets if packets > 0 else 0

    @cached_property
    def _service(self) -> str | None:
        """The service whose replies these are, if they are."""
        whole = self.change.where(
            self.change.rows.keys[:, key.FIELDS] >> key.SPORT_SHIFT & key.PORT_MASK > 0
        )
        port = whole.spread(ONE_WAY, "sport")
        if port.share < MOSTLY or not self._is(key.UDP) or self._size <= PROBE_BYTES:
            return None
        return REFLECTORS.get(int(port.top))

    def _is(self, protocol: int) -> bool:
        protocols = self.change.rows.keys[:, key.FIELDS] & key.PROTO_MASK
        return self.change.share(self._weight, protocols == protocol) >= MOSTLY

    def _count(self, field: str) -> str:
        return f"{self.change.distinct(self._weight, field):,}"

    def _named(self, spread: Spread, side: str, measure: int | None = None) -> str:
        count = self.change.distinct(self._weight if measure is None else measure, side)
        if spread.count <= 1:
            return spread.top
        count = spread.count if spread.count <= FEW else count
        return f"{count:,} {'sources' if side == 'src' else 'hosts'}"

    @property
    def _from(self) -> str:
        return self._named(self._sources, "src")

    @property
    def _to(self) -> str:
        return self._named(self._hosts, "dst")

    @property
    def _target(self) -> str:
        return f"port {self._ports.top} of {self._to}" if self._ports.count == 1 else self._to

    @property
    def _is_small(self) -> bool:
        few = self._core.total(PACKETS) <= PROBE_PACKETS * self._flows
        return few and self._size <= PROBE_BYTES

    @property
    def _unanswered(self) -> str:
        share = min(max(self.change.total(UNANSWERED) / self._flows, 0), 1)
        return f"{share:.0%} of the attempts failed"

    @property
    def _packet_rate(self) -> float:
        return self._core.total(PACKETS) * NANOSECONDS / (self.change.end - self.change.start)

    @property
    def _rate(self) -> str:
        return f"{format_quantity(self._packet_rate)} packets a second"
