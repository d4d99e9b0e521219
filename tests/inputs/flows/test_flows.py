import gzip
import json
import subprocess

import numpy as np
import pytest

import mrad
from mrad.inputs.flows import parser

T0 = 1_700_000_040
ZEEK = [
    "ts",
    "id.orig_h",
    "id.orig_p",
    "id.resp_h",
    "id.resp_p",
    "proto",
    "duration",
    "history",
    "orig_pkts",
    "orig_ip_bytes",
    "resp_pkts",
    "resp_ip_bytes",
]
# One flow of 600 packets and 60,000 bytes over two minutes, then one packet of 100 bytes.
ROWS = [
    [T0 + 150.0, "2001:db8::1", 5353, "2001:db8::2", 53, "udp", None, None, 1, 100, 0, 0],
    [T0 + 0.0, "10.0.0.1", 40000, "10.0.0.2", 443, "tcp", 120.0, "ShAD", 200, 20000, 400, 40000],
]
FORMS = {
    "Zeek": "\n".join(
        [
            "#separator \\x09",
            "\t".join(["#fields", *ZEEK]),
            *("\t".join("-" if c is None else str(c) for c in row) for row in ROWS),
            "#close\t2023",
        ]
    ),
    "Zeek JSON": "\n".join(
        json.dumps({k: v for k, v in zip(ZEEK, row, strict=True) if v is not None}) for row in ROWS
    ),
    "later nfdump": "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
    "2023-11-14 22:14:00.000,120.000,6,10.0.0.1,40000,10.0.0.2,443,600,60000,1\n"
    "2023-11-14 22:16:30.000,0.000,17,2001:db8::1,5353,2001:db8::2,53,1,100,1\n",
    "goflow2": "\n".join(
        json.dumps(
            {
                "type": "IPFIX",
                "time_flow_start_ns": int(t) * 10**9,
                "time_flow_end_ns": int(t + (d or 0)) * 10**9,
                "sampling_rate": rate,
                "packets": (p + q) // (rate or 1),
                "bytes": (b + c) // (rate or 1),
                "src_addr": s,
                "dst_addr": to,
                "src_port": sp,
                "dst_port": dp,
                "proto": proto.upper(),
                "as_path": [1, 2],
            }
        )
        for (t, s, sp, to, dp, proto, d, _, p, b, q, c), rate in zip(ROWS, (0, 100), strict=True)
    ),
    "AWS": f"2 1234 eni-1 10.0.0.1 10.0.0.2 40000 443 6 600 60000 {T0} {T0 + 120} ACCEPT OK\n"
    f"2 1234 eni-1 2001:db8::1 2001:db8::2 5353 53 17 1 100 {T0 + 150} {T0 + 150} REJECT OK\n",
}


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "log").write_bytes(gzip.compress(text.encode()))
        return mrad.read(tmp_path / "log", **options)

    return reader


@pytest.mark.parametrize("block", [70, parser.BLOCK])
@pytest.mark.parametrize("form", FORMS)
def test_a_flow_is_spread_over_its_time(read, monkeypatch, form, block):
    monkeypatch.setattr(parser, "BLOCK", block)
    traffic = read(FORMS[form], bin="1m")
    assert [s.values.tolist() for s in traffic][:3] == [
        [300, 300, 1],
        [30000, 30000, 100],
        [1, 0, 1],
    ]
    assert traffic[0].time(0).startswith("2023-11-14T22:14:00")
    split = read(FORMS[form], bin="1m", by="src/24,port,proto", column="flows")
    assert split.titles == [
        "flows{src=10.0.0.0/24,port=443,proto=tcp}",
        "flows{src=2001:db8::/48,port=53,proto=udp}",
    ]


def test_a_very_long_flow_is_spread_evenly(read):
    packets = read(FORMS["Zeek"], bin="10ms", end=T0 + 100)["packets"].values
    np.testing.assert_allclose(packets, np.full(10_000, 0.05))


def test_aws_tells_silence_from_loss(read, data):
    row = "2 1234 eni-1 - - - - - - - {} {} - {}\n"
    text = (
        FORMS["AWS"]
        + row.format(T0 + 180, T0 + 240, "SKIPDATA")
        + row.format(T0 + 240, T0 + 299, "NODATA")
    )
    np.testing.assert_array_equal(read(text)["packets"].values, [300, 300, 1, np.nan, 0])
    assert mrad.read(data / "flows" / "aws_vpc.parquet")["bytes"].values.sum() == 840


def test_damage_is_said(read):
    with pytest.warns(mrad.InputWarning, match="cut off"):
        assert read(FORMS["goflow2"][:-30])["packets"].values.sum() == 1
    with pytest.raises(mrad.InputError, match="'lots' in column packets"):
        read(FORMS["AWS"].replace(" 600 ", " lots "))


NFDUMP = FORMS["later nfdump"]
HEADER, *RECORDS = NFDUMP.splitlines()


@pytest.mark.parametrize(
    "text",
    [
        NFDUMP.replace("\n", "\r"),
        FORMS["goflow2"].replace("\n", "\r"),
        "sep=,\nFlows of the edge router,,,,,,,,,\n\n" + NFDUMP,
        NFDUMP.replace("\n", "\n,,,,,,,,,\n"),
        "\n".join([HEADER, *(f"{record},," for record in RECORDS)]),
        "\n".join([f"site,{HEADER}", *(f'"Oslo, ""B"", 2",{record}' for record in RECORDS)]),
    ],
    ids=["CR", "JSON with CR", "titles", "empty rows", "empty last cells", "quoted commas"],
)
def test_a_log_saved_by_a_spreadsheet(read, text):
    assert read(text, bin="1m")["bytes"].values.tolist() == [30000, 30000, 100]


def test_shifted_cells_and_day_numbers_are_not_misread_in_silence(read):
    with pytest.raises(mrad.InputError, match=r"no nfdump record.*60,000"):
        read(NFDUMP.replace(",600,60000,", ",600,60,000,").replace("2023-11-14 22:14:00.000", "1"))
    days = NFDUMP.replace("2023-11-14 22:14:00.000", "45244.9264")
    with pytest.warns(mrad.InputWarning, match="spreadsheet's day numbers"):
        read(days.replace("2023-11-14 22:16:30.000", "45244.9281"))


def test_the_open_flows_at_a_logs_ends_are_no_event(read):
    random = np.random.default_rng(0)
    starts, lengths = random.uniform(-600, 3600, 40_000), random.exponential(30, 40_000)
    rows = (
        f"{T0 + t:.3f}\t::1\t1\t::2\t2\ttcp\t{d:.3f}\tS\t{int(d) + 1}\t{d * 500:.0f}\t0\t0"
        for t, d in zip(starts, lengths, strict=True)
        if 0 < t + d < 3600
    )
    assert not mrad.detect_all(
        read("\n".join(["\t".join(["#fields", *ZEEK]), *rows])), 0.01
    ).incidents


def test_the_public_zeek_log(data):
    traffic = mrad.read(data / "flows" / "zeek_conn.log")
    assert [round(series.values.sum()) for series in traffic] == [95, 9204, 5, 5]


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("form", ["csv", "json"])
def test_real_nfdump(read, data, program, tmp_path, form):
    (tmp_path / "nf").mkdir()
    output(program("nfpcapd"), "-r", data / "captures" / "wikipedia.pcap", "-w", tmp_path / "nf")
    summary = output(program("nfdump"), "-R", tmp_path / "nf", "-o", "csv").splitlines()[-1]
    flows, size, packets = map(int, summary.split(",")[:3])
    text = output("nfdump", "-R", tmp_path / "nf", "-o", form)
    traffic = read(text)
    assert [round(series.values.sum()) for series in traffic][:3] == [packets, size, flows]
    assert (traffic[0].bin_seconds >= 1) == (form == "csv")
    assert "flows{dst=141.142.2.2}" in read(text, by="dst").titles
    with pytest.raises(mrad.InputError, match="nfdump -o csv"):
        mrad.read(tmp_path / "nf")


@pytest.mark.parametrize("options", [["-c", ","], ["-c", "\t", "-u", "-n", "-s", "+dur"]])
def test_real_argus(read, data, program, tmp_path, options):
    capture = data / "captures" / "wikipedia.pcap"
    output(program("argus"), "-r", capture, "-w", tmp_path / "argus")
    text = output(program("ra"), "-r", tmp_path / "argus", *options)
    logged, captured = read(text, by="proto"), mrad.read(capture, by="proto")
    for title in ("bytes{proto=tcp}", "packets{proto=udp}"):
        assert logged[title].values.sum() == pytest.approx(captured[title].values.sum())
    assert [round(series.values.sum()) for series in read(text)][:2] == [136, 25260]
