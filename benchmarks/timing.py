"""Timing for ratios within one run."""

import time


def best_seconds(work, repeats=5):
    """The fastest of several runs, after one that warms caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
