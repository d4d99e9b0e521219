"""How kernels are compiled and spread over cores."""

import hashlib
import logging
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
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
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, numba.njit(**options)(function))
    # Numba renews a cached kernel only when its own file changes. But it also holds the functions
    # and constants that its file imports, so the stamp is made to cover their files too.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _stamp(Path(function.__code__.co_filename), function.__module__)
    return cast(Function, compiled)


@cache
def _stamp(path: Path, module: str) -> str:
    """A digest of a module's source, and of all that it imports from its own package."""
    package = module.partition(".")[0]
    root = path.parents[module.count(".")]
    paths = [path]
    for known in paths:
        for name in _read(known, package)[1]:
            place = root.joinpath(*name.split("."))
            found = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
            if found not in paths and found.is_file():
                paths.append(found)
    return hashlib.sha256(b"".join(_read(own, package)[0] for own in paths)).hexdigest()


@cache
def _read(path: Path, package: str) -> tuple[bytes, list[str]]:
    """A file's digest, and the names that may be modules that it imports."""
    source = path.read_bytes()
    imports = re.findall(rf"(?m)^from ({package}[\w.]*) import ([\w, ]*)", source.decode())
    names = [own for own, _ in imports]
    names += [
        f"{own}.{part.split()[0]}" for own, parts in imports for part in parts.split(",") if part
    ]
    return hashlib.sha256(source).digest(), names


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
