"""The same flows as each tool would log them, and the facts of each format."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import mrad
from mrad.inputs.flows import parser
from mrad.inputs.flows.protocols import NUMBERS

START = 1_773_619_200
RANDOM = np.random.default_rng(0)
# An hour, in which 203.0.113.9 opens 400 more connections from minute 33.
FLOWS = sorted(
    [
        (int(t), f"198.51.100.{i % 50}", 30000 + i, f"192.0.2.{i % 20}", 10, 4000)
        for i, t in enumerate(RANDOM.uniform(0, 3600, 1200))
    ]
    + [
        (int(t), "203.0.113.9", 40000 + i, "192.0.2.5", 10, 4000)
        for i, t in enumerate(RANDOM.uniform(1980, 2280, 400))
    ]
)


def stamp(seconds, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(START + seconds, UTC).strftime(form)


def rows(header, form):
    return "\n".join([*filter(None, [header]), *(form(*flow) for flow in FLOWS), ""])


def gcp(t, src, port, dst, packets, size):
    ends = {"src_ip": src, "dest_ip": dst, "src_port": port, "dest_port": 443, "protocol": 6}
    counts = {"bytes_sent": str(size), "packets_sent": str(packets)}
    payload = {"connection": ends, "start_time": stamp(t), "end_time": stamp(t)} | counts
    return {"timestamp": stamp(t + 9), "jsonPayload": payload}


def suricata(t, src, port, dst, packets, size):
    common = {
        "timestamp": stamp(t + 60),
        "src_ip": src,
        "src_port": port,
        "dest_ip": dst,
        "dest_port": 443,
        "proto": "TCP",
    }
    counts = {
        "pkts_toserver": 4,
        "pkts_toclient": packets - 4,
        "bytes_toserver": 500,
        "bytes_toclient": size - 500,
    }
    flow = {
        "event_type": "flow",
        "flow": counts | {"start": stamp(t), "end": stamp(t)},
        "tcp": {"syn": True},
    }
    return "\n".join(json.dumps(common | event) for event in ({"event_type": "tls"}, flow))


def azure(*forms):
    tuples = [form.format(START + t, *rest) for t, *rest in FLOWS for form in forms]
    return json.dumps({"records": [{"flows": [{"flowTuples": tuples}]}]}, indent=1)


AWS = "2 1 eni-1 {1} {3} {2} 443 6 {4} {5} {0} {0} ACCEPT OK"
LOGS = {
    "Suricata": rows("", suricata),
    "Google Cloud": rows("", lambda *flow: json.dumps(gcp(*flow))),
    "gcloud's list": json.dumps([gcp(*flow) for flow in FLOWS], indent=2),
    "Azure NSG": azure(
        "{0},{1},{3},{2},443,T,I,A,B,,,,", "{0},{1},{3},{2},443,T,I,A,E,{4},{5},0,0"
    ),
    "Azure VNet": azure("{0}000,{1},{3},{2},443,6,I,E,NX,{4},{5},0,0"),
    "AWS": rows("", lambda t, *rest: AWS.format(START + t, *rest)),
    "CloudWatch Logs": rows("", lambda t, *rest: f"{stamp(t)} {AWS.format(START + t, *rest)}"),
    "SiLK": rows(
        "   sIP|   dIP|sPort|dPort|pro|packets|bytes|   flags|sTime| duration|sen|",
        lambda t, s, p, d, n, b: (
            f" {s}| {d}|{p}|  443|  6| {n}| {b}|FS PA   |{stamp(t, '%Y/%m/%dT%H:%M:%S.000')}| "
            "0.100| S0|"
        ),
    ),
    "pmacct": rows(
        "SRC_IP,DST_IP,SRC_PORT,DST_PORT,PROTOCOL,TIMESTAMP_START,PACKETS,BYTES",
        lambda t, s, p, d, n, b: f"{s},{d},{p},443,tcp,{stamp(t, '%F %T.000000')},{n},{b}",
    ),
    "CICFlowMeter": rows(
        "Src IP,Src Port,Dst IP,Dst Port,Protocol,Timestamp,Flow Duration,Tot Fwd Pkts,TotLen "
        "Fwd Pkts",
        lambda t, s, p, d, n, b: (
            f"{s},{p},{d},443,6,{stamp(t, '%d/%m/%Y %I:%M:%S %p')},90000,{n},{b}"
        ),
    ),
    "IPFIX's names": rows(
        "flowStartMilliseconds;sourceIPv4Address;destinationIPv4Address;sourceTransportPort;packetDeltaCount;octetDeltaCount",
        lambda t, s, p, d, n, b: f"{START + t}000;{s};{d};{p};{n};{b}",
    ),
    "Elastic's names": rows(
        "",
        lambda t, s, p, d, n, b: json.dumps(
            {
                "@timestamp": stamp(t),
                "source": {"ip": s, "port": p, "bytes": 7},
                "destination": {"ip": d, "port": 443, "bytes": b - 7},
                "network": {"packets": n},
            }
        ),
    ),
    "a firewall's pairs": rows(
        "",
        lambda t, s, p, d, n, b: (
            f'date={stamp(t, "%F")} time={stamp(t, "%T")} srcip={s} dstip="{d}" dstport=443 '
            f"proto=6 sentbyte=7 rcvdbyte={b - 7} sentpkt={n}"
        ),
    ),
}


@pytest.fixture
def log(tmp_path):
    def written(text, name="log"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


def totals(path, **options):
    return {series.title: round(np.nansum(series.values)) for series in mrad.read(path, **options)}


@pytest.mark.parametrize("name", LOGS)
def test_an_hour_of_any_log_gives_the_totals_and_the_culprit(log, name):
    found = totals(path := log(LOGS[name]))
    assert [found[measure] for measure in ("packets", "bytes", "flows")] == [
        16_000,
        6_400_000,
        1600,
    ]
    worst = mrad.detect_all(path, jobs=1).incidents[0]
    assert (worst.start[11:15], worst.attribution.sources[0].value) == ("00:3", "203.0.113.9")


def test_an_access_log_counts_requests(log):
    form = '{} - - [{}] "GET /a\\"b HTTP/1.1" 200 {} "-" "curl"'
    path = log(rows("", lambda t, s, p, d, n, b: form.format(s, stamp(t, "%d/%b/%Y:%T +0000"), b)))
    assert totals(path) == {"bytes": 6_400_000, "flows": 1600}


def test_columns_that_cannot_be_told_are_asked_for_and_the_remedy_works(log):
    bare = log(rows("", lambda t, s, p, d, n, b: f"1 {b} {d} 443 {START + t} {n} {s}"))
    with pytest.raises(
        mrad.InputError, match="no header; list its columns in order, as in --field"
    ):
        mrad.read(bare)
    assert (
        totals(bare, field="${version} ${bytes} dstaddr dstport start packets srcaddr")["bytes"]
        == 6_400_000
    )
    odd = log(rows("wann,wer,wohin,bytes", lambda t, s, p, d, n, b: f"{stamp(t)},{s},{d},{b}"))
    with pytest.raises(mrad.InputError, match="--field start=COLUMN"):
        mrad.read(odd)
    assert (
        totals(odd, field=["start=wann", "src=wohin", "dst=wer"], by="dst")[
            "flows{dst=203.0.113.9}"
        ]
        == 400
    )


def test_a_table_with_addresses_is_still_a_table_when_its_columns_are_asked_for(log):
    pings = "time,src,dst,rtt\n" + "".join(
        f"{stamp(60 * i)},10.0.0.1,10.0.0.2,{i % 7}\n" for i in range(99)
    )
    assert list(totals(log(pings))) == ["rtt"]
    frame = pl.read_csv(log(LOGS["pmacct"]))
    assert totals(frame)["flows"] == 1600
    assert "PACKETS{DST_IP=192.0.2.5}" in totals(frame, by="DST_IP")


ZEEK = "#fields\tts\tid.orig_h\tid.resp_h\tproto\tduration\torig_pkts\torig_ip_bytes"


def zeek(t, src, port, dst, packets, size, duration=0):
    return f"{START + t}\t{src}\t{dst}\ttcp\t{duration}\t{packets}\t{size}"


@pytest.mark.parametrize(
    ("odd", "said"),
    [
        (zeek(-START, *FLOWS[0][1:]), "1 record that cannot be read"),
        (zeek(9e7, *FLOWS[0][1:]), "1 record dated far from the rest"),
        (zeek(5, *FLOWS[0][1:4], "lots", 1), "'lots' in column orig_pkts"),
        ("half a line", "no Zeek conn.log record"),
    ],
)
def test_one_odd_record_is_left_out_and_told(log, odd, said):
    lines = rows(ZEEK, zeek).split("\n")
    with pytest.warns(mrad.InputWarning, match=said):
        assert totals(log("\n".join([*lines[:9], odd, *lines[9:]])))["packets"] == 16_000


@pytest.mark.parametrize("start", [1800 - 30 * 86_400, 1800])
def test_a_flow_of_30_days_does_not_stretch_an_hour(log, start):
    traffic = mrad.read(
        log(rows(ZEEK, zeek) + zeek(start, *FLOWS[0][1:4], 10**6, 10**9, 30 * 86_400))
    )
    assert len(traffic[0]) == pytest.approx(360, abs=2)
    assert "parts of long flows" in traffic.notes[-1]


@pytest.mark.parametrize("block", [4096, parser.BLOCK])
def test_a_header_that_changes_and_logs_of_other_things(log, monkeypatch, block):
    monkeypatch.setattr(parser, "BLOCK", block)
    swapped = rows(
        ZEEK.replace("orig_pkts\torig_ip_bytes", "orig_ip_bytes\torig_pkts"),
        lambda *f: zeek(*f[:4], f[5], f[4]),
    )
    dns = rows(
        "#fields\tts\tid.orig_h\tid.resp_h\tquery",
        lambda t, s, p, d, *_: f"{START + t}\t{s}\t{d}\ta.example",
    )
    path = log(rows(ZEEK, zeek) + dns + swapped, "conn.log")
    assert totals(path)["packets"] == 32_000
    log(dns, "dns.log"), log("#fields\tname\na\n", "loaded_scripts.log")
    traffic = mrad.read(path.parent)
    assert traffic["flows"].values.sum() == 3200
    assert "dns.log, loaded_scripts.log" in traffic.notes[-1]


def test_afternoons_with_no_pm_are_told_by_their_order(log, monkeypatch):
    lines = [f"10.0.0.1,80,6,{stamp(9 * 3600 + 60 * m, '%d/%m/%Y %-I:%M')},1" for m in range(480)]
    path = log(
        "\n".join(["Source IP,Destination Port,Protocol,Timestamp,Total Fwd Packets", *lines])
    )
    for block in (parser.BLOCK, 2000):
        monkeypatch.setattr(parser, "BLOCK", block)
        assert mrad.read(path, bin="1h")["flows"].values.tolist() == [60] * 8


def test_protocols_have_ianas_numbers(log):
    known = {
        "ipv4": 4,
        "gre": 47,
        "ipv6-icmp": 58,
        "eigrp": 88,
        "ipip": 94,
        "l2tp": 115,
        "sctp": 132,
        "nsh": 145,
    }
    assert {name: NUMBERS[name] for name in known} == known
    header = f"{ZEEK}\tip_proto\n"
    lines = [
        f"{START}\t::2\t::1\tunknown_transport\t0\t1\t1\t50",
        f"{START + 9}\t2001:db8::2\t::1\ticmp\t0\t1\t1\t-",
    ]
    assert set(totals(log(header + "\n".join(lines)), by="proto", column="flows")) == {
        "flows{proto=esp}",
        "flows{proto=icmpv6}",
    }


NFDUMP = "ts,te,sa,da,sp,dp,pr,flg,ipkt,ibyt\n"
VPC = "srcaddr dstaddr srcport dstport protocol packets bytes start end tcp-flags\n"
ARGUS = "StartTime,Dur,Proto,SrcAddr,Sport,DstAddr,Dport,TotPkts,TotBytes,State\n"
SAMPLED = (
    '{"time_flow_start_ns":T000000000,"bytes":60,"packets":1,'
    '"proto":"TCP","tcp_flags":2,"sampling_rate":1000}'
)


@pytest.mark.parametrize(
    ("text", "flows", "syn"),
    [
        (
            NFDUMP + "T,T,10.0.0.1,10.0.0.2,40000,80,TCP,...AP.SF,5,900\n"
            "T,T,10.0.0.2,10.0.0.1,80,40000,TCP,...AP.SF,5,900",
            2,
            1,
        ),
        (VPC + "10.0.0.1 10.0.0.2 1 2 6 5 500 T T 3\n10.0.0.2 10.0.0.1 2 1 6 5 500 T T 22", 2, 1),
        (
            ARGUS + "T,4,tcp,10.0.0.1,9,10.0.0.2,80,5,500,SPA_SPA\n"
            "T,4,tcp,10.0.0.1,9,10.0.0.2,80,5,500,PA_PA",
            1,
            1,
        ),
        (SAMPLED, 1, 1000),
    ],
    ids=["nfdump", "AWS", "Argus", "sFlow"],
)
def test_what_is_a_new_flow_and_a_syn(log, text, flows, syn):
    found = totals(log(re.sub(r"\bT(?![a-zA-Z])", str(START), text) + "\n"))
    assert (found["flows"], found["syn"]) == (flows, syn)


def test_a_skipped_interface_hides_no_flood_and_is_no_outage(log, cli):
    row = "2 1 eni-{} 10.0.0.1 10.0.0.2 1 2 6 {} 100 {} {} ACCEPT {}\n"
    counts = RANDOM.poisson(1000, 700)
    counts[200:210] += 50_000
    lines = [
        row.format(
            "a", n, START + 60 * m, START + 60 * m + 60, "SKIPDATA" if 600 <= m < 610 else "OK"
        )
        for m, n in enumerate(counts)
    ]
    lines[200:200] = [
        row.format("b", "-", START + 60 * m, START + 60 * m + 60, "SKIPDATA")
        for m in range(200, 210)
    ]
    path = log("".join(lines))
    (incident,) = mrad.detect_all(path, bin="1m", column="packets").incidents
    assert (incident.lead.start_bin, incident.lead.end_bin) == (200, 210)
    assert '"down"' not in cli("watch", "--replay", path).out


@pytest.mark.parametrize("mark", [".", ",", "\xa0"])
def test_counts_with_marks_between_thousands(tmp_path, mark):
    sizes = [60, 1500, 2_345_678] * 20
    rows = [
        f"{1_773_000_000 + n};10.0.0.1;10.0.0.2;{f'{size:,}'.replace(',', mark)}"
        for n, size in enumerate(sizes)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["start;src_ip;dst_ip;bytes", *rows]))
    assert mrad.read(tmp_path / "a.csv")["bytes"].values.sum() == sum(sizes)
