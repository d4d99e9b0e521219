"""Simulated flow logs: a background, simulated or the user's own, with incidents added."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from mrad._base.errors import InputError, ParameterError
from mrad._base.units import NANOSECONDS
from mrad.inputs import records as key
from mrad.inputs.flows.layout import flow_layout
from mrad.inputs.logs import Log
from mrad.inputs.options import Options
from mrad.inputs.source import Source
from mrad.series.clock import Clock
from mrad.simulation.attacks import MOST_PACKETS, Attack, parse_attacks
from mrad.simulation.flows import Flows, flows
from mrad.simulation.incidents import MAKERS, Stage
from mrad.simulation.network import network
from mrad.simulation.packets import dotted
from mrad.simulation.scenes import START, Noise, Truth

ZEEK_TYPES = {
    "ts": "time", "uid": "string", "id.orig_h": "addr", "id.orig_p": "port", "id.resp_h": "addr",
    "id.resp_p": "port", "proto": "enum", "duration": "interval", "conn_state": "string",
    "history": "string", "orig_pkts": "count", "orig_ip_bytes": "count", "resp_pkts": "count",
    "resp_ip_bytes": "count",
}  # fmt: skip
# The log is built in memory, at about 300 bytes a flow.
MOST_FLOWS = MOST_PACKETS // 10
# A minor host is one between these ranks by its flows.
MINOR = 30, 300


def simulated_log(
    file: BinaryIO, attacks: list[str], seconds: float, rate: float, noise: Noise
) -> Truth:
    """A Zeek conn.log of about `rate` flows a second."""
    if rate * seconds > MOST_FLOWS:
        raise ParameterError(f"that is over {MOST_FLOWS:,} flows; lower --rate or --duration")
    random, other = noise.generators(rate)
    background = network(seconds, rate, noise.hurst, random)
    kept, added, truth = planted(background, parse_attacks(attacks, seconds), seconds, other)
    made = np.concatenate([background[kept], added])
    header = [
        "#separator \\x09",
        "#path\tconn",
        "\t".join(["#fields", *ZEEK_TYPES]),
        "\t".join(["#types", *ZEEK_TYPES.values()]),
    ]
    file.write("\n".join([*header, ""]).encode())
    rows = zeek_rows(made[np.argsort(made["start"] + made["length"], kind="stable")], START)
    rows.write_csv(file, separator="\t", include_header=False, float_precision=6)
    return _dated(truth, START)


def attacked_log(file: BinaryIO, attacks: list[str], source: Source, seed: int) -> Truth:
    """The lines of a Zeek conn.log as they are, with the incidents' lines among them."""
    layout = flow_layout(source, source.head(), Options())
    if not layout or not layout.header.startswith("#fields"):
        raise InputError(
            f"{source.name} is not a Zeek conn.log with tabs, so it cannot be the background of a "
            ".log"
        )
    records = key.joined(Log(source, layout).records(Options(), keys=True))
    lines = source.everything().decode(errors="replace").splitlines()
    rows = np.array([line for line in lines if line.strip() and line[0] != "#"], object)
    origin, fields = int(records.times.min()), records.keys[:, key.FIELDS]
    ipv4 = records.keys[:, key.SRC] == 0
    background = flows(
        (records.times - origin) / NANOSECONDS,
        length=(records.ends - records.times) / NANOSECONDS,
        src=records.keys[:, key.SRC + 1] * ipv4,
        dst=records.keys[:, key.DST + 1] * ipv4,
        dport=fields >> key.DPORT_SHIFT,
        proto=fields,
        sent=records.packets,
        returned=fields & key.IS_ANSWERED > 0,
    )
    if len(rows) != len(background):
        raise InputError(f"{source.name} has lines that are no flows; remove them first")
    seconds = float(background["start"].max())
    kept, added, truth = planted(
        background, parse_attacks(attacks, seconds), seconds, np.random.default_rng(seed)
    )
    cells = zeek_rows(added, origin).with_columns(pl.col(pl.Float64).round(6))
    columns = [pl.col(name) if name in cells.columns else pl.lit("-") for name in layout.names]
    new = (
        cells.select(pl.concat_str(columns, separator="\t")).to_series().to_list()
        if len(added)
        else []
    )
    closings = np.append(np.maximum.accumulate(background["start"])[kept], added["start"])
    merged = np.append(rows[kept], new)[np.argsort(closings, kind="stable")]
    header = [line for line in lines[:16] if line.startswith("#") and not line.startswith("#close")]
    file.write("\n".join([*header, *merged, ""]).encode())
    return _dated(truth, origin)


def planted(
    background: Flows, attacks: Sequence[Attack], seconds: float, random: np.random.Generator
) -> tuple[Any, Flows, Truth]:
    """Which flows of `background` remain, the flows that are added, and the truth in seconds."""
    kept, parts, truth = np.ones(len(background), bool), [background[:0]], []
    served = background[(background["returned"] > 0) & (background["dst"] > 0)]
    clients, servers = (_minor(served[side], len(attacks), random) for side in ("src", "dst"))
    for attack, client, server in zip(attacks, clients, servers, strict=True):
        during = (background["start"] >= attack.start) & (background["start"] < attack.end)
        parties: dict[str, Any] = {}
        if attack.kind == "outage":
            kept &= ~during | (random.random(len(kept)) >= attack.size)
        elif attack.kind == "server-outage":
            hosts, counts = np.unique(served["dst"], return_counts=True)
            silent = hosts[np.argmin(np.abs(np.log(counts / len(background) / attack.size)))]
            kept &= ~during | (background["dst"] != silent)
            parties = {"destination": dotted(silent)}
        else:
            unit = (
                background["sent"].sum() + background["returned"].sum()
                if attack.kind == "transfer"
                else len(background)
            )
            times = attack.times(unit / seconds, random)
            ports = served["dport"][(served["dst"] == server) & (served["proto"] == key.TCP)]
            made, parties = MAKERS[attack.kind](
                Stage(times, client, server, int(ports[0]) if len(ports) else 80, random)
            )
            parts.append(made)
            parties["flows"] = len(made)
        truth.append(
            {"kind": attack.kind, "size": attack.size, "start": attack.start, "end": attack.end}
            | parties
        )
    return kept, np.concatenate(parts), truth


def zeek_rows(made: Flows, origin: int) -> pl.DataFrame:
    tcp, spoke = made["proto"] == key.TCP, made["returned"] > 0
    state = np.where(made["refused"], 2, spoke)
    return pl.DataFrame(
        [
            origin / NANOSECONDS + made["start"],
            "C" + pl.int_range(len(made), eager=True).cast(pl.String),
            _dotted(made["src"]),
            np.array(made["sport"]),
            _dotted(made["dst"]),
            np.array(made["dport"]),
            pl.Series(["udp", "tcp"])[tcp.astype(int)],
            np.array(made["length"]),
            pl.Series(["S0", "SF", "REJ"])[state],
            pl.Series(["D", "Dd", "D", "S", "ShADadFf", "Sr"])[state + 3 * tcp],
            *(np.array(made[name]) for name in ("sent", "sent_size", "returned", "returned_size")),
        ],
        list(ZEEK_TYPES),
        orient="col",
    )


def _dotted(addresses: Any) -> pl.Series:
    octets = [pl.lit(pl.Series(addresses >> shift & 255)) for shift in (24, 16, 8, 0)]
    return pl.select(pl.concat_str(octets, separator=".")).to_series()


def _minor(hosts: Any, count: int, random: np.random.Generator) -> list[int]:
    """Hosts that are neither among the busiest nor hardly seen, each once if there are enough."""
    known, counts = np.unique(hosts, return_counts=True)
    if not len(known):
        raise InputError("the background has no answered IPv4 flows, from which to choose hosts")
    ranked = known[np.argsort(-counts, kind="stable")][
        MINOR[0] * (len(known) > 2 * MINOR[0]) : MINOR[1]
    ]
    return random.choice(ranked, count, replace=count > len(ranked)).tolist()


def _dated(truth: Truth, origin: int) -> Truth:
    clock = Clock(origin, 1, "UTC")
    return [
        event | {edge: clock.time(round(event[edge] * NANOSECONDS)) for edge in ("start", "end")}
        for event in truth
    ]
