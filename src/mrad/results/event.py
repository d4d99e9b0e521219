"""What a detector reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Flags
from mrad.series import Series

Time = str | float | None

# A p-value is never reported as exactly zero, so its logarithm always exists.
LEAST_P_VALUE = 1e-300


@dataclass(frozen=True)
class Culprit:
    """An address, prefix, port or protocol, and its share of an event's excess."""

    value: str
    share: float


@dataclass(frozen=True)
class Attribution:
    """What accounts for an event's excess over the usual level, or for its shortfall.

    `ports` are destination ports. `filter` selects that traffic in Wireshark or tshark, and
    `tcpdump` in tcpdump. For an attack, `nftables` is a rule to review. All three match
    `excess_matched` of the event's excess, and `normal_matched` of the packets at normal times.
    """

    sources: tuple[Culprit, ...]
    destinations: tuple[Culprit, ...]
    ports: tuple[Culprit, ...]
    source_ports: tuple[Culprit, ...]
    protocols: tuple[Culprit, ...]
    too_many_sources: bool
    filter: str
    tcpdump: str | None = None
    nftables: str | None = None
    excess_matched: float | None = None
    normal_matched: float | None = None


@dataclass(frozen=True)
class Diagnosis:
    """What `kind` of thing happened, such as "port scan", and the `evidence` in a sentence."""

    kind: str
    evidence: str


@dataclass(frozen=True)
class Event:
    """An abnormal stretch of bins, `start_bin` up to but not including `end_bin`.

    `observed` and `expected` are means per bin in the input's unit. `p_value` is corrected for
    the search over time and scale. The intervals hold the earliest and latest plausible start.
    `severity` is "minor", "major" or "critical". An event that stands for a recurring pattern has
    the number of others like it in `repeats`. Events that the search traced to the same traffic
    share a `cause`. `scope` is "inbound", "outbound", "internal" or "external" to the user's own
    networks. `hierarchy` says where the excess lies among the addresses: each entry is "src" or
    "dst", a prefix, its tier from 0 for the widest, and its share.
    """

    start: Time
    end: Time
    start_bin: int
    end_bin: int
    direction: str
    observed: float
    expected: float
    p_value: float
    kind: str
    start_interval: tuple[Time, Time]
    start_bin_interval: tuple[int, int]
    attribution: Attribution | None = None
    severity: str = "minor"
    repeats: int = 0
    diagnosis: Diagnosis | None = None
    scope: str | None = None
    cause: int | None = None
    hierarchy: tuple[tuple[str, str, int, float], ...] = ()

    @property
    def impact(self) -> float:
        """The volume gained or, if negative, lost: (observed - expected) times the bins."""
        return (self.observed - self.expected) * self.bins

    @property
    def bins(self) -> int:
        return self.end_bin - self.start_bin


def covered(events: Iterable[Event], bins: int) -> Flags:
    """The bins that lie in any of `events`."""
    flags = np.zeros(bins, bool)
    for event in events:
        flags[event.start_bin : event.end_bin] = True
    return flags


class Extent(NamedTuple):
    """The bins from `start` up to `end`, and the earliest and latest plausible start."""

    start: int
    end: int
    onset: tuple[int, int]


def make_event(
    series: Series, expected: float, extent: Extent, *, up: bool, kind: str, p_value: float
) -> Event:
    """Describe a stretch of `series` that has at least one known bin."""
    start, end, onset = int(extent.start), int(extent.end), extent.onset
    return Event(
        start=series.time(start),
        end=series.time(end),
        start_bin=start,
        end_bin=end,
        direction="up" if up else "down",
        observed=float(np.nanmean(series.values[start:end])),
        expected=float(expected),
        p_value=float(np.clip(p_value, LEAST_P_VALUE, 1)),
        kind=kind,
        start_interval=(series.time(onset[0]), series.time(onset[1])),
        start_bin_interval=(int(onset[0]), int(onset[1])),
    )
