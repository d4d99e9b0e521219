"""Array types, and the run-finding that every layer needs."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """Starts and (exclusive) ends of the stretches where `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
