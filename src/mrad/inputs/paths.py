"""From the names that a user gives to the files that they mean."""

import glob
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from mrad._base.errors import InputError, named
from mrad.inputs.limits import MAX_EXPANDED, MAX_LINE, long_line
from mrad.inputs.source import CHUNK, Source

Name = str | os.PathLike[str]
# What other tools, and `mrad simulate`, leave beside the data.
SIDE_FILES = (".truth.json", ".crc", ".md", ".html", ".png", ".tmp")


def find_sources(names: Sequence[Name], scratch: Path) -> list[Source]:
    """Files in a fixed order, each once. A pipe is copied to `scratch`, to be read twice."""
    sources: dict[Path, Source] = {}
    for name in (os.fspath(name) for name in names):
        for source in _expanded(name, scratch / str(len(sources))):
            sources.setdefault(source.path, source)
    if not sources:
        raise InputError("no input was given")
    return list(sources.values())


def _expanded(name: str, copy: Path) -> Iterator[Source]:
    path = Path(name).expanduser()
    if name == "-" or (path.exists() and not path.is_file() and not path.is_dir()):
        if name == "-" and sys.stdin.isatty():
            raise InputError("standard input is a terminal; pipe the data in, or name a file")
        try:
            with (
                copy.open("wb") as file,
                sys.stdin.buffer if name == "-" else path.open("rb") as pipe,
            ):
                _copy(pipe, file)
        except OSError as error:
            raise InputError(f"cannot copy {name} to {copy.parent}: {error.strerror}") from None
        yield Source(copy, "standard input" if name == "-" else name)
    elif path.is_file() or not (path.is_dir() or glob.has_magic(name)):
        yield Source(path.resolve(), name)
    else:
        matches = [path] if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        if not (files := sorted(file for match in matches for file in _files(match))):
            raise InputError(f"{name} {'holds' if path.is_dir() else 'matches'} no files")
        yield from (Source(file.resolve(), str(file), True) for file in files)


def _copy(pipe: BinaryIO, file: BinaryIO) -> None:
    """An endless line would fill the disk. JSON may be one line, and so gets a table's limit."""
    unbroken, limit = 0, None
    while chunk := pipe.read(CHUNK):
        if limit is None:
            is_text = not re.search(rb"[\0-\x08]", chunk[:4096]) or not chunk.strip(b"\0")
            limit = (
                MAX_EXPANDED if chunk.lstrip()[:1] in b"[{" else MAX_LINE if is_text else math.inf
            )
        unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
        if unbroken > limit:
            raise named(long_line(), "the pipe")
        file.write(chunk)


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield from () if path.name.endswith(SIDE_FILES) else (path,)
        return
    for folder, folders, files in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        yield from (
            Path(folder, n)
            for n in files
            if not n.startswith((".", "_")) and not n.endswith(SIDE_FILES)
        )


def partitions(source: Source) -> dict[str, str]:
    """The `key=value` folders above a file of a partitioned data set."""
    pairs = (part.partition("=") for part in Path(source.name).parent.parts)
    return {key: unquote(value) for key, mark, value in pairs if mark and key}
