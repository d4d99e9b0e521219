"""From the cells of a flow log to records."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.units import DAY, NANOSECONDS
from mrad._base.warnings import warn
from mrad.inputs import records as key
from mrad.inputs.flows.cells import addresses, as_counts, first_cells, looked_up, port_number
from mrad.inputs.flows.formats import Format, Names
from mrad.inputs.flows.protocols import NUMBERS, UNKNOWN
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records
from mrad.inputs.tables.times import EARLIEST_EPOCH, SERIAL_DAYS, parse_times

SYN, ACK, ICMPV6 = 0x02, 0x10, 58
# Longer than any real flow, and short enough that no end overflows.
LONGEST = 3650 * DAY


@dataclass
class FlowReader:
    """Turns one log's blocks into records, and gathers what they say of the log itself.

    `quiet` and `lost` hold the spans that the log says had no traffic, or were not recorded. It
    leaves out `faulty` records, and `fault` says what was wrong with the first. `others` counts
    the records that are no flows. `seen` has the measures that any record has.
    """

    format: Format
    options: Options
    keys: bool = True
    zone: str | None = None
    relative: bool = False
    quiet: list[Ints] = field(default_factory=list)
    lost: list[Ints] = field(default_factory=list)
    faulty: int = 0
    fault: str = ""
    others: int = 0
    seen: set[str] = field(default_factory=lambda: {"flows"})
    _latest: int | None = None

    @property
    def wanted(self) -> set[str]:
        f = self.format
        lists = [
            f.start,
            f.date,
            f.end,
            f.duration,
            f.proto,
            f.flags,
            f.sampling,
            f.status,
            *f.packets,
            *f.bytes,
        ]
        lists += [rule[:1] for rule in (f.only, f.opening) if rule]
        # Ports tell a reply's SYN from a request's, unless both are in one record.
        lists += [f.sport, f.dport] * (self.keys or self._pairs_by_ports or f.repeats > 0)
        lists += [f.src, f.dst] * (self.keys or f.repeats > 0)
        return {name for names in lists for name in names}

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(name for name in MEASURES if name in self.seen)

    def note_faults(self, count: int, fault: str) -> None:
        self.faulty, self.fault = self.faulty + count, self.fault or fault

    def records(self, frame: pl.DataFrame) -> Records:
        f, frame = self.format, self._flows(frame)
        sound = np.ones(len(frame), bool)
        starts, ends = self._spans(frame, sound)
        sampling = np.maximum(self._counts(frame, f.sampling, sound), 1)
        (packets, back), (sizes, _) = (self._both_ways(frame, name, sound) for name in MEASURES[:2])
        protocols = self._protocols(frame)
        ports = [looked_up(first_cells(frame, names), port_number) for names in (f.sport, f.dport)]
        syn = self._syn(frame, (ports[0] < ports[1]) & (ports[0] >= 0) & (back == 0)) & (
            protocols == key.TCP
        )
        keys = np.zeros((len(frame), key.KEY_WORDS), np.int64)
        keys[:, key.FIELDS] = protocols | key.IS_IP | key.IS_SYN * syn
        if f.repeats:
            keys[:, key.FIELDS] |= key.IS_CONTINUED * (self._repeats(frame, starts, ends) & ~syn)
        if self.keys:
            _fill_keys(keys, frame, f, ports)
            keys[:, key.FIELDS] |= (
                _outcomes(packets, back, sizes) if "packets" in self.seen else key.IS_ANSWERED
            )
        if "packets" not in self.seen:
            packets = np.ones(len(frame))
        status = first_cells(frame, f.status).fill_null("")
        for spans, word in ((self.quiet, "NODATA"), (self.lost, "SKIPDATA")):
            if (rows := (status == word).to_numpy() & sound).any():
                spans.append(np.column_stack([starts[rows], ends[rows]]))
                sound &= ~rows
        return Records(starts, sampling * sizes, keys, ends, sampling * packets, sampling).where(
            sound
        )

    @property
    def _pairs_by_ports(self) -> bool:
        return (
            bool(self.format.flags)
            and self.format.syn == "S"
            and "history" not in self.format.flags
        )

    def _flows(self, frame: pl.DataFrame) -> pl.DataFrame:
        count = len(frame)
        if "proto" in frame.columns:  # Argus's records about itself.
            frame = frame.filter(~pl.col("proto").is_in(["man", "evt"]).fill_null(False))
        if self.format.only:
            frame = frame.filter(pl.col(self.format.only[0]) == self.format.only[1])
            self.others += count - len(frame)
        return frame

    def _leave_out(self, faulty: Flags, sound: Flags, fault: str) -> None:
        self.note_faults(int(np.sum(faulty & sound)), fault)
        sound &= ~faulty

    def _spans(self, frame: pl.DataFrame, sound: Flags) -> tuple[Ints, Ints]:
        f = self.format
        cells = first_cells(frame, f.start, zero_is_unset=len(f.start) > 1)
        starts = self._times(first_cells(frame, f.date) + " " + cells if f.date else cells)
        if self.relative and self._latest is None and _could_be_days(cells):
            warn(
                f"starts such as {cells[0]} are read as seconds; if they are a spreadsheet's day "
                "numbers, save them as dates"
            )
        # An exporter whose clock is not set yet writes 1970.
        undated = (
            starts.is_null() | (starts < EARLIEST_EPOCH * NANOSECONDS) & (not self.relative)
        ).fill_null(True)
        if undated.any():
            found = cells.filter(undated)[0]
            self._leave_out(
                undated.to_numpy(),
                sound,
                "no start"
                if found is None
                else f"the start {found[:40]!r}, which is not a time of its own",
            )
        first = starts.fill_null(0).to_numpy()
        durations = first_cells(frame, f.duration).cast(pl.Float64, strict=False)
        if durations.null_count() < len(frame):
            seconds = np.clip(np.nan_to_num(durations.to_numpy() * f.unit), 0, LONGEST)
            lengths = (seconds * 1e6).round().astype(np.int64) * 1000
        else:
            lengths = (
                (self._times(first_cells(frame, f.end, zero_is_unset=True)) - starts)
                .fill_null(0)
                .to_numpy()
            )
            lengths = lengths % (DAY * NANOSECONDS) if self.relative else lengths
        first = self._carried(first, sound, cells)
        return first, first + np.clip(lengths, 0, LONGEST * NANOSECONDS)

    def _carried(self, starts: Ints, sound: Flags, cells: pl.Series) -> Ints:
        """Times of day, and hours without AM or PM, start again in each block."""
        if not sound.any():
            return starts
        behind = 0 if self._latest is None else self._latest - int(starts[sound][0])
        period = DAY * NANOSECONDS // (1 if self.relative else 2)
        turns = round(behind / period)
        if self.relative or (
            turns == 1 and cells.str.contains(r"/\d+ (0?[1-9]|1[0-2]):[\d:]+$").all()
        ):
            starts = starts + turns * period
        self._latest = int(starts[sound][-1])
        return starts

    def _times(self, cells: pl.Series) -> pl.Series:
        if cells.null_count() == len(cells):
            return cells.cast(pl.Int64)
        times = parse_times(cells, self.options)
        if self._latest is None and self.zone is None:
            self.zone, self.relative = times.zone, times.relative
        return times.values

    def _counts(self, frame: pl.DataFrame, names: Names, sound: Flags) -> Floats:
        cells = first_cells(frame, names)
        numbers = as_counts(cells, self.options.decimal)
        faulty = ~(numbers.is_between(0, 2.0**64).fill_null(False) | cells.is_null())
        if faulty.any():
            fault = f"{cells.filter(faulty)[0][:40]!r} in column {cells.name}, which is not a count"
            self._leave_out(faulty.to_numpy(), sound, fault)
        return np.where(faulty, 0, numbers.fill_null(0).to_numpy())

    def _both_ways(self, frame: pl.DataFrame, measure: str, sound: Flags) -> tuple[Floats, Floats]:
        """The sum of both directions, and the reply's part of it."""
        lists = [*getattr(self.format, measure), (), ()][:2]
        forth, back = (self._counts(frame, names, sound) for names in lists)
        if forth.any() or back.any():
            self.seen.add(measure)
        is_sum = bool({"totpkts", "totbytes"} & set(lists[0]) & set(frame.columns))
        return forth if is_sum else forth + back, back

    def _protocols(self, frame: pl.DataFrame) -> Ints:
        numbers = NUMBERS | dict(self.format.protocols)
        found = looked_up(
            first_cells(frame, self.format.proto), lambda name: numbers.get(name, UNKNOWN)
        )
        return found & key.PROTO_MASK

    def _syn(self, frame: pl.DataFrame, from_service: Flags) -> Flags:
        """Whether each record opened a connection. Its flags are those of all its packets.

        So a reply has a SYN too. With an ACK, the SYN is taken for a reply's if it comes from the
        lower port: either way, one of the two records counts.
        """
        f, flags = self.format, first_cells(frame, self.format.flags)
        bits = flags.cast(pl.Int64, strict=False)
        if flags.head(64).str.starts_with("0x").any():
            bits = flags.str.slice(2).str.to_integer(base=16, strict=False)
        if bits.null_count() < len(bits):
            numbers = bits.fill_null(0).to_numpy()
            known, syn, ack = bool(numbers.any()), numbers & SYN > 0, numbers & ACK > 0
            reply = ack & (f.bare_ack | (numbers & ~1 == SYN | ACK) | from_service)
        else:
            known = (
                flags.str.contains("_").any() if "_" in f.syn else flags.null_count() < len(flags)
            )
            syn = flags.str.contains(f.syn).fill_null(False).to_numpy()
            reply = np.zeros(len(frame), bool)
            if self._pairs_by_ports:
                ack = flags.str.contains("A").fill_null(False).to_numpy()
                reply = ack & (
                    from_service
                    | flags.str.contains(r"^[. ]*[AS][. ]*[AS][. ]*$").fill_null(False).to_numpy()
                )
        if known:
            self.seen.add("syn")
        return syn & ~reply

    def _repeats(self, frame: pl.DataFrame, starts: Ints, ends: Ints) -> Flags:
        """Which records go on from an earlier one in their block."""
        f = self.format
        flow = [
            name for name in (*f.src, *f.dst, *f.sport, *f.dport, *f.proto) if name in frame.columns
        ]
        gap = pl.lit(pl.Series(starts)) - pl.col("\0end").shift().over(flow or [pl.lit(0)])
        again = gap.abs() <= f.repeats * NANOSECONDS
        if f.opening:
            again &= ~pl.col(f.opening[0]).str.contains(f.opening[1])
        return (
            frame.with_columns(pl.Series("\0end", ends))
            .select(again.fill_null(False))
            .to_series()
            .to_numpy()
        )


def _could_be_days(cells: pl.Series) -> bool:
    numbers = cells.cast(pl.Float64, strict=False)
    return len(cells) > 0 and bool(numbers.is_between(*SERIAL_DAYS).fill_null(False).all())


def _outcomes(packets: Floats, back: Floats, sizes: Floats) -> Ints:
    """The bits that say which sides of a flow spoke, and whether it was more than an attempt."""
    bare = (packets - back <= key.BARE_PACKETS) & (sizes <= key.BARE_BYTES * packets) & sizes.any()
    sides = np.where(back < packets, key.IS_ANSWERED, key.IS_BACKWARD) * (back > 0)
    return sides | key.IS_BARE * bare


def _fill_keys(keys: Ints, frame: pl.DataFrame, f: Format, ports: list[Ints]) -> None:
    for at, names in ((key.SRC, f.src), (key.DST, f.dst)):
        keys[:, at : at + 2] = addresses(first_cells(frame, names))
    fields, (sport, dport) = keys[:, key.FIELDS], ports
    protocols = fields & key.PROTO_MASK
    # Zeek calls both versions of ICMP by one name.
    fields += (ICMPV6 - key.ICMP) * (
        (protocols == key.ICMP) & (keys[:, key.SRC] != 0) & (keys[:, key.SRC] != -1)
    )
    carrier = np.isin(protocols, (*key.WITH_PORTS, UNKNOWN)) & (dport >= 0)
    packed = np.maximum(sport, 0) % 65536 << key.SPORT_SHIFT | dport % 65536 << key.DPORT_SHIFT
    fields |= (key.HAS_PORTS | packed) * carrier
    # An exporter gives ports of zero to the fragments that have no header to take them from.
    fields |= key.IS_FRAGMENT * (carrier & (protocols != UNKNOWN) & (sport == 0) & (dport == 0))
