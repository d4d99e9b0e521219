"""Which events a user wants to hear of."""

from dataclasses import dataclass
from datetime import timedelta

from mrad._base.errors import ParameterError
from mrad._base.units import parse_duration
from mrad._base.validation import check_choice, check_number
from mrad.results.alert import Alert
from mrad.results.event import Event
from mrad.results.severity import CUT, MOST_SCORE, SEVERITIES

DIRECTIONS = ("both", "up", "down")


@dataclass(frozen=True)
class Filters:
    """An event must last `bins` bins, and move the level by `change` and by `share` of itself."""

    direction: str
    bins: float
    change: float
    share: float
    severity: str
    score: float | None = None

    @classmethod
    def of(
        cls,
        bin_seconds: float | None,
        direction: str,
        min_duration: int | str | timedelta | None,
        min_effect: float | str | None,
        min_severity: str,
        min_score: float | None = None,
    ) -> "Filters":
        check_choice("direction", direction, DIRECTIONS)
        check_choice("min_severity", min_severity, SEVERITIES)
        bins = 0 if min_duration is None else bins_in("min_duration", min_duration, bin_seconds)
        if min_score is not None and not 0 <= check_number("min_score", min_score) <= MOST_SCORE:
            raise ParameterError(f"min_score must be from 0 to {MOST_SCORE:g}, not {min_score}")
        return cls(direction, bins, *_effect(min_effect), min_severity, min_score)

    @property
    def cut(self) -> float:
        """The least fitted score to report. Other scores are held to one only if it is given."""
        return CUT if self.score is None else self.score

    @property
    def sides(self) -> int:
        return 2 if self.direction == "both" else 1

    def admit(self, event: Event | Alert, bins: int) -> bool:
        """Whether to tell of an event, or an alert's incident, that has lasted `bins`."""
        least = max(self.change, self.share * abs(event.expected))
        return (
            self.direction in ("both", event.direction)
            and bins >= self.bins * (1 - 1e-9)
            and SEVERITIES.index(event.severity) >= SEVERITIES.index(self.severity)
            and event.score >= (self.score or 0)
            and abs(event.observed - event.expected) >= least
        )


def bins_in(name: str, duration: float | str | timedelta, bin_seconds: float | None) -> float:
    """A bare number counts bins; a duration such as "5m" needs a clock."""
    if isinstance(duration, str) and duration.strip().isdecimal():
        duration = int(duration)
    if not isinstance(duration, str | timedelta):
        return check_number(name, duration, above=0)
    seconds = parse_duration(duration)
    if bin_seconds is None:
        raise ParameterError(f"the series has no times, so give {name} in bins, not as {duration}")
    return seconds / bin_seconds


def _effect(effect: float | str | None) -> tuple[float, float]:
    if effect is None:
        return 0, 0
    try:
        size = float(effect.strip().removesuffix("%")) if isinstance(effect, str) else effect
    except ValueError:
        raise ParameterError(f"min_effect must be like 500 or 30%, not {effect!r}") from None
    if check_number("min_effect", size) < 0:
        raise ParameterError(
            f"min_effect is a size, and cannot be {effect}; direction picks a side"
        )
    return (0, size / 100) if isinstance(effect, str) and "%" in effect else (size, 0)
