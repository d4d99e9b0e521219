"""A file's bytes, whatever compression they are under."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from mrad._base.errors import UnnamedInputError
from mrad._base.warnings import warn
from mrad.inputs.limits import MAX_EXPANDED, MAX_LINE, long_line

HEAD = 1 << 17
# Small enough to stay in the processor's cache between the read and the parse.
CHUNK = 1 << 20

# Told the file's name, the bytes read and its size, if someone shows progress.
progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)


class _Zstd(io.RawIOBase):
    """Frame after frame. The library's own reader takes a cut-off frame for the end."""

    def __init__(self, file: BinaryIO) -> None:
        import zstandard

        self._library, self._file, self._ready = zstandard, file, memoryview(b"")
        self._frame: Any = None

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            data = self._frame.unused_data if self._frame and self._frame.eof else b""
            # A small read bounds what one call can inflate to.
            if not (data := data or self._file.read(1 << 13)):
                if self._frame and not self._frame.eof:
                    raise EOFError
                return 0
            if not self._frame or self._frame.eof:
                self._frame = self._library.ZstdDecompressor().decompressobj()
            try:
                self._ready = memoryview(self._frame.decompress(data))
            except self._library.ZstdError as error:
                raise OSError(str(error)) from None
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size

    readinto1 = readinto


_CODECS: dict[bytes | tuple[bytes, ...], Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): _Zstd,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}


@dataclass(frozen=True)
class Source:
    """A file that can be read more than once. `name` is what messages call it.

    It was `found` in a folder or by a pattern, if the user did not name it.
    """

    path: Path
    name: str
    found: bool = False

    def head(self) -> bytes:
        return next(iter(self.chunks(HEAD, quiet=True)), memoryview(b"")).tobytes()

    def everything(self) -> bytes:
        if (
            self.compressed
            and sum(map(len, islice(self.chunks(quiet=True), MAX_EXPANDED // CHUNK + 1)))
            > MAX_EXPANDED
        ):
            raise UnnamedInputError(
                f"expands to over {MAX_EXPANDED >> 30} GB, the limit for a compressed table; "
                "decompress it first"
            )
        return b"".join(chunk.tobytes() for chunk in self.chunks())

    def check_first_line(self) -> None:
        """Refuse at once a text that never ends its line."""
        for number, chunk in enumerate(self.chunks(quiet=True)):
            if re.search(rb"[\r\n]", chunk):
                return
            if number * CHUNK >= MAX_LINE:
                raise long_line()

    @property
    def compressed(self) -> bool:
        with self._opened() as (file, stream):
            return stream is not file

    def chunks(self, size: int = CHUNK, quiet: bool = False) -> Iterator[memoryview]:
        """The content. Each chunk is valid until the next is asked for."""
        buffer, report = memoryview(bytearray(size)), None if quiet else progress.get()
        with self._opened() as (file, stream):
            total, more = self.path.stat().st_size, True
            while more:
                filled = 0
                try:
                    while filled < size and (more := stream.readinto1(buffer[filled:])):
                        filled += more
                except EOFError:
                    more = False
                    if not quiet:
                        warn(f"{self.name}: the compressed data is cut off; read what precedes")
                if report:
                    report(self.name, file.tell() if more else total, total)
                if filled:
                    yield buffer[:filled]

    def lines(self, size: int, ending: bytes = b"\n") -> Iterator[bytes]:
        """The content in blocks that each end with `ending`, but perhaps the last."""
        rest = b""
        for chunk in self.chunks(size):
            block = rest + chunk
            cut = block.rfind(ending) + 1
            rest = block[cut:]
            if len(rest) > MAX_LINE:
                raise long_line()
            if cut:
                yield block[:cut]
        if rest.strip():
            yield rest

    @contextmanager
    def _opened(self) -> Iterator[tuple[BinaryIO, Any]]:
        try:
            with ExitStack() as stack:
                stream = file = stack.enter_context(self.path.open("rb"))
                for magic, codec in _CODECS.items():
                    if file.peek(8).startswith(magic):
                        stream = stack.enter_context(codec(file))
                yield file, stream
        except (OSError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or f"the compressed data is damaged ({error})"
            raise UnnamedInputError(f"cannot be read: {cause}") from None
