"""The time of this machine. The service is given it, so that a test can give it another."""

import time
from datetime import UTC, datetime


class WallClock:
    def time(self) -> float:
        """Seconds since 1970. It may step."""
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.time(), UTC)
