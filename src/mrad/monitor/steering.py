"""What a service may do with a monitor, beyond the public methods that are kept for good."""

import os
from dataclasses import replace
from typing import Any

from mrad.detection.filters import bins_in
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.kernels import RESOLVED
from mrad.monitor.monitor import Monitor
from mrad.monitor.settings import LEAST_BUDGET, Length
from mrad.results.alert import Alert


class Steering:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    @property
    def usual(self) -> float:
        return self._monitor._detector.usual if self._monitor._detector else 0.0

    @property
    def patience(self) -> int:
        """The bins after which a change is the normal."""
        return self._monitor._settings.accept_after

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

    def abandon(self) -> list[Alert]:
        """End the incident in progress, since its series has gone."""
        monitor = self._monitor
        if not monitor._open:
            return []
        if monitor._detector and not isinstance(monitor._detector, AdaptiveDetector):
            state = monitor._detector.state[0]
            state.sign, state.end = 0, state.now
        return monitor._happened(RESOLVED)
