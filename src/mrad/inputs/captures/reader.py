"""A capture as batches of records."""

from collections.abc import Iterator

import numpy as np

from mrad._base.errors import UnnamedInputError
from mrad._base.units import counted
from mrad._base.warnings import warn
from mrad.inputs.captures.framing import LINK, NO_TIME, TIME, WIRE, Framer, Frames
from mrad.inputs.captures.headers import KNOWN_LINKS, packet_keys
from mrad.inputs.records import KEY_WORDS, Records
from mrad.inputs.source import Source


def frames(source: Source) -> Iterator[Frames]:
    framer = Framer()
    for chunk in source.chunks():
        yield from framer.feed(chunk)
    if framer.cut_off:
        warn(f"{source.name} is cut off in the middle of a packet; read what precedes it")


def timed_frames(source: Source) -> Iterator[Frames]:
    """A packet with no time takes that of the one before it, or of the first that has one."""
    untimed, latest, unknown = 0, NO_TIME, set()
    for batch in frames(source):
        times, links = batch.table[TIME], batch.table[LINK]
        if times.min() == NO_TIME:
            untimed += int(np.count_nonzero(times == NO_TIME))
            before = np.maximum.accumulate(np.where(times == NO_TIME, -1, np.arange(len(times))))
            times[:] = np.where(
                before < 0, _first_time(source) if latest < 0 else latest, times[before]
            )
        latest = times[-1]
        unknown |= {int(links.min()), int(links.max())} - set(KNOWN_LINKS)
        yield batch
    if untimed:
        warn(
            f"{source.name} has {counted(untimed, 'packet')} with no time, counted at a neighbour's"
        )
    if unknown:
        warn(f"{source.name}: link type {min(unknown)} is unknown, so it has no flows or syn")


def _first_time(source: Source) -> int:
    count = 0
    for batch in frames(source):
        times = batch.table[TIME]
        if times.max() != NO_TIME:
            return int(times[np.argmax(times != NO_TIME)])
        count += len(times)
    raise UnnamedInputError(f"has {counted(count, 'packet')} with no timestamp and none with one")


def as_records(batch: Frames, keys: bool = True) -> Records:
    table = batch.table
    found = packet_keys(batch.data, table) if keys else np.zeros((0, KEY_WORDS), np.int64)
    return Records(table[TIME], table[WIRE].astype(float), found)


def capture_records(source: Source, keys: bool) -> Iterator[Records]:
    return (as_records(batch, keys) for batch in timed_frames(source))
