"""The time of this machine. The service is given it, so that a test can give it another.

All the service's threads start here and wait here. A clock that knows when they are all waiting
can therefore skip ahead.
"""

import select
import socket
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from queue import Queue
from typing import TypeVar

Item = TypeVar("Item")


class WallClock:
    def time_ns(self) -> int:
        """Nanoseconds since 1970. It may step."""
        return time.time_ns()

    def time(self) -> float:
        return self.time_ns() / 1e9

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.time(), UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def start(self, work: Callable[[], object]) -> None:
        """Run `work` on a thread that does not keep the process alive."""
        threading.Thread(target=work, daemon=True).start()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait(self, event: threading.Event, seconds: float) -> bool:
        return event.wait(seconds)

    def wait_to_read(self, source: socket.socket, seconds: float) -> bool:
        return bool(select.select([source], [], [], seconds)[0])

    def get(self, queue: Queue[Item], seconds: float) -> Item:
        """Raises `queue.Empty`."""
        return queue.get(timeout=seconds)

    def put(self, queue: Queue[Item], item: Item) -> None:
        queue.put(item)
