import contextlib
import gzip
import ipaddress
import subprocess
from collections import Counter
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrad
from mrad._base.warnings import collecting
from mrad.inputs import limits
from mrad.inputs.binning import fingerprints
from mrad.inputs.captures import framing, headers
from mrad.inputs.captures.reader import frames
from mrad.inputs.source import Source
from tests.captures import LINKS, T0, V4, ethernet, ipv4, pcap, pcapng, tcp

SYN = ethernet(V4)
FIELDS = [
    "frame.time_epoch",
    "frame.len",
    "ip.src",
    "ip.dst",
    "ipv6.src",
    "ipv6.dst",
    "ip.proto",
    "ipv6.nxt",
    "tcp.srcport",
    "tcp.dstport",
    "udp.srcport",
    "udp.dstport",
    "tcp.flags",
]


@pytest.fixture
def read(tmp_path):
    def reader(*contents, **options):
        for number, content in enumerate(contents):
            (tmp_path / str(number)).write_bytes(content)
        return mrad.read([tmp_path / str(number) for number in range(len(contents))], **options)

    return reader


def totals(traffic):
    return [np.nansum(series.values) for series in traffic]


def test_every_public_capture_agrees_with_capinfos(data):
    for name, _, _, count, size, first, last in pl.read_csv(
        data / "captures" / "capinfos.tsv", separator="\t", infer_schema=False
    ).rows():
        path = data / "captures" / name
        table = np.hstack([batch.table.copy() for batch in frames(Source(path, name))])
        assert (table.shape[1], table[framing.WIRE].sum()) == (int(count), int(size))
        if first != "n/a":
            times = table[framing.TIME]
            assert [times.min(), times.max()] == [Decimal(t) * 10**9 for t in (first, last)]
        if table[framing.TIME].max() != framing.NO_TIME:
            with collecting():
                assert totals(mrad.read(path))[:2] == [int(count), int(size)]


def by_tshark(tshark, path, step):
    options = [
        "-n",
        "-o",
        "ip.defragment:FALSE",
        "-o",
        "ipv6.defragment:FALSE",
        "-E",
        "occurrence=f",
    ]
    fields = [part for name in FIELDS for part in ("-e", name)]
    command = [tshark, "-r", path, *options, "-T", "fields", *fields]
    counts, flows = {name: Counter() for name in ("packets", "bytes", "flows", "syn")}, set()
    for line in subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.splitlines():
        time, size, *key, flags = line.split("\t")
        at = int(Decimal(time) * 10**9) // step
        counts["packets"][at] += 1
        counts["bytes"][at] += int(size)
        counts["syn"][at] += int(flags or "0", 16) & 0x12 == 2
        counts["flows"][at] += any(key) and (at, *key) not in flows
        flows.add((at, *key))
    return counts


@pytest.mark.parametrize(
    "name",
    [
        "VlanPackets.pcap",
        "example.pcap",
        "four_ipv6_http_streams.pcap",
        "ip4_fragments.pcap",
        "mpls-in-vlan.pcap",
        "null_loopback.pcap",
        "pcapng-multi-interface.pcapng",
        "raw_ip.pcap",
        "sll2.pcap",
        "wikipedia.pcap",
        "be_test004.pcapng",
        "echo-connections.pcap.gz",
    ],
)
def test_bins_agree_with_tshark(data, program, name):
    traffic = mrad.read(data / "captures" / name)
    clock = traffic[0].clock
    expected = by_tshark(program("tshark"), data / "captures" / name, clock.step_ns)
    for series in traffic:
        bins = clock.start_ns // clock.step_ns + np.arange(len(series))
        assert series.values.tolist() == [expected[series.name][at] for at in bins]


@pytest.mark.parametrize("name", LINKS)
def test_link_layers(read, program, tmp_path, name):
    link, frame = LINKS[name]
    traffic = read(pcap([(0, frame, 1500)], link), by="dport")
    assert (traffic[0].labels, totals(traffic)) == ({"dport": "80"}, [1, 1500, 1, 1])
    assert by_tshark(program("tshark"), tmp_path / "0", 10**9)["syn"] == {T0: 1}


def test_sections_keep_their_own_clocks(read):
    sections = [
        pcapng([(0.25, SYN)]),
        pcapng([(1.25, V4)], 101, ">", resolution=9),
        pcapng([(2.25, SYN)], resolution=128 + 20, offset=T0 - 5),
    ]
    packets = read(b"".join(sections), bin="250ms")["packets"]
    assert (packets.time(0), np.flatnonzero(packets.values).tolist()) == (
        "2023-11-14T22:13:20.25Z",
        [0, 4, 8],
    )
    assert read(pcap([(0.25, SYN)], order=">", nano=True), bin="250ms")[0].clock == packets.clock


def test_order_and_compression_do_not_matter(read):
    random = np.random.default_rng(0)
    packets = [
        (t, ethernet(ipv4(tcp(int(random.integers(20)))))) for t in random.uniform(0, 50, 3000)
    ]
    tidy = read(pcap(sorted(packets)), bin=1)
    for one, other in zip(tidy, read(gzip.compress(pcapng(packets)), bin=1), strict=True):
        np.testing.assert_array_equal(one.values, other.values)


def test_what_is_dropped_or_assumed_is_said(read):
    whole = pcap([(t, SYN) for t in range(5000)])
    with pytest.warns(mrad.InputWarning, match="cut off"):
        assert totals(read(whole[:-3]))[0] == 4999
    with pytest.warns(mrad.InputWarning, match="cut off"):
        assert 1000 < totals(read(gzip.compress(whole)[:-3000]))[0] < 5000
    with pytest.warns(mrad.InputWarning, match="link type 147"):
        assert totals(read(pcap([(0, SYN)], 147))) == [1, len(SYN), 0, 0]


def test_limits_are_refused_with_a_remedy(read, monkeypatch):
    with pytest.raises(mrad.InputError, match=r"--bin \d+min"):
        read(pcap([(0, SYN), (3e8, SYN)]), bin="1ms")
    with pytest.raises(mrad.InputError, match="byte 24"):
        read(pcap([(0, SYN)])[:32] + b"\xff" * 99)
    monkeypatch.setattr(limits, "MAX_SERIES", 100)
    many = [(0, ethernet(ipv4(tcp(), str(ipaddress.ip_address(n))))) for n in range(200)]
    with pytest.raises(mrad.InputError, match="src/16"):
        read(pcap(many), by="src")
    assert read(pcap(many), by="src/24").titles[0] == "packets{src=0.0.0.0/24}"


def test_rotated_files_are_one_series_and_a_hole_is_missing(read):
    parts = [
        pcap([(t, SYN) for t in np.arange(a, b, 0.01)])
        for a, b in ((0.5, 100.5), (100.5, 200), (300, 400.3))
    ]
    traffic = read(*parts[::-1], bin="1s")
    assert np.flatnonzero(np.isnan(traffic["packets"].values)).tolist() == list(range(200, 300))
    assert (traffic["packets"].values[100], traffic["flows"].values[100]) == (100, 1)
    assert not mrad.detect_all(traffic).incidents


def test_a_full_set_of_flows_forgets_only_its_oldest(monkeypatch):
    monkeypatch.setattr(fingerprints, "MOST_SLOTS", fingerprints.FIRST_SLOTS)
    seen, prints = fingerprints.Seen(), fingerprints.row_prints(np.arange(200_000)[:, None])
    assert all(seen.add(part).all() for part in np.split(prints, 50))
    assert not seen.add(prints[-20_000:]).any()
    assert seen.add(prints[:100]).all()


SOUND = [
    build([(t, frame) for t in range(4)], link)
    for build in (pcap, pcapng)
    for link, frame in LINKS.values()
]


@st.composite
def mutated(draw):
    content = bytearray(draw(st.sampled_from(SOUND)))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(content) - 1))
        piece = draw(
            st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\x7f", b"\x0c\0\0\0"])
            | st.binary(max_size=4)
        )
        content[at : at + len(piece)] = piece
    return bytes(
        content[: len(content) - draw(st.integers(0, 1)) * draw(st.integers(0, len(content)))]
    )


@settings(max_examples=400)
@given(mutated())
def test_a_damaged_capture_gives_counts_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "mutated"
    path.write_bytes(content)
    with collecting(), contextlib.suppress(mrad.MradError):
        assert 0 < np.nansum(mrad.read(path)[0].values) <= len(content) / 12


@settings(max_examples=1500)
@given(mutated(), st.integers(1, 90))
def test_nothing_is_read_beyond_a_packet_however_it_arrives(content, size):
    """A key may not depend on the bytes after its packet, nor the packets on the size of reads."""

    def keys(size):
        found, framer = [], framing.Framer()
        with contextlib.suppress(mrad.InputError):
            for at in range(0, len(content), size):
                for batch in framer.feed(content[at : at + size]):
                    for time, start, captured, wire, link in batch.table.T:
                        assert 0 <= start <= start + captured <= len(batch.data)
                        own, row = (
                            batch.data[start : start + captured],
                            np.array([[0], [0], [captured], [0], [link]]),
                        )
                        low, high = (
                            headers.packet_keys(
                                np.append(own, np.full(99, fill, np.uint8)), row
                            ).tolist()
                            for fill in (0, 255)
                        )
                        assert low == high
                        found.append((time, wire, low))
        return found

    assert keys(size) == keys(len(content) + 1)
