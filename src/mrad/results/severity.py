"""How much an event matters, by its size beside the series' usual traffic."""

from mrad._base.units import DAY

SEVERITIES = ("minor", "major", "critical")
# An event of up to this many bins is a spike.
SPIKE_BINS = 3
# Changes, as multiples of the usual level, that strain a link and that swamp it.
LARGE, HUGE = 0.25, 2.0
# A large change is critical too once it has moved this many seconds' worth of the usual traffic.
LONG_VOLUME = DAY / 8


def severity(kind: str, change: float, bins: int, bin_seconds: float | None) -> str:
    """`change` is |observed - expected| over the series' usual level."""
    volume = change * bins * (bin_seconds or 0)
    if bins <= SPIKE_BINS and volume < LONG_VOLUME:
        return "major" if change >= HUGE or kind == "outage" else "minor"
    if change >= HUGE or (change >= LARGE and (kind == "outage" or volume >= LONG_VOLUME)):
        return "critical"
    return "major" if change >= LARGE or kind in ("outage", "spread", "pulses") else "minor"
