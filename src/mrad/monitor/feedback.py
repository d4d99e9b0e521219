"""What a service may do with a monitor, beyond the public methods that are kept for good."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad.detection.filters import bins_in
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.kernels import RESOLVED
from mrad.monitor.monitor import Monitor
from mrad.monitor.opening import LEAD_IN
from mrad.monitor.settings import LEAST_BUDGET, Length
from mrad.monitor.trace import RANGE, Trace
from mrad.results.alert import Alert
from mrad.series import Series


class Feedback:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    @property
    def usual(self) -> float:
        return self._monitor._detector.usual if self._monitor._detector else 0.0

    @property
    def patience(self) -> int:
        """The bins after which a change is the normal."""
        return self._monitor._settings.accept_after

    @property
    def tolerated(self) -> list[float]:
        """The largest fall and rise that do not fire. An outage fires whatever they are."""
        return self._monitor._routine.tolerated

    def stored(self) -> dict[str, Any]:
        return self._monitor._stored()

    @staticmethod
    def restored(stored: dict[str, Any], path: str | os.PathLike[str]) -> Monitor:
        return Monitor._restored(stored, path)

    def stagger(self, lag: float) -> None:
        """Put its fits this share of their interval later than those of other monitors."""
        self._monitor._schedule.stagger(lag, 0)

    def retune(self, given: dict[str, Any], total: Length | None, sharing: int) -> None:
        """Take a service's settings. New thresholds come with the next fit, which is soon.

        The budget `total` is for this monitor and others, `sharing` in all.
        """
        monitor = self._monitor
        like = Monitor(clock=monitor.clock, **given)
        settings = like._settings
        if total:
            share = sharing * bins_in("total_false_alarm_every", total, monitor._seconds)
            own = settings.budget if given["false_alarm_every"] else LEAST_BUDGET
            settings = replace(settings, budget=max(own, share))
        if settings != monitor._settings and monitor._detector:
            monitor._schedule.hasten(monitor.bins)
        monitor._settings, monitor._filters = settings, like._filters

    def latest(self) -> tuple[float, ...]:
        """The last bin's value, what was expected, and the edges of that; NaN where not known."""
        monitor, detector = self._monitor, self._monitor._detector
        last = monitor._history.values(monitor.bins - 1)
        observed = float(last[-1]) if len(last) else np.nan
        if not isinstance(detector, AdaptiveDetector):
            return observed, np.nan, np.nan, np.nan
        return observed, *_band(detector, np.array([detector.level(monitor.bins - 1)]))[
            :, 0
        ].tolist()

    def trace(self, blank: Series, first: int, most: int | None = None) -> Trace:
        """At `most` so many bins from `first`, of the series that is named as `blank` is."""
        history, detector = self._monitor._history, self._monitor._detector
        values, normal = history.values(first), history.normal(first - LEAD_IN)
        first, hurst = history.end - len(values), 0.8
        band, scores = np.full((3, len(values)), np.nan), np.full(len(values), np.nan)
        if isinstance(detector, AdaptiveDetector) and len(values):
            model, level = detector.model, detector.levels(normal, history.end - len(normal))
            band, hurst = _band(detector, level[-len(values) :]), model.hurst
            scores = (model.transform.forward(values) - level[-len(values) :]) / model.plan[0].sds[
                0
            ]
        series = replace(blank, values=values[:most], clock=blank.clock and blank.clock.skip(first))
        events = tuple(
            (a - first, min(b, history.end) - first) for a, b in history.incidents if b > first
        )
        return Trace(
            series,
            first,
            band[0, :most],
            band[1, :most],
            band[2, :most],
            scores[:most],
            hurst,
            events,
        )

    def excuse(self, start: int, end: int | None, outage: bool) -> list[Alert]:
        """Take these bins as normal. The incident ends if it is in progress.

        Nothing is learned from an `outage`. It stays open and untold until the traffic is back.
        """
        monitor, history = self._monitor, self._monitor._history
        if outage:
            return monitor._silence() if end is None else []
        alerts = self.abandon() if end is None else []
        stop = monitor.bins if end is None else end
        history.incidents = [
            [a, b] for a, b in history.incidents if b <= start or a >= stop or b > monitor.bins
        ]
        monitor._schedule.hasten(monitor.bins)
        return [replace(alert, accepted=True) for alert in alerts]

    def undo(self, start: int, end: int | None) -> None:
        """These bins are an incident again, and one in progress may fire and be accepted."""
        monitor, history = self._monitor, self._monitor._history
        monitor._routine.forbidden = monitor._routine.silenced = False
        if end is not None and not any(a < end and start < b for a, b in history.incidents):
            history.incidents = sorted([*history.incidents, [start, end]])
            monitor._schedule.hasten(monitor.bins)

    def forbid(self, start: int, end: int | None) -> None:
        """Learn nothing from these bins: no new normal, no schedule and no higher threshold."""
        monitor, routine = self._monitor, self._monitor._routine
        if end is None:
            routine.forbidden = monitor._open is not None
            return
        monitor._history.blank(start, end)
        routine.past = [entry for entry in routine.past if not start <= entry[0] < end]
        monitor._schedule.hasten(monitor.bins)

    def abandon(self) -> list[Alert]:
        """End the incident in progress, since its series has gone."""
        monitor = self._monitor
        if not monitor._open:
            return []
        if monitor._detector and not isinstance(monitor._detector, AdaptiveDetector):
            state = monitor._detector.state[0]
            state.sign, state.end = 0, state.now
        return monitor._happened(RESOLVED)


def _band(detector: AdaptiveDetector, level: Floats) -> Floats:
    """Rows of the expected values, and of their lower and upper edges."""
    model, sd = detector.model, detector.model.plan[0].sds[0]
    band = np.array([model.transform.inverse(level + k * sd) for k in (0, -RANGE, RANGE)])
    band[0] += model.bias
    return np.maximum(band, model.transform.least)
