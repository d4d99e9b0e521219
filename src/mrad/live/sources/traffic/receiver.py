"""Datagrams from a UDP socket, in batches."""

import ctypes
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.kernels import kernel
from mrad.inputs.captures.framing import Bytes
from mrad.inputs.datagrams.framing import Datagrams
from mrad.inputs.records import IPV4, address_words
from mrad.live.wall_clock import WallClock

LARGEST = 1 << 16
SLOTS = 1024
# A batch is given after this many seconds, or at this many datagrams.
GATHER = 0.05
BATCH = 8192
# The kernel's queue, which the system may limit: on Linux, to net.core.rmem_max.
QUEUE = 64 << 20
# Linux's struct mmsghdr and struct sockaddr_in6, on 64 bits.
_MESSAGE = np.dtype(
    [
        ("name", "u8"),
        ("name_size", "u8"),
        ("vector", "u8"),
        ("vectors", "u8"),
        ("rest", "u8", 3),
        ("size", "u4"),
        ("", "u4"),
    ]
)
_NAME = 28

Part = tuple[Bytes, Ints, Ints]


class Receiver:
    """On Linux one call takes many datagrams, so the interpreter's lock is seldom needed."""

    def __init__(self, bound: socket.socket, wall: WallClock) -> None:
        self._socket = bound
        self._wall = wall
        self._closed = threading.Event()
        bound.setblocking(False)
        with suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUE)
        self._many = sys.platform == "linux" and sys.maxsize > 2**32
        self._slots = np.empty((SLOTS, LARGEST), np.uint8)
        self._names = np.zeros((SLOTS, _NAME), np.uint8)
        self._vectors = np.column_stack(
            [self._slots.ctypes.data + LARGEST * np.arange(SLOTS), np.full(SLOTS, LARGEST)]
        )
        self._messages = np.zeros(SLOTS, _MESSAGE)
        self._messages["name"] = self._names.ctypes.data + _NAME * np.arange(SLOTS)
        self._messages["vector"] = self._vectors.ctypes.data + 16 * np.arange(SLOTS)
        self._messages["vectors"] = 1
        self._libc = ctypes.CDLL(None) if self._many else None
        _packed(self._slots, np.zeros(0, np.int64))  # To be compiled before anything can be lost.

    def close(self) -> None:
        self._closed.set()
        self._socket.close()

    def batches(self) -> Iterator[Datagrams]:
        while not self._closed.is_set():
            parts: list[Part] = []
            count = 0
            deadline = self._wall.monotonic() + GATHER
            while count < BATCH and (left := deadline - self._wall.monotonic()) > 0:
                try:
                    if self._wall.wait_to_read(self._socket, left):
                        parts.append(self._several() if self._libc else self._one())
                        count += len(parts[-1][1])
                        # A pause lets datagrams gather, which costs less than taking each alone.
                        self._wall.sleep(0.001 * (len(parts[-1][1]) < SLOTS // 8 and self._many))
                except (OSError, ValueError):
                    if self._closed.is_set():
                        return
            if count:
                data, sizes, senders = map(np.concatenate, zip(*parts, strict=True))
                yield Datagrams(data, np.append(0, sizes.cumsum()), senders, self._wall.time_ns())

    def _several(self) -> Part:
        assert self._libc
        self._messages["name_size"] = _NAME
        messages = ctypes.c_void_p(self._messages.ctypes.data)
        count = max(self._libc.recvmmsg(self._socket.fileno(), messages, SLOTS, 0, None), 0)
        sizes = self._messages["size"][:count].astype(np.int64)
        names = self._names[:count]
        if self._socket.family == socket.AF_INET6:
            senders = names[:, 8:24].copy().view(">i8").astype(np.int64)
        else:
            low = names[:, 4:8].copy().view(">u4").astype(np.int64) | IPV4
            senders = np.hstack([np.zeros_like(low), low])
        return _packed(self._slots, sizes), sizes, senders

    def _one(self) -> Part:
        data, (host, *_) = self._socket.recvfrom(LARGEST)
        return (
            np.frombuffer(data, np.uint8),
            np.array([len(data)]),
            np.array([address_words(host.partition("%")[0])]),
        )


@kernel
def _packed(slots: Bytes, sizes: Ints) -> Bytes:
    data, at = np.empty(sizes.sum(), np.uint8), 0
    for row in range(len(sizes)):
        source, target = slots[row], data[at : at + sizes[row]]
        for byte in range(len(target)):
            target[byte] = source[byte]
        at += sizes[row]
    return data
