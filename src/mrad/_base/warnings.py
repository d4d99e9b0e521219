"""Warnings that can cross threads and processes as plain values."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mrad._base.errors import InputWarning, MradWarning

_collected: ContextVar[list[MradWarning] | None] = ContextVar("collected", default=None)


def warn(message: str, kind: type[MradWarning] = InputWarning) -> None:
    """Issue a warning, or hand it to the `collecting` block around this call."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, kind, stacklevel=3)
    elif len(collected) > 100 or message not in map(str, collected):
        collected.append(kind(message))


@contextmanager
def collecting() -> Iterator[list[MradWarning]]:
    """Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[MradWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
