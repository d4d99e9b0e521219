"""The words that results are made of. Each is a string too, and prints as one."""

from enum import StrEnum


class Term(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class Severity(Term):
    MINOR = "minor"
    MAJOR = "major"
    CRITICAL = "critical"


class Direction(Term):
    UP = "up"
    DOWN = "down"

    @classmethod
    def of(cls, change: float) -> "Direction":
        return cls.UP if change > 0 else cls.DOWN


class Kind(Term):
    """The shape of an event."""

    SPIKE = "spike"
    SHIFT = "shift"
    STEP = "step"
    RAMP = "ramp"
    BURST = "burst"
    OUTAGE = "outage"
    PULSES = "pulses"
    SPREAD = "spread"


class Status(Term):
    FIRING = "firing"
    RESOLVED = "resolved"
