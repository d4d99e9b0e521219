"""JSON of any shape as rows. No list of records is dropped in silence."""

import json
from collections.abc import Iterator
from typing import Any

from mrad._base.errors import InputError, UnnamedInputError

Row = dict[str, Any]
# With more rows than this, a list in a row is one of its cells, and not the table itself.
FEW_PARENTS = 4


def json_rows(text: str) -> tuple[list[Row], set[str]]:
    """The rows, and the columns that they take from the objects around them."""
    try:
        whole = json.loads(text)
    except RecursionError:
        raise UnnamedInputError("is JSON that is nested too deeply") from None
    except ValueError as error:
        if text.lstrip().startswith("[") and "Extra data" not in str(error):
            raise UnnamedInputError(f"is not valid JSON: {error}") from None
        whole = [_json_line(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    rows, inherited = (
        [_flat(row) for row in (whole if isinstance(whole, list) else [whole])],
        set[str](),
    )
    while FEW_PARENTS * len(rows) < _nested(rows) + FEW_PARENTS * (
        len(rows) == 1 and _nested(rows) > 0
    ):
        inherited |= {
            name for row in rows for name, cell in row.items() if not isinstance(cell, list)
        }
        rows = [inner for row in rows for inner in _opened(row)]
    return rows, inherited


def _json_line(number: int, line: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"line {number} is not valid JSON: {getattr(error, 'msg', error)}"
        ) from None


def _nested(rows: list[Row]) -> int:
    """How many rows there would be if the lists in them were opened, all the way down."""
    return sum(max(map(_length, row.values()), default=0) for row in rows)


def _length(cell: Any) -> int:
    if isinstance(cell, dict):
        return max(map(_length, cell.values()), default=0)
    if not isinstance(cell, list):
        return 0
    return sum(max(_length(item), 1) if isinstance(item, dict) else 1 for item in cell)


def _opened(row: Row) -> Iterator[Row]:
    """A row for each item of its longest list. Lists as long are further columns."""
    lists = {name: cell for name, cell in row.items() if isinstance(cell, list) and cell}
    if not lists:
        return
    longest = max(lists, key=lambda name: _length(lists[name]))
    alike = {name: cell for name, cell in lists.items() if len(cell) == len(lists[longest])}
    # A list of words beside rows of cells is their header.
    first = lists[longest][0]
    header = next(
        (
            c
            for c in lists.values()
            if isinstance(first, list)
            and len(c) == len(first)
            and all(isinstance(w, str) for w in c)
        ),
        None,
    )
    if others := [
        n
        for n, c in lists.items()
        if n not in alike and c is not header and len(c) > FEW_PARENTS and not isinstance(c[0], str)
    ]:
        raise UnnamedInputError(
            f"holds lists of different lengths, {longest} and {others[0]}; pick one, as with "
            f"`jq .{longest} FILE | mrad detect -`"
        )
    around = {name: cell for name, cell in row.items() if not isinstance(cell, list)}
    for items in zip(*alike.values(), strict=True):
        cells = dict(around)
        for name, item in zip(alike, items, strict=True):
            if header and isinstance(item, list):
                cells |= dict(zip(header, item, strict=False))
            elif isinstance(item, dict | list):
                cells |= _flat(item, f"{name}." * (len(alike) > 1))
            elif alike[name] is not header:
                cells[name] = item
        yield cells


def _flat(row: Any, prefix: str = "") -> Row:
    if isinstance(row, list):
        return {f"{prefix}column {number}": cell for number, cell in enumerate(row, 1)}
    if not isinstance(row, dict):
        return {"value": row}
    cells: Row = {}
    for name, cell in row.items():
        cells |= (
            _flat(cell, f"{prefix}{name}.") if isinstance(cell, dict) else {prefix + name: cell}
        )
    return cells
