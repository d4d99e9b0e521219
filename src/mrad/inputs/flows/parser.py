"""From a flow log's text or Parquet to frames of its cells, a block at a time."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from mrad._base.errors import UnnamedInputError
from mrad._base.warnings import warn
from mrad.inputs.flows.formats import plain
from mrad.inputs.flows.layout import COLUMNAR, JSON, PAIRS, PATTERN, Layout, text_layout
from mrad.inputs.options import Options
from mrad.inputs.source import Source
from mrad.inputs.tables.formats import PARQUET, columnar, first_line
from mrad.inputs.tables.text import decoded

BLOCK, PARQUET_ROWS = 16 << 20, 1 << 18
# Comments, and what nfdump writes after or instead of its rows.
_NOT_ROWS = (
    r"^\s*(#|$|Summary|flows,bytes,packets|\d+(,\d+){5}\s*$|No matching flows|Time window|"
    r"Total flows|Sys:)"
)
_HIDDEN = "\x1f"

# Rows of cells as text, under their plain names; and the lines that are not records.
Parsed = tuple[pl.DataFrame, list[str]]


class Parser:
    """Gives the `wanted` columns that a log has. Its header may change as it goes.

    `foreign` counts the lines under a header of another kind of log.
    """

    def __init__(self, layout: Layout, wanted: set[str]) -> None:
        self.layout, self._wanted, self.foreign = layout, wanted, 0
        self._current: Layout | None = layout
        start = next((name for name in layout.names if plain(name) in layout.format.start), "")
        self._mark = b"#fields" if layout.header.startswith("#fields") else start.strip().encode()

    def blocks(self, source: Source) -> Iterator[Parsed]:
        layout = self.layout
        if layout.delimiter == COLUMNAR:
            yield from ((frame, []) for frame in self._slices(source))
            return
        whole = layout.encoding != "utf-8"
        for block in (
            [decoded(source.everything()).encode()] if whole else source.lines(BLOCK, layout.ending)
        ):
            for frame, broken in self.parse(block.replace(layout.newline, b"\n")):
                if (
                    broken
                    and not block.endswith(layout.ending)
                    and block.rstrip().endswith(broken[-1].strip().encode())
                ):
                    warn(
                        f"{source.name} is cut off in the middle of a record; read what precedes it"
                    )
                    broken.pop()
                yield frame, broken

    def parse(self, block: bytes) -> Iterator[Parsed]:
        """Of whole records."""
        layout, block = self.layout, block.removeprefix(b"\xef\xbb\xbf")
        if layout.delimiter == JSON:
            yield _json_rows(block, layout, self._wanted)
        elif layout.delimiter in (PAIRS, PATTERN):
            yield _matched_rows(block, layout, self._wanted)
        else:
            for part in self._sections(block):
                if self._current:
                    yield _delimited_rows(part, self._current, self._wanted)
                else:
                    self.foreign += len(re.findall(rb"(?m)^[^#\n]", part))

    def _sections(self, block: bytes) -> Iterator[bytes]:
        """Each is given while its own header is the current one."""
        begin = at = 0
        while self.layout.header and self._mark and (at := block.find(self._mark, at)) >= 0:
            start, at = block.rfind(b"\n", 0, at) + 1, block.find(b"\n", at) % (len(block) + 1)
            line = block[start:at].decode(errors="replace").strip().lstrip("\ufeff")
            if self._current and line == self._current.header:
                continue
            found = text_layout(
                line + "\n" + block[at : at + 8192].decode(errors="replace").lstrip(), Options()
            )
            alike = (
                found
                and found.header == line
                and (found.format.name, found.has_counts)
                == (self.layout.format.name, self.layout.has_counts)
            )
            if alike or line.startswith("#fields"):
                yield block[begin:start]
                self._current, begin = (
                    replace(found, format=self.layout.format) if found and alike else None,
                    start,
                )
        yield block[begin:]

    def _slices(self, source: Source) -> Iterator[pl.DataFrame]:
        names, held = (
            [name for name in self.layout.names if plain(name) in self._wanted],
            self.layout.frame,
        )
        try:
            table = (columnar(source, PARQUET) if held is None else held.lazy()).select(names)
            for first in range(0, table.select(pl.len()).collect().item(), PARQUET_ROWS):
                rows = table.slice(first, PARQUET_ROWS).collect().cast(pl.String)
                yield rows.select(pl.all().str.strip_chars()).rename(plain)
        except pl.exceptions.PolarsError as error:
            raise UnnamedInputError(f"cannot be read as Parquet: {first_line(error)}") from None


def _lines(block: bytes) -> pl.Series:
    lines = pl.Series([block.decode(errors="replace")]).str.split("\n").explode()
    return lines.drop_nulls().str.strip_chars_end("\r")


def _delimited_rows(block: bytes, layout: Layout, wanted: set[str]) -> Parsed:
    lines = _lines(block)
    lines = lines.filter(
        ~lines.str.contains(rf'{_NOT_ROWS}|^[\s,;"]*$')
        & ~lines.str.strip_chars().is_in([layout.header, *layout.titles])
    )
    rows = _unquoted(lines, layout.delimiter) if b'"' in block else lines
    counts, filled = (
        text.str.count_matches(layout.delimiter, literal=True)
        for text in (rows, rows.str.strip_chars_end(layout.delimiter + " "))
    )
    # Argus leaves the last cells off some rows, but a row cut off mid-file has no line end.
    short = block.endswith(b"\n") and layout.format.repeats > 0
    whole = (counts >= len(layout.names) - 1 - short) & (filled < len(layout.names))
    cells = rows.filter(whole).str.split(layout.delimiter)
    columns = {
        plain(name): cells.list.get(index, null_on_oob=True).str.strip_chars(' "')
        for index, name in enumerate(layout.names)
        if plain(name) in wanted
    }
    if rows is not lines:
        columns = {
            name: column.str.replace_all(_HIDDEN, layout.delimiter, literal=True)
            for name, column in columns.items()
        }
    return pl.DataFrame(columns), lines.filter(~whole).to_list()


def _unquoted(lines: pl.Series, delimiter: str) -> pl.Series:
    """Lines with `_HIDDEN` for each delimiter within quotes."""
    tokens = lines.str.extract_all(r'"[^"]*"|[^"]+|"')
    token = pl.element()
    hidden = token.str.replace_all(delimiter, _HIDDEN, literal=True)
    return tokens.list.eval(
        pl.when(token.str.starts_with('"')).then(hidden).otherwise(token)
    ).list.join("")


def _matched_rows(block: bytes, layout: Layout, wanted: set[str]) -> Parsed:
    lines, pattern = _lines(block), layout.format.pattern
    if layout.format.sign:
        lines = lines.str.extract_all(r'"\d{10,13},[^"]*"').explode().drop_nulls()
    lines = lines.filter(lines.str.strip_chars() != "")
    if pattern:
        frame = lines.str.extract_groups(pattern).struct.unnest()
    else:
        known = {plain(name): name for name in layout.names}
        pairs = (
            rf'(?:^|\s){re.escape(known.get(name, name))}=("[^"]*"|\S*)' for name in sorted(wanted)
        )
        frame = pl.DataFrame(
            [
                lines.str.extract(p).str.strip_chars('"').alias(n)
                for n, p in zip(sorted(wanted), pairs, strict=True)
            ]
        )
    sound = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    return frame.filter(sound), lines.filter(~sound).to_list()


def _json_rows(block: bytes, layout: Layout, wanted: set[str]) -> Parsed:
    if layout.header:
        block = re.sub(rb"\}\s*,?\s*\{", b"}\n{", block.translate(None, b"\r\n").strip(b"[], \t"))
    # A field that the first records lack may still come later.
    paths = {name: layout.paths.get(name) or _likely_path(name, layout) for name in sorted(wanted)}
    try:
        records = pl.read_ndjson(block + b"\n", schema=_schema(list(paths.values())))
        return records.select(_column(path).alias(name) for name, path in paths.items()), []
    except pl.exceptions.PolarsError:
        rows, broken = [], []
    for line in filter(str.strip, block.decode(errors="replace").split("\n")):
        try:
            record = json.loads(line)
            rows.append([_cell(record, path) for path in paths.values()])
        except (ValueError, AttributeError, RecursionError):
            broken.append(line)
    return pl.DataFrame(rows, dict.fromkeys(paths, pl.String), orient="row"), broken


def _likely_path(name: str, layout: Layout) -> tuple[str, ...]:
    above, _, rest = name.partition("_")
    return (above, rest) if above in layout.format.nested else (name,)


def _schema(paths: list[tuple[str, ...]]) -> dict[str, Any]:
    return {
        name: pl.Struct(_schema(inner))
        if (inner := [p[1:] for p in paths if p[0] == name and p[1:]])
        else pl.String
        for name in dict.fromkeys(path[0] for path in paths)
    }


def _column(path: tuple[str, ...]) -> pl.Expr:
    return _column(path[:-1]).struct.field(path[-1]) if path[1:] else pl.col(path[0])


def _cell(record: Any, path: tuple[str, ...]) -> str | None:
    for name in path:
        if (record := record.get(name)) is None:
            return None
    return str(record)
