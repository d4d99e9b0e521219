"""Each table format as a Polars frame. Cells that are not plain numbers stay text."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from mrad._base.errors import InputError, UnnamedInputError, missing_extra
from mrad.inputs.limits import check_columns
from mrad.inputs.source import HEAD, Source
from mrad.inputs.tables.nesting import json_rows
from mrad.inputs.tables.text import COMMENT, Dialect, decoded, joined_times, sections, sniff

PARQUET, ARROW, ZIP, NUMPY, OLD_EXCEL = (
    b"PAR1",
    b"ARROW1",
    b"PK\3\4",
    b"\x93NUMPY",
    b"\xd0\xcf\x11\xe0",
)
ROW = "\0row"
# Doubles hold these exactly. Longer whole numbers stay text until they are read as integers.
_PLAIN = re.compile(r"-?(\d{1,15}(\.\d*)?|\.\d+)([eE][-+]?\d+)?|")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Table:
    """`frame` has a column ROW: each row's number as the user's editor shows it.

    A format may say which columns are `labels`, that its values are `rates`, and their `unit`.
    """

    frame: pl.DataFrame
    delimiter: str = ","
    is_text: bool = False
    format: str = "a table"
    labels: tuple[str, ...] = ()
    rates: bool = False
    unit: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Table":
        check_columns(frame.width)
        return cls(frame.with_row_index(ROW, 1))

    @property
    def names(self) -> list[str]:
        return self.frame.columns[1:]


def load_table(source: Source, head: bytes) -> Table:
    try:
        if head.startswith((PARQUET, ARROW)):
            return Table.of(columnar(source, head).collect())
        if head.startswith((ZIP, OLD_EXCEL)):
            return _workbook(source.everything())
        if head.startswith(NUMPY):
            return _array(source.everything())
        text = decoded(head, len(head) < HEAD)
        if re.match(r'\s*(\{|\[\s*[-\d{\["n\]])', text) and not re.match(r"\[[^,\]]*\]\S* ", text):
            return json_table(decoded(source.everything()))
        source.check_first_line()
        return _plain(source, head, text) or _delimited(decoded(source.everything()))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise UnnamedInputError(f"cannot be read as a table: {first_line(error)}") from None
    except MemoryError:
        raise UnnamedInputError(
            "is too large for memory, and a table is read whole; split it into several files"
        ) from None


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:200]


def columnar(source: Source, head: bytes) -> pl.LazyFrame:
    data = io.BytesIO(source.everything()) if source.compressed else source.path
    if head.startswith(ARROW):
        return pl.scan_ipc(data, glob=False)
    return pl.scan_parquet(data, glob=False, hive_partitioning=False)


def _plain(source: Source, head: bytes, text: str) -> Table | None:
    """A large clean file goes straight to Polars, with no copy."""
    if (
        len(head) < HEAD
        or source.compressed
        or not head.replace(b"\r\n", b"\n").startswith(text[:-2].encode())
    ):
        return None
    if text.count("\n") < 8 or (dialect := sniff(text)).delimiter == " ":
        return None
    try:
        return parse_rows(source.path, dialect, typed=True)
    except pl.exceptions.PolarsError:
        return None


def _delimited(text: str) -> Table:
    """Files that were joined end to end may each have a header, with its own order of columns."""
    parts = [_section(part, lines) for part, lines in sections(text)]
    if len(parts) == 1:
        return parts[0]
    return replace(parts[0], frame=pl.concat([part.frame for part in parts], how="diagonal"))


def _section(text: str, before: int) -> Table:
    """`before` lines of the file precede it."""
    dialect = sniff(text if text.endswith("\n") else text + "\n")
    if dialect.delimiter == " ":
        text = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", joined_times(text)))
    elif '"' in text:
        text = text.replace(f'{dialect.delimiter} "', f'{dialect.delimiter}"')
    # Blanking a comment, where dropping it would not, keeps the rows' numbers.
    data = (
        re.sub(f"(?m)^(?:{COMMENT}).*", "", text) if "\n#" in text or "\n`" in text else text
    ).encode()
    try:
        table = parse_rows(data, dialect, typed=False)
        return replace(table, frame=table.frame.with_columns(pl.col(ROW) + before))
    except pl.exceptions.PolarsError:
        for number, line in enumerate(text.split("\n")[dialect.skip :], before + dialect.skip + 1):
            if line.count('"') % 2:
                raise InputError(f"row {number} has a quotation mark that is not closed") from None
        raise


def parse_rows(data: Any, dialect: Dialect, typed: bool) -> Table:
    names = _unique(dialect.names)
    schema: dict[str, Any] = dict.fromkeys(names, pl.String)
    for index, name in enumerate(names if typed else ()):
        cells = [row[index] for row in dialect.sample if index < len(row)]
        if any(cells) and all(map(_PLAIN.fullmatch, cells)):
            points = [cell for cell in cells if "." in cell]
            if dialect.delimiter != ";" or not all(map(_GROUPED.fullmatch, points)):
                schema[name] = pl.Float64
    lines = pl.read_csv(
        data,
        has_header=False,
        separator=dialect.delimiter,
        skip_lines=dialect.skip,
        schema=schema if typed else schema | {"\0extra": pl.String},
        truncate_ragged_lines=not typed,
        raise_if_empty=False,
        glob=False,
        **({} if typed else _LENIENT),
    )
    if not typed:
        extra = lines.drop_in_place("\0extra").str.strip_chars().fill_null("")
        if len(long := (extra != "").arg_true()):
            raise InputError(
                f"row {long[0] + dialect.skip + 1} has more cells than the {len(names)} columns; "
                f"a cell that holds {dialect.delimiter!r} needs quotation marks"
            )
    return Table(lines.with_row_index(ROW, dialect.skip + 1), dialect.delimiter, is_text=True)


_LENIENT: dict[str, Any] = (
    {"missing_columns": "insert"} if int(pl.__version__.split(".")[0]) >= 2 else {}
)


def _unique(names: list[str]) -> list[str]:
    """An unnamed column is called by its number, or "value" if it is alone."""
    seen: Counter[str] = Counter()
    unique = []
    for number, given in enumerate(names, 1):
        name = " ".join(given.split()) or ("value" if len(names) == 1 else f"column {number}")
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique


def json_table(text: str) -> Table:
    rows, inherited = json_rows(text)
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_columns(len(names))
    table = records_table(names, [[row.get(name) for name in names] for row in rows])
    return replace(table, format="JSON", labels=tuple(name for name in names if name in inherited))


def records_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    columns = (
        [None if row[at] is None else str(row[at]) for row in rows] for at in range(len(names))
    )
    return Table.of(
        pl.DataFrame(
            [pl.Series(n, c, pl.String) for n, c in zip(_unique(list(names)), columns, strict=True)]
        )
    )


def _array(data: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise UnnamedInputError(f"cannot be read as a NumPy array: {first_line(error)}") from None
    array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.names and array.ndim == 1:
        return Table.of(pl.DataFrame({name: array[name].copy() for name in array.dtype.names}))
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise UnnamedInputError(
            f"holds {array.dtype} of shape {array.shape}, and not one or more columns of numbers"
        )
    columns = array.reshape(len(array), -1).T if array.shape[0] > 1 else array.reshape(1, -1)
    return Table.of(pl.DataFrame(dict(zip(_unique([""] * len(columns)), columns, strict=True))))


def _workbook(data: bytes) -> Table:
    """The first sheet that has rows, through the same reader as text, for titles and units."""
    try:
        import fastexcel
    except ImportError:
        raise missing_extra("reading a workbook", "excel") from None
    try:
        book = fastexcel.read_excel(data)
        sheets = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            for name in book.sheet_names
        )
        sheet = next((sheet for sheet in sheets if sheet.height > 1), None)
        if sheet is None:
            raise UnnamedInputError("has no sheet with rows")
        frame = sheet.to_polars()
    except fastexcel.FastExcelError as error:
        raise UnnamedInputError(
            f"is not an Excel workbook that can be read: {first_line(error)}"
        ) from None
    cells = pl.all().str.replace_all(r"\s+", " ")
    return _delimited(frame.select(cells).write_csv(include_header=False, separator="\t"))
