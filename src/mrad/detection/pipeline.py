"""`mrad.detect`."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from mrad._base.errors import FitWarning
from mrad._base.validation import check_choice, check_fraction
from mrad._base.warnings import warn
from mrad.detection import diagnostics
from mrad.detection.events.arrivals import as_arrivals
from mrad.detection.events.description import describe
from mrad.detection.events.merge import merge
from mrad.detection.events.recurrence import fold_recurring
from mrad.detection.events.trains import merge_trains
from mrad.detection.events.visibility import visible
from mrad.detection.filters import Filters
from mrad.detection.fit import compare, learn
from mrad.detection.preparation import daylight_saving_zone, in_zone, without_interpolation
from mrad.detection.score_map import AdaptiveMap, BlankMap
from mrad.detection.significance.judgement import judge
from mrad.detection.significance.trials import find_candidates
from mrad.results.detection import Detection
from mrad.results.event import Event
from mrad.results.severity import severity
from mrad.series import Series, as_given, as_series, check_alike

# An hour of one-minute bins, less the partial ones at its ends.
SHORTEST = 48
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
    min_severity: str = "minor",
) -> Detection:
    """Find the events in one series.

    The detector learns the series' trend, cycles and long memory, and then searches every time and
    scale for stretches that they do not explain.

    Parameters
    ----------
    y : array_like or Series
        The series: an array, a list, a pandas or Polars series, or a `Series`. NaN is a missing
        bin, and a pandas time index is used as the clock.
    alpha : float, default 0.05
        The probability of any event in a clean series, strictly between 0 and 1. With
        `method="paper"`, it is instead the share of clean bins that are flagged.
    method : {"adaptive", "paper"}, default "adaptive"
        "paper" runs `outlier_map` (section 2.3 of the paper), and makes an event of each run of
        flagged bins. It allows for no trend and no cycle.
    train : array_like or Series, optional
        Normal traffic to learn from, with bins of the same width. By default, what is normal is
        learned from `y` itself. The adaptive method needs 48 bins with a value to learn from.
    direction : {"both", "up", "down"}, default "both"
        Whether to report all events, only rises, or only falls.
    min_duration : int or str or timedelta, optional
        The shortest event to report, in bins. If the series has a clock, it may be like "5m".
    min_effect : float or str, optional
        The smallest change per bin to report, in the series' unit, or as a share of the expected
        level such as "30%".
    min_severity : {"minor", "major", "critical"}, default "minor"
        The lowest severity to report.

    Returns
    -------
    Detection
        The events in time order, and what was learned about normal traffic.

    Raises
    ------
    InputError
        If the series is too short, or does not hold real numbers that are finite or NaN.

    Warns
    -----
    FitWarning
        If the model fits badly, so that false alarms may be more frequent than `alpha` says.

    Examples
    --------
    >>> y = 100 + 10 * mrad.fgn(20_000, hurst=0.8, seed=0)
    >>> y[8_000:9_000] += 40
    >>> [(event.kind, event.severity) for event in mrad.detect(y).events]
    [('shift', 'major')]
    """
    given, alpha = as_given(y), check_fraction("alpha", alpha)
    series = given.complete()
    training = None if train is None else as_series(train)
    check_choice("method", method, METHODS)
    filters = Filters.of(series.bin_seconds, direction, min_duration, min_effect, min_severity)
    if method == "paper":
        from mrad.detection.paper_method import paper_detection

        result = paper_detection(series, alpha, training)
    else:
        result = _adaptive(series, alpha, training, filters.sides)
    events = [event for event in _rated(result) if filters.admit(event, event.bins)]
    dismissed = result.dismissed + _dismissed(result.events, events, "filtered")
    return replace(result, series=given, events=events, dismissed=dismissed)


def _dismissed(
    before: list[Event], after: list[Event], reason: str
) -> tuple[tuple[int, int, str], ...]:
    kept = {event.start_bin for event in after}
    return tuple((e.start_bin, e.end_bin, reason) for e in before if e.start_bin not in kept)


def _rated(result: Detection) -> list[Event]:
    """The usual level is the mean expected one, or the mean size of a series that changes sign."""
    if not result.events:
        return []
    series, usual = result.series, float(np.abs(result.expected).mean())
    if np.nanmin(series.values) < 0:
        usual = max(usual, float(np.nanmedian(np.abs(series.values))))

    def rated(event: Event) -> Event:
        change = abs(event.observed - event.expected) / usual if usual else np.inf
        return replace(event, severity=severity(event.kind, change, event.bins, series.bin_seconds))

    return list(map(rated, result.events))


def _adaptive(series: Series, alpha: float, training: Series | None, sides: int) -> Detection:
    (series if training is None else training).require(SHORTEST, "learning what is normal")
    if training is not None:
        series.require(2, "a comparison")
        check_alike(training, series)
    elif (level := np.nanmin(series.values)) == np.nanmax(series.values):
        flat, notes = np.full(len(series), level), [f"Every bin holds {level:g}."]
        return Detection(series, "adaptive", alpha, [], None, flat, BlankMap(series), notes, [])
    parts = [series] if training is None else [series, training]
    zone = daylight_saving_zone(parts)
    tested, *trace = (in_zone(without_interpolation(part), zone) for part in parts)
    evidence = compare(tested, learn(trace[0]).background, alpha) if trace else learn(tested, alpha)
    evidence = replace(evidence, series=replace(tested, clock=series.clock))
    significant = judge(evidence, find_candidates(evidence, alpha), alpha, sides)
    described, expected = describe(evidence, merge(evidence, significant))
    events = visible(evidence, described)
    dismissed = _dismissed(described, events, "small")
    if not trace:
        events, expected = as_arrivals(series, events, expected)
    events = fold_recurring(merged := merge_trains(series, events))
    dismissed += _dismissed(merged, events, "routine")
    warned = diagnostics.fit_warnings(evidence, events)
    for message in warned:
        warn(message, FitWarning)
    hurst, scores = evidence.background.spectrum.coarse_hurst, AdaptiveMap(evidence, events)
    notes = diagnostics.notes(evidence, series, zone)
    return Detection(
        series, "adaptive", alpha, events, hurst, expected, scores, notes, warned, dismissed
    )
