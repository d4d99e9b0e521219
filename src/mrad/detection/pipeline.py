"""`mrad.detect`."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from mrad._base.errors import FitWarning
from mrad._base.validation import check_choice, check_fraction
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.detection import diagnostics
from mrad.detection.comparison import compare
from mrad.detection.events.description import describe
from mrad.detection.events.expected import expected_level
from mrad.detection.filters import Filters
from mrad.detection.fit import learn
from mrad.detection.score_map import AdaptiveMap, BlankMap
from mrad.results.detection import Detection
from mrad.series import Series, as_given, as_series, check_alike

METHODS = ("adaptive", "paper")


def detect(
    y: Any,
    alpha: float = 0.05,
    *,
    method: str = "adaptive",
    train: Any = None,
    direction: str = "both",
    min_duration: int | str | timedelta | None = None,
    min_effect: float | str | None = None,
) -> Detection:
    """Find the events in a series. `alpha` is the chance of any event in a clean series.

    What is normal is learned from `y` itself, or from `train`. `direction` is "up", "down" or
    "both". `min_duration` is in bins, or like "5m". `min_effect` is in the series' unit, or like
    "30%". With `method="paper"`, `alpha` is the share of clean bins that are flagged.
    """
    given, alpha = as_given(y), check_fraction("alpha", alpha)
    series = given.complete()
    training = None if train is None else as_series(train)
    check_choice("method", method, METHODS)
    filters = Filters.of(series, direction, min_duration, min_effect)
    if method == "paper":
        from mrad.detection.paper_method import paper_detection

        result = paper_detection(series, alpha, training)
    else:
        result = _adaptive(series, alpha, training, filters.sides)
    return replace(
        result, series=given, events=[event for event in result.events if filters.admit(event)]
    )


def _adaptive(series: Series, alpha: float, training: Series | None, sides: int) -> Detection:
    (series if training is None else training).require(LEAST_BINS, "learning what is normal")
    if training is not None:
        series.require(2, "a comparison")
        check_alike(training, series)
        evidence = compare(series, learn(training).background, alpha)
    elif (level := np.nanmin(series.values)) == np.nanmax(series.values):
        flat, notes = np.full(len(series), level), [f"Every bin holds {level:g}."]
        return Detection(series, "adaptive", alpha, [], None, flat, BlankMap(series), notes, [])
    else:
        evidence = learn(series, alpha)
    evidence = replace(evidence, sides=sides)
    events = describe(evidence, alpha)
    warned = diagnostics.fit_warnings(evidence, events, trained=training is not None)
    for message in warned:
        warn(message, FitWarning)
    return Detection(
        series,
        "adaptive",
        alpha,
        events,
        evidence.background.spectrum.coarse_hurst,
        expected_level(evidence, events),
        AdaptiveMap(evidence, events),
        diagnostics.notes(evidence),
        warned,
    )
