"""What every source gives the watch loop: finished bins, and counts of what was left out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mrad.live.sources.memory import Memory
from mrad.live.wall_clock import WallClock
from mrad.monitor.trace import Trace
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
    # Of a series with this name and these labels.
    least_duration: Callable[[str, Mapping[str, str]], Any] = field(default=lambda *_: None)
    wall: WallClock = field(default_factory=WallClock)


@dataclass(frozen=True)
class Account:
    """Who caused an alert, what it is, and which way it goes, as far as its source can tell.

    It is `ordinary` if a few hosts made it, each by no more than hosts often do. `late` is the
    share of its excess that came in late records.
    """

    attribution: Attribution | None = None
    diagnosis: Diagnosis | None = None
    scope: str | None = None
    ordinary: bool = False
    late: float = 0.0


@dataclass(frozen=True)
class Sighting:
    """An alert of the search. `series` has the group's name, labels and clock, and no values."""

    series: Series
    alert: Alert
    account: Account
    late: bool = False


@dataclass(frozen=True)
class Late:
    """Bins that were given before, now with the records that came late."""

    series: Series


News = Series | Late | Sighting


class Feed(ABC):
    """A feed that only decodes for an `inner` one leaves the rest to that.

    If it `may_lose_series`, one can stop while others go on. `reached` is an instant up to which
    the source has answered, where the bins alone do not show that.
    """

    def __init__(self, context: Context) -> None:
        self.context, self.counts, self.reached = context, context.counts, 0
        self.inner: Feed | None = None

    @property
    def may_lose_series(self) -> bool:
        return self.inner.may_lose_series if self.inner else False

    @abstractmethod
    def take(self, item: Any) -> Iterator[News]:
        """The bins that an item from the source completes. A clock says where each stretch lies."""

    def idle(self, seconds: float) -> Iterator[News]:
        """The bins that this much silence completes."""
        return self.inner.idle(seconds) if self.inner else iter(())

    def finish(self) -> Iterator[News]:
        """The bins still open when the source ends."""
        return self.inner.finish() if self.inner else iter(())

    def account(self, series: Series, alert: Alert, first: int, late: bool) -> Account:
        """Of an alert of a monitor whose bin 0 began at the instant `first`."""
        return self.inner.account(series, alert, first, late) if self.inner else Account()

    def skew(self, title: str) -> tuple[int, int]:
        """From which instant a series' bins are ahead of the source's clock, and by how much."""
        return self.inner.skew(title) if self.inner else (0, 0)

    def trace(self, name: str, labels: Mapping[str, str], first: int, onset: int) -> Trace | None:
        """The bins from `first` of a group that the search found at its bin `onset`."""
        return self.inner.trace(name, labels, first, onset) if self.inner else None

    def senders(self) -> list[dict[str, Any]]:
        """The state of each exporter."""
        return []

    def adopt(self, context: Context) -> None:
        """The service has new settings."""
        self.context = context
        if self.inner:
            self.inner.adopt(context)

    def close(self) -> None:  # noqa: B027
        """Free what it listens on."""
