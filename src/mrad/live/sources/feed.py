"""What every source gives the watch loop: finished bins, and counts of what was left out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mrad.live.sources.memory import Memory
from mrad.results.alert import Alert
from mrad.results.event import Attribution
from mrad.series import Series

# A record this far ahead of this machine's clock is wrong, and would close every bin up to it.
FUTURE = 2 * 86_400 * 10**9


@dataclass(frozen=True)
class Context:
    """What the service gives a feed.

    `memory` is saved with the monitors. `counts` holds how many records were "read", "late" and
    "malformed". `resumed` has the titles of the series whose monitors came from a saved state, and
    `trained` says that new monitors learn from a training input.
    """

    memory: Memory
    counts: Counter[str] = field(default_factory=Counter)
    resumed: frozenset[str] = frozenset()
    trained: bool = False


class Feed(ABC):
    def __init__(self, context: Context) -> None:
        self.context, self.counts = context, context.counts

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
