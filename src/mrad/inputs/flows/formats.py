"""The flow logs that mrad knows. Each is one entry in `FORMATS`."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from mrad._base.units import NANOSECONDS

Names = tuple[str, ...]


@dataclass(frozen=True)
class Format:
    """Each field lists the columns that may hold it, in lower case with `_` for `-`, `.` and
    blanks.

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
    # The seconds in a unit of `duration`.
    unit: float = 1.0
    # The column of the date, if `start` is a time of day.
    date: Names = ()
    # Flags hold ACK only where it came with a SYN, so it marks a reply.
    bare_ack: bool = False
    # A flow is reported again while it lasts, at most this many seconds apart. `opening` has a
    # column and the pattern that it matches in a flow's first record.
    repeats: float = 0
    opening: tuple[str, str] | None = None
    # Only the rows with this value in this column are flows.
    only: tuple[str, str] | None = None
    # The objects of a JSON record that hold some of the columns.
    nested: Names = ()
    # Names of protocols that are not IANA's.
    protocols: tuple[tuple[str, int], ...] = ()
    # How to get TCP flags, for an export that has none.
    flags_hint: str = ""
    # A format with no header has a `pattern` whose groups are its columns. It matches each line,
    # unless the records lie anywhere in a text that holds the `sign`.
    pattern: str = ""
    sign: str = ""
    note: str = ""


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
        proto=("ip_proto", "proto"),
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
        packets=(("ipkt", "packets", "in_packets"), ("opkt", "out_packets", "outpackets")),
        bytes=(("ibyt", "bytes", "in_bytes"), ("obyt", "out_bytes", "outbytes")),
        src=("sa", "srcaddr", "src4_addr", "src6_addr"),
        dst=("da", "dstaddr", "dst4_addr", "dst6_addr"),
        sport=("sp", "srcport", "src_port"),
        dport=("dp", "dstport", "dst_port"),
        proto=("pr", "proto"),
        flags=("flg", "flags", "tcp_flags"),
        protocols=(("ipip", 4),),
        flags_hint="`nfdump -o json` has them",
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
        repeats=60,
        flags_hint="`ra -Z b` adds them",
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
        bare_ack=True,
        flags_hint="a custom format with ${tcp-flags} has them",
    ),
    *(
        Format(
            "Suricata",
            marks=(("event_type", "src_ip", "dest_ip", *[f"{kind}_pkts"] * (kind == "netflow")),),
            start=(f"{kind}_start",),
            end=(f"{kind}_end",),
            packets=(("flow_pkts_toserver", "netflow_pkts"), ("flow_pkts_toclient",)),
            bytes=(("flow_bytes_toserver", "netflow_bytes"), ("flow_bytes_toclient",)),
            src=("src_ip",),
            dst=("dest_ip",),
            sport=("src_port",),
            dport=("dest_port",),
            proto=("proto",),
            flags=("tcp_syn",),
            syn="(?i)true",
            only=("event_type", kind),
            nested=("flow", "netflow", "tcp"),
        )
        for kind in ("netflow", "flow")
    ),
    Format(
        "pmacct",
        marks=tuple(
            (src, time, "bytes")
            for src in ("ip_src", "src_ip")
            for time in ("stamp_inserted", "timestamp_start")
        ),
        start=("timestamp_start", "stamp_inserted"),
        end=("timestamp_end",),
        packets=(("packets",),),
        bytes=(("bytes",),),
        src=("ip_src", "src_ip"),
        dst=("ip_dst", "dst_ip"),
        sport=("port_src", "src_port"),
        dport=("port_dst", "dst_port"),
        proto=("ip_proto", "protocol"),
        flags=("tcp_flags",),
    ),
    Format(
        "SiLK",
        marks=(("sip", "dip", "stime"),),
        start=("stime",),
        end=("etime",),
        duration=("duration", "dur"),
        packets=(("packets",),),
        bytes=(("bytes",),),
        src=("sip",),
        dst=("dip",),
        sport=("sport",),
        dport=("dport",),
        proto=("pro", "protocol"),
        flags=("flags",),
    ),
    Format(
        "CICFlowMeter",
        marks=tuple(
            ("timestamp", name)
            for name in ("total_fwd_packets", "tot_fwd_pkts", "total_fwd_packet")
        ),
        start=("timestamp",),
        duration=("flow_duration",),
        unit=1e-6,
        packets=(
            ("total_fwd_packets", "tot_fwd_pkts", "total_fwd_packet"),
            ("total_backward_packets", "tot_bwd_pkts", "total_bwd_packets"),
        ),
        bytes=(
            ("total_length_of_fwd_packets", "totlen_fwd_pkts", "total_length_of_fwd_packet"),
            ("total_length_of_bwd_packets", "totlen_bwd_pkts", "total_length_of_bwd_packet"),
        ),
        src=("source_ip", "src_ip"),
        dst=("destination_ip", "dst_ip"),
        sport=("source_port", "src_port"),
        dport=("destination_port", "dst_port"),
        proto=("protocol",),
    ),
    Format(
        "Google Cloud VPC flow log",
        marks=(("jsonpayload_connection_src_ip", "jsonpayload_start_time"),),
        start=("jsonpayload_start_time",),
        end=("jsonpayload_end_time",),
        packets=(("jsonpayload_packets_sent",),),
        bytes=(("jsonpayload_bytes_sent",),),
        src=("jsonpayload_connection_src_ip",),
        dst=("jsonpayload_connection_dest_ip",),
        sport=("jsonpayload_connection_src_port",),
        dport=("jsonpayload_connection_dest_port",),
        proto=("jsonpayload_connection_protocol",),
        note="Both ends report a flow between two of your own machines, so it counts twice.",
    ),
    Format(
        "Azure flow log",
        marks=(),
        # A tuple of a network security group, versions 1 and 2, or of a virtual network.
        pattern=r'"(?<time>\d{10,13}),(?<src>[^,"]+),(?<dst>[^,"]+),(?<sport>\d*),(?<dport>\d*),'
        r'(?<proto>\w+),[IO],(?<state>[^,"]+(?:,[A-Z_]+)?)'
        r'(?:,(?<sent>\d*),(?<sent_size>\d*),(?<back>\d*),(?<back_size>\d*))?"',
        sign='"flowTuples"',
        start=("time",),
        packets=(("sent",), ("back",)),
        bytes=(("sent_size",), ("back_size",)),
        src=("src",),
        dst=("dst",),
        sport=("sport",),
        dport=("dport",),
        proto=("proto",),
        repeats=600,
        opening=("state", r"^[AD]$|\b[BD]\b"),
    ),
    Format(
        "web access log",
        marks=(),
        # The common and combined formats, perhaps after the name of a virtual host.
        pattern=r"^(?:\S+:\d+ )?(?<client>\S+) \S+ [^\[]+ \[(?<time>\d\d/\w{3}/\d{4}:[^\]]+)\] "
        r'"(?:[^"\\]|\\.)*" \d{3} (?<size>\d+|-)',
        start=("time",),
        packets=(),
        bytes=(("size",),),
        src=("client",),
        dst=(),
        sport=(),
        dport=(),
        proto=(),
        note="The series `flows` counts requests, and `bytes` is the size of their replies.",
    ),
)

AWS_DEFAULT = (
    "version account_id interface_id srcaddr dstaddr srcport dstport protocol packets bytes "
    "start end action log_status"
)


def plain(name: str) -> str:
    return re.sub(r"[-. ]", "_", name.strip().strip('"${} ').lower())


def find_format(names: Collection[str]) -> Format | None:
    have = set(map(plain, names))
    if "flow_pkts_toserver" in have:  # With both kinds of record, each flow is there twice.
        have.discard("netflow_pkts")
    return next((f for f in FORMATS if any(have.issuperset(mark) for mark in f.marks)), None)
