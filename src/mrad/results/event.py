"""What a detector reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Flags
from mrad.results.severity import LEAST_P_VALUE, chance_score
from mrad.results.terms import Direction, Kind, Severity
from mrad.series import Series

Time = str | float | None


@dataclass(frozen=True)
class Culprit:
    """An address, prefix, port or protocol that an `Attribution` names.

    Attributes
    ----------
    value : str
        The address, prefix, port or protocol, as text.
    share : float
        Its own excess over its usual level, as a fraction of the event's whole excess. A host that
        is always busy therefore has no share.
    """

    value: str
    share: float


@dataclass(frozen=True)
class Attribution:
    """The traffic that accounts for an event's excess over the usual level, or its shortfall.

    Only events in captures and flow logs have one. Each tuple of culprits names up to five values
    that have a share of 5% or more.

    Attributes
    ----------
    sources : tuple of Culprit
        The source addresses or prefixes.
    destinations : tuple of Culprit
        The destination addresses or prefixes.
    ports : tuple of Culprit
        The destination ports.
    source_ports : tuple of Culprit
        The source ports.
    protocols : tuple of Culprit
        The protocols.
    too_many_sources : bool
        Whether the excess is spread over too many sources to name, as it is with spoofing.
    filter : str
        A display filter that selects this traffic in Wireshark or tshark.
    tcpdump : str or None
        A filter that selects it in tcpdump.
    nftables : str or None
        For an attack, an nftables rule for you to review. mrad never applies it.
    excess_matched : float or None
        The fraction of the event's excess that the filters and the rule match.
    normal_matched : float or None
        The fraction of the packets at normal times that they would also match.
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
    """What kind of thing an event in a capture or a flow log is, judged by its excess traffic.

    Attributes
    ----------
    kind : str
        One of "port scan", "host scan", "SYN flood", "ACK flood", "UDP flood", "amplification",
        "carpet bombing", "fragment attack", "many connections to one service", "flash crowd",
        "large transfer" and "outage".
    evidence : str
        A sentence that gives the grounds for it.
    """

    kind: str
    evidence: str


@dataclass(frozen=True)
class Event:
    """An abnormal stretch of bins in one series.

    Times are RFC 3339 text, or seconds on a relative clock, or None without a clock.

    Attributes
    ----------
    start : str or float or None
        The time at which the event begins.
    end : str or float or None
        The time at which it ends.
    start_bin : int
        Its first bin, counted from 0.
    end_bin : int
        The first bin after it.
    direction : str
        "up" for a rise, or "down" for a fall.
    observed : float
        The mean value per bin over the event, in the series' unit.
    expected : float
        The mean value per bin that there would have been with no event.
    p_value : float
        The probability of so strong an event in clean traffic. It is corrected for the search over
        time and scale.
    kind : str
        The shape. A "spike" lasts up to 3 bins. A "shift" moves to another level and returns, and a
        "step" stays there. A "ramp" builds slowly, and a "burst" starts sharply and fades. In an
        "outage" the traffic all but stops. "pulses" are many short events close together, and
        "spread" means far wider swings about the same level.
    start_interval : tuple
        The earliest and the latest plausible start, as times.
    start_bin_interval : tuple of (int, int)
        The earliest and the latest plausible start, as bins.
    attribution : Attribution or None
        Who caused the event, if the input is a capture or a flow log.
    severity : str
        "minor", "major" or "critical", by the event's size, length and score.
    repeats : int
        Always 0, since no event stands for others. It is kept for programs that read it.
    diagnosis : Diagnosis or None
        What kind of thing happened, if the packets or flows show it.
    scope : str or None
        "inbound", "outbound", "internal" or "external", relative to your own networks.
    cause : int or None
        A number shared by the events that the search over addresses traced to the same traffic.
    hierarchy : tuple of (str, str, int, float)
        Where the excess lies among the addresses. Each entry holds "src" or "dst", a prefix, its
        tier counted from 0 for the widest, and its share of the excess.
    score : float
        How much it stands out, from 0 to 100. By default, events are reported from 50.

    Examples
    --------
    >>> y = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=0)
    >>> y[2_000:2_200] += 100
    >>> event = mrad.detect(y).events[0]
    >>> event.kind, event.direction, event.start_bin, event.bins
    ('shift', 'up', 2000, 200)
    >>> round(event.observed / event.expected)
    2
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
    severity: str = Severity.MINOR
    repeats: int = 0
    diagnosis: Diagnosis | None = None
    scope: str | None = None
    cause: int | None = None
    hierarchy: tuple[tuple[str, str, int, float], ...] = ()
    score: float = 0.0

    @property
    def impact(self) -> float:
        """The volume gained or, if negative, lost: (observed - expected) times the bins."""
        return (self.observed - self.expected) * self.bins

    @property
    def bins(self) -> int:
        """The length of the event, in bins."""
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
        direction=Direction.UP if up else Direction.DOWN,
        observed=float(np.nanmean(series.values[start:end])),
        expected=float(expected),
        p_value=float(np.clip(p_value, LEAST_P_VALUE, 1)),
        kind=Kind(kind),
        start_interval=(series.time(onset[0]), series.time(onset[1])),
        start_bin_interval=(int(onset[0]), int(onset[1])),
        score=float(chance_score(min(p_value, 1))),
    )
