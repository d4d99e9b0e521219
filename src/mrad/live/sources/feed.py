"""What every source gives the watch loop: finished bins, and counts of what was left out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mrad.live.sources.memory import Memory
from mrad.results.alert import Alert
from mrad.results.event import Attribution, Diagnosis
from mrad.series import Series

# A record this far ahead of this machine's clock is wrong, and would close every bin up to it.
FUTURE = 2 * 86_400 * 10**9


@dataclass(frozen=True)
class Context:
    """What the service gives a feed.

    `memory` is saved with the monitors. `counts` holds how many records were "read", "late" and
    "malformed". `resumed` has the titles of the series whose monitors came from a saved state, and
    `trained` says that new monitors learn from a training input. `watched` holds the titles that
    have a monitor now. With `search`, packets and flows are searched under the monitors'
    `settings`.
    """

    memory: Memory
    counts: Counter[str] = field(default_factory=Counter)
    resumed: frozenset[str] = frozenset()
    trained: bool = False
    watched: Container[str] | None = None
    search: bool = False
    networks: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Account:
    """Who caused an alert, what it is, and which way it goes, as far as its source can tell.

    It is `ordinary` if a few hosts made it, each by no more than hosts often do.
    """

    attribution: Attribution | None = None
    diagnosis: Diagnosis | None = None
    scope: str | None = None
    ordinary: bool = False


@dataclass(frozen=True)
class Sighting:
    """An alert of the search. `series` has the group's name, labels and clock, and no values."""

    series: Series
    alert: Alert
    account: Account


News = Series | Sighting


class Feed(ABC):
    def __init__(self, context: Context) -> None:
        self.context, self.counts = context, context.counts

    @abstractmethod
    def take(self, item: Any) -> Iterator[News]:
        """The bins that an item from the source completes. A clock says where each stretch lies."""

    def idle(self, seconds: float) -> Iterator[News]:
        """The bins that this much silence completes."""
        return iter(())

    def finish(self) -> Iterator[News]:
        """The bins still open when the source ends."""
        return iter(())

    def account(self, series: Series, alert: Alert, first: int) -> Account:
        """Of an alert of a monitor whose bin 0 began at the instant `first`."""
        return Account()
