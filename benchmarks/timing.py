"""Timing for ratios within one run."""

import subprocess
import sys
import time


def best_seconds(work, repeats=5, clock=time.perf_counter):
    """The fastest of several runs, after one that warms caches.

    With `clock=time.process_time` it is the CPU time of all threads, which other load moves less.
    """
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measured(command):
    """A command's seconds and peak MB. A small parent starts it, as a child inherits its peak."""
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *command], capture_output=True, check=True
    )
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)
