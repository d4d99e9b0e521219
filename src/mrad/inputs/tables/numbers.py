"""A column of cells as numbers: separators, units, and words for nothing."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mrad._base.arrays import Flags
from mrad._base.errors import InputError
from mrad.inputs.binning.rows import RATES
from mrad.inputs.tables.text import MISSING

_BLANKS = r"[\s'\u{2019}_]"
_PARTS = r"^([-+]?(?:[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?))([^\d.,]*)$"
PREFIXES = {"": 1.0, "m": 1e-3, "K": 1e3} | {p: 1000.0**i for i, p in enumerate("kMGTPE", 1)}
PREFIXES |= {f"{p}i": 1024.0**i for i, p in enumerate("KMGTPE", 1)}
BASES = {"bps": "b/s", "bit/s": "b/s", "bits/s": "b/s", "Bps": "B/s", "pps": "p/s", "bit": "b"}
BASES |= {base: base for base in ("", "b", "B", "b/s", "B/s", "p/s", "%")}
# Units that are no prefix of a base: Grafana's short scale, and durations.
WHOLE_UNITS = {"Mil": (1e6, ""), "Bil": (1e9, ""), "Tri": (1e12, "")} | {
    name: (seconds, "s")
    for names, seconds in [
        ("ns", 1e-9),
        ("us µs μs", 1e-6),
        ("ms", 1e-3),
        ("s", 1),
        ("min mins", 60),
        ("h hour hours", 3600),
        ("day days", 86400),
    ]
    for name in names.split()
}
EXACT = 2**53
# With this many cells, none having one or two decimals shows that three digits are a group.
ENOUGH = 12


@dataclass(frozen=True)
class Numbers:
    """`values` are Float64, or UInt64 where a float would round them. `bad` cells are words."""

    values: pl.Series
    bad: pl.Series
    unit: str = ""

    @property
    def is_rate(self) -> bool:
        return is_rate_unit(self.unit)


def is_rate_unit(unit: str) -> bool:
    return unit == "s" or bool(RATES.search(unit))


def as_arrays(column: pl.Series) -> tuple[NDArray[Any], Flags]:
    """The values of parsed numbers, and which of them are known."""
    if column.dtype.is_float():
        values = column.to_numpy()
        return values, ~np.isnan(values)
    return column.fill_null(0).to_numpy(), column.is_not_null().to_numpy()


def is_missing(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.to_lowercase().is_in(MISSING).fill_null(True)


def decimal_mark(cells: pl.Series) -> str | None:
    """ "point" or "comma", if the cells show which they use."""
    cells = cells.str.replace_all(_BLANKS, "").str.extract(_PARTS, 1)
    point = cells.str.contains(
        r",.*\.|,\d{3},|^[-+]?(0?|\d{4,})\.\d*$|^[^.]*\.(\d{0,2}|\d{4,})([eE]|$)"
    ).sum()
    comma = cells.str.contains(
        r"\..*,|\.\d{3}\.|^[-+]?(0?|\d{4,}),\d*$|^[^,]*,(\d{0,2}|\d{4,})([eE]|$)"
    ).sum()
    return None if point == comma else "point" if point > comma else "comma"


def parse_numbers(cells: pl.Series, decimal: str | None = None, delimiter: str = ",") -> Numbers:
    """`decimal` is the mark to assume where the column itself does not tell."""
    nothing = pl.Series([], dtype=pl.UInt32)
    if cells.dtype != pl.String:
        return Numbers(_exact(cells, cells.cast(pl.Float64)), nothing)
    plain = cells.cast(pl.Float64, strict=False)
    if plain.null_count() == cells.null_count() and delimiter != ";" and decimal != "comma":
        return Numbers(_exact(cells, plain), nothing)
    missing = is_missing(cells)
    tidy = cells.str.replace_all(_BLANKS, "").str.replace("\N{MINUS SIGN}", "-", literal=True)
    digits, units = tidy.str.extract_groups(_PARTS).struct.unnest().get_columns()
    mark = (
        decimal_mark(cells) or decimal or _assumed_mark(digits.drop_nulls(), cells.name, delimiter)
    )
    group, point = (r"\.", ",") if mark == "comma" else (",", r"\.")
    sound = digits.str.contains(
        rf"^[-+]?(\d*|\d{{1,3}}({group}\d{{2,3}})*{group}\d{{3}})({point}\d*)?([eE].*)?$"
    )
    digits = digits.str.replace_all(group, "").str.replace(",", ".", literal=True)
    values = digits.cast(pl.Float64, strict=False).set(~sound.fill_null(False), None)
    values = values.fill_null(plain.set(plain.is_finite().fill_null(True), None))
    scales, unit = _units(units.drop_nulls().value_counts(sort=True).rows())
    if set(scales) == {""}:
        values = _exact(digits, values.set(units.fill_null("") != "", None))
    else:
        factors = units.fill_null("").replace_strict(scales, default=None, return_dtype=pl.Float64)
        values = (values * factors).round_sig_figs(15).set((values == 0).fill_null(False), 0)
    return Numbers(values.alias(cells.name), (values.is_null() & ~missing).arg_true(), unit)


def _exact(cells: pl.Series, floats: pl.Series) -> pl.Series:
    if cells.dtype != pl.Float64 and (floats >= EXACT).any():
        whole = cells.cast(pl.UInt64, strict=False)
        if whole.null_count() == floats.fill_nan(None).null_count():
            return whole
    return floats


def _assumed_mark(digits: pl.Series, name: str, delimiter: str) -> str:
    """Every separator in the column has three digits after it, so it could be either kind."""
    for separator, as_group in ((",", "point"), (".", "comma")):
        marked = digits.str.contains(separator, literal=True)
        if not marked.any() or (separator == "." and delimiter != ";"):
            continue
        if delimiter == "," or (len(digits) >= ENOUGH and (~marked & (digits != "0")).any()):
            return as_group
        raise InputError(
            f"column {name} has {digits.filter(marked)[0]}, which could be thousands or decimals; "
            "use --decimal point or --decimal comma"
        )
    return "point"


def _units(counts: list[tuple[str, int]]) -> tuple[dict[str, float], str]:
    """The factor of each unit that shares the commonest one's base, and that base."""
    names = [name for name, _ in counts[:64]]
    split = {name: _split(name, names) for name in names}
    base = split[names[0]][1] if names else ""
    return {name: factor for name, (factor, own) in split.items() if own == base} or {"": 1}, base


def _split(unit: str, others: list[str]) -> tuple[float, str]:
    if unit in WHOLE_UNITS:
        return WHOLE_UNITS[unit]
    for prefix in sorted(PREFIXES, key=len):
        if unit.startswith(prefix) and (rest := unit.removeprefix(prefix)) in BASES:
            return PREFIXES[prefix], BASES[rest]
    match = re.fullmatch(r"([kKMGT])(.+)", unit)
    if match and (match[2] in others or match[2].endswith(("/s", "ps"))):
        return PREFIXES[match[1]], match[2]
    return 1.0, unit
