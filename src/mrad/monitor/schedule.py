"""When a monitor is fitted again."""

from dataclasses import dataclass

from mrad.background.trend import LEAST_BINS

# A history that is still growing is fitted again each time it is longer by this share.
GROWTH = 0.25


@dataclass
class Schedule:
    """The next fit is `due` at this bin, and from bin `thorough` on a fit takes nothing over.

    The `last` fit was at this bin. `smallest` is the least change that was seen since a notice.
    A service gives its monitors a `lag` from 0 to 1 each, so that their fits do not come together.
    Up to bin `flood_until`, no fit may raise the record and the level of a `flood` above these.
    """

    due: int
    last: int = 0
    thorough: int = 0
    smallest: float = 0.0
    lag: float = 0.0
    flood: tuple[float, float] = (0, 0)
    flood_until: int = 0

    def stagger(self, lag: float, now: int) -> None:
        self.lag = lag
        self.due += int(GROWTH * lag * (self.due - now))

    def plan(self, now: int, wait: int, growing: int | None) -> None:
        """`growing` is the length of a history that is not yet full."""
        self.last = now
        self.due = now + (min(wait, max(int(GROWTH * growing), LEAST_BINS)) if growing else wait)
        self.due -= int(GROWTH * self.lag * (self.due - now))

    def hasten(self, now: int) -> None:
        self.due = min(self.due, now + 1 + int(self.lag * 2 * LEAST_BINS))
