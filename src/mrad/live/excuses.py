"""What an operator has said was normal. Each excuse is bounded in size and in time."""

from dataclasses import dataclass

from mrad._base.units import DAY, NANOSECONDS
from mrad.incidents.alerts import Record
from mrad.incidents.ongoing import Span
from mrad.results.terms import Direction

# What was normal is tolerated up to this many times its size, for this long by the source's clock.
TOLERANCE = 1.25
LIFETIME = 30 * DAY * NANOSECONDS


@dataclass
class Excuse:
    """A change of up to `size` in a series does not fire before the instant `until`.

    Without that, its time runs from the next bin. One that an earlier release saved has no
    `incident`.
    """

    title: str
    direction: str
    size: float
    incident: str | None = None
    until: int | None = None


class Excuses(list[Excuse]):
    def grant(self, incident: str, title: str, span: Span, now: int) -> None:
        """An outage earns none."""
        if not span.outage:
            size = TOLERANCE * abs(span.change)
            until = now + LIFETIME if now else None
            self.append(Excuse(title, Direction.of(span.change), size, incident, until))

    def tolerated(self, title: str, direction: str) -> float:
        return max(
            (e.size for e in self if (e.title, e.direction) == (title, direction)), default=0
        )

    def lapsed(self, now: int) -> list[Excuse]:
        for excuse in self:
            excuse.until = excuse.until or now + LIFETIME
        return [excuse for excuse in self if now >= (excuse.until or 0)]

    @classmethod
    def restored(cls, saved: Record, monitors: dict[str, list[float]]) -> "Excuses":
        """State format 2 has them in the `monitors`, and for the search by title and way."""
        if "excuses" in saved:
            return cls(Excuse(**excuse) for excuse in saved["excuses"])
        sizes = {
            tuple(key.rsplit(" ", 1)): size for key, size in saved.get("tolerated", {}).items()
        }
        for title, (fall, rise) in monitors.items():
            sizes |= {(title, Direction.DOWN): fall, (title, Direction.UP): rise}
        return cls(Excuse(title, way, size) for (title, way), size in sizes.items() if size)
