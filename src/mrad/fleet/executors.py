"""Where tasks run: in this thread, on this machine's cores, or on a Dask cluster."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import Any

from mrad._base.errors import MradError, missing_extra
from mrad._base.validation import check_count
from mrad._base.workers import Handle, Workers

# Enough for the workers to finish together, and for a lost one to cost little.
SHARDS_A_WORKER = 8
# Detection costs about this many seconds a series and a bin. A process takes two to start.
SERIES_COST, BIN_COST, WORTH = 0.008, 4e-7, 4.0
CONNECT_TIMEOUT = 15
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    jobs = cores if jobs is None else check_count("jobs", jobs)
    with ExitStack() as stack:
        if scheduler:
            yield _Cluster(scheduler, jobs, stack)
        else:
            yield _Cores(jobs, stack) if jobs > 1 else Workers()


class _Cores(Workers):
    """Reading runs on threads, since its kernels release the interpreter's lock."""

    def __init__(self, jobs: int, stack: ExitStack) -> None:
        self.shards, self._jobs, self._stack = SHARDS_A_WORKER * jobs, jobs, stack
        self._threads = ThreadPoolExecutor(jobs)
        self._processes: Any = None
        stack.callback(self._threads.shutdown, cancel_futures=True)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Handle:
        # Tasks start in order, so what this one waits for is already running.
        return self._threads.submit(copy_context().run, lambda: task(*self.gather(arguments)))

    def submit_heavy(self, task: Callable[..., Any], *arguments: Any) -> Handle:
        if not self._processes:
            # Unlike the standard pool, this does not run the user's script again in each process.
            from loky import ProcessPoolExecutor

            self._processes = ProcessPoolExecutor(self._jobs, env=ONE_THREAD)
            self._stack.callback(self._processes.shutdown, kill_workers=True)
        return self._processes.submit(task, *self.gather(arguments))

    def is_worth_sharing(self, series: int, bins: int) -> bool:
        return series > 1 and series * SERIES_COST + bins * BIN_COST > WORTH

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        try:
            return [handle.result() if isinstance(handle, Future) else handle for handle in handles]
        except BrokenExecutor:
            raise MradError(
                "a worker process was killed, perhaps for memory; try fewer --jobs"
            ) from None


class _Cluster(Workers):
    """Dask keeps each result on a worker, and runs a task again if that worker is lost."""

    def __init__(self, address: str, jobs: int, stack: ExitStack) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        dask: Any = distributed
        target = address
        if address == "local":
            quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
            target = stack.enter_context(
                dask.LocalCluster(n_workers=jobs, threads_per_worker=1, host="127.0.0.1", **quiet)
            )
        try:
            self._client = stack.enter_context(
                dask.Client(target, timeout=CONNECT_TIMEOUT, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise MradError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._faults = dask.KilledWorker, dask.CancelledError
        if not (threads := sum(self._client.nthreads().values())):
            logging.getLogger("mrad").info(
                "the scheduler at %s has no worker yet; waiting", address
            )
        self.shards = SHARDS_A_WORKER * max(threads, 1)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Handle:
        return self._client.submit(task, *arguments, pure=False)

    def place(self, value: Any) -> Handle:
        return self.submit(_same, value)

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        try:
            return self._client.gather(list(handles))
        except self._faults as error:
            raise MradError(f"the cluster could not finish a task: {error}") from None


def _same(value: Any) -> Any:
    return value
