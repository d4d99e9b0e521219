"""Bytes as they arrive: from a pipe, from a growing or rotating file, or from a finished one."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

from mrad._base.errors import InputError
from mrad.inputs.source import CHUNK, Source

POLL = 0.1
# Says that a new file begins, with a header of its own.
NEW_FILE = b""


def piped(descriptor: int = 0) -> Iterator[bytes]:
    while chunk := os.read(descriptor, CHUNK):
        yield chunk


def replayed(path: Path) -> Iterator[bytes]:
    return (chunk.tobytes() for chunk in Source(path, str(path)).chunks())


def followed(path: Path) -> Iterator[bytes]:
    """As `tail -F` from the start: a file that is replaced is read to its end first."""
    try:
        while True:
            with path.open("rb", buffering=0) as file:
                if not path.is_file():
                    yield from piped(file.fileno())
                    return
                while True:
                    replaced = _is_replaced(path, file.fileno(), file.tell())
                    while chunk := file.read(CHUNK):
                        yield chunk
                    if replaced:
                        break
                    time.sleep(POLL)
            yield NEW_FILE
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _is_replaced(path: Path, descriptor: int, offset: int) -> bool:
    try:
        now = path.stat()
    except FileNotFoundError:  # Between the two steps of a rotation.
        return False
    return not os.path.samestat(now, os.fstat(descriptor)) or now.st_size < offset
