"""What a monitor says."""

from dataclasses import dataclass

from mrad.results.event import Time
from mrad.results.severity import MOST_SCORE
from mrad.results.terms import Severity


@dataclass(frozen=True)
class Alert:
    """A message from a `Monitor` that an incident has begun or ended.

    An incident is "firing" once, and later "resolved" once, with the same `start_bin`. Bin 0 is the
    first that the monitor was updated with. Times are RFC 3339 text, or seconds on a relative
    clock, or None without a clock.

    Attributes
    ----------
    status : str
        Either "firing" or "resolved".
    raised_bin : int
        The bin that prompted this alert.
    start_bin : int
        The bin at which the incident is estimated to have begun.
    end_bin : int or None
        The first bin after the incident, or None while it is firing.
    direction : str
        "up" for a rise, or "down" for a fall.
    observed : float
        The mean value per bin over the incident so far, in the series' unit.
    expected : float
        The mean value per bin that was expected over the same bins.
    raised : str or float or None
        The time at which `raised_bin` ends, which is when its value is known.
    start : str or float or None
        The time at which `start_bin` begins.
    end : str or float or None
        The time at which the incident ended, or None while it is firing.
    accepted : bool
        Whether the alert is resolved because the change lasted, and is now taken as normal.
    severity : str
        "minor", "major" or "critical".
    superseded : bool
        Whether the alert is resolved because a worse one fires in the same bin, although the
        incident has not ended.
    score : float
        How much the incident stands out so far, from 0 to 100.
    """

    status: str
    raised_bin: int
    start_bin: int
    end_bin: int | None
    direction: str
    observed: float
    expected: float
    raised: Time
    start: Time
    end: Time
    accepted: bool = False
    severity: str = Severity.MINOR
    superseded: bool = False
    score: float = MOST_SCORE
