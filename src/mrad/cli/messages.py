"""Progress and warnings, on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mrad.errors import MradWarning
from mrad.report.escaping import printable


def say(message: str) -> None:
    print(f"mrad: {printable(message)}", file=sys.stderr)


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each of the library's warnings once, as a plain line, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, MradWarning) and str(message) not in seen:
            seen.append(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", MradWarning)
        warnings.showwarning = show
        yield seen
