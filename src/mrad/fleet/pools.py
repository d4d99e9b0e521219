"""Choosing where tasks run."""

from collections.abc import Iterator
from contextlib import contextmanager

from mrad.workers import Workers


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    yield Workers()
