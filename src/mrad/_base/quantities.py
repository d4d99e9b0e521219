"""The units of series, and their values in words."""

import re
from functools import lru_cache

from mrad._base.errors import ParameterError
from mrad._base.units import format_quantity

# Of the series of packets and flows: what each bin holds an amount of.
UNITS = {
    "packets": "packets", "bytes": "bytes", "flows": "flows", "syn": "SYNs", "peers": "peers",
    "unanswered": "attempts", "ports": "ports", "one_way": "packets", "fragments": "fragments",
}  # fmt: skip
_AMOUNTS = {
    "bytes|octets": "bytes",
    "packets|pkts": "packets",
    r"(\b|_)bits": "bits",
    "requests": "requests",
    "^events$": "events",
}
_RATE = re.compile(
    r"(?:^|[\W_]|[rt]x)([kmg]?)(bps|bits?[/_]s|b/s|pps|pck/s|packets/s)(?:$|[\W_])", re.IGNORECASE
)
_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}


@lru_cache(maxsize=1024)
def series_unit(name: str, written: str, summed: bool) -> str:
    """From the unit `written` with its values, or else from its name.

    A gauge named "bytes" could be a rate or a size, so a name tells only if the bins are `summed`.
    """
    if written:
        return {"B": "bytes", "b": "bits"}.get(written, written) if summed else written
    if rate := _RATE.search(name):
        prefix = rate[1].upper().replace("K", "k")
        base = "p/s" if rate[2][0] in "pP" else "B/s" if rate[2] in ("B/s", "Bps") else "b/s"
        return prefix + base
    amounts = (unit for pattern, unit in _AMOUNTS.items() if re.search(pattern, name.lower()))
    return next(amounts, "") if summed else ""


def parse_amount(text: str | float, unit: str, bin_seconds: float | None) -> float:
    """A bin's value, from a number in the series' own terms or from a rate such as "800 Mb/s"."""
    match = re.fullmatch(
        r"\s*([\d.]+(?:e\+?\d+)?)\s*([kMG]?)\s*(b/s|bps|B/s|pps|[a-zA-Z]*/s)?\s*", str(text)
    )
    if not match or match[1].count(".") > 1:
        raise ParameterError(f"{text!r} is not an amount; write it like 5000, 800 Mb/s or 20k/s")
    value = float(match[1]) * _PREFIXES[match[2]] * (8 if match[3] == "B/s" else 1)
    if rate := match[3] and re.fullmatch(r"([kMG]?)([bBp])/s", unit):
        return value / _PREFIXES[rate[1]] / (8 if rate[2] == "B" else 1)
    if match[3] and unit:
        return value * (bin_seconds or 1) / (8 if unit == "bytes" else 1)
    return value


def display_unit(unit: str, bin_seconds: float | None) -> tuple[float, str]:
    """The factor that turns a bin's value into a rate, if its unit allows; and the unit then."""
    if rate := re.fullmatch(r"([kMG]?)([bBp])/s", unit):
        return _PREFIXES[rate[1]] * (8 if rate[2] == "B" else 1), "packets/s" if rate[
            2
        ] == "p" else "b/s"
    if unit in (*UNITS.values(), *_AMOUNTS.values()) and bin_seconds:
        return (8 if unit == "bytes" else 1) / bin_seconds, "b/s" if unit in (
            "bytes",
            "bits",
        ) else f"{unit}/s"
    return 1, unit


def format_amount(value: float, unit: str, bin_seconds: float | None) -> str:
    """Such as "12.5 Mb/s" or "830 packets/s"; a bare number if the unit is not known."""
    factor, unit = display_unit(unit, bin_seconds)
    value *= factor
    if unit == "b/s" and 1e3 <= abs(value) < 1e4:
        return f"{format_quantity(value / 1e3)} kb/s"
    number = format_quantity(value)
    joined = unit == "%" or (" " in number and unit in ("b/s", "B", "b", "s"))
    return number + unit if joined else f"{number} {unit}".rstrip()
