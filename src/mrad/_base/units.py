"""Durations and quantities as people write them."""

import math
import re
from datetime import timedelta

from mrad._base.errors import ParameterError

NANOSECONDS = 10**9
HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY

_SECONDS = {
    "w": WEEK,
    "d": DAY,
    "h": 3600,
    "min": 60,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "m": 60,
    "s": 1,
}
_TERM = re.compile(rf"(\d+\.?\d*|\.\d+)\s*({'|'.join(_SECONDS)})\s*")


def parse_duration(duration: str | float | timedelta) -> float:
    """Seconds in "100ms", "1h30m", a timedelta, or a bare number of seconds."""
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, str) and not _TERM.sub("", duration.strip()):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in _TERM.findall(duration))
    else:
        try:
            seconds = float(duration)
        except (TypeError, ValueError):
            seconds = math.nan
    if not 1 / NANOSECONDS <= seconds < math.inf:
        raise ParameterError(
            f"{duration!r} is not a positive duration; write it like 100ms, 5s, 10m, 2h or 7d"
        )
    return seconds


def format_duration(seconds: float) -> str:
    """As a person would say it: "100 ms", "1 min 43 s", "14 min", "2 d 6 h"."""
    for unit, lesser in (("d", "h"), ("h", "min"), ("min", "s")):
        parts = _SECONDS[unit] // _SECONDS[lesser]
        whole, rest = divmod(round(seconds / _SECONDS[lesser]), parts)
        if whole >= 10:
            return f"{round(seconds / _SECONDS[unit]):,} {unit}"
        if whole and seconds >= 0.999 * _SECONDS[unit]:
            return f"{whole:.0f} {unit}" + f" {rest:.0f} {lesser}" * bool(rest)
    for unit in ("s", "ms", "us"):
        if seconds >= _SECONDS[unit]:
            return f"{_three_digits(seconds / _SECONDS[unit])} {unit}"
    return f"{seconds * NANOSECONDS:.3g} ns"


def format_quantity(value: float) -> str:
    """Three significant digits, with an SI prefix from ten thousand up: "31.9", "1.25 M"."""
    if abs(value) >= 1e18:
        return f"{value:.3g}"
    if abs(value) >= 1e4:
        power = int(math.log10(abs(value)) // 3)
        return f"{_three_digits(value / 1000**power)} {'kMGTP'[power - 1]}"
    return _three_digits(value)


def counted(count: int, noun: str, plural: str = "") -> str:
    """ "1 bin", "2,048 bins"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
