"""The unit in which a series is explained: one window, or one stretch that is cut out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats


class Candidate(NamedTuple):
    """`size` added to a window, and its z once all stronger candidates are removed.

    `height` is z against the local spread, and `octave` that of the window's length: 0 for
    1 bin, 1 for 2 or 3, 2 for 4 to 7. A `cut` candidate has no simple shape, and is removed whole.
    `leverage` is the share of `height` that is owed to the error of the fitted cycles.
    """

    start: int
    end: int
    size: float
    z: float = 0.0
    height: float = 0.0
    octave: int = 0
    cut: bool = False
    leverage: float = 0.0

    @property
    def bins(self) -> int:
        return self.end - self.start


def removed(values: Floats, candidates: Iterable[Candidate], bridge: bool = False) -> Floats:
    """`values` without the candidates. A cut one leaves missing bins or a straight `bridge`."""
    values = values.copy()
    for candidate in candidates:
        start, end = candidate.start, candidate.end
        if not candidate.cut:
            values[start:end] -= candidate.size
        elif bridge:
            sides = (
                values[start - 1 if start else end],
                values[end if end < len(values) else start - 1],
            )
            values[start:end] = np.linspace(*sides, end - start + 2)[1:-1]
        else:
            values[start:end] = np.nan
    return values
