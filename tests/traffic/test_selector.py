"""A selector's own matches, against tshark and tcpdump; and its rule, against nft."""

import struct
import subprocess

import pytest

from mrad.inputs import records
from mrad.inputs.captures.reader import capture_records
from mrad.inputs.source import Source
from mrad.traffic.selector import Selector
from tests.captures import ethernet, ipv4, ipv6, pcap, tcp

UDP = struct.pack(">HHHH", 123, 4000, 8, 0)
PACKETS = [
    ethernet(ipv4(tcp())),
    ethernet(ipv4(tcp(flags=0x12), "10.0.0.2", "10.0.0.1")),
    ethernet(ipv4(UDP, "10.0.1.1", proto=17)),
    ethernet(ipv4(bytes(16), "10.0.1.2", proto=17, fragment=100)),
    ethernet(ipv4(bytes(8), proto=115)),
    ethernet(ipv6(tcp()), 0x86DD),
    ethernet(ipv6(UDP, 17), 0x86DD),
    ethernet(ipv6(b"\x11\0\0\x10\0\0\0\7" + bytes(8), 44), 0x86DD),
    ethernet(ipv6(b"\x80" + bytes(7), 58), 0x86DD),
]


@pytest.mark.parametrize(
    ("selector", "count"),
    [
        (Selector(ports=("80",), syn=True), 2),
        (Selector(("10.0.1.0/24", "2001:db8::1"), protocols=("udp",), source_ports=("123",)), 2),
        (Selector(destinations=("10.0.0.2", "2001:db8::/48"), fragments=True), 2),
        (Selector(("10.0.0.1", "2001:db8::1"), protocols=("115", "icmpv6")), 2),
    ],
)
def test_every_tool_agrees(tmp_path, program, selector, count):
    (path := tmp_path / "a.pcap").write_bytes(pcap(enumerate(PACKETS)))
    keys = records.joined(capture_records(Source(path, "a"), True)).keys
    assert selector.matches(keys).sum() == count
    for tool, *words in (
        ("tshark", "-Y", selector.wireshark(None)),
        ("tcpdump", selector.tcpdump()),
    ):
        done = subprocess.run([program(tool), "-nr", path, *words], capture_output=True, check=True)
        assert len(done.stdout.splitlines()) == count
    subprocess.run(
        [program("nft"), "-c", "-f", "-"], input=selector.nftables(2.5).encode(), check=True
    )
