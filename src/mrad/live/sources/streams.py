"""A stream of bytes, whose first ones say whether it is a capture, a flow log or rows."""

import re
from collections.abc import Iterator

from mrad._base.errors import InputError, UnnamedInputError, named
from mrad._base.warnings import warn
from mrad.inputs.captures.framing import is_capture
from mrad.inputs.exports.refusals import check_readable
from mrad.inputs.flows.layout import text_layout
from mrad.inputs.limits import MAX_LINE, long_line
from mrad.inputs.options import Options
from mrad.live.sources.feed import Context, Feed, News
from mrad.live.sources.rows import RowFeed
from mrad.live.sources.traffic.feed import TrafficFeed
from mrad.series import Traffic

MANY_LATE, LONG = 100, 1 << 17


class StreamFeed(Feed):
    def __init__(self, context: Context, options: Options, late: float | None, skip: bool) -> None:
        super().__init__(context)
        self._options, self._late, self._skip = options, late, skip
        self._rest, self._ending = bytearray(), b"\n"
        self._late_run, self._received = 0, False

    def take(self, item: bytes) -> Iterator[News]:
        self._received |= bool(item.strip())
        if (
            item
            and self._ending == b"\n"
            and b"\n" not in item
            and LONG < len(self._rest) <= MAX_LINE
        ):
            self._rest += item  # To look at a long line again with each piece would take minutes.
            return
        data = bytes(self._rest) + item if item else b""
        if self._ending == b"\n" and not is_capture(data) and data.startswith(bytes(8)):
            data = data.lstrip(b"\0")  # A writer that does not append leaves a hole when truncated.
        try:
            if not self.inner:
                self.inner = self._chosen(headed := self._headed(data))
                data = headed if self.inner else data
        except UnnamedInputError as error:
            raise named(error, "the source") from None
        cut = 0 if not self.inner else data.rfind(self._ending) + 1 if self._ending else len(data)
        self._rest = bytearray(data[cut:])
        if len(self._rest) > MAX_LINE:
            raise named(long_line(), "the source")
        if self.inner and (cut or not item):
            read, late = self.counts["read"], self.counts["late"]
            yield from _naming_the_source(self.inner.take(data[:cut]))
            self._note_lateness(self.counts["read"] - read, self.counts["late"] - late)

    def finish(self) -> Iterator[News]:
        if self._rest.strip():
            yield from self.take(b"\n")
        if self.inner:
            yield from _naming_the_source(self.inner.finish())
        if self._received and not self.counts["read"] and not self.context.resumed:
            raise InputError("the source ended, and nothing in it could be read as a record")

    def _note_lateness(self, read: int, late: int) -> None:
        before, self._late_run = self._late_run, self._late_run + late if 2 * late >= read else 0
        if before < MANY_LATE <= self._late_run:
            warn(
                "most records are for bins that have closed, and are skipped. Unless they are "
                "being read again, raise --late or, if a clock was wrong, use a new --state"
            )

    def _headed(self, data: bytes) -> bytes:
        """A file that was truncated while the service was down has lost its header."""
        header = self.context.memory.header
        first = data.lstrip().partition(b"\n")[0]
        if not header or not first.strip() or is_capture(data) or first.startswith((b"#", b"{")):
            return data
        words = set(re.findall(rb"[A-Za-z_]{2,}", header.encode()))
        has_own = (
            bool(
                words
                & set(re.findall(rb"[A-Za-z_]{2,}", data[: len(header) + 4096].partition(b"\n")[0]))
            )
            or header.encode() in data[:8192]
        )
        alike = any(
            0
            < first.count(mark)
            == header.rpartition("\n")[2].removeprefix("#fields\t").encode().count(mark)
            for mark in (b"\t", b",", b";", b"|", b" ")
        )
        return header.encode() + b"\n" + data if alike and not has_own else data

    def _chosen(self, head: bytes) -> Feed | None:
        if len(head) >= 4 and is_capture(head):
            self._ending = b""
            self.context.memory.expect("packets")
            return TrafficFeed(self.context, None, self._options, self._late)
        if head.startswith((b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"PAR1")):
            raise InputError(
                "a live source cannot be compressed or Parquet; use --replay for a finished file"
            )
        check_readable(head)
        text = head[:LONG].decode(errors="replace").rpartition("\n")[0]
        if not text and b"\n" in head[LONG:]:  # Its first line is very long.
            text = head.partition(b"\n")[0].decode(errors="replace")
        if len(head) < 4 or all(
            line.startswith("#") or not line.strip("[{ \r") for line in text.split("\n")
        ):
            return None
        if not self._options.time and (layout := text_layout(text, self._options)):
            self._ending = layout.ending
            self.context.memory.expect("flow records")
            self.context.memory.header = layout.header.strip("[") or None
            return TrafficFeed(self.context, layout, self._options, self._late)
        self.context.memory.expect("rows")
        return RowFeed(self.context, self._options, self._skip)


def _naming_the_source(series: Iterator[News]) -> Iterator[News]:
    try:
        yield from series
    except UnnamedInputError as error:
        raise named(error, "the source") from None


class FinishedFeed(Feed):
    """Series that were read whole."""

    @property
    def may_lose_series(self) -> bool:
        return True

    def take(self, item: Traffic) -> Iterator[News]:
        for series in item:
            self.counts["read"] += len(series)
            yield series.complete()
