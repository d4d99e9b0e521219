"""How kernels are compiled and spread over cores."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many bins a thread costs more to start than it saves.
BINS_PER_THREAD = 1 << 18


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once, in the log, why a first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("mrad."):
            self.said = True
            logging.getLogger("mrad").info("compiling; later runs start faster")

    def on_end(self, ended: Any) -> None:
        """Numba requires it."""


event.register("numba:compile", _Announcer())


def inlined(function: Function) -> Function:
    """A small helper of kernels, compiled into each caller."""
    return cast(Function, numba.njit(inline="always")(function))


def kernel(function: Function, **more: Any) -> Function:
    """Compile on first use, without the interpreter lock, and cache on disk where possible."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", **more}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, numba.njit(**options)(function))


def frugal_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references each time it passes one on."""
    return kernel(function, _nrt=False)


def in_threads(work: Callable[[int, int], None], size: int) -> None:
    """Call `work(start, stop)` on ranges that cover `size` items, one range a core.

    Plain threads, unlike Numba's own pool, survive a fork and calls from several threads.
    """
    threads = max(1, min(numba.config.NUMBA_NUM_THREADS, size // BINS_PER_THREAD))
    if threads == 1:
        work(0, size)
        return
    edges = [size * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        for task in [pool.submit(work, start, stop) for start, stop in pairwise(edges)]:
            task.result()
