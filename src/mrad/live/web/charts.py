"""A trace in the form that the report's chart draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrad._base.errors import InputError
from mrad._base.warnings import collecting
from mrad.detection.score_map import BlankMap
from mrad.monitor.trace import Trace
from mrad.paper.outliers import outlier_map
from mrad.report.panels import Curves, chart
from mrad.results.scale_map import ScaleMap

# The paper's map needs a stationary series.
LEAST_HURST, MOST_HURST = 0.5, 0.95


def trace_panel(trace: Trace) -> dict[str, Any] | None:
    """None while it has no value."""
    series = trace.series
    if series.missing_bins == len(series):
        return None
    hurst, scores = (
        float(np.clip(trace.hurst, LEAST_HURST, MOST_HURST)),
        replace(series, values=trace.scores),
    )
    grid: ScaleMap = BlankMap(series)
    try:
        with collecting():
            grid = outlier_map(
                scores, hurst, max(len(series).bit_length() - 2, 1), "swa", mean=0, std=1
            )
    except InputError:  # It is still warming up.
        pass
    curves = Curves(series, trace.expected, trace.low, trace.high)
    return chart(curves, {"paper": grid}, np.arange(len(series) + 1)) | {
        "events": trace.events,
        "stride": 1,
    }
