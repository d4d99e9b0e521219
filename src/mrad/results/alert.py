"""What a monitor says."""

from dataclasses import dataclass

from mrad.results.event import Time


@dataclass(frozen=True)
class Alert:
    """An incident is "firing" once, and later "resolved" once, with the same `start_bin`.

    Bin 0 is the first that the monitor was updated with. `raised_bin` is the bin that prompted
    this alert. `observed` and `expected` are means per bin over the incident so far. A resolved
    alert has an `end_bin`, and is `accepted` if the change lasted and is now the normal.
    It is `superseded` if the incident did not end, and a worse one fires in the same bin.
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
    severity: str = "minor"
    superseded: bool = False
