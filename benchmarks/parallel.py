"""Running independent trials on every core."""

import logging
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context


def quieten():
    warnings.simplefilter("ignore")
    logging.disable()


@cache
def _pool():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(None, get_context("spawn"), quieten)


def each(trial, cases):
    """`trial(*case)` for each case, in order."""
    cases = list(cases)
    return list(_pool().map(trial, *zip(*cases, strict=True), chunksize=len(cases) // 200 + 1))
