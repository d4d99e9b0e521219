"""Progress and warnings, on standard error."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mrad._base.errors import MradWarning
from mrad.report.escapes import printable

BAD_INPUT = 2


class LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say(message: str) -> None:
    """A service outlives whoever was reading."""
    with suppress(OSError, ValueError):
        if sys.stderr:
            print(f"mrad: {printable(message)}", file=sys.stderr)


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each of the library's warnings once, as a plain line, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, MradWarning) and str(message) not in seen:
            seen.append(str(message))
            del seen[:-1000]  # A service runs for years.
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", MradWarning)
        warnings.showwarning = show
        yield seen


@contextmanager
def shown_progress() -> Iterator[None]:
    """A bar for the file being read, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress as bars
    from rich.console import Console

    from mrad.inputs.source import progress

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.DownloadColumn(),
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(name: str, done: int, total: int) -> None:
            text = f"reading {printable(name[-40:])}" if done < total else "analysing"
            bar.update(task, description=text, completed=done, total=total)

        token = progress.set(show)
        try:
            yield
        finally:
            progress.reset(token)
