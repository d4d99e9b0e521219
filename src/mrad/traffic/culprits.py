"""From the excess of every address and port to the few that account for an event."""

import numpy as np

from mrad._base.arrays import Flags, sums_by
from mrad.inputs import records as key
from mrad.inputs.splits import Split
from mrad.results.event import Attribution, Culprit
from mrad.traffic.change import LEAST_SHARE, Change, distinct_values
from mrad.traffic.conversations import FLOWS, PACKETS, SYN
from mrad.traffic.selector import CARRIERS, Selector

# In the order of a selector's fields.
FIELDS = ("src", "dst", "proto", "sport", "dport")
MOST_NAMED = 5
# Addresses that account for less than this give way to their prefixes, or go unnamed.
ENOUGH = 0.5
# This many unnamed sources are too many to name.
MANY = 50
# A busy host wanders by as much as a newcomer adds. It is named only if those that changed by
# this share of their own baseline do not explain the event.
CHANGED = 0.3
# A victim answers each SYN, so the one who sends them wins a tie.
INITIATOR = 0.02
# A field narrows the filter only if its named values hold this share of the excess.
NARROW = 0.8


def attribute(change: Change, measure: int, sign: int) -> tuple[Attribution, Selector]:
    """The culprits, as yet without filters, and the selector of their traffic."""
    change = change.where(change.rows.amounts[:, measure] > 0)
    named = {field: _named(change, measure, sign, Split(field)) for field in FIELDS}
    for side in ("src", "dst"):
        if _sum(named[side]) < ENOUGH:
            prefixes = _named(change, measure, sign, Split.parse(f"{side}/24"))
            if _sum(prefixes) >= ENOUGH:
                named[side] = prefixes
    found = Attribution(
        sources=named["src"],
        destinations=named["dst"],
        ports=named["dport"],
        source_ports=named["sport"],
        protocols=named["proto"],
        too_many_sources=_sum(named["src"]) < ENOUGH and change.moved(measure, "src") >= MANY,
        filter="",
    )
    amounts = change.rows.amounts
    # A filter for SYNs would hide the rest of a flow that went on.
    bare = amounts[:, PACKETS] <= key.BARE_PACKETS * np.maximum(amounts[:, FLOWS], amounts[:, SYN])
    syn = _has(change, key.IS_SYN) & (bare | (measure == SYN))
    fragments = _has(change, key.IS_FRAGMENT)
    return found, _selector(
        named, change.share(measure, syn) > NARROW, change.share(measure, fragments) > NARROW
    )


def _has(change: Change, flag: int) -> Flags:
    return change.rows.keys[:, key.FIELDS] & flag > 0


def _named(change: Change, measure: int, sign: int, split: Split) -> tuple[Culprit, ...]:
    total = sign * change.total(measure)
    if total <= 0:
        return ()
    values, numbers, present = distinct_values(split, change.rows.keys)
    during = sums_by(numbers, change.during[:, measure])
    usual = sums_by(numbers, change.usual[:, measure])
    excess = sign * (during - usual)
    large = present & (excess >= LEAST_SHARE * total)
    changed = large & (excess >= CHANGED * np.maximum(during, usual))
    named = np.flatnonzero(changed if excess[changed].sum() >= ENOUGH * total else large)
    syns = sums_by(numbers, change.gain(measure) * _has(change, key.IS_SYN))
    rank = excess + INITIATOR * np.abs(syns)
    named = named[np.lexsort((*values[named].T[::-1], -rank[named]))][:MOST_NAMED]
    whole = max(total, excess[named].sum())
    return tuple(
        Culprit(split.text(*values[at].tolist()), round(float(excess[at] / whole), 4))
        for at in named
    )


def _sum(culprits: tuple[Culprit, ...]) -> float:
    return sum(culprit.share for culprit in culprits)


def _selector(named: dict[str, tuple[Culprit, ...]], syn: bool, fragments: bool) -> Selector:
    kept = {field for field in FIELDS if _sum(named[field]) >= NARROW}
    side = max(("src", "dst"), key=lambda side: _sum(named[side]))
    if _sum(named[side]) >= ENOUGH:
        kept.add(side)
    values = [tuple(c.value for c in named[field] if field in kept) for field in FIELDS]
    sources, destinations, protocols, source_ports, ports = values
    # Only a first fragment has ports, and only these protocols have ports that every tool knows.
    if fragments or not set(protocols) <= set(CARRIERS):
        source_ports = ports = ()
    return Selector(sources, destinations, protocols, source_ports, ports, syn, fragments)
