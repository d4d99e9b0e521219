"""The time axis of a binned series."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import ParameterError
from mrad._base.units import DAY, NANOSECONDS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_zone(name: str) -> tzinfo:
    """The time zone with an IANA name ("Europe/London") or a fixed offset ("+02:00")."""
    try:
        if name.startswith(("+", "-")):
            return timezone(datetime.strptime(name, "%z").utcoffset() or timedelta())
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ParameterError(
            f"unknown time zone {name!r}; use a name like Europe/London or an offset like +02:00"
        ) from None


@dataclass(frozen=True)
class Clock:
    """The time axis of a series, which says when each bin begins.

    Bin `i` begins at `start_ns + i * step_ns` nanoseconds.

    Parameters
    ----------
    start_ns : int
        The start of bin 0, in nanoseconds. With a `timezone`, it counts from 1970 in UTC. Without
        one, it is the reading of a wall clock in an unknown zone.
    step_ns : int
        The width of a bin, in nanoseconds. It must be positive.
    timezone : str, optional
        An IANA name such as "Europe/London", or a fixed offset such as "+02:00". Times are shown in
        this zone, and daily cycles follow its clock.
    relative : bool, default False
        Whether times count from an arbitrary origin, so that they are seconds and not dates.

    Examples
    --------
    >>> clock = mrad.Clock(start_ns=0, step_ns=60 * 10**9, timezone="UTC")
    >>> clock.bin_seconds
    60.0
    >>> clock.time(90)
    '1970-01-01T01:30:00Z'
    """

    start_ns: int
    step_ns: int
    timezone: str | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        if self.step_ns <= 0:
            raise ParameterError(f"step_ns must be positive, not {self.step_ns}")
        if self.timezone is not None:
            find_zone(self.timezone)

    @property
    def bin_seconds(self) -> float:
        """The width of a bin, in seconds."""
        return self.step_ns / NANOSECONDS

    def time(self, index: int) -> str | float:
        """Give the time at which a bin begins.

        Parameters
        ----------
        index : int
            The bin, counted from 0.

        Returns
        -------
        str or float
            The time in RFC 3339 form, with no offset if the zone is unknown. On a relative clock it
            is a number of seconds.
        """
        instant = self.start_ns + int(index) * self.step_ns
        if self.relative:
            return instant / NANOSECONDS
        seconds, nanoseconds = divmod(instant, NANOSECONDS)
        text = self._moment(seconds).isoformat()
        fraction = f".{nanoseconds:09d}".rstrip("0").rstrip(".")
        return text[:19] + fraction + text[19:].replace("+00:00", "Z")

    def instants(self, bins: int) -> Ints:
        """Give the start of each bin as a number.

        Parameters
        ----------
        bins : int
            The number of bins, from bin 0 on.

        Returns
        -------
        numpy.ndarray
            The start of each bin in nanoseconds, from the same origin as `start_ns`.
        """
        return self.start_ns + self.step_ns * np.arange(bins, dtype=np.int64)

    def local_instants(self, bins: int) -> Ints:
        """Give the start of each bin as the local wall clock shows it.

        Parameters
        ----------
        bins : int
            The number of bins, from bin 0 on.

        Returns
        -------
        numpy.ndarray
            The `instants` plus the zone's offset, in nanoseconds. They jump wherever daylight
            saving time begins or ends.
        """
        instants = self.instants(bins)
        if self.timezone in (None, "UTC") or not bins:
            return instants
        seconds = instants // NANOSECONDS
        probes = [*range(int(seconds[0]), int(seconds[-1]), DAY), int(seconds[-1])]
        offset = self._offset(probes[0])
        instants += offset * NANOSECONDS
        for probe in probes[1:]:
            if (changed := self._offset(probe)) != offset:
                before, after = probe - DAY, probe
                while after - before > 1:
                    middle = (before + after) // 2
                    if self._offset(middle) == changed:
                        after = middle
                    else:
                        before = middle
                instants[np.searchsorted(seconds, after) :] += (changed - offset) * NANOSECONDS
                offset = changed
        return instants

    def skip(self, bins: int) -> "Clock":
        """Make the clock of a series that begins later.

        Parameters
        ----------
        bins : int
            The number of bins to skip.

        Returns
        -------
        Clock
            A clock whose bin 0 is bin `bins` of this one.
        """
        return replace(self, start_ns=self.start_ns + int(bins) * self.step_ns)

    def _moment(self, seconds: int) -> datetime:
        moment = _EPOCH + timedelta(seconds=seconds)
        if self.timezone is None:
            return moment.replace(tzinfo=None)
        return moment.astimezone(find_zone(self.timezone))

    def _offset(self, seconds: int) -> int:
        return int((self._moment(seconds).utcoffset() or timedelta()).total_seconds())
