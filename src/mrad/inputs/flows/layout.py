"""How a flow log's records are laid out, from its first lines."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from mrad._base.errors import InputError, UnnamedInputError
from mrad.inputs.flows.formats import AWS_DEFAULT, FORMATS, Format, plain
from mrad.inputs.flows.inference import are_addresses, choose_format
from mrad.inputs.options import Options
from mrad.inputs.source import HEAD, Source
from mrad.inputs.tables.formats import PARQUET, columnar
from mrad.inputs.tables.text import decoded

# In place of a delimiter: JSON records, a frame of columns, NAME=VALUE pairs, or the format's
# pattern.
JSON, COLUMNAR, PAIRS, PATTERN = "json", "parquet", "pairs", "pattern"
SAMPLE = 200
# An export from CloudWatch Logs has the time of delivery before each record.
_STAMP = r"\d{4}-\d\d-\d\dT\S+Z "
_AWS_ROW = rf"({_STAMP})?2 \S+ \S+ (\S+ ){{7}}\d{{10}} \d{{10}} \S+ (OK|NODATA|SKIPDATA)\s*$"
_PAIR = re.compile(r'(?:^|\s)([\w.-]+)=("[^"]*"|\S*)')


@dataclass(frozen=True)
class Layout:
    """`delimiter` parts the `names` of a line, or is JSON, COLUMNAR, PAIRS or PATTERN.

    `titles` are the lines above the header. `paths` lead to the columns of a JSON record, by their
    plain names. A table that was read whole is in `frame`.
    """

    format: Format
    delimiter: str
    names: tuple[str, ...]
    header: str = ""
    encoding: str = "utf-8"
    titles: tuple[str, ...] = ()
    newline: bytes = b"\n"
    paths: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    frame: pl.DataFrame | None = None

    @property
    def ending(self) -> bytes:
        """Where a block may be cut. A JSON record may span lines."""
        if self.format.sign:
            return b"]"
        return b"}" if self.delimiter == JSON and self.header else self.newline

    @property
    def has_counts(self) -> bool:
        known, counts = set(map(plain, self.names)), self.format.packets + self.format.bytes
        return bool(self.format.nested or any(known & set(names) for names in counts))


def flow_layout(source: Source, head: bytes, options: Options) -> Layout | None:
    if head.startswith(PARQUET):
        try:
            first = columnar(source, head).head(SAMPLE).collect()
        except pl.exceptions.PolarsError:
            return None
        return (layout := frame_layout(first, options)) and replace(layout, frame=None)
    try:
        text = decoded(head, len(head) < HEAD)
    except InputError:
        return None
    only_returns = b"\r" in head and b"\n" not in head
    layout = text_layout(text, options, "utf-16" if b"\0" in head[:8] else "utf-8")
    return replace(layout, newline=b"\r") if layout and only_returns else layout


def frame_layout(frame: pl.DataFrame, options: Options) -> Layout | None:
    names = [name for name, kind in frame.schema.items() if not kind.is_nested()]
    if len(names) > 2 * SAMPLE:
        return None
    cells = (
        frame.head(SAMPLE)
        .select(names)
        .cast(pl.String, strict=False)
        .fill_null("")
        .to_dict(as_series=False)
    )
    found = choose_format(cells, options)
    return Layout(found, COLUMNAR, tuple(names), frame=frame) if found else None


def text_layout(text: str, options: Options, encoding: str = "utf-8") -> Layout | None:
    lines = text.split("\n", SAMPLE)[:SAMPLE]
    for known in (known for known in FORMATS if known.pattern):
        pattern = re.compile(known.pattern.replace("(?<", "(?P<"))
        if (
            known.sign in text
            if known.sign
            else any(pattern.match(line[:4096]) for line in lines[:4])
        ):
            return Layout(known, PATTERN, tuple(pattern.groupindex), encoding=encoding)
    if text.lstrip().startswith(("{", "[")) and (layout := _json_layout(text, options)):
        return replace(layout, encoding=encoding)
    layout = _paired_layout(lines, options) or _delimited_layout(lines, options)
    return layout and replace(layout, encoding=encoding)


def _json_layout(text: str, options: Options) -> Layout | None:
    cells, paths, decoder = defaultdict[str, list[str]](list), {}, json.JSONDecoder()
    body, at, spread = text.lstrip(), 0, False
    while (at := body.find("{", at)) >= 0:
        try:
            record, end = decoder.raw_decode(body, at)
        except (ValueError, RecursionError):
            if (
                spread
                or (at := body.find("\n", at)) < 0
                or not body[at:].lstrip("\r\n").startswith("{")
            ):
                break
            continue
        spread |= body[0] == "[" or "\n" in body[at:end]
        for path, value in _leaves(record):
            paths[plain(".".join(path))] = path
            cells[".".join(path)].append(str(value))
        at = end
    # A block of records that span lines is cut at a brace, which a nested one would mislead.
    if (spread and max(map(len, paths.values()), default=0) > 1) or len(cells) > 2 * SAMPLE:
        return None
    found = (
        choose_format({name: own[:SAMPLE] for name, own in cells.items()}, options)
        if cells
        else None
    )
    return Layout(found, JSON, tuple(cells), "[" * spread, paths=paths) if found else None


def _leaves(
    record: dict[str, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*above, name)) if len(above) < 8 else ()
        elif not isinstance(value, list):
            yield (*above, name), "" if value is None else value


def _paired_layout(lines: list[str], options: Options) -> Layout | None:
    cells = defaultdict[str, list[str]](list)
    for line in lines:
        for name, value in _PAIR.findall(line[:4096]) if line.count("=") > 3 else ():
            cells[name].append(value.strip('"'))
    found = choose_format(cells, options) if len(cells) > 3 else None
    return Layout(found, PAIRS, tuple(cells)) if found else None


def _delimited_layout(lines: list[str], options: Options) -> Layout | None:
    listed = [
        name
        for text in options.fields
        if "=" not in text
        for name in re.split(r"[,\s]+", text.strip())
    ]
    for number, line in enumerate(lines[:16]):
        for delimiter in "\t,;| ":
            names = line.removeprefix("#fields\t").strip().split(delimiter)
            header, rows = line.strip(), lines[number + 1 :]
            if listed and len(names) - bool(re.match(_STAMP, line)) == len(listed):
                names, header, rows = (
                    ["delivered"] * (len(names) - len(listed)) + listed,
                    "",
                    lines[number:],
                )
            elif delimiter == " " and (aws := re.match(_AWS_ROW, line)):
                names, header = ["delivered"] * bool(aws[1]) + AWS_DEFAULT.split(), ""
            if not 2 < len(names) <= 2 * SAMPLE:
                continue
            cut = [row.split(delimiter) for row in rows if not row.startswith("#")]
            cells = {
                name: [row[at].strip(' "\r') for row in cut if len(row) == len(names)]
                for at, name in enumerate(names)
            }
            if header and any(are_addresses([name.strip(' "')]) for name in names):
                if not any(above.count(delimiter) >= len(names) - 2 for above in lines[:number]):
                    _refuse_unnamed(cells, listed, options)
                return None
            if found := choose_format(cells, options):
                titles = (
                    a.strip()
                    for a in lines[:number]
                    if 2 * sum(map(bool, a.strip().split(delimiter))) < len(names)
                )
                return Layout(found, delimiter, tuple(names), header, titles=tuple(titles))
    return None


def _refuse_unnamed(cells: dict[str, list[str]], listed: list[str], options: Options) -> None:
    """Read as a table, its ports and times would be summed as measures."""
    if sum(map(are_addresses, cells.values())) < 2 or options.columns:
        return
    count = (
        f"--field lists {len(listed)} names, which is not as many as its columns"
        if listed
        else "has no header"
    )
    raise UnnamedInputError(
        f"holds flows, and {count}; list its columns in order, as in "
        "--field 'start end srcaddr dstaddr srcport dstport protocol packets bytes', with any "
        "other "
        "name for a column to skip"
    )
