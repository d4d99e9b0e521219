"""One incident is one event, at however many scales it was seen."""

from typing import NamedTuple

import numpy as np

from mrad.detection.evidence import Evidence
from mrad.detection.scan.candidates import Candidate
from mrad.detection.scan.excursions import LULL, ONE_SD, TALL

# A candidate this many times shorter than one around it is an incident within an incident, if it
# is this many times as tall as its host, or as what is tall in its host's own noise.
NESTING, TOWERING = 8, 2.0


class Finding(NamedTuple):
    """A candidate that will be an event. It is `nested` if it lies within another."""

    candidate: Candidate
    p_value: float
    nested: bool = False


def merge(evidence: Evidence, p_values: dict[Candidate, float]) -> list[Finding]:
    """The distinct findings. Longer candidates host shorter ones."""
    findings: list[Finding] = []
    spells = [candidate for candidate in p_values if candidate.found_by == "spread"]
    distinct = [c for c in p_values if not any(_is_swing(c, spell) for spell in spells)]
    # A shift brings its own spread, so a restless spell must be far longer to take its place.
    for candidate in sorted(distinct, key=lambda c: -c.bins / (1 + (c.found_by == "spread"))):
        nested = False
        for index, (host, p_value, host_nested) in enumerate(findings):
            shared = min(host.end, candidate.end) - max(host.start, candidate.start)
            alike = host.size * candidate.size > 0 or host.found_by == "spread"
            # The scan sees the faint foot of a tall event as a shift beside it.
            foot = (host.found_by, candidate.found_by) == ("level", "scan")
            grows = alike and (foot or candidate.found_by == host.found_by)
            short = NESTING * candidate.bins <= host.bins
            reach = candidate.bins * (1 if short else LULL)
            if host.found_by == "spread":  # A swing just outside it shows that it goes on.
                reach, grows = LULL * host.bins, short or grows
            apart = -shared > reach
            if apart or not (grows or short or 2 * shared > candidate.bins):
                continue
            if _stands_out(evidence, candidate, host):
                nested |= shared > 0
                continue
            if grows:
                start, end = min(host.start, candidate.start), max(host.end, candidate.end)
                host = host._replace(start=start, end=end)
            p_value = min(p_value, p_values[candidate]) if alike else p_value
            findings[index] = Finding(host, p_value, host_nested)
            break
        else:
            findings.append(Finding(candidate, p_values[candidate], nested))
    return findings


def _is_swing(candidate: Candidate, spell: Candidate) -> bool:
    """Whether a change of level is no more than the swings of a restless spell that it lies in."""
    shared = min(spell.end, candidate.end) - max(spell.start, candidate.start)
    within = candidate.found_by != "spread" and 2 * shared > candidate.bins
    return within and abs(candidate.size) < spell.size


def _stands_out(evidence: Evidence, guest: Candidate, host: Candidate) -> bool:
    if NESTING * guest.bins > host.bins:
        return False
    within = min(guest.start - host.start, host.end - guest.end) > 2 * guest.bins
    if host.found_by == "scan":
        # The scan saw the series without its tall excursions. But at its edges a shift draws the
        # surroundings' median along, and ordinary bins there seem to lie the other way.
        return within or not -1 < guest.size / host.size < 0
    if host.found_by == "spread":  # Its size is a typical step, which its own swings exceed.
        return abs(guest.size) > TALL * host.size
    if within:
        first, last = np.searchsorted(evidence.levels.at, [host.start, host.end])
        noise = np.quantile(np.abs(evidence.levels.scales[0].values[first:last]), ONE_SD)
        if abs(guest.size) > TOWERING * TALL * max(noise, evidence.levels.step):
            return True
    taller = abs(guest.size) > TOWERING * abs(host.size)
    return taller or _change(evidence, guest) > TOWERING * _change(evidence, host)


def _change(evidence: Evidence, candidate: Candidate) -> float:
    """Its size in the input's unit."""
    transform = evidence.background.transform
    values = evidence.series.values[candidate.start : candidate.end]
    level = transform.forward(np.nanmedian(values, keepdims=True))
    return float(np.ptp(transform.inverse(level - np.array([0, candidate.size]))))
