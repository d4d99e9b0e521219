"""`mrad.detect`."""

import warnings
from typing import Any

import numpy as np

from mrad.detection.flagged import flagged_events
from mrad.detection.result import Detection
from mrad.paper.outliers import outlier_map
from mrad.parameters import check_choice


def detect(y: Any, alpha: float = 0.05, *, method: str = "paper", train: Any = None) -> Detection:
    """Find the events in a series."""
    check_choice("method", method, ("paper",))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grid = outlier_map(y, alpha=alpha, train=train)
    expected = np.broadcast_to(grid.mean, len(grid.series))
    events = flagged_events(grid, expected)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    cautions = [str(warning.message) for warning in caught]
    return Detection(
        grid.series, method, alpha, events, grid.hurst, expected, grid, [grid.caption()], cautions
    )
