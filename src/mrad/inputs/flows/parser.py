"""From a flow log's text or Parquet to frames of its cells, a block at a time."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.warnings import warn
from mrad.inputs.flows.formats import AWS_DEFAULT, Format, find_format, plain
from mrad.inputs.source import HEAD, Source
from mrad.inputs.tables.formats import PARQUET, columnar, first_line
from mrad.inputs.tables.text import decoded

BLOCK, PARQUET_ROWS = 16 << 20, 1 << 18
JSON, COLUMNAR = "json", "parquet"
# Comments, and what nfdump writes after or instead of its rows.
_NOT_ROWS = (
    r"^\s*(#|$|Summary|flows,bytes,packets|\d+(,\d+){5}\s*$|No matching flows|Time window|"
    r"Total flows|Sys:)"
)
_HIDDEN = "\x1f"
_AWS_ROW = r"2 \S+ \S+ (\S+ ){7}\d{10} \d{10} \S+ (OK|NODATA|SKIPDATA)\s*$"


@dataclass(frozen=True)
class Layout:
    """`delimiter` parts the `names` of a line, or is JSON or COLUMNAR.

    `titles` are the lines above the header.
    """

    format: Format
    delimiter: str
    names: tuple[str, ...]
    header: str = ""
    encoding: str = "utf-8"
    titles: tuple[str, ...] = ()
    newline: bytes = b"\n"

    @property
    def ending(self) -> bytes:
        """Where a block may be cut. A JSON record may span lines."""
        return b"}" if self.delimiter == JSON and self.header else self.newline


def flow_layout(source: Source, head: bytes) -> Layout | None:
    if head.startswith(PARQUET):
        try:
            names = tuple(columnar(source, head).collect_schema())
        except pl.exceptions.PolarsError:
            return None
        return Layout(found, COLUMNAR, names) if (found := find_format(names)) else None
    try:
        text = decoded(head, len(head) < HEAD)
    except InputError:
        return None
    only_returns = b"\r" in head and b"\n" not in head
    layout = text_layout(text, "utf-16" if b"\0" in head[:8] else "utf-8")
    return replace(layout, newline=b"\r") if layout and only_returns else layout


def text_layout(text: str, encoding: str = "utf-8") -> Layout | None:
    if text.lstrip().startswith(("{", "[")):
        names = tuple(dict.fromkeys(re.findall(r'"([\w.-]{1,40})"\s*:', text)))
        try:
            spread = not isinstance(json.loads(text.lstrip().partition("\n")[0]), dict)
        except (ValueError, RecursionError):
            spread = True
        found = find_format(names)
        return Layout(found, JSON, names, "[" * spread, encoding) if found else None
    lines = text.split("\n", 16)[:16]
    for number, line in enumerate(lines):
        aws = re.match(_AWS_ROW, line)
        for delimiter in "\t,; ":
            names = tuple(
                (AWS_DEFAULT if aws else line.removeprefix("#fields\t")).strip().split(delimiter)
            )
            if found := find_format(names):
                titles = tuple(
                    above.strip()
                    for above in lines[:number]
                    if 2 * sum(map(bool, above.strip().split(delimiter))) < len(names)
                )
                header = "" if aws else line.strip()
                return Layout(found, delimiter, names, header, encoding, titles)
    return None


def blocks(source: Source, layout: Layout, wanted: set[str]) -> Iterator[pl.DataFrame]:
    """The `wanted` columns that the log has, as text, under their plain names."""
    if layout.delimiter == COLUMNAR:
        names = [name for name in layout.names if plain(name) in wanted]
        try:
            table = columnar(source, PARQUET).select(names)
            for first in range(0, table.select(pl.len()).collect().item(), PARQUET_ROWS):
                yield table.slice(first, PARQUET_ROWS).collect().cast(pl.String).rename(plain)
        except pl.exceptions.PolarsError as error:
            raise UnnamedInputError(f"cannot be read as Parquet: {first_line(error)}") from None
        return
    whole = layout.encoding != "utf-8"
    for block in (
        [decoded(source.everything()).encode()] if whole else source.lines(BLOCK, layout.ending)
    ):
        frame, broken = parse_block(block.replace(layout.newline, b"\n"), layout, wanted)
        if broken and (len(broken) > 1 or not block.rstrip().endswith(broken[0].strip().encode())):
            raise UnnamedInputError(
                f"has a line that is no {layout.format.name} record: {broken[0][:80]!r}"
            )
        if broken:
            warn(f"{source.name} is cut off in the middle of a record; read what precedes it")
        yield frame


def parse_block(block: bytes, layout: Layout, wanted: set[str]) -> tuple[pl.DataFrame, list[str]]:
    """The rows of whole records, and the lines that are not records."""
    if layout.delimiter == JSON:
        return _json_rows(block, layout, wanted)
    lines = pl.Series([block.decode(errors="replace").lstrip("\ufeff")]).str.split("\n").explode()
    lines = lines.drop_nulls().str.strip_chars_end("\r")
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
    whole = counts >= len(layout.names) - 1 - block.endswith(b"\n") * (len(layout.names) > 8)
    whole &= filled < len(layout.names)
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
    return pl.DataFrame(columns), lines.filter(~whole).head(1000).to_list()


def _unquoted(lines: pl.Series, delimiter: str) -> pl.Series:
    """Lines with `_HIDDEN` for each delimiter within quotes."""
    tokens = lines.str.extract_all(r'"[^"]*"|[^"]+|"')
    token = pl.element()
    hidden = token.str.replace_all(delimiter, _HIDDEN, literal=True)
    return tokens.list.eval(
        pl.when(token.str.starts_with('"')).then(hidden).otherwise(token)
    ).list.join("")


def _json_rows(block: bytes, layout: Layout, wanted: set[str]) -> tuple[pl.DataFrame, list[str]]:
    block = block.removeprefix(b"\xef\xbb\xbf")
    if layout.header:
        block = re.sub(rb"\}\s*,?\s*\{", b"}\n{", block.translate(None, b"\r\n").strip(b"[], \t"))
    # A field that the first records lack may still come later.
    known = {plain(name): name for name in layout.names}
    schema = dict.fromkeys((known.get(name, name) for name in sorted(wanted)), pl.String)
    try:
        return pl.read_ndjson(block + b"\n", schema=schema).rename(plain), []
    except pl.exceptions.PolarsError:
        rows, broken = [], []
    for line in filter(str.strip, block.decode(errors="replace").split("\n")):
        try:
            record = json.loads(line)
            rows.append(
                [None if record.get(name) is None else str(record[name]) for name in schema]
            )
        except (ValueError, AttributeError, RecursionError):
            broken.append(line)
    return pl.DataFrame(rows, schema, orient="row").rename(plain), broken
