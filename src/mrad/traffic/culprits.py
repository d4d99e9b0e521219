"""From the excess of every address and port to the few that account for an event."""

import polars as pl

from mrad.results.event import Attribution, Culprit
from mrad.traffic.excess import SPLITS, Excess
from mrad.traffic.selector import CARRIERS, Selector, Span

MOST_NAMED, LEAST_SHARE = 5, 0.05
# Addresses that account for less than this give way to their prefixes, or go unnamed.
ENOUGH = 0.5
MANY = 50
# A busy host wanders by as much as a newcomer adds. It is named only if those that changed by
# this share of their own baseline do not explain the event.
CHANGED = 0.3
# A victim answers each SYN, so the one who sends them wins a tie.
INITIATOR = 0.02
# A field narrows the filter only if its named values hold this share of the excess.
NARROW = 0.8


def attribute(excess: Excess, sign: int, span: Span | None) -> tuple[Attribution, Selector]:
    """`span` is the event's time in seconds since 1970, if the filter is to be limited to it."""
    total, syn, fragments = (sign * float(during - usual) for during, usual in excess.totals)
    change = sign * (pl.col("during") - pl.col("usual"))
    rows = (
        excess.compact()
        .with_columns(excess=change)
        .filter(pl.col("excess") > 0, (pl.col("high") & pl.col("low")) != -1)
    )
    fields = {name: rows.filter(field=number) for number, name in enumerate(SPLITS)}
    named = {name: _named(name, own, total) for name, own in fields.items()}
    for side in ("src", "dst"):
        if _sum(named[side]) < ENOUGH <= _sum(named[f"{side}/24"]):
            named[side] = named[f"{side}/24"]
    selector = _selector(named, syn > NARROW * total > 0, fragments > NARROW * total > 0)
    found = Attribution(
        sources=named["src"],
        destinations=named["dst"],
        ports=named["dport"],
        source_ports=named["sport"],
        protocols=named["proto"],
        too_many_sources=_sum(named["src"]) < ENOUGH and len(fields["src"]) >= MANY,
        filter=selector.wireshark(span),
        tcpdump=selector.tcpdump(),
    )
    return found, selector


def _named(name: str, rows: pl.DataFrame, total: float) -> tuple[Culprit, ...]:
    rows = rows.filter(pl.col("excess") >= LEAST_SHARE * total) if total > 0 else rows.clear()
    changed = rows.filter(pl.col("excess") >= CHANGED * pl.max_horizontal("during", "usual"))
    if changed["excess"].sum() >= ENOUGH * total:
        rows = changed
    rank = pl.col("excess") + INITIATOR * pl.col("syn").abs()
    rows = rows.sort([-rank, "high", "low"]).head(MOST_NAMED)
    whole = max(total, float(rows["excess"].sum()))
    return tuple(
        Culprit(SPLITS[name].text(high, low), round(excess / whole, 4))
        for high, low, excess in rows.select("high", "low", "excess").rows()
    )


def _sum(culprits: tuple[Culprit, ...]) -> float:
    return sum(culprit.share for culprit in culprits)


def _selector(named: dict[str, tuple[Culprit, ...]], syn: bool, fragments: bool) -> Selector:
    values = {name: [c.value for c in own] for name, own in named.items() if _sum(own) >= NARROW}
    if not {"src", "dst"} & set(values):
        side = max(("src", "dst"), key=lambda side: _sum(named[side]))
        values |= {side: [c.value for c in named[side]]} if _sum(named[side]) >= ENOUGH else {}
    # Only a first fragment has ports, and only these protocols have ports that every tool knows.
    if fragments or not set(values.get("proto", ())) <= set(CARRIERS):
        values |= {"sport": [], "dport": []}
    fields = (tuple(values.get(name, ())) for name in ("src", "dst", "proto", "sport", "dport"))
    sources, destinations, protocols, source_ports, ports = fields
    return Selector(sources, destinations, protocols, source_ports, ports, syn, fragments)
