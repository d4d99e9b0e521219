"""From the cells of a flow log to records."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mrad._base.arrays import Floats, Ints
from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.units import DAY, NANOSECONDS
from mrad._base.warnings import warn
from mrad.inputs import records as key
from mrad.inputs.flows.formats import Format, Names
from mrad.inputs.options import Options
from mrad.inputs.records import Records
from mrad.inputs.tables.times import SERIAL_DAYS, parse_times

UNSET = ["", "-", "(empty)", "None", "null"]
NUMBERS = {name: number for number, name in key.PROTOCOLS.items()} | {"icmp6": 58, "ipv6-icmp": 58}
SYN, ACK = 0x02, 0x10
# Longer than any real flow, and short enough that no end overflows.
LONGEST = 3650 * DAY


@dataclass
class FlowReader:
    """Turns one log's blocks into records, and gathers what they say of the log itself.

    `quiet` and `lost` hold the spans that the log says had no traffic, or were not recorded.
    """

    format: Format
    options: Options
    keys: bool = True
    zone: str | None = None
    relative: bool = False
    has_flags: bool = False
    quiet: list[Ints] = field(default_factory=list)
    lost: list[Ints] = field(default_factory=list)
    _latest: int | None = None

    @property
    def wanted(self) -> set[str]:
        f = self.format
        lists = [
            f.start,
            f.end,
            f.duration,
            f.proto,
            f.flags,
            f.sampling,
            f.status,
            *f.packets,
            *f.bytes,
        ]
        return {
            name for names in lists + [f.src, f.dst, f.sport, f.dport] * self.keys for name in names
        }

    def records(self, frame: pl.DataFrame) -> Records:
        f = self.format
        if "proto" in frame.columns:  # Argus's records about itself.
            frame = frame.filter(~pl.col("proto").is_in(["man", "evt"]).fill_null(False))
        starts, ends = self._spans(frame)
        sampling = np.maximum(_counts(_cells(frame, f.sampling)), 1)
        packets, sizes = (_both_ways(frame, lists) for lists in (f.packets, f.bytes))
        protocols = _looked_up(_cells(frame, f.proto), lambda name: NUMBERS.get(name, 255)) & 255
        keys = np.zeros((len(frame), key.KEY_WORDS), np.int64)
        keys[:, key.FIELDS] = (
            protocols | key.IS_IP | key.IS_SYN * (self._syn(frame) & (protocols == key.TCP))
        )
        if self.keys:
            _fill_keys(keys, frame, f, protocols)
            keys[:, key.FIELDS] |= _outcomes(frame, f, packets, sizes)
        packets, sizes = sampling * packets, sampling * sizes
        status = _cells(frame, f.status).fill_null("")
        quiet, lost = (status == "NODATA").to_numpy(), (status == "SKIPDATA").to_numpy()
        for spans, rows in ((self.quiet, quiet), (self.lost, lost)):
            if rows.any():
                spans.append(np.column_stack([starts[rows], ends[rows]]))
        return Records(starts, sizes, keys, ends, packets, sampling).where(~quiet & ~lost)

    def _spans(self, frame: pl.DataFrame) -> tuple[Ints, Ints]:
        cells = _cells(frame, self.format.start, zero_is_unset=len(self.format.start) > 1)
        starts = self._times(cells)
        if starts.null_count():
            found = cells.filter(starts.is_null())[0]
            fault = "no start" if found is None else f"the start {found!r}, which is not a time"
            raise InputError(f"has, among its {self.format.name} records, one with {fault}")
        first = starts.to_numpy()
        if self.relative and self._latest is None and _could_be_days(cells):
            warn(
                f"starts such as {cells[0]} are read as seconds; "
                "if they are a spreadsheet's day numbers, save them as dates"
            )
        durations = _cells(frame, self.format.duration)
        if durations.null_count() < len(frame):
            lengths = (np.minimum(_counts(durations), LONGEST) * 1e6).round().astype(
                np.int64
            ) * 1000
        else:
            closing = _cells(frame, self.format.end, zero_is_unset=True)
            lengths = (self._times(closing) - starts).fill_null(0).to_numpy()
            lengths = lengths % (DAY * NANOSECONDS) if self.relative else lengths
        if self.relative and len(first):  # Times of day start again in each block.
            days = (
                0
                if self._latest is None
                else round((self._latest - first[0]) / (DAY * NANOSECONDS))
            )
            first = first + days * DAY * NANOSECONDS
            self._latest = int(first[-1])
        return first, first + np.clip(lengths, 0, LONGEST * NANOSECONDS)

    def _times(self, cells: pl.Series) -> pl.Series:
        if cells.null_count() == len(cells):
            return cells.cast(pl.Int64)
        times = parse_times(cells, self.options)
        if self.zone is None:
            self.zone, self.relative = times.zone, times.relative
        return times.values

    def _syn(self, frame: pl.DataFrame) -> Ints:
        """A flow's flags are those of all its packets, so a SYN counts unless a reply's alone."""
        flags = _cells(frame, self.format.flags)
        bits = flags.cast(pl.Int64, strict=False)
        if bits.null_count() < len(bits):
            self.has_flags |= bool(bits.max())
            bits = bits.fill_null(0)
            return (((bits & SYN) > 0) & ((bits & ~1) != SYN | ACK)).to_numpy().astype(np.int64)
        known = flags.str.contains("_") if "_" in self.format.syn else flags.is_not_null()
        self.has_flags |= bool(known.any())
        reply = flags.str.replace_all(r"\.", "") == "AS"
        return (
            (flags.str.contains(self.format.syn) & ~reply)
            .fill_null(False)
            .to_numpy()
            .astype(np.int64)
        )


def _cells(frame: pl.DataFrame, names: Names, zero_is_unset: bool = False) -> pl.Series:
    unset = UNSET + ["0"] * zero_is_unset
    present = [pl.when(~pl.col(n).is_in(unset)).then(n) for n in names if n in frame.columns]
    if not present:
        return pl.repeat(None, len(frame), dtype=pl.String, eager=True)
    return frame.select(pl.coalesce(present)).to_series()


def _could_be_days(cells: pl.Series) -> bool:
    numbers = cells.cast(pl.Float64, strict=False)
    return len(cells) > 0 and bool(numbers.is_between(*SERIAL_DAYS).fill_null(False).all())


def _counts(cells: pl.Series) -> Floats:
    numbers = cells.cast(pl.Float64, strict=False)
    sound = numbers.is_between(0, 2.0**64).fill_null(False) | cells.is_null()
    if not sound.all():
        raise UnnamedInputError(
            f"has {cells.filter(~sound)[0][:40]!r} in column {cells.name}, which is not a count"
        )
    return numbers.fill_null(0).to_numpy()


def _both_ways(frame: pl.DataFrame, lists: tuple[Names, ...]) -> Floats:
    if lists[0][0].startswith("tot") and lists[0][0] in frame.columns:
        lists = lists[:1]
    return np.sum([_counts(_cells(frame, names)) for names in lists], axis=0)


def _outcomes(frame: pl.DataFrame, f: Format, packets: Floats, sizes: Floats) -> Ints:
    """The bits that say which sides of a flow spoke, and whether it was more than an attempt."""
    back = _counts(_cells(frame, f.packets[1])) if len(f.packets) > 1 else np.zeros(len(frame))
    bare = (packets - back <= key.BARE_PACKETS) & (sizes <= key.BARE_BYTES * packets)
    sides = np.where(back < packets, key.IS_ANSWERED, key.IS_BACKWARD) * (back > 0)
    return sides | key.IS_BARE * bare


def _looked_up(cells: pl.Series, number_of: Callable[[str], int]) -> Ints:
    """Numbers as they are, and names by `number_of`; -1 if unset."""
    numbers = cells.cast(pl.Int64, strict=False)
    if len(names := cells.filter(numbers.is_null()).drop_nulls().unique()):
        table = {name: number_of(name.lower()) for name in names}
        numbers = numbers.fill_null(
            cells.replace_strict(table, default=None, return_dtype=pl.Int64)
        )
    return numbers.fill_null(-1).to_numpy()


def _port(name: str) -> int:
    try:
        return int(name[:6], 16) if name.startswith("0x") else socket.getservbyname(name)
    except (OSError, ValueError):
        return -1


def _fill_keys(keys: Ints, frame: pl.DataFrame, f: Format, protocols: Ints) -> None:
    sport, dport = (_looked_up(_cells(frame, names), _port) for names in (f.sport, f.dport))
    ports = (
        key.HAS_PORTS
        | (sport & key.PORT_MASK) << key.SPORT_SHIFT
        | (dport & key.PORT_MASK) << key.DPORT_SHIFT
    )
    # An exporter gives ports of zero to the fragments that have no header to take them from.
    carrier, headless = np.isin(protocols, key.WITH_PORTS), (sport == 0) & (dport == 0)
    keys[:, key.FIELDS] |= ports * (carrier & (sport >= 0) & (dport >= 0))
    keys[:, key.FIELDS] |= key.IS_FRAGMENT * (carrier & headless)
    for at, names in ((key.SRC, f.src), (key.DST, f.dst)):
        keys[:, at : at + 2] = _addresses(_cells(frame, names))


def _addresses(cells: pl.Series) -> Ints:
    """Two words each; both -1 for what is no IP address."""
    parts = cells.str.splitn(".", 4).struct.unnest().cast(pl.UInt8, strict=False).cast(pl.Int64)
    a, b, c, d = parts.get_columns()
    short = ((a * 256 + b) * 256 + c) * 256 + d + key.IPV4
    words = np.column_stack([np.zeros(len(cells), np.int64), short.fill_null(0).to_numpy()])
    if len(rows := short.is_null().arg_true()):
        others = cells[rows].fill_null("")
        distinct = others.unique().sort()
        table = np.array([key.address_words(text) or (-1, -1) for text in distinct], np.int64)
        words[rows.to_numpy()] = table[distinct.search_sorted(others).to_numpy()]
    return words
