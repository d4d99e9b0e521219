"""From the excess of every address and port to the few that account for an event."""

import polars as pl

from mrad.attribution.excess import SPLITS, Excess
from mrad.results.event import Attribution, Culprit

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


def attribute(excess: Excess, sign: int, span: tuple[str, str | None] | None) -> Attribution:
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
    return Attribution(
        sources=named["src"],
        destinations=named["dst"],
        ports=named["dport"],
        source_ports=named["sport"],
        protocols=named["proto"],
        too_many_sources=_sum(named["src"]) < ENOUGH and len(fields["src"]) >= MANY,
        filter=_display_filter(
            named, syn > NARROW * total > 0, fragments > NARROW * total > 0, span
        ),
    )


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


def _display_filter(
    named: dict[str, tuple[Culprit, ...]],
    syn: bool,
    fragments: bool,
    span: tuple[str, str | None] | None,
) -> str:
    values = {name: [c.value for c in own] for name, own in named.items() if _sum(own) >= NARROW}
    if not {"src", "dst"} & set(values):
        side = max(("src", "dst"), key=lambda side: _sum(named[side]))
        values |= {side: [c.value for c in named[side]]} if _sum(named[side]) >= ENOUGH else {}
    clauses = [
        [
            f"{'ipv6' if ':' in address else 'ip'}.{side} == {address}"
            for address in values.get(side, ())
        ]
        for side in ("src", "dst")
    ]
    protocols = values.get("proto", [])
    if fragments:  # Wireshark shows a protocol only on the fragment that completes a packet.
        clauses.append(["ip.flags.mf == 1", "ip.frag_offset > 0", "ipv6.fraghdr"])
    else:
        clauses.append(
            [
                _PROTOCOLS.get(name, f"ip.proto == {name}" if name.isdigit() else name)
                for name in protocols
            ]
        )
        carriers = [name for name in protocols or ("tcp", "udp") if name in ("tcp", "udp", "sctp")]
        for field, side in (("sport", "srcport"), ("dport", "dstport")):
            if len(carriers) >= len(protocols):
                clauses.append(
                    [
                        f"{name}.{side} == {port}"
                        for name in carriers
                        for port in values.get(field, ())
                    ]
                )
    if syn:
        clauses += [["tcp.flags.syn == 1"], ["tcp.flags.ack == 0"]]
    if span:
        clauses += [
            [f"frame.time_epoch {way} {at}"]
            for way, at in zip((">=", "<"), span, strict=True)
            if at
        ]
    return (
        " && ".join(c[0] if len(c) == 1 else f"({' || '.join(c)})" for c in clauses if c) or "frame"
    )


_PROTOCOLS = {"ipip": "ip.proto == 4", "ipv6": "ip.proto == 41"}
