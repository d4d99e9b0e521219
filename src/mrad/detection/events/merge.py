"""One incident is one event, at however many scales it was seen."""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats
from mrad.detection.candidates import Candidates
from mrad.detection.pyramid import FOOT
from mrad.results.severity import CUT

# A candidate this many times shorter than one around it is an incident within an incident, if it
# is over this many times as tall as anything near it or if the other is a faint shift.
NESTING = 8
TOWERING = 2.0


@dataclass
class Finding:
    """A stretch that will be an event. It is `nested` if it lies within another.

    If the pyramid found it, that was against surroundings at a `usual` level.
    """

    start: int
    end: int
    sign: int
    score: float
    p_value: float
    usual: float = math.nan
    plain: bool = False
    nested: bool = False

    @property
    def bins(self) -> int:
        return self.end - self.start


def merge(plain: list[Finding], candidates: Candidates, scores: Floats) -> list[Finding]:
    """The distinct findings. Above the cut longer ones take in shorter, and below it better ones.

    Nothing here depends on where a user puts the cut, so a lower one only adds events.
    """
    findings, passing = list(plain), scores >= CUT
    lengths = candidates.end - candidates.start
    order = np.lexsort(
        (-np.where(passing, lengths, scores), ~(passing & candidates.sharp), ~passing)
    )
    towering = candidates.features["isolation"] > math.log(TOWERING)
    columns = (
        candidates.start,
        candidates.end,
        candidates.sign,
        scores,
        candidates.p_value,
        candidates.usual,
    )
    spans = np.zeros((2, len(plain) + len(order)), np.int64)
    spans[:, : len(plain)] = [[f.start for f in plain], [f.end for f in plain]]
    for index in order:
        guest = Finding(*(column[index].item() for column in columns))
        starts, ends = spans[:, : len(findings)]
        gaps = np.maximum(starts - guest.end, guest.start - ends)
        for at in np.flatnonzero(gaps <= guest.bins)[::-1]:
            host = findings[at]
            faint = math.isnan(host.usual) and not host.plain
            if passing[index] and (faint or towering[index]) and _is_within(guest, host):
                guest.nested = True
            elif _is_part(guest, host, -gaps[at]):
                _take_in(host, guest, bool(passing[index] and candidates.sharp[index]))
                spans[:, at] = host.start, host.end
                break
        else:
            spans[:, len(findings)] = guest.start, guest.end
            findings.append(guest)
    return findings


def _is_within(guest: Finding, host: Finding) -> bool:
    margin = min(guest.start - host.start, host.end - guest.end)
    return NESTING * guest.bins <= host.bins and margin > 2 * guest.bins


def _is_part(guest: Finding, host: Finding, shared: int) -> bool:
    """A plain incident keeps to itself, so that no far longer and fainter change can dilute it."""
    if guest.sign != host.sign or (host.plain and guest.bins > 2 * host.bins):
        return 2 * shared > guest.bins or (host.plain and shared > 0)
    return -shared <= (guest.bins if NESTING * guest.bins <= host.bins else FOOT * guest.bins)


def _take_in(host: Finding, guest: Finding, grows: bool) -> None:
    if guest.sign == host.sign:
        host.score = max(host.score, guest.score)
        host.p_value = min(host.p_value, guest.p_value)
        if grows and not (host.plain and (host.sign < 0 or guest.bins > 2 * host.bins)):
            host.start, host.end = min(host.start, guest.start), max(host.end, guest.end)
