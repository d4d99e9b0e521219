"""A flow log's cells as counts, protocols, ports and addresses."""

import socket
from collections.abc import Callable

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad.inputs import records as key
from mrad.inputs.flows.formats import Names

UNSET = ["", "-", "(empty)", "None", "null"]


def first_cells(frame: pl.DataFrame, names: Names, zero_is_unset: bool = False) -> pl.Series:
    """In each row, the first of these columns that is set."""
    unset = UNSET + ["0"] * zero_is_unset
    present = [pl.when(~pl.col(n).is_in(unset)).then(n) for n in names if n in frame.columns]
    if not present:
        return pl.repeat(None, len(frame), dtype=pl.String, eager=True)
    return frame.select(pl.coalesce(present)).to_series()


def as_counts(cells: pl.Series, decimal: str | None) -> pl.Series:
    """A count is whole, so a mark that always parts three digits parts thousands."""
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count() and (numbers.floor() == numbers).all():
        return numbers
    marks = r"[\s'" + {"point": ",]", "comma": ".]", None: ",.]"}[decimal]
    grouped = cells.str.contains(rf"^(0|[1-9]\d{{0,2}}({marks}\d{{3}})*)$")
    if (grouped | numbers.is_null()).all():
        plain = cells.zip_with(~grouped.fill_null(False), cells.str.replace_all(marks, ""))
        return plain.cast(pl.Float64, strict=False)
    return numbers


def looked_up(cells: pl.Series, number_of: Callable[[str], int]) -> Ints:
    """Numbers as they are, and names by `number_of`; -1 if unset."""
    numbers = cells.cast(pl.Int64, strict=False)
    if len(names := cells.filter(numbers.is_null()).drop_nulls().unique()):
        table = {name: number_of(name.lower()) for name in names}
        numbers = numbers.fill_null(
            cells.replace_strict(table, default=None, return_dtype=pl.Int64)
        )
    return numbers.fill_null(-1).to_numpy()


def port_number(name: str) -> int:
    try:
        if name.startswith("0x"):
            return int(name[:6], 16)
        return int(name[:-2]) if name.endswith(".0") else socket.getservbyname(name)
    except (OSError, ValueError):
        return -1


def addresses(cells: pl.Series) -> Ints:
    """Two words each; both -1 for what is no IP address."""
    parts = cells.str.splitn(".", 4).struct.unnest().cast(pl.UInt8, strict=False).cast(pl.Int64)
    a, b, c, d = parts.get_columns()
    short = ((a * 256 + b) * 256 + c) * 256 + d + key.IPV4
    words = np.column_stack([np.zeros(len(cells), np.int64), short.fill_null(0).to_numpy()])
    if len(rows := short.is_null().arg_true()):
        others = cells[rows].fill_null("")
        distinct = others.unique().sort()
        table = np.array([key.address_words(text) or (-1, -1) for text in distinct], np.int64)
        words[rows.to_numpy()] = table[distinct.search_sorted(others).to_numpy()]
    return words
