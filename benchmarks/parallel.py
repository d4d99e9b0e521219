"""Running independent trials on every core."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context


@cache
def _pool():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(None, get_context("spawn"), warnings.simplefilter, ("ignore",))


def each(trial, cases):
    """`trial(*case)` for each case, in order."""
    cases = list(cases)
    return list(_pool().map(trial, *zip(*cases, strict=True), chunksize=len(cases) // 200 + 1))
