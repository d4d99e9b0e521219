"""Telling a change that keeps a schedule, such as a nightly backup, from an incident."""

from dataclasses import dataclass, field

from mrad._base.units import DAY

# A daily job starts within this many seconds of its time, and reaches this share of its height.
PUNCTUAL = 900
AS_HIGH = 0.75
# A change keeps a schedule if it came this many days before: at three of the first lags, or at
# both of the second.
SCHEDULES = (((1, 2, 3, 4), 3), ((7, 14), 2))
MOST_KEPT = 48


@dataclass
class Routine:
    """The start, length and signed size of the latest incidents.

    The one in progress is not told before bin `muted_until`. The operator may have said that
    falls and rises up to the sizes in `tolerated` are normal, or that the incident in progress is
    `forbidden`, so that nothing is learned from it, or is `silenced`.
    """

    past: list[list[float]] = field(default_factory=list)
    muted_until: int = 0
    tolerated: list[float] = field(default_factory=lambda: [0, 0])
    forbidden: bool = False
    silenced: bool = False

    def opened(self, start: int, change: float, bin_seconds: float | None) -> None:
        """One that keeps a schedule is muted, until it has lasted twice as long as usual."""
        lengths = self._precedents(start, change, bin_seconds) if bin_seconds else []
        self.muted_until = start + int(2 * max(lengths)) + 1 if lengths else 0
        self.past = [*self.past[-MOST_KEPT:], [start, 0, change]]

    def closed(self, end: int) -> None:
        self.silenced = False
        if self.past:
            self.past[-1][1] = end - self.past[-1][0]

    def _precedents(self, start: int, change: float, bin_seconds: float) -> list[float]:
        day, slack = DAY / bin_seconds, max(PUNCTUAL / bin_seconds, 1)
        for lags, enough in SCHEDULES if day > 8 * slack else ():
            alike = [
                (lag, length)
                for at, length, size in self.past
                for lag in lags
                if abs(start - lag * day - at) <= slack and size * change >= AS_HIGH * change**2
            ]
            if len(dict(alike)) >= enough:
                return [length for _, length in alike]
        return []
