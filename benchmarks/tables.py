"""Running a benchmark's parts, and putting their table where the docs show it."""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.backgrounds import MissingDataError
from benchmarks.parallel import quieten

DOCS = Path(__file__).parents[1] / "docs"
EVIDENCE = DOCS / "evidence.md"
END = "<!-- end -->"

_broken = []


def at_least(name, value, floor):
    """`value`. If it is under its `floor`, the benchmark fails once its tables are written."""
    if not value >= floor:
        _broken.append(f"{name} is {value:.3g}, and must be at least {floor:.3g}")
    return value


def at_most(name, value, ceiling):
    if not value <= ceiling:
        _broken.append(f"{name} is {value:.3g}, and must be at most {ceiling:.3g}")
    return value


def share(trials):
    """The share of trials that are true, and its standard error."""
    return f"{np.mean(trials):.1%} ± {100 * np.std(trials) / len(trials) ** 0.5:.1f}"


def line(cells):
    return f"| {' | '.join(map(str, cells))} |"


def _around(name):
    """The page of evidence up to the marker of a table, and from the end of that table."""
    marker = f"<!-- {name} -->"
    before, found, rest = EVIDENCE.read_text(encoding="utf-8").partition(marker)
    old, end, after = rest.partition(END)
    # Another marker before the end means that the end belongs to the next table.
    if not end or "<!--" in old:
        sys.exit(f"{EVIDENCE} has no place for this table. Add the lines `{marker}` and `{END}`.")
    return before + found, end + after


def publish(name, lines):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` on the page of evidence."""
    before, after = _around(name)
    # Without the blank lines, MkDocs takes the closing marker for a row of the table.
    EVIDENCE.write_text("\n".join([before, "", *lines, "", after]), encoding="utf-8")


def _measure(part, quick):
    header = getattr(part, "header", ("case", "measured"))
    lines = [line(header), line(["---"] * len(header))]
    for row in part(quick):
        lines.append(line(row))
        print(lines[-1], flush=True)
    return lines


def main(name, *parts):
    """Each part takes `quick` and yields the rows of a table, which is marked `name: part`."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=", ".join(known))
    parser.add_argument(
        "--quick", action="store_true", help="a small run that leaves the docs alone"
    )
    options = parser.parse_args()
    if unknown := [own for own in options.parts if own not in known]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(known)}")
    chosen = {f"{name}: {own}": known[own] for own in options.parts or known}
    # A run takes minutes, so a missing marker should stop it before it starts.
    for marker in () if options.quick else chosen:
        _around(marker)
    quieten()
    for marker, part in chosen.items():
        try:
            lines = _measure(part, options.quick)
        except MissingDataError as error:
            sys.exit("\n".join([*_broken, str(error)]))
        if not options.quick:
            publish(marker, lines)
    if _broken:
        sys.exit("\n".join(_broken))


def table(*header):
    """Gives a part the header of its table."""

    def marked(part):
        part.header = header
        return part

    return marked
