"""The flow logs that mrad knows. Each is one entry in `FORMATS`."""

from collections.abc import Collection
from dataclasses import dataclass

from mrad._base.units import NANOSECONDS

Names = tuple[str, ...]


@dataclass(frozen=True)
class Format:
    """Each field lists the columns that may hold it, in lower case with `_` for `-` and `.`.

    The first that a row has is used. `packets` and `bytes` have such a list for each direction.
    `syn` is a pattern that `flags` matches, if it is text, when the flow sent a SYN.
    """

    name: str
    marks: tuple[Names, ...]
    start: Names
    packets: tuple[Names, ...]
    bytes: tuple[Names, ...]
    src: Names
    dst: Names
    sport: Names
    dport: Names
    proto: Names
    end: Names = ()
    duration: Names = ()
    flags: Names = ()
    syn: str = "S"
    sampling: Names = ()
    status: Names = ()
    finest: int = 1


FORMATS = (
    Format(
        "Zeek conn.log",
        marks=(("ts", "id_orig_h", "id_resp_h"),),
        start=("ts",),
        duration=("duration",),
        packets=(("orig_pkts",), ("resp_pkts",)),
        bytes=(("orig_ip_bytes", "orig_bytes"), ("resp_ip_bytes", "resp_bytes")),
        src=("id_orig_h",),
        dst=("id_resp_h",),
        sport=("id_orig_p",),
        dport=("id_resp_p",),
        proto=("proto",),
        flags=("history",),
    ),
    Format(
        "nfdump",
        marks=(
            ("ts", "ipkt", "ibyt"),
            ("firstseen", "packets", "bytes"),
            ("first", "in_packets", "in_bytes"),
            ("t_first", "in_packets", "in_bytes"),
        ),
        start=("ts", "firstseen", "first", "t_first"),
        end=("te", "lastseen", "last", "t_last"),
        duration=("td", "duration"),
        packets=(("ipkt", "packets", "in_packets"), ("opkt", "out_packets")),
        bytes=(("ibyt", "bytes", "in_bytes"), ("obyt", "out_bytes")),
        src=("sa", "srcaddr", "src4_addr", "src6_addr"),
        dst=("da", "dstaddr", "dst4_addr", "dst6_addr"),
        sport=("sp", "srcport", "src_port"),
        dport=("dp", "dstport", "dst_port"),
        proto=("pr", "proto"),
        flags=("flg", "flags", "tcp_flags"),
    ),
    Format(
        "goflow2",
        marks=(
            ("time_flow_start_ns", "bytes"),
            ("time_received_ns", "bytes"),
            ("timeflowstart", "bytes"),
        ),
        start=("time_flow_start_ns", "timeflowstart", "time_received_ns"),
        end=("time_flow_end_ns", "timeflowend"),
        packets=(("packets",),),
        bytes=(("bytes",),),
        src=("src_addr", "srcaddr"),
        dst=("dst_addr", "dstaddr"),
        sport=("src_port", "srcport"),
        dport=("dst_port", "dstport"),
        proto=("proto",),
        flags=("tcp_flags", "tcpflags"),
        sampling=("sampling_rate", "samplingrate"),
    ),
    Format(
        "Argus",
        marks=(("starttime", "totpkts"), ("starttime", "srcpkts")),
        start=("starttime",),
        end=("lasttime",),
        duration=("dur",),
        packets=(("totpkts", "srcpkts"), ("dstpkts",)),
        bytes=(("totbytes", "srcbytes"), ("dstbytes",)),
        src=("srcaddr",),
        dst=("dstaddr",),
        sport=("sport",),
        dport=("dport",),
        proto=("proto",),
        flags=("state",),
        syn="^[^_]*S[^_]*_",
    ),
    Format(
        "AWS VPC flow log",
        marks=(("start", "end", "srcaddr", "bytes"), ("start", "end", "log_status", "bytes")),
        start=("start",),
        end=("end",),
        packets=(("packets",),),
        bytes=(("bytes",),),
        src=("srcaddr",),
        dst=("dstaddr",),
        sport=("srcport",),
        dport=("dstport",),
        proto=("protocol",),
        flags=("tcp_flags",),
        status=("log_status",),
        # Records are gathered over a minute or more.
        finest=60 * NANOSECONDS,
    ),
)

AWS_DEFAULT = (
    "version account_id interface_id srcaddr dstaddr srcport dstport protocol packets bytes "
    "start end action log_status"
)


def plain(name: str) -> str:
    return name.strip().strip('"').lower().replace("-", "_").replace(".", "_")


def find_format(names: Collection[str]) -> Format | None:
    have = set(map(plain, names))
    return next((f for f in FORMATS if any(have.issuperset(mark) for mark in f.marks)), None)
