"""Real exporters that read a capture file and send to loopback, and datagrams made by hand."""

import socket
import struct
import subprocess

import numpy as np

from mrad.inputs.datagrams.framing import Datagrams
from mrad.inputs.records import address_words

EPOCH = 1_767_600_000
# Source, destination, their ports, protocol, bytes, packets, first and last uptime, interface.
FIELDS = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (1, 4), (2, 4), (22, 4), (21, 4), (10, 2)]
UPTIME = 1_000_000


def softflowd(program, capture, version, port, *more):
    pid = capture.with_name("softflowd.pid")
    command = "-d", "-a", "-r", capture, "-v", version, "-n", f"127.0.0.1:{port}", "-p", pid
    subprocess.run(
        [program("softflowd"), *map(str, command), "-c", "none", *more],
        check=True,
        capture_output=True,
    )


def pmacctd(program, capture, port, rate):
    settings = {
        "pcap_savefile": capture,
        "plugins": "sfprobe",
        "sfprobe_receiver": f"127.0.0.1:{port}",
        "sfprobe_agentip": "192.0.2.1",
        "sampling_rate": rate,
        "plugin_pipe_size": 64 << 20,
    }
    (config := capture.with_name("pmacct.conf")).write_text(
        "".join(f"{name}: {value}\n" for name, value in settings.items())
    )
    subprocess.run([program("pmacctd"), "-f", config], capture_output=True, timeout=60)


def collected(send):
    """The datagrams that `send` sends to the port that it is given."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        listener.bind(("127.0.0.1", 0))
        send(listener.getsockname()[1])
        listener.setblocking(False)
        found = []
        try:
            while True:
                found.append(listener.recv(1 << 16))
        except BlockingIOError:
            return found


def batch(datagrams, sender="192.0.2.1", second=EPOCH):
    edges = np.cumsum([0, *map(len, datagrams)])
    data = np.frombuffer(b"".join(datagrams), np.uint8).copy()
    senders = np.tile(address_words(sender), (len(datagrams), 1))
    return Datagrams(data, edges, senders, second * 10**9)


def flow_set(name, body):
    return struct.pack(">HH", name, 4 + len(body)) + body


def template(name=256, fields=FIELDS, kind=0):
    pairs = b"".join(struct.pack(">HH", *field) for field in fields)
    return flow_set(kind, struct.pack(">HH", name, len(fields)) + pairs)


def record(size=1000, packets=2, source=1, target=9, age=500):
    ends = bytes([10, 0, 0, source, 10, 0, 1, target])
    times = UPTIME - age, UPTIME - age
    return ends + struct.pack(">HHBIIIIH", 40000, 443, 17, size, packets, *times, 7)


def v9(*sets, second=EPOCH, sequence=0, domain=0):
    return struct.pack(">HHIIII", 9, len(sets), UPTIME, second, sequence, domain) + b"".join(sets)


def ipfix(*sets, second=EPOCH, sequence=0):
    body = b"".join(sets)
    return struct.pack(">HHIII", 10, 16 + len(body), second, sequence, 0) + body
