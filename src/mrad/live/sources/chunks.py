"""Bytes as they arrive: from a pipe, from a growing or rotating file, or from a finished one."""

import os
from collections.abc import Iterator
from io import FileIO
from pathlib import Path

from mrad._base.errors import InputError
from mrad.inputs.source import CHUNK, Source
from mrad.live.wall_clock import WallClock

POLL = 0.1
# A file is known by this many of its first bytes.
HEAD = 4096
# A replay at a set speed takes this many bytes at a time.
SIP = 1 << 14
# Says that a new file begins, with a header of its own.
NEW_FILE = b""


def piped(descriptor: int = 0) -> Iterator[bytes]:
    while chunk := os.read(descriptor, CHUNK):
        yield chunk


def replayed(path: Path, slowly: bool = False) -> Iterator[bytes]:
    return (chunk.tobytes() for chunk in Source(path, str(path)).chunks(SIP if slowly else CHUNK))


def followed(path: Path, wall: WallClock) -> Iterator[bytes]:
    """As `tail -F` from the start. A replaced file is read until its writer has moved on."""
    try:
        while True:
            with path.open("rb", buffering=0) as file:
                if not path.is_file():
                    yield from piped(file.fileno())
                    return
                yield from _until_replaced(path, file, wall)
            yield NEW_FILE
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _until_replaced(path: Path, file: FileIO, wall: WallClock) -> Iterator[bytes]:
    head = b""
    while True:
        # A truncated file may have grown past the old length already, but it begins differently.
        if (
            os.fstat(file.fileno()).st_size < file.tell()
            or os.pread(file.fileno(), len(head), 0) != head
        ):
            return
        moved_on = _has_successor(path, file.fileno())
        while chunk := file.read(CHUNK):
            head += chunk[: HEAD - len(head)]
            yield chunk
        if moved_on:
            return
        wall.sleep(POLL)


def _has_successor(path: Path, descriptor: int) -> bool:
    """The writer has not reopened the path while the new file there is empty."""
    try:
        now = path.stat()
    except FileNotFoundError:  # Between the two steps of a rotation.
        return False
    return not os.path.samestat(now, os.fstat(descriptor)) and now.st_size > 0
