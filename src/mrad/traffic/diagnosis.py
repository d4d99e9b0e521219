"""What kind of thing an event is, from the shape of its traffic."""

from dataclasses import dataclass
from functools import cached_property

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

PORT_SCAN, HOST_SCAN, CARPET, OUTAGE = "port scan", "host scan", "carpet bombing", "outage"
SYN_FLOOD, UDP_FLOOD, AMPLIFICATION = "SYN flood", "UDP flood", "amplification"
FRAGMENT_ATTACK, MANY_CONNECTIONS = "fragment attack", "many connections to one service"
LARGE_TRANSFER, FLASH_CROWD = "large transfer", "flash crowd"
ATTACKS = frozenset(
    (
        PORT_SCAN,
        HOST_SCAN,
        CARPET,
        SYN_FLOOD,
        UDP_FLOOD,
        AMPLIFICATION,
        FRAGMENT_ATTACK,
        MANY_CONNECTIONS,
    )
)

# An excess is at one place if this few values hold most of it, and scattered if it takes this many.
FEW, MANY = 3, 8
# The share of an excess that must have a trait for the trait to be the event's.
MOSTLY = 0.6
# A probe is a few packets, with hardly more than headers. An amplified reply, and data, are larger.
PROBE_PACKETS, PROBE_BYTES, DATA_BYTES = 8, 150, 400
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


def diagnose(change: Change, measure: int, sign: int) -> Diagnosis | None:
    """`change` holds the traffic that an event in `measure` was traced to."""
    shape = _Shape(change, measure)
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

    def outage(self) -> Diagnosis | None:
        during, usual = (
            part[:, self.measure].sum() for part in (self.change.during, self.change.usual)
        )
        if not during < OUT * usual:
            return None
        target = self.change.spread(self.measure, "dst")
        what = f"Traffic to {target.top}" if target.count == 1 else "Traffic"
        return Diagnosis(OUTAGE, f"{what} fell to {during / usual:.0%} of its usual level.")

    def unresponsive(self) -> Diagnosis | None:
        """The usual clients still call, perhaps more often, and get no answer."""
        during, usual = (
            part[:, FLOWS].sum() - part[:, UNANSWERED].sum()
            for part in (self.change.during, self.change.usual)
        )
        failed = self.change.total(UNANSWERED)
        if usual < LEAST_FLOWS or during >= OUT * usual or not 0 < failed < FEW * usual:
            return None
        target = self.change.spread(UNANSWERED, "dst")
        what = target.top if target.count == 1 else "Its servers"
        return Diagnosis(
            OUTAGE,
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
            FRAGMENT_ATTACK,
            f"{count:,.0f} more IP fragments than usual went to {self._named(target, 'dst')}.",
        )

    def one_way(self) -> Diagnosis | None:
        """Scans and floods, which are mostly not answered."""
        change, hosts, ports = self.change, self._hosts, self._ports
        failed = change.total(UNANSWERED)
        small = (
            self._size <= PROBE_BYTES and self._core.total(PACKETS) <= PROBE_PACKETS * self._flows
        )
        probes = self._sources.count <= FEW and self._flows >= LEAST_FLOWS and small
        if probes and ports.count >= max(MANY, 2 * hosts.count):
            return Diagnosis(
                PORT_SCAN,
                f"{self._from} tried {self._count('dport')} ports of {self._to}; "
                f"{self._unanswered}.",
            )
        if probes and hosts.count >= MANY and 3 * failed >= self._flows:
            where = f" on port {ports.top}" if ports.count == 1 else ""
            return Diagnosis(
                HOST_SCAN, f"{self._from} tried {self._to}{where}; {self._unanswered}."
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
                CARPET,
                f"{self._from} spread {self._rate} of {how} over {self._count('dst')} addresses "
                f"of {prefix}.",
            )
        if hosts.count > FEW:
            return None
        if self._service:
            port = change.spread(self._weight, "sport").top
            return Diagnosis(
                AMPLIFICATION,
                f"{self._from} sent {self._rate} of {self._service} replies (UDP source port "
                f"{port}, {self._size:,.0f} bytes each) to {self._to}, which had not asked.",
            )
        if self._is(key.UDP):
            return Diagnosis(
                UDP_FLOOD, f"{self._from} sent {self._rate} of unanswered UDP to {self._to}."
            )
        # A log without flags has no SYNs at all, and its bare connections are taken for them.
        syn = change.total(SYN) >= MOSTLY * failed or not change.during[:, SYN].any()
        if self._is(key.TCP) and syn and ports.count:
            where = f"port {ports.top} of " if ports.count == 1 else ""
            count = max(change.total(SYN), failed)
            return Diagnosis(
                SYN_FLOOD,
                f"{self._from} sent {count:,.0f} SYNs to {where}{self._to} and completed no "
                "handshake.",
            )
        return None

    def transfer(self) -> Diagnosis | None:
        change = self.change
        clients, servers = (change.spread(BYTES, side) for side in ("src", "dst"))
        if self.measure not in (PACKETS, BYTES) or self._size < DATA_BYTES or clients.count > FEW:
            return None
        if self._weight == ONE_WAY or not 0 < servers.count < MANY or change.total(BYTES) < LARGE:
            return None
        amount = format_quantity(change.total(BYTES))
        return Diagnosis(
            LARGE_TRANSFER,
            f"{self._named(clients, 'src', BYTES)} exchanged "
            f"{amount}{'B' if ' ' in amount else ' bytes'} with "
            f"{self._named(servers, 'dst', BYTES)}, in packets of {self._size:,.0f} bytes.",
        )

    def crowd(self) -> Diagnosis | None:
        """Connections that complete, at one service."""
        sources, flows = self._sources, self._flows
        if flows < 2 * LEAST_FLOWS or self._weight != FLOWS:
            return None
        if min(self._hosts.share, self._ports.share) < MOSTLY:
            return None
        where = f"port {self._ports.top} of {self._to}"
        if (
            sources.count <= FEW
            or self._ports.top in LOGINS
            or flows >= 5 * LEAST_FLOWS * sources.count
        ):
            return Diagnosis(
                MANY_CONNECTIONS,
                f"{self._from} opened {flows:,.0f} more connections than usual to {where}.",
            )
        if sources.count >= MANY:
            return Diagnosis(
                FLASH_CROWD,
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
    def _unanswered(self) -> str:
        share = min(max(self.change.total(UNANSWERED) / self._flows, 0), 1)
        return f"{share:.0%} of the attempts failed"

    @property
    def _packet_rate(self) -> float:
        return self._core.total(PACKETS) * NANOSECONDS / (self.change.end - self.change.start)

    @property
    def _rate(self) -> str:
        return f"{format_quantity(self._packet_rate)} packets a second"
