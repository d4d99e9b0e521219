"""Running a benchmark's parts, and putting their table where the docs show it."""

import argparse
import re
import sys
from pathlib import Path

import numpy as np

from benchmarks.parallel import quieten

DOCS = Path(__file__).parents[1] / "docs"
TARGETS = ("case", "measured", "target")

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


def publish(name, lines):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` on any page."""
    for page in DOCS.glob("*.md"):
        text, body = page.read_text(), "\n".join([f"<!-- {name} -->", *lines, "<!-- end -->"])
        if f"<!-- {name} -->" in text:
            page.write_text(
                re.sub(f"(?s)<!-- {name} -->.*?<!-- end -->", lambda _, b=body: b, text)
            )


def main(name, *parts):
    """Each part takes `quick` and yields rows. A part with a `header` has a table of its own."""
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=", ".join(part.__name__ for part in parts))
    parser.add_argument(
        "--quick", action="store_true", help="a small run that leaves the docs alone"
    )
    options, shared = parser.parse_args(), []
    quieten()
    for part in (part for part in parts if part.__name__ in (options.parts or [part.__name__])):
        header = getattr(part, "header", TARGETS)
        lines = [line(header), line(["---"] * len(header))]
        for row in part(options.quick):
            lines.append(line(row))
            print(lines[-1], flush=True)
        if header is TARGETS:
            shared += lines[2 * bool(shared) :]
        elif not options.quick:
            publish(f"{name}: {part.__name__}", lines)
    if not options.quick and not options.parts:
        publish(name, shared)
    if _broken:
        sys.exit("\n".join(_broken))


def table(*header):
    def marked(part):
        part.header = header
        return part

    return marked
