"""`mrad.detect`."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from mrad._base.arrays import Floats, median
from mrad._base.errors import FitWarning
from mrad._base.validation import check_choice, check_fraction
from mrad._base.warnings import warn
from mrad.detection import diagnostics
from mrad.detection.candidates import find_candidates
from mrad.detection.events.description import describe
from mrad.detection.events.merge import merge
from mrad.detection.events.plain import plain_findings
from mrad.detection.events.spells import with_spells
from mrad.detection.filters import Filters
from mrad.detection.fit import Evidence, compare, learn
from mrad.detection.preparation import daylight_saving_zone, in_zone, without_interpolation
from mrad.detection.score_map import AdaptiveMap, BlankMap
from mrad.results.detection import Detection
from mrad.results.event import Event
from mrad.results.severity import CUT, USUAL_ALPHA, severity
from mrad.scoring import curves
from mrad.series import Series, as_given, as_series, check_alike

# An hour of one-minute bins, less the partial ones at its ends.
SHORTEST = 48
METHODS = ("adaptive", "paper")


def detect(
    y: Any,
    alpha: float = USUAL_ALPHA,
    *,
    method: str = "adaptive",
    train: Any = None,
    direction: str = "both",
    min_duration: int | str | timedelta | None = None,
    min_effect: float | str | None = None,
    min_severity: str = "minor",
    min_score: float | None = None,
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
    min_score : float, optional
        The lowest score to report, from 0 to 100. At 0, every significant candidate is an event.
        The default is 50, or 0 with the paper's method.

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
    limits = direction, min_duration, min_effect, min_severity, min_score
    filters = Filters.of(series.bin_seconds, *limits)
    if method == "paper":
        from mrad.detection.paper_method import paper_detection

        result = paper_detection(series, alpha, training)
        result = replace(result, events=_rated(result.events, series, result.expected, False))
    else:
        result = _adaptive(series, alpha, training, filters)
    events, dismissed = [], list(result.dismissed)
    for event in result.events:
        if filters.admit(event, event.bins):
            events.append(event)
        else:
            dismissed.append((event.start_bin, event.end_bin, "filtered"))
    return replace(result, series=given, events=events, dismissed=tuple(dismissed))


def examine(
    series: Series, alpha: float, training: Series | None = None
) -> tuple[Evidence, str | None]:
    """A series against its background, and any zone whose clock changes it follows."""
    parts = [series] if training is None else [series, training]
    zone = daylight_saving_zone(parts)
    tested, *trace = (in_zone(without_interpolation(part), zone) for part in parts)
    evidence = compare(tested, learn(trace[0], alpha), alpha) if trace else learn(tested, alpha)
    return replace(evidence, series=replace(tested, clock=series.clock)), zone


def _adaptive(series: Series, alpha: float, training: Series | None, filters: Filters) -> Detection:
    (series if training is None else training).require(SHORTEST, "learning what is normal")
    if training is not None:
        series.require(2, "a comparison")
        check_alike(training, series)
    elif (level := np.nanmin(series.values)) == np.nanmax(series.values):
        flat, notes = np.full(len(series), level), [f"Every bin holds {level:g}."]
        return Detection(series, "adaptive", alpha, [], None, flat, BlankMap(series), notes, [])
    evidence, zone = examine(series, alpha, training)
    candidates = find_candidates(evidence, alpha, filters.sides)
    scores = candidates.scores(curves.fitted("offline"))
    findings = merge(plain_findings(evidence, alpha), candidates, scores)
    least = min(filters.cut, CUT)
    events, expected = describe(evidence, [f for f in findings if f.score >= least])
    events = with_spells(evidence, expected, _rated(events, series, expected, True), alpha)
    dismissed = tuple((f.start, f.end, "small") for f in findings if f.score < least)
    warned = diagnostics.fit_warnings(evidence, [e for e in events if e.score >= CUT])
    for message in warned:
        warn(message, FitWarning)
    hurst, grid = evidence.background.spectrum.coarse_hurst, AdaptiveMap(evidence, events)
    notes = diagnostics.notes(evidence, series, zone)
    return Detection(
        series, "adaptive", alpha, events, hurst, expected, grid, notes, warned, dismissed
    )


def _rated(events: list[Event], series: Series, expected: Floats, scored: bool) -> list[Event]:
    """The usual level is the mean expected one, or the mean size of a series that changes sign."""
    if not events:
        return []
    usual = float(np.abs(expected).mean())
    if np.nanmin(series.values) < 0:
        usual = max(usual, median(np.abs(series.values)))

    def rated(event: Event) -> Event:
        change = abs(event.observed - event.expected) / usual if usual else np.inf
        score = event.score if scored else None
        level = severity(event.kind, change, event.bins, series.bin_seconds, score)
        return replace(event, severity=level)

    return list(map(rated, events))
