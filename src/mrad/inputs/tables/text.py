"""Delimited text: its encoding, its delimiter, and where its header and rows begin."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from mrad._base.errors import UnnamedInputError
from mrad.inputs.limits import MAX_LINE, check_columns, long_line

# In order of preference: a comma is also a decimal mark, and a space also parts date from time.
DELIMITERS = ("\t", ";", "|", ",")
SAMPLE_LINES = 400
# But not a spreadsheet's error, such as #N/A or #DIV/0!.
COMMENT = r"#(?!N/A|[A-Z/0]+[!?])|```"
MISSING: tuple[str, ...] = (
    "",
    "-",
    "--",
    "\N{EM DASH}",
    "\N{EN DASH}",
    "?",
    "nan",
    "-nan",
    "null",
    "none",
    "nil",
)
MISSING += ("na", "n/a", "#n/a", "nat", "u", "undefined", "<na>", "\\n", "no data")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_NUMBER = r"[-+\N{MINUS SIGN}(]?\s?[.,]?\d[\d.,'\N{RIGHT SINGLE QUOTATION MARK}\s]*(?:e[-+]?\d+)?"
_VALUE = re.compile(
    rf"{_NUMBER}\s*[a-zµμ%/)]{{0,8}}|[-+]?inf(inity)?|"
    rf"\d{{1,4}}[-/.:]\d\d?[-/.:\d\s,tz+]*\S*( \S+){{0,2}}"
    rf"|(\w+,? )?(\d\d?[ -])?({'|'.join(MONTHS)})[a-z]*\.?[ -]+\d.*",
    re.IGNORECASE,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Dialect:
    """Rows begin after `skip` lines. A `delimiter` of " " is any run of blanks."""

    delimiter: str
    names: list[str]
    skip: int
    sample: list[list[str]]


def decoded(data: bytes, whole: bool = True) -> str:
    """The text, with plain line ends. If it is not `whole`, a broken last character is dropped."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, whole)
    except UnicodeDecodeError:
        text = data.decode(encoding if encoding != "utf-8" else "cp1252", "replace")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:4096].rstrip("\0"))) > len(text[:4096]) / 200:
        raise UnnamedInputError(
            "is not in a known format: a capture, a flow log, a Prometheus reply, or a table "
            "(CSV, Parquet, JSON Lines, xlsx or .npy)"
        )
    text = text.rstrip("\0\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return len(cell) < 64 and _VALUE.fullmatch(cell) is not None


def sniff(text: str) -> Dialect:
    """The dialect of a table that begins with the whole lines in `text`."""
    numbered = ((n, line) for n, line in enumerate(text.split("\n", 50 * SAMPLE_LINES)[:-1]))
    lines = list(islice(((n, line) for n, line in numbered if line.strip(" \t,;|")), SAMPLE_LINES))
    if any(len(line) > MAX_LINE for _, line in lines):
        raise long_line()
    for _, line in lines[:4]:
        check_columns(max(map(line.count, (*DELIMITERS, " "))) // (1 + (", " in line[:64])))
    declared = re.match(r'"?sep=(.)"?[,;\s]*$', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[bool(declared) :]
    body = [line for _, line in lines if not re.match(COMMENT, line)]
    if not body:
        raise UnnamedInputError("is empty")
    delimiter = declared[1] if declared else _delimiter(body)
    rows = [(n, _cells(line, delimiter)) for n, line in lines if not re.match(COMMENT, line)]
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, later)).most_common(1)[0][0]
    lead = next(
        (i for i in range(width) if _mostly_values([c[i] for c in later if len(c) == width])), None
    )
    if lead is None:
        if len(rows) < 2 or width > 1:
            raise UnnamedInputError(
                "has no rows" if len(rows) < 2 else "has no column of numbers or times"
            )
        lead = 0

    def is_row(cells: list[str]) -> bool:
        full = len(cells) >= width or len(cells) > max(lead, 1)
        return full and (is_value(cells[lead]) or cells[lead].lower() in MISSING[1:])

    first = next((i for i, (_, cells) in enumerate(rows) if is_row(cells)), None)
    if first is None:
        raise UnnamedInputError("has no column of numbers or times")
    above = [
        (n, _cells(line.lstrip("# ") or " ", delimiter)) for n, line in lines if n < rows[first][0]
    ]
    if width == 1 and len(above) > 1 and re.search(r"^[A-Z/0]+[!?]|\s\d+$", above[-1][1][0]):
        above.pop()  # Under the name of a lone column, that is a bad cell and no second title.
    skip, names = _header(
        above, rows[first][0], [cells for _, cells in rows[first:] if len(cells) == width], width
    )
    return Dialect(delimiter, names, skip, [cells for n, cells in rows if n >= skip])


def _header(
    above: list[tuple[int, list[str]]], first: int, rows: list[list[str]], width: int
) -> tuple[int, list[str]]:
    """The last line above the rows that names most of their columns."""
    for number, cells in reversed(above):
        named = [cell for cell in cells if cell.lower() not in MISSING or cell.isalpha()]
        if (
            len(cells) == width - 1
            and len(named) == len(cells)
            and rows
            and _leads_unnamed(cells, rows)
        ):
            return number + 1, ["", *cells]
        if len(cells) >= width - (width > 2) and 2 * len(named) > width - (not cells[0]):
            if len(cells) < width and any(row[-1] for row in rows):
                raise UnnamedInputError(
                    f"has {len(cells)} names over rows of {width} cells; add the name that its "
                    "header lacks"
                )
            return number + 1, [*cells, *[""] * (width - len(cells))]
    return first, [""] * width


def _leads_unnamed(names: list[str], rows: list[list[str]]) -> bool:
    """Whether a header lacks the name of the first column: a time, or the row's number as in R."""
    if not any(row[-1] for row in rows):
        return False
    if len(rows) > 2 and all(row[0] == str(number) for number, row in enumerate(rows[:3], 1)):
        return True
    is_time = re.match(r"\d{1,4}[-/.:]\d\d?[-/.:]|1\d{9}", rows[0][0])
    return bool(is_time) and not re.search("(?i)time|date|^ts?$|clock|epoch", names[0])


def sections(text: str) -> Iterator[tuple[str, int]]:
    """The text cut before each later header, with the number of lines that precede each part."""
    lead = text[: 1 << 14].lstrip("\n").partition("\n")[0]
    names = set(re.split(r"\s*[\t;|,]\s*", lead.replace('"', "").strip()))
    begin = lines = 0
    if (
        len(names) > 1
        and not any(map(is_value, names))
        and (word := max(sorted(names), key=lambda name: "time" in name.lower()))
    ):
        at = text.find(lead) + len(lead)
        while (at := text.find(word, at)) >= 0:
            start, at = text.rfind("\n", 0, at) + 1, text.find("\n", at) % (len(text) + 1)
            cells = re.split(r"\s*[\t;|,]\s*", text[start:at].replace('"', "").strip())
            if any(map(is_value, cells)):
                break
            if (
                word in cells
                and 2 * len(names & set(cells)) >= len(names)
                and text.count("\n", begin, start) > 1
                and text[at : at + 64].strip()
            ):
                yield text[begin:start], lines
                begin, lines = start, lines + text.count("\n", begin, start)
    yield text[begin:], lines


def _mostly_values(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_value, filled)) > len(filled)


def _delimiter(lines: list[str]) -> str:
    later = lines[len(lines) // 2 :]
    for delimiter in DELIMITERS:
        if sum(len(_cells(line, delimiter)) > 1 for line in later) > len(later) / 2:
            # One named column whose numbers have commas in them.
            titled = "," not in lines[0] and len(lines) > 1 and is_value(lines[1].strip())
            numbers = all(
                re.fullmatch(r"[-+]?[\d.]+(,\d+|(,\d{3})+(\.\d+)?)?", x.strip()) for x in later
            )
            return "\t" if delimiter == "," and titled and numbers else delimiter
    spaced = all(len(line.split()) > 1 for line in later)
    first = later[0].split()
    alone = (
        is_value(later[0].strip())
        and (len(first[0]) <= 3 or ":" in later[0])
        and (
            not first[-1].replace(".", "").isdigit()
            or (len(first[-1]) == 3 and len(lines[0].split()) == 1)
        )
    )
    return " " if spaced and not alone else "\t"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return joined_times(line).replace("\t", " ").split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise UnnamedInputError(f"is not a table: {error}") from None


def joined_times(text: str) -> str:
    """Where blanks part the columns, a date and its time are still one."""
    return re.sub(r"(\d[-/.]\d\d?[-/.]\d+) (\d\d?:\d\d)", r"\1T\2", text)
