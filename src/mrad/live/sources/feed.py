"""What every source gives the watch loop: finished bins, and counts of what was left out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any

from mrad.results.alert import Alert
from mrad.results.event import Attribution
from mrad.series import Series

# A record this far ahead of this machine's clock is wrong, and would close every bin up to it.
FUTURE = 2 * 86_400 * 10**9


class Feed(ABC):
    """`memory` is saved with the monitors, so that a restart goes on from the same bin.

    `counts` holds how many records were "read", "late" and "malformed".
    """

    def __init__(self, memory: dict[str, Any], counts: Counter[str]) -> None:
        self.memory, self.counts = memory, counts

    @abstractmethod
    def take(self, item: Any) -> Iterator[Series]:
        """The bins that an item from the source completes. A clock says where each stretch lies."""

    def idle(self, seconds: float) -> Iterator[Series]:
        """The bins that this much silence completes."""
        return iter(())

    def finish(self) -> Iterator[Series]:
        """The bins still open when the source ends."""
        return iter(())

    def attribute(self, series: Series, alert: Alert, first: int) -> Attribution | None:
        """Who caused an alert of a monitor whose bin 0 began at the instant `first`."""
        return None
