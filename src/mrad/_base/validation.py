"""Checks on arguments that several functions share."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from mrad._base.errors import ParameterError


def check_number(name: str, value: object, above: float = -math.inf) -> float:
    """`value` as a float, if it is finite and greater than `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ParameterError(f"{name} must be a finite number, not {value!r}")
    if float(value) <= above:
        raise ParameterError(f"{name} must be greater than {above:g}, not {value}")
    return float(value)


def check_fraction(name: str, value: object) -> float:
    """`value` as a float, if it is strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ParameterError(f"{name} must be strictly between 0 and 1, not {value!r}")
    return float(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ParameterError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ParameterError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
